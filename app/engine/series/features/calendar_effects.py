"""Days that sell differently every year: holidays, Easter, closed days and any other date that recurs.

Each period is compared with its neighbours. An *event* is a set of periods that stand for the same occasion in
different years. It gets a multiplicative effect only where its past occurrences agree on one, beyond chance:

- for all items, if their mean residual does. Each item's own ratio is then shrunk towards that of all items.
- for one steady seller alone, if its own residuals do.

One occurrence is enough for a public holiday or a day around Easter. Any other date needs two.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

import numpy as np
from scipy.ndimage import maximum_filter1d

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.events import Event, events_of
from app.engine.series.features.rolling import in_item_blocks
from app.engine.series.panel import Panel

NEIGHBOURS = {"day": (7, 14, 21), "week": (2, 3, 4)}
"""How far before and after a period its neighbours are. Those of a day share its weekday."""
FEWEST_NEIGHBOURS = 3
STEADY_SHARE = 0.6
"""A steady seller has a sale in at least this share of its periods."""
LARGEST_RESIDUAL = 4
"""In the mean over items, so that one bulk order makes no event."""
NAMED_Z, UNNAMED_Z, ITEM_Z = 2.5, 4.5, 3.0
"""The z-scores that an event needs: pooled over its occurrences, and for one item alone at each occurrence."""
AGREEING_Z = 1.0
LARGEST_EFFECT = 50


@dataclass(frozen=True)
class CalendarEffects:
    factor: Floats | None
    """Items × periods, as far as the horizon. None where no event has an effect."""
    events: list[tuple[str, float, int]]
    """Each event's name, its median effect, and how many items it moves."""

    @classmethod
    def learn(cls, demand: Floats, panel: Panel, horizon: int) -> "CalendarEffects":
        """`demand` has the first periods of the panel, which are all that is learned from."""
        clock = panel.clock
        if not clock.dated or clock.frequency == "month":
            return cls(None, [])
        periods = panel.first + np.arange(panel.periods + horizon)
        if clock.frequency != "hour":
            first_days = clock.start_of(periods).astype(np.int64)
            return _learn(demand, panel, first_days, "week" if clock.frequency == "week" else "day")

        # An hour gets the effect of its day.
        padding = panel.first % 24, -(panel.first + demand.shape[1]) % 24
        by_day = np.pad(demand, ((0, 0), padding), constant_values=np.nan).reshape(len(demand), -1, 24).sum(axis=2)
        day = periods // 24
        daily = _learn(by_day, panel, np.arange(day[0], day[-1] + 1), "day")
        return daily if daily.factor is None else cls(daily.factor[:, day - day[0]], daily.events)


@dataclass(frozen=True)
class Residuals:
    """Each period against its neighbours, on the square-root scale, which evens out the noise. As items × periods."""

    demand: Floats
    expected: Floats
    """0 where the period says nothing: its demand is not known, or such periods hardly sell anyway."""
    z: Floats
    deviation: Floats
    """For each item, of the root of its demand."""
    steady: Flags

    @classmethod
    def of(cls, demand: Floats, distances: tuple[int, ...]) -> "Residuals":
        """A period that stands out for all items is nobody's neighbour, or those around it would stand out too."""
        residuals = cls._against(demand, demand, distances)
        size = np.nan_to_num(np.abs(residuals.pooled_z(np.arange(len(demand)))))
        stands_out = (size > UNNAMED_Z) & (size > 0.7 * maximum_filter1d(size, 2 * max(distances) + 1))
        return cls._against(demand, np.where(stands_out, np.nan, demand), distances) if stands_out.any() else residuals

    @classmethod
    def _against(cls, demand: Floats, neighbours: Floats, distances: tuple[int, ...]) -> "Residuals":
        known = ~np.isnan(demand)
        sales = np.fmax(demand, 0)
        periods_known = np.maximum(known.sum(axis=1), 1)
        mean = sales.sum(axis=1) / periods_known
        steady = (sales > 0).sum(axis=1) >= STEADY_SHARE * periods_known

        expected = np.empty_like(sales)

        def fill(items: slice) -> None:
            expected[items] = _mean_of_neighbours(neighbours[items], distances, trimmed=steady[items])

        in_item_blocks(fill, demand)
        expected *= known & (expected > 0.1 * mean[:, None])
        sales *= expected > 0
        residuals = np.sqrt(sales) - np.sqrt(expected)
        # The mean absolute residual is hardly moved by the events themselves.
        deviation = 1.25 * np.abs(residuals).sum(axis=1) / np.maximum((expected > 0).sum(axis=1), 1)
        deviation = np.maximum(deviation, 0.01 * np.sqrt(mean) + 1e-12).astype(np.float32)
        return cls(sales, expected, residuals / deviation[:, None], deviation, steady)

    def pooled_z(self, items: Ints) -> Floats:
        """For each period, the items' summed residual, scaled by how much that sum varies. NaN if none is known."""
        rows = slice(None) if len(items) == len(self.z) else items
        count = (self.expected[rows] > 0).sum(axis=0)
        if not count.any():
            return np.full(len(count), np.nan)
        total = np.clip(self.z[rows], -LARGEST_RESIDUAL, LARGEST_RESIDUAL).sum(axis=0)
        # On a weekday when most are closed, the few that are open do not speak for all.
        scaled = np.where(count >= max(0.25 * np.median(count), 1), total / np.sqrt(np.maximum(count, 1)), np.nan)
        scaled -= np.nanmedian(scaled)
        return np.asarray(scaled / max(1.48 * np.nanmedian(np.abs(scaled)), 1))


