"""Between a request's dates, days and periods, and the steps that the engine counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np

from app.engine.inventory.timeline import Timeline
from app.engine.series.clock import Clock
from app.engine.series.days import in_days, in_periods, steps_in_a_day
from app.errors import Invalid, Notice, counted
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.series_state import SeriesState

EPOCH = date(1970, 1, 1)
DATED_TERMS = ("open_orders", "customer_orders", "adjustments")
DAY_TERMS = frozenset({"today", "lead_time_days", "review_days", *DATED_TERMS})


@dataclass(frozen=True)
class Calendar:
    clock: Clock
    first_period: int
    days: Timeline
    """The horizon in days, or in hours for an hourly model."""
    counts_days: bool = True
    """If not, all terms are in periods, and so are the engine's steps."""

    @classmethod
    def of(cls, state: SeriesState, today: date | None) -> Self:
        clock, first_period = state.model.clock, state.panel_state.next_period
        calendar = cls(clock, first_period, in_days(clock, first_period, state.model.horizon))
        if today is None:
            return calendar
        step = calendar.step_of(today, "today")
        if step <= -steps_in_a_day(clock):
            detail = (
                f"`today` is {today}, but the history has sales up to {calendar.today}, when period 1 starts. "
                "Give that day or a later one. To replay the past, use `backtest`."
            )
            raise Invalid("today_too_early", detail, field="today")
        if step >= calendar.days.steps_left:
            detail = (
                f"`today` is {today}, and the forecast runs from {calendar.today} to "
                f"{calendar.date_of(calendar.days.steps_left - 1)}. Append the sales since then."
            )
            raise Invalid("beyond_horizon", detail, field="today")
        return replace(calendar, days=replace(calendar.days, today=max(step, 0)))

    def for_terms(self, request: ReplenishmentRequest, items: Sequence[ReplenishmentItem]) -> Self:
        given = (getattr(one, name) for one in (request, *items) for name in DAY_TERMS & one.model_fields_set)
        return replace(self, counts_days=any(term is not None for term in given))

    @cached_property
    def timeline(self) -> Timeline:
        return self.days if self.counts_days else in_periods(self.clock, self.days.horizon)

    @cached_property
    def steps_in_a_day(self) -> int:
        return steps_in_a_day(self.clock)

    @property
    def today(self) -> str | int:
        return self.date_of(0)

    def step_of(self, day: date, field: str) -> int:
        """The first step of a day, counted from today."""
        if not self.clock.dated:
            detail = f"This model's periods are numbered, so {field.rsplit('.')[-1]} cannot be placed. Train on dates."
            raise Invalid("dates_needed", detail, field=field)
        return round(((day - EPOCH).days - self._first_day) * self.steps_in_a_day) - self.days.today

    def date_of(self, step: int) -> str | int:
        """The day of a step of `days`, counted from today. A model without dates gives the period's number."""
        if not self.clock.dated:
            return self.first_period + int(self.days.periods_for(np.array(step + 1))) - 1
        return str(self.day_of(step))

    def day_of(self, step: int) -> date:
        return EPOCH + timedelta(int(np.floor(self._first_day + (self.days.today + step) / self.steps_in_a_day + 1e-9)))

    def steps_of_periods(self, periods: int) -> int:
        """The steps of `timeline` in so many periods from today."""
        timeline = self.timeline
        return round(periods * timeline.period_length) if timeline.today else int(timeline.starts_of(periods)[-1])

    def warnings(self) -> list[Notice]:
        missing = int(np.searchsorted(self.days.starts, self.days.today, side="right")) - 1
        detail = (
            f"The history lacks {counted(missing, self.clock.frequency)} before today, from "
            f"{self.clock.label(self.first_period)} on, so the forecast does not know them. Append those sales."
        )
        return [Notice(code="stale_history", detail=detail)] if missing else []

    @cached_property
    def _first_day(self) -> float:
        return float(self.clock.start_of(np.array(self.first_period)))
