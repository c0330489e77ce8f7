"""What a source's receivers will ask of it, as paths of demand that the ordinary policy can buy for.

By a review at step r, a receiver with the level S has asked in all for

    X(r) = (demand until r, with what it says of the demand after + S − its position today)⁺,  in lots.

These are pooled, so stock at one store does not stand in for another's, and their errors add as the model has learned.
A short source first withholds the units that gain least. With λ uniform up to the most that a unit can gain, Y(λ) is
what the receivers give up if a unit must gain λ. Then ΣX − Y is a demand whose every unit is worth that most, and the
newsvendor's order for it is the best echelon level.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import GOLDEN, ByRow, Flags, Floats, Ints
from app.engine.distribution.totals import Totals
from app.engine.inventory.blocks import block_size
from app.engine.inventory.network import Links, Network
from app.engine.inventory.policies.network.claims import Claims
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import event_times
from app.engine.records import scattered
from app.engine.work import Work

SPREAD_KNOTS = np.array([0.25, 0.5, 0.75])
KNOTS = len(SPREAD_KNOTS) + 5
SLOPE_LIMITS = 1, 3
"""Of the demand until a review and through its cycle, on that until the review."""
LARGEST_GROWTH = 2
"""Of a receiver's safety stock, which grows with the root of its mean demand."""


@dataclass(frozen=True)
class Requests(ByRow):
    """For each source. The first four are a `Dependent`'s."""

    curve: Floats
    knot: Ints
    departures: Floats
    flows: Floats
    """Sources × knots × paths: the departures that sales alone make, which the source passes on in turn."""
    margin: Floats
    """The receivers' safety stock."""
    deviation: Floats
    """Of their demand over their own protection periods."""


