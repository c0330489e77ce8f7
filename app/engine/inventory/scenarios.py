"""The demand that a replenishment plans for: the model's, with what the planner knows, at any step of a timeline."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.part_periods import by_path, realised_share, rounded_at_random
from app.engine.inventory.timeline import Timeline
from app.engine.work import in_parts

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
        """Equally likely paths of cumulative demand, as items × paths × periods, with a 0 before period 1."""

    def mean_and_median(self) -> tuple[Floats, Floats]:
        """Of cumulative demand, as items × periods."""

    def holding_factor(self, lead_time: int, review_period: int, cost_ratio: Floats, /) -> Floats:
        """What a unit of surplus really costs under lost sales, as a multiple of its cost within the cycle."""


@dataclass(frozen=True)
class Paths:
    """Equally likely paths of cumulative demand."""

    totals: Floats
    """Periods × items × paths, with a 0 before period 1. They do not include `booked`."""
    timeline: Timeline
    whole: Flags | None = None
    elapsed: Floats | None = None
    """Items × steps: the share of its period's mean demand that lies before each. None if steps are periods."""
    booked: Floats | None = None
    """Items × steps: the customer orders that are due before each."""

    @classmethod
    def by_period(cls, paths: Floats) -> Self:
        """From items × paths × periods."""
        return cls(paths.transpose(2, 0, 1), Timeline.by_period(paths.shape[2] - 1))

    @property
    def count(self) -> int:
        return int(self.totals.shape[2])

    def at(self, steps: Ints) -> Floats:
        """The demand in so many steps from today, as items × paths × times. `steps` broadcasts to that shape."""
        key = steps.shape, steps.tobytes()
        if key not in self._known:
            today = self.timeline.today
            demand = self._before(steps.transpose(2, 0, 1) + today)
            if today:
                demand -= self._before_today
            demand.flags.writeable = False
            self._known[key] = demand.transpose(1, 2, 0)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[object, Floats]:
        return {}

    @cached_property
    def _before_today(self) -> Floats:
        return self._before(np.full((1, 1, 1), self.timeline.today))

    def _before(self, step: Ints) -> Floats:
        item = np.arange(self.totals.shape[1])[None, :, None]
        if self.elapsed is None:
            demand = by_path(self.totals, step, item)
        else:
            starts = self.timeline.starts_of(len(self.totals) - 1)
            period = np.searchsorted(starts, step, side="right") - 1
            demand = by_path(self.totals, period, item)
            part = self.elapsed[item, step]
            if part.any():
                demand += self._within(np.minimum(period, len(self.totals) - 2), item, part)
        if self.booked is not None:
            demand += self.booked[item, step]
        return demand

    def _within(self, period: Ints, item: Ints, part: Floats) -> Floats:
        amount = by_path(self._by_period, period, item)
        if self.whole is None:
            return amount * part
        amount *= realised_share(part, self._shapes[period, item], period, self.count)
        return _rounded_where(self.whole, amount)

    @cached_property
    def _by_period(self) -> Floats:
        return np.diff(self.totals, axis=0)

    @cached_property
    def _shapes(self) -> Floats:
        """Periods × items: the squared mean of demand over its variance."""
        squared_mean = self._by_period.mean(axis=2) ** 2
        variance = np.einsum("tip,tip->ti", self._by_period, self._by_period) / self.count - squared_mean
        return np.asarray(squared_mean / np.maximum(variance, 1e-30 + 1e-14 * squared_mean))


@dataclass(frozen=True)
class PlannedDemand:
    """Beyond the horizon, where only the size of a lot looks, demand is taken to go on as in its later half."""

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

    @classmethod
    def of(cls, forecast: PeriodDemand, timeline: Timeline | None = None) -> Self:
        """By default, time is counted in periods."""

        def central(rows: slice) -> Floats:
            return np.stack(forecast.take(rows).mean_and_median(), axis=1)

        blocks = in_parts(central, len(forecast.whole), BLOCK_ROWS // forecast.horizon + 1)
        return cls(forecast, timeline or Timeline.by_period(forecast.horizon), np.concatenate(blocks))

    def take(self, rows: Ints | slice) -> "PlannedDemand":
        arrays = (
            None if one is None else one[rows] for one in (self.weekdays, self.factors, self.booked, self.overdue)
        )
        return PlannedDemand(self.forecast.take(rows), self.timeline, self.central[rows], *arrays)

    def later(self, steps: int) -> "PlannedDemand":
        return replace(self, timeline=replace(self.timeline, today=self.timeline.today + steps))

    def paths(self, steps: int) -> Paths:
        """Those that cover so many steps from today."""
        periods = int(self.timeline.periods_for(np.array(steps)))
        totals = self.forecast.paths(min(periods, self.timeline.horizon)).transpose(2, 0, 1)
        return self._planned(totals, periods, self.forecast.whole)

    def mean(self, timeline: Timeline) -> Floats:
        """Cumulative demand from today to the end of the horizon, as items × steps of a timeline, with a 0 first."""
        return self._curve(self.central[:, 0], timeline)

    def median(self, timeline: Timeline) -> Floats:
        return self._curve(self.central[:, 1], timeline)

    @cached_property
    def rate(self) -> Floats:
        """The mean demand of a step."""
        return self.mean(self.timeline)[:, -1] / self.timeline.steps_left

    def _curve(self, cumulative: Floats, timeline: Timeline) -> Floats:
        totals = np.pad(cumulative.T, ((1, 0), (0, 0)))[:, :, None]
        path = replace(self, timeline=timeline)._planned(totals, timeline.horizon, whole=None)
        return path.at(np.arange(timeline.steps_left + 1)[None, None])[:, 0]

    def _planned(self, totals: Floats, periods: int, whole: Flags | None) -> Paths:
        timeline = self.timeline
        totals = _extended(totals, periods, by_whole_weeks=timeline.year > 300 * timeline.period_length)
        if timeline.period_length == 1 and self.factors is None and self.booked is None:
            return Paths(totals, timeline, whole)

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
                totals = _rounded_where(whole, totals)
        booked = None
        if self.booked is not None:
            booked = _to_length(self.booked, steps, 0)
            by_period = np.add.reduceat(booked, starts[:-1], axis=1)
            totals = _cumulative(np.maximum(np.diff(totals, axis=0) - by_period.T[:, :, None], 0))
            booked = _cumulative((booked if self.overdue is None else booked + _to_length(self.overdue, steps, 0)).T).T
        elapsed = None if timeline.period_length == 1 else _elapsed(weights, starts)
        return Paths(totals, timeline, whole, elapsed, booked)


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


def _rounded_where(whole: Flags, amounts: Floats) -> Floats:
    """`amounts` are times × items × paths."""
    rounded = rounded_at_random(amounts)
    return rounded if whole.all() else np.where(whole[:, None], rounded, amounts)
