"""Shares out the stock of a source that is short, or must last, where each unit gains most.

A unit goes to a receiver if it gains at least a price λ, the least at which all that is asked for is there. Where
sales are lost and the source will run dry before its next delivery, a unit that is sold now is also missed then. That
costs μ, the shortage cost of the sale that it would have saved (Littlewood's rule), and the gain becomes

    (K − μ) · P(N > y) − K · p.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from app.engine.arrays import ByRow, Floats, Ints
from app.engine.inventory.policies.network.claims import at_tails
from app.engine.terms.lots import Lots

BISECTIONS = 24
TOP_UPS = 3


@dataclass(frozen=True)
class Asks(ByRow):
    """One for each link, by source."""

    source: Ints
    """Counted from 0."""
    receiver: Ints
    """Likewise. A kit has several links."""
    quantity: Floats
    wanted: Floats
    lots: Lots
    needs: Floats
    """Net of its stock, and sorted."""
    steepness: Floats
    tail: Floats
    missed_later: Floats
    """μ."""

    def at_price(self, price: Floats) -> Floats:
        """In the nearest lot."""
        tails = (price * self.quantity + self.steepness * self.tail) / np.maximum(
            self.steepness - self.missed_later, 1e-30
        )
        units = np.where(tails < 1, np.maximum(at_tails(self.needs, np.minimum(tails, 1)[:, None])[:, 0], 0), 0)
        below, above = self.lots.at_most(units), self.lots.at_least(units)
        return np.minimum(np.where(units - below <= above - units, below, above), self.wanted)


def rationed(asks: Asks, available: Floats) -> Floats:
    """The quantity of each link's receiver. A kit is held to what its scarcest part gives it, and leaves the rest."""

    def least_of_its_links(quantity: Floats) -> Floats:
        least = np.full(asks.receiver.max() + 1, np.inf)
        np.minimum.at(least, asks.receiver, quantity)
        return least[asks.receiver]

    is_kit = np.bincount(asks.receiver)[asks.receiver] > 1
    most = np.where(asks.missed_later > 0, asks.at_price(np.zeros(len(asks.wanted))), asks.wanted)
    most = least_of_its_links(np.minimum(most, asks.lots.at_most(available[asks.source] / asks.quantity)))
    quantity = least_of_its_links(_shared(asks, most, available))
    if not is_kit.any():
        return quantity
    left = available - np.bincount(asks.source, quantity * is_kit * asks.quantity, len(available))
    return np.where(is_kit, quantity, _shared(asks, most * ~is_kit, left))


def _shared(asks: Asks, most: Floats, available: Floats) -> Floats:
    source, lots = asks.source, asks.lots

    def used(quantity: Floats) -> Floats:
        return np.bincount(source, quantity * asks.quantity, len(available)).astype(float)

    low, high = np.zeros(len(available)), np.zeros(len(available))
    np.maximum.at(high, source, asks.steepness / asks.quantity)
    more, less = most, np.zeros(len(most))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        quantity = np.minimum(asks.at_price(middle[source]), most)
        fits = used(quantity) <= available + 1e-9
        low, high = np.where(fits, [low, middle], [middle, high])
        more, less = np.where(fits[source], [more, quantity], [quantity, less])

    # The units between the two prices gain the same, so each receiver gets the same share of them.
    share = np.clip((available - used(less)) / np.maximum(used(more - less), 1e-30), 0, 1)
    fair = less + share[source] * (more - less)
    quantity = lots.at_most(fair)
    for _ in range(TOP_UPS):
        step = np.where(
            quantity < most, np.minimum(lots.at_least(quantity + np.maximum(lots.pack, 1e-9)), most) - quantity, 0
        )
        left = (available - used(quantity))[source] + 1e-9
        step *= (step * asks.quantity <= left) & (lots.pack > 0)
        order = np.lexsort((asks.receiver, quantity - fair, quantity >= more, source))
        taken = (step * asks.quantity)[order].cumsum()
        taken -= (taken - (step * asks.quantity)[order])[np.searchsorted(source[order], source[order])]
        quantity[order] += step[order] * (taken <= left[order])
    return np.where((used(most) <= available + 1e-9)[source], most, quantity)


def value_of_keeping(source: Ints, shortage: Floats, demand: Floats, excess: Floats, deviation: Floats) -> Floats:
    """μ for each source, whose receivers' `demand` until a delivery can help passes all their stock by `excess`.

    The first three are by link. A receiver misses a unit if those that lose at least as much alone run the stock out.
    """
    order = np.lexsort((-shortage, source))
    source, shortage, demand = source[order], shortage[order], demand[order]
    total = np.bincount(source, demand, len(excess))[source]
    dearer = demand.cumsum()
    dearer -= (dearer - demand)[np.searchsorted(source, source)]
    spread = deviation[source] * np.sqrt(dearer / np.maximum(total, 1e-30))
    chance = ndtr((excess[source] - (total - dearer)) / np.maximum(spread, 1e-9))
    following = np.where(np.diff(source, append=-1) == 0, np.roll(shortage, -1), 0)
    return np.bincount(source, (shortage - following) * chance, len(excess)).astype(float)