def _mean_of_neighbours(demand: Floats, distances: tuple[int, ...], trimmed: Flags) -> Floats:
    """For the `trimmed` items, without the highest and the lowest, which may be events themselves."""
    known = ~np.isnan(demand)
    sales = np.fmax(demand, 0)
    total, count, highest = (np.zeros_like(sales) for _ in range(3))
    lowest = np.full_like(sales, sales.max(initial=0))
    for distance in distances:
        earlier, later = np.s_[:, :-distance], np.s_[:, distance:]
        for period, neighbour in ((later, earlier), (earlier, later)):
            total[period] += sales[neighbour]
            count[period] += known[neighbour]
            np.maximum(highest[period], sales[neighbour], out=highest[period])
            np.fmin(lowest[period], demand[neighbour], out=lowest[period])
    trims = trimmed[:, None].astype(sales.dtype)
    mean = (total - trims * (highest + lowest)) / np.maximum(count - 2 * trims, 1)
    return np.asarray(np.maximum(mean, 0) * (count >= FEWEST_NEIGHBOURS))


def _learn(demand: Floats, panel: Panel, first_days: Ints, frequency: str) -> CalendarEffects:
    residuals = Residuals.of(demand, NEIGHBOURS[frequency])
    factor = np.ones((len(demand), len(first_days)), dtype=np.float32, order="F")
    taken = np.zeros(factor.shape, dtype=bool, order="F")
    found = []
    for event, items, pooled_z in _by_evidence(residuals, panel, first_days, frequency, taken):
        past = event.periods[event.periods < demand.shape[1]]
        cells = np.ix_(items, past)
        # A period belongs to one event only, that with the best evidence.
        free = ~taken[cells]
        if _is_beyond_chance(pooled_z[past[free.mean(axis=0) > 0.5]], event):
            effect = _shrunk_effects(residuals, items, cells, free)
        else:
            items, effect = _own_effects(residuals, items, cells, free)
        if len(items):
            cells = np.ix_(items, event.periods if event.applies_to is None else event.applies_to)
            factor[cells] = np.where(taken[cells], factor[cells], effect[:, None])
            taken[cells] |= event.applies_to is None
            found.append((event.name, float(np.median(effect)), len(items)))
    return CalendarEffects(factor if found else None, found)


