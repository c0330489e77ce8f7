"""The demand that a replenishment plans for: the model's, with what the planner knows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.dependent import Dependent
from app.engine.inventory.part_periods import rounded_at_random
from app.engine.inventory.scenarios import Scenarios
from app.engine.inventory.timeline import Timeline
from app.engine.work import checkpoint, in_parts

MEAN, MEDIAN = 0, 1
BLOCK_STEPS = 1_000_000
BLOCK_ROWS = 5000


class PeriodDemand(Protocol):
    """The joint demand of a batch of items over the periods of a horizon."""

    @property
    def horizon(self) -> int: ...

    @property
    def whole(self) -> Flags:
        """Which items sell in whole units."""

    def take(self, rows: Ints | slice, /) -> Self: ...

    def paths(self, periods: int, /) -> Floats:
        """Equally likely paths of cumulative demand, as items × paths × periods, with a 0 before period 1.

        Each total has its calibrated distribution, so a path may fall a little from one to the next.
        """

    def sale_sizes(self) -> Floats | None:
        """Items × paths: the size of one more sale, where sales are few and independent. NaN for other items."""

    def mean_and_median(self) -> tuple[Floats, Floats]:
        """Of cumulative demand, as items × periods."""

    def holding_factor(self, lead_time: int, review_period: int, cost_ratio: Floats, /) -> Floats:
        """What a unit of surplus really costs under lost sales, as a multiple of its cost within the cycle."""


@dataclass(frozen=True)
class PlannedDemand:
    """The source of `Scenarios`.

    Beyond the horizon, where only the size of a lot looks, demand is taken to go on as in its later half.
    """

    forecast: PeriodDemand
    timeline: Timeline
    central: Floats
    """Items × (mean, median) × periods, of the forecast's cumulative demand."""
    weekdays: Floats | None = None
    """Items × 7: how demand is spread over the days of the week, from Monday on."""
    factors: Floats | None = None
    """Items × steps: a planner's adjustments."""
    booked: Floats | None = None
    """Items × steps: customer orders. They consume the forecast of their period."""
    overdue: Floats | None = None
    """The same shape: those of periods that are over. They are due at that step, and consume nothing."""
    dependent: Dependent | None = None
    """It takes the place of all the above for the items that it applies to."""

    @classmethod
    def of(cls, forecast: PeriodDemand, timeline: Timeline | None = None) -> Self:
        """By default, time is counted in periods."""

        def central(rows: slice) -> Floats:
            return np.stack(forecast.take(rows).mean_and_median(), axis=1)

        blocks = in_parts(central, len(forecast.whole), BLOCK_ROWS // forecast.horizon + 1)
        return cls(forecast, timeline or Timeline.by_period(forecast.horizon), np.concatenate(blocks))

    def take(self, rows: Ints | slice) -> "PlannedDemand":
        tables = self.weekdays, self.factors, self.booked, self.overdue
        weekdays, factors, booked, overdue = (None if one is None else one[rows] for one in tables)
        dependent = self.dependent and self.dependent.take(rows)
        return PlannedDemand(
            self.forecast.take(rows), self.timeline, self.central[rows], weekdays, factors, booked, overdue, dependent
        )

    def later(self, steps: int) -> "PlannedDemand":
        return replace(self, timeline=replace(self.timeline, today=self.timeline.today + steps))

    @property
    def whole(self) -> Flags:
        dependent, whole = self.dependent, self.forecast.whole
        return whole if dependent is None else np.where(dependent.applies, dependent.whole[dependent.slot], whole)

    def scenarios(self, *spans: int) -> list[Scenarios]:
        """One for each span of steps from today, all from one draw.

        Where a path would fall, its earlier totals give way. So the last total of a span, which an order must cover,
        is exactly the calibrated one.
        """
        checkpoint()
        periods = self.timeline.periods_for(np.array(spans)).tolist()
        drawn = self.forecast.paths(min(max(periods), self.timeline.horizon)).transpose(2, 0, 1)
        sizes = self.forecast.sale_sizes()
        return [
            replace(
                self._planned(never_falling(drawn[: last + 1]), last, self.whole),
                sale_sizes=self._unplanned(sizes, span),
                dependent=self.dependent,
            )
            for span, last in zip(spans, periods, strict=True)
        ]

    def _unplanned(self, sizes: Floats | None, span: int) -> Floats | None:
        """Without the items whose demand in the span a planner has changed."""
        if sizes is None:
            return None
        steps, is_planned = slice(self.timeline.today, self.timeline.today + span), np.zeros(len(sizes), dtype=bool)
        for table, usual in ((self.factors, 1), (self.booked, 0), (self.overdue, 0)):
            if table is not None:
                is_planned |= (table[:, steps] != usual).any(axis=1)
        if self.dependent is not None:
            is_planned |= self.dependent.applies
        return np.where(is_planned[:, None], np.nan, sizes)

    def promised(self, steps: Ints) -> Floats:
        """What customers have ordered for each item's next so many steps."""
        tables = [one[:, self.timeline.today :] for one in (self.booked, self.overdue) if one is not None]
        due = ((one * (np.arange(one.shape[1]) < steps[:, None])).sum(axis=1) for one in tables)
        return sum(due, np.zeros(len(steps)))

    def mean(self, steps: int | None = None) -> Floats:
        """Cumulative demand from today, as items × steps with a 0 first. By default to the end of the horizon."""
        return self._curve(MEAN, steps or self.timeline.steps_left)

    def median(self) -> Floats:
        return self._curve(MEDIAN, self.timeline.steps_left)

    @cached_property
    def rate(self) -> Floats:
        """The mean demand of a step."""
        dependent, rate = self.dependent, self.mean()[:, -1] / self.timeline.steps_left
        return rate if dependent is None else np.where(dependent.applies, dependent.rate[dependent.slot], rate)

    def _curve(self, which: int, steps: int) -> Floats:
        items, at_once = len(self.central), BLOCK_STEPS // max(steps, int(self.timeline.starts[-1])) + 1
        if items > at_once:
            return np.concatenate(in_parts(lambda rows: self.take(rows)._curve(which, steps), items, at_once))
        totals = np.pad(self.central[:, which].T, ((1, 0), (0, 0)))[:, :, None]
        periods = max(int(self.timeline.periods_for(np.array(steps))), self.timeline.horizon)
        own = self._planned(totals, periods, whole=None).at(np.arange(steps + 1)[None, None])[:, 0]
        return (
            own
            if self.dependent is None
            else np.where(self.dependent.applies[:, None], self.dependent.mean(steps), own)
        )

    def _planned(self, totals: Floats, periods: int, whole: Flags | None) -> Scenarios:
        timeline = self.timeline
        totals = _extended(totals, periods, by_whole_weeks=timeline.year > 300 * timeline.period_length)
        if timeline.period_length == 1 and self.factors is None and self.booked is None:
            return Scenarios(totals, timeline, whole)

        starts = timeline.starts_of(periods)
        items, steps = totals.shape[1], int(starts[-1])
        weights: Floats = np.ones((items, steps))
        if self.weekdays is not None and timeline.period_length > 1:
            weights = self.weekdays[:, (timeline.first_weekday + np.arange(steps)) % 7]
        if self.factors is not None:
            usual = np.add.reduceat(weights, starts[:-1], axis=1)
            weights = weights * _to_length(self.factors, steps, 1)
            factor = np.add.reduceat(weights, starts[:-1], axis=1) / usual
            totals = _cumulative(np.diff(totals, axis=0) * factor.T[:, :, None])
            if whole is not None:
                totals = rounded_at_random(totals, whole)
        booked = None
        if self.booked is not None:
            booked = _to_length(self.booked, steps, 0)
            by_period = np.add.reduceat(booked, starts[:-1], axis=1)
            totals = _cumulative(np.maximum(np.diff(totals, axis=0) - by_period.T[:, :, None], 0))
            booked = _cumulative((booked if self.overdue is None else booked + _to_length(self.overdue, steps, 0)).T).T
        elapsed = None if timeline.period_length == 1 else _elapsed(weights, starts)
        return Scenarios(totals, timeline, whole, elapsed, booked)


def never_falling(totals: Floats) -> Floats:
    """Along the first axis, the least of each total and all later ones."""
    least = totals.copy()
    for period in range(len(totals) - 2, 0, -1):
        np.minimum(least[period], least[period + 1], out=least[period])
    return least


def _extended(totals: Floats, periods: int, *, by_whole_weeks: bool) -> Floats:
    """Each lap through the later half of the periods continues a path with another path's demand."""
    horizon = len(totals) - 1
    if periods <= horizon:
        return totals
    lap = (horizon + 1) // 2
    if by_whole_weeks and horizon >= 7:
        lap = 7 * max(lap // 7, 1)
    later_half = totals[-lap:] - totals[-lap - 1]
    laps = [totals]
    for number in range(1, -(-(periods - horizon) // lap) + 1):
        laps.append(laps[-1][-1] + np.roll(later_half, 37 * number, axis=2))
    return np.concatenate(laps)[: periods + 1]


def _elapsed(weights: Floats, starts: Ints) -> Floats:
    cumulative = _cumulative(weights.T).T
    period = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    before, through = cumulative[:, starts[period]], cumulative[:, starts[period + 1]]
    share = (cumulative[:, :-1] - before) / np.maximum(through - before, 1e-30)
    return np.pad(share, ((0, 0), (0, 1)))


def _cumulative(amounts: Floats) -> Floats:
    """Along the first axis, with a 0 first."""
    return np.concatenate([np.zeros_like(amounts[:1]), amounts.cumsum(axis=0)])


def _to_length(values: Floats, steps: int, fill: float) -> Floats:
    return np.pad(values[:, :steps], ((0, 0), (0, max(steps - values.shape[1], 0))), constant_values=fill)