@dataclass(frozen=True)
class Tier:
    """Sources of one height, and all that they are asked by."""

    problem: Problem
    """With the dependent demand of lower tiers."""
    own: Problem
    """With each item's own sales."""
    network: Network
    links: Links
    """By source."""
    claims: Claims
    """Of each link."""
    worth: Floats
    """For each item, the most that its unit gains."""
    reach: Ints
    """For each item, the steps for which its requests are needed."""
    flows: Floats
    """By the slots of the problem's dependent demand."""

    @property
    def is_asking(self) -> Flags:
        """By link. A discontinued receiver is not."""
        links = self.links
        return np.asarray(self.own.purchasing.lots.possible[links.receiver] | (links.receiver == links.source))

    def requests(self) -> Requests:
        """In the order of the sources' rows."""
        links, timeline = self.links, self.problem.timeline
        sources, first, counts = np.unique(links.source, return_index=True, return_counts=True)
        longest = np.maximum.reduceat(self.problem.schedule.protection_period[links.receiver] * ~links.is_direct, first)
        periods = timeline.periods_for(self.reach[sources] + longest)
        parts = []
        for count in np.unique(periods).tolist():
            alike = np.flatnonzero(periods == count)
            filled = counts[alike].cumsum() // block_size(count)
            parts += [(some, count) for some in np.split(alike, np.flatnonzero(np.diff(filled)) + 1)]

        def of_part(part: tuple[Ints, int]) -> Requests:
            some, count = part
            own = np.concatenate([np.arange(first[one], first[one] + counts[one]) for one in some.tolist()])
            steps = int(timeline.starts_of(count)[-1]) - timeline.today
            return replace(self, links=links.take(own), claims=self.claims.take(own))._requests(sources[some], steps)

        return scattered(
            Work().each(of_part, parts) if len(parts) > 2 else list(map(of_part, parts)), [some for some, _ in parts]
        )

    def _requests(self, sources: Ints, drawn_steps: int) -> Requests:
        links, claims, network = self.links, self.claims, self.network
        totals = Totals(np.searchsorted(sources, links.source), network.groups[links.receiver], len(sources))
        first = np.searchsorted(totals.total, np.arange(len(sources)))

        def by_source(values: Floats) -> Floats:
            return np.add.reduceat(
                values * links.quantity.reshape(-1, *[1] * (values.ndim - 1)).astype(values.dtype), first
            )

        review, cover, mean, margin = self._at_mean_demand()
        knots, link = self._knots(sources, first), np.arange(len(links))[:, None]
        times = knots[totals.total]
        errors = self._errors(review[link, times], cover[link, times], drawn_steps)
        most = self._limits_of_other_parts(times)
        paths = errors.shape[2]
        scores = ndtri((np.arange(paths) + 0.5) / paths)
        whole = self.problem.demand.whole[links.receiver] & ~links.is_direct
        lot = np.where(links.is_direct | (claims.lot <= whole), 0, claims.lot).astype(np.float32)[:, None]

        flows, asked, active = [], [], []
        for number in range(knots.shape[1]):
            wanted = errors[number] + mean[link, times[:, [number]]].astype(np.float32)
            active.append(((wanted > 0) & (wanted < most[:, [number]])).mean(axis=1))
            if lot.any():
                wanted = np.where(lot > 0, np.ceil(wanted / np.maximum(lot, 1e-9)) * lot, wanted)
            wanted = np.clip(wanted, 0, most[:, [number]].astype(np.float32))
            centre = wanted.mean(axis=1, keepdims=True)
            as_one = by_source(wanted - centre)
            # Paths tie, and the order that the default sort gives to ties depends on the processor.
            ranks = as_one.argsort(axis=1, kind="stable").argsort(axis=1)
            shares = network.shares[
                min(int(self.problem.timeline.periods_for(times[:, number]).min()), len(network.shares)) - 1
            ]
            flows.append(totals.pooled(as_one, scores[ranks], wanted.std(axis=1) * links.quantity, shares))
            asked.append(by_source(centre) + flows[-1])

        # A lattice against the ranks at the cycle's end pairs each size of request with every price.
        cycle_end = (knots < self.problem.schedule.protection_period[sources, None]).sum(axis=1)
        ranks = (
            np.array(flows)[np.minimum(cycle_end, len(flows) - 1), np.arange(len(sources))]
            .argsort(axis=1, kind="stable")
            .argsort(axis=1)
        )
        price = ((ranks + 1) * GOLDEN % 1)[totals.total] * (self.worth[links.source] * links.quantity)[:, None]
        step_demand = self.own.demand.rate[links.receiver] * self.problem.schedule.review_period[links.source]
        given_up = np.where(
            links.is_direct[:, None], step_demand[:, None] * (price > claims.steepness[:, None]), claims.given_up(price)
        )
        table = np.stack(
            [one - by_source(given_up * share[:, None]) for one, share in zip(asked, active, strict=True)], axis=1
        )
        table -= self._lost(
            sources,
            knots,
            table,
            by_source(np.where((links.is_direct & np.isfinite(claims.largest)) | ~self.is_asking, 0, claims.largest)),
            by_source(links.is_direct * self.is_asking * 1.0) > 0,
        )

        curve = by_source(np.maximum(mean, 0))
        table -= np.take_along_axis(curve, knots, axis=1)[:, :, None]
        knot = np.minimum(
            (knots[:, None] < np.arange(curve.shape[1])[:, None]).sum(axis=2),
            (knots < knots[:, -1:]).sum(axis=1, keepdims=True),
        )
        padding = (0, 0), (0, KNOTS - knots.shape[1]), (0, 0)
        departures, flow_table = (np.pad(one, padding).astype(np.float32) for one in (table, np.stack(flows, axis=1)))
        deviation = totals.deviation(claims.needs.std(axis=1) * ~links.is_direct * links.quantity, network.shares[0])
        return Requests(curve, knot, departures, flow_table, by_source(margin), deviation)

    def _at_mean_demand(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Links × steps: the last review before each, the end of its cycle, and X. Also gives each safety stock."""
        links, claims, receivers = self.links, self.claims, self.problem.take(self.links.receiver)
        schedule, steps = receivers.schedule, receivers.timeline.steps_left
        ahead = np.arange(steps + int(schedule.longest_wait(steps).max()) + 1)
        reviews = schedule.reviews(len(ahead))
        following = np.minimum.accumulate(np.where(reviews, ahead, ahead[-1])[:, ::-1], axis=1)[:, ::-1][:, : steps + 1]
        review = np.pad(
            np.maximum.accumulate(np.where(reviews, ahead, -1), axis=1)[:, :steps], ((0, 0), (1, 0)), constant_values=-1
        )
        cover = following + np.take_along_axis(schedule.usual_lead_times(len(ahead)), following, axis=1)
        today = schedule.usual_lead_time + schedule.review_period
        demand = receivers.demand.mean(int(max(cover.max(), today.max())))
        link, started = np.arange(len(links))[:, None], np.maximum(review, 0)
        usual = demand[link, today[:, None]]
        margin = claims.level[:, None] - usual
        growth = np.sqrt((demand[link, cover] - demand[link, started]) / np.maximum(usual, 1e-30))
        growth = np.where(self.network.is_source[links.receiver, None], 1, np.minimum(growth, LARGEST_GROWTH))
        supplied = receivers.stock.supplied(demand.shape[1] - 1)
        position = claims.position[:, None] + np.maximum(supplied[link, cover] - supplied[link, today[:, None]], 0)
        mean = np.where(review < 0, -1e30, demand[link, cover] + margin * growth - position)
        if links.is_direct.any():
            direct = links.is_direct
            mean[direct], started[direct] = (
                self.own.demand.take(links.receiver[direct]).mean(steps),
                np.arange(steps + 1),
            )
        mean[~self.is_asking] = -1e30
        return (
            started,
            np.where(links.is_direct[:, None], started, cover),
            mean,
            margin[:, 0] * (self.is_asking & ~links.is_direct),
        )

    def _knots(self, sources: Ints, first: Ints) -> Ints:
        """Sources × steps. Nothing changes between the reviews of receivers that all have the same."""
        schedule, links = self.problem.schedule, self.links
        is_regular = ~schedule.days.applies[links.receiver] & ~links.is_direct
        stride = np.gcd.reduceat(np.where(is_regular, schedule.review_period[links.receiver], 1), first)[:, None]
        arrival, reach = schedule.usual_lead_time[sources, None], self.reach[sources, None]
        steps = np.hstack(
            [
                0 * reach + 1,
                arrival,
                arrival + 1,
                schedule.protection_period[sources, None],
                reach,
                np.rint(reach * SPREAD_KNOTS),
            ]
        )
        steps = np.minimum(np.ceil(steps / stride).astype(np.int64) * stride, self.problem.timeline.steps_left)
        return event_times(steps.max(axis=1), steps)[:, 1:]

    def _errors(self, review: Ints, cover: Ints, drawn_steps: int) -> Floats:
        """Knots × links × paths: how far X departs from its mean."""
        links, dependent = self.links, self.problem.demand.dependent
        (scenarios,) = self.own.demand.take(links.receiver).scenarios(drawn_steps)
        demand = (
            scenarios.at(np.minimum(np.hstack([review, cover[:, -1:]]), drawn_steps)[:, None])
            .transpose(2, 0, 1)
            .astype(np.float32)
        )
        demand -= demand.mean(axis=2, keepdims=True)
        slope = (demand[-1] * demand[-2]).sum(axis=1) / np.maximum((demand[-2] ** 2).sum(axis=1), 1e-30)
        errors = demand[:-1] * np.clip(slope, *SLOPE_LIMITS)[:, None]
        if dependent is not None and len(rows := np.flatnonzero(dependent.applies[links.receiver] & ~links.is_direct)):
            slot = dependent.slot[links.receiver[rows], None]
            errors[:, rows] = self.flows[slot, dependent.knot[slot, review[rows] + 1]].transpose(1, 0, 2)
        return np.asarray(errors)

    def _limits_of_other_parts(self, times: Ints) -> Floats:
        """Links × knots: the most kits that their other parts allow, as long as no order can add to those."""
        links, problem, others = self.links, self.problem, self.network.supplies
        most = np.full(times.shape, np.inf)
        others = others.where(np.isin(others.receiver, links.receiver) & ~others.is_direct)
        if len(others) == len(np.unique(others.receiver)):
            return most
        others = others.take(np.argsort(others.receiver, kind="stable"))
        start, stop = (np.searchsorted(others.receiver, links.receiver, side) for side in ("left", "right"))
        parts = problem.take(others.source)
        supplied = np.maximum(parts.stock.supplied(int(times.max())), 0) / others.quantity[:, None]
        arrival = np.where(parts.purchasing.lots.possible, parts.schedule.usual_lead_time, np.inf)
        for number in range(int((stop - start).max())):
            other = np.minimum(start + number, len(others) - 1)
            is_limited = ((start + number < stop) & (others.source[other] != links.source) & ~links.is_direct)[
                :, None
            ] & (times <= arrival[other, None])
            most = np.where(is_limited, np.minimum(most, supplied[other[:, None], times]), most)
        return most

    def _lost(self, sources: Ints, knots: Ints, asked: Floats, largest: Floats, sells: Flags) -> Floats:
        """Receivers that lose sales are never owed more than they ask for with empty shelves."""
        arrival = self.problem.schedule.usual_lead_time[sources, None]
        supplied = self.own.stock.take(sources).supplied(int(knots.max()))
        beyond = (
            asked
            - (np.take_along_axis(supplied, np.minimum(knots, arrival + 1), axis=1) + largest[:, None])[:, :, None]
        )
        is_first_after = (knots > arrival) & (np.pad(knots[:, :-1], ((0, 0), (1, 0))) <= arrival) & ~sells[:, None]
        return np.maximum.accumulate(np.maximum(beyond, 0) * ((knots <= arrival) | is_first_after)[:, :, None], axis=1)
