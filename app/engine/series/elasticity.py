"""A constant elasticity for each series, measured within short stretches of its own history.

Price is taken out of the sales before levels are measured, and put back into each forecast. The trees never see
it, so mean demand is smooth in price and does not rise with it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.parts import part
from app.engine.series.features.censoring import demand_of
from app.engine.series.panel import Panel
from app.engine.work import Work
from app.errors import Invalid

REPLICATES = 100
ROUNDS = 8
LOWEST = -10


@part("elasticities")
@dataclass(frozen=True)
class Elasticities:
    feature: str
    place: int
    """The price's column among the known features."""
    items: str
    """Their names, one to a line."""
    values: Floats
    """Items × (the estimate, then each replicate). The last row is for items that are new."""

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.items.split("\n"))}

    def rows_of(self, names: tuple[str, ...]) -> Ints:
        return np.array([self._rows.get(name, -1) for name in names], dtype=int)


def estimate(panel: Panel, feature: str, place: int, labels: tuple[int, ...], work: Work) -> Elasticities:
    """Poisson regression with a level for each item and stretch, and the other known numbers beside price.

    Each item's own slope is then drawn towards the common one, by as much as it is less sure than the items differ.
    Replicates draw whole stretches, as neighbouring periods are alike.
    """
    width = panel.clock.rhythm.window
    others = [column for column in range(panel.known.shape[2]) if column != place and column not in labels]
    known = panel.known[:, : panel.periods]
    x = np.concatenate([np.log(known[:, :, [place]]), np.nan_to_num(known[:, :, others])], axis=2)
    y = np.where(np.isnan(x[:, :, 0]), np.nan, demand_of(panel))
    padding = (0, 0), (-panel.periods % width, 0)
    y = np.pad(y, padding, constant_values=np.nan).reshape(-1, width)
    x = np.nan_to_num(np.pad(x, (*padding, (0, 0))).reshape(len(y), width, -1))
    item, seen, y = np.arange(len(y)) // (len(y) // panel.items), ~np.isnan(y), np.nan_to_num(y)

    def scores(weights: Floats) -> tuple[Floats, Floats]:
        """Each stretch's gradient and information, with its level profiled out."""
        work.checkpoint()
        linear = (x * weights[:, None]).sum(axis=2)
        share = np.exp(
            linear - np.where(seen, linear, -np.inf).max(axis=1, keepdims=True, initial=-1e30),
            where=seen,
            out=np.zeros(y.shape),
        )
        share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
        centred, mean = x - (share[:, :, None] * x).sum(axis=1, keepdims=True), share * y.sum(axis=1, keepdims=True)
        return np.einsum("sp,spi->si", y - mean, centred), np.einsum("sp,spi,spj->sij", mean, centred, centred)

    common = np.zeros(x.shape[2])
    for _ in range(ROUNDS):
        gradient, information = scores(np.tile(common, (len(y), 1)))
        inverse = np.linalg.pinv(information.sum(axis=0))
        common += np.clip(inverse @ gradient.sum(axis=0), -2, 2)
    sureness = np.bincount(item, information[:, 0, 0])
    if sureness.sum() <= 1e-9 * y.sum():
        detail = (
            f"{feature!r} never varied within an item's sales, so its effect cannot be learned. Train without `price`."
        )
        raise Invalid("price_never_varied", detail, field="price")

    pull, counts = np.bincount(item, gradient[:, 0]), np.bincount(item, information[:, 0, 0] > 0)
    own = pull / np.maximum(sureness, 1e-30)
    noise = ((gradient[:, 0] - own[item] * information[:, 0, 0]) ** 2).sum() / (
        sureness * (1 - 1 / np.maximum(counts, 1))
    ).sum().clip(1e-30)
    varied = sureness > 1e-9 * sureness.max()
    between = max(((pull * own)[varied].sum() - noise * (varied.sum() - 1)) / sureness.sum(), 1e-6)
    stiffness = noise / between + 1e-6 * sureness.max()

    slopes = np.zeros(panel.items)
    for _ in range(3):
        gradient, information = scores(common + np.outer(slopes[item], np.arange(len(common)) == 0))
        sureness = np.bincount(item, information[:, 0, 0])
        slopes += np.clip((np.bincount(item, gradient[:, 0]) - stiffness * slopes) / (sureness + stiffness), -2, 2)

    # One Newton step for each draw of stretches. What the history leaves open of an item's own slope is added.
    random, trust = work.random(), np.append(sureness / (sureness + stiffness), 0)
    shifts = np.array([inverse[0] @ ((random.poisson(1, len(y)) - 1) @ gradient) for _ in range(REPLICATES)])
    doubt = np.sqrt(between * (1 - trust))[:, None] * random.normal(size=(len(trust), REPLICATES))
    found = common[0] + np.append(slopes, 0)[:, None] + np.pad(shifts + doubt, ((0, 0), (1, 0)))
    return Elasticities(feature, place, "\n".join(panel.names), np.clip(found, LOWEST, 0).astype(np.float32))


def price_factors(prices: Floats, usual: Floats, elasticity: Floats) -> tuple[Floats, Floats]:
    """Demand at each period's price and at its usual price, against demand at the item's first price."""
    first = np.take_along_axis(prices, (prices > 0).argmax(axis=1, keepdims=True), axis=1)
    ratios = (np.where(usual > 0, np.where(np.isnan(one), usual, one) / first, 1) for one in (prices, usual))
    paid, usually = (ratio ** elasticity[:, None] for ratio in ratios)
    return paid, usually