def _by_evidence(
    residuals: Residuals, panel: Panel, first_days: Ints, frequency: str, taken: Flags
) -> Iterator[tuple[Event, Ints, Floats]]:
    """The events that may have an effect, the likeliest first, each with its items and their pooled z-scores.

    The caller marks what each one has `taken`, which then is no evidence for the rest.
    """
    periods = residuals.z.shape[1]
    stands_out = np.asfortranarray((np.abs(residuals.z) > ITEM_Z) & residuals.steady[:, None])
    by_region: dict[int | None, tuple[Ints, Floats]] = {}

    def evidence(event: Event) -> float:
        if event.region not in by_region:
            is_member = np.ones(panel.items, dtype=bool)
            if panel.holidays is not None and event.region is not None:
                is_member = panel.holidays.region == event.region
            by_region[event.region] = np.flatnonzero(is_member), residuals.pooled_z(np.flatnonzero(is_member))
        items, pooled_z = by_region[event.region]
        past = event.periods[event.periods < periods]
        free = past[taken[:, past][items].mean(axis=0) < 0.5] if len(items) else past[:0]
        if _is_beyond_chance(pooled_z[free], event):
            size = abs(np.nansum(pooled_z[free])) / np.sqrt(len(past))
        elif len(past) > 1 and (repeats := (stands_out[:, past] & ~taken[:, past]).sum(axis=1).max()) > 1:
            size = repeats / len(past)
        else:
            return 0
        # A peak of several weeks fits many dates. The likeliest are those that keep their week from year to year.
        return float(size * (2 if event.is_named else event.dates**0.15))

    events = list(events_of(first_days, 7 if frequency == "week" else 1, periods, panel.holidays))
    # A stand-in comes before all, and is overwritten by any event that has evidence of its own.
    queue = [
        (event.applies_to is None, -size, place) for place, event in enumerate(events) if (size := evidence(event))
    ]
    heapify(queue)
    while queue:
        is_own, negative_size, place = heappop(queue)
        event = events[place]
        if (size := evidence(event)) >= -negative_size:
            yield event, *by_region[event.region]
        elif size:
            heappush(queue, (is_own, -size, place))


def _is_beyond_chance(z: Floats, event: Event) -> bool:
    """Whether the occurrences agree in sign, all but one in four, and are together too large for chance."""
    z = z[~np.isnan(z)]
    if len(z) < (1 if event.is_named else 2):
        return False
    agreeing = np.sort(z * np.sign(z.sum()))
    needed = (NAMED_Z + 1 / len(z)) if event.is_named else UNNAMED_Z
    # The weakest that must agree counts for all, so that one huge occurrence does not carry an idle one.
    weakest = agreeing[len(z) // 4]
    return bool(weakest > AGREEING_Z and np.minimum(agreeing, 3 * weakest).sum() / np.sqrt(len(z)) > needed)


def _shrunk_effects(residuals: Residuals, items: Ints, cells: tuple[Ints, ...], free: Flags) -> Floats:
    """Empirical Bayes on the root of each item's ratio of demand to what its neighbours sold."""
    demand = (residuals.demand[cells] * free).sum(axis=1, dtype=float)
    expected = (residuals.expected[cells] * free).sum(axis=1, dtype=float) + 1e-30
    variance = residuals.deviation[items] ** 2 / expected
    weight = 1 / (variance + 0.01)
    ratio = np.minimum(demand / expected, LARGEST_EFFECT)
    pooled = np.sqrt(np.average(ratio, weights=weight))
    own = np.sqrt(ratio) - pooled
    # Slow and lumpy items have heavy tails, which would pass for differences between items.
    trusted = weight * residuals.steady[items]
    between_items = max((trusted * (own**2 - 1.5 * variance)).sum() / (trusted.sum() + 1e-30), 0)
    credibility = residuals.steady[items] * between_items / (between_items + variance)
    return np.asarray((pooled + credibility * own) ** 2)


def _own_effects(residuals: Residuals, items: Ints, cells: tuple[Ints, ...], free: Flags) -> tuple[Ints, Floats]:
    """The steady sellers that stood out, the same way, at every occurrence but one in four. And their effects."""
    known = free & (residuals.expected[cells] > 0)
    z = residuals.z[cells] * known
    occurrences = known.sum(axis=1)
    agreeing = np.maximum((z > ITEM_Z).sum(axis=1), (z < -ITEM_Z).sum(axis=1))
    has_effect = residuals.steady[items] & (agreeing >= np.maximum(occurrences - occurrences // 4, 2))
    demand = (residuals.demand[cells] * known)[has_effect].sum(axis=1)
    expected = (residuals.expected[cells] * known)[has_effect].sum(axis=1)
    return items[has_effect], np.minimum(demand / expected, LARGEST_EFFECT)
