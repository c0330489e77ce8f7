"""Between a request's dates, days and periods, and the steps that the engine counts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, cached_property
from typing import Self

import numpy as np

from app.engine.inventory.timeline import Timeline
from app.engine.series.clock import EPOCH, Clock
from app.engine.series.days import in_days, steps_in_a_day
from app.errors import Invalid, Notice, counted
from app.services.serving.series_state import SeriesState


@dataclass(frozen=True)
class Calendar:
    clock: Clock
    first_period: int
    timeline: Timeline
    """The horizon in days, or in hours for an hourly model."""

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
        if step >= calendar.timeline.steps_left:
            detail = (
                f"`today` is {today}, and the forecast runs from {calendar.today} to "
                f"{calendar.date_of(calendar.timeline.steps_left - 1)}. Append the sales since then."
            )
            raise Invalid("beyond_horizon", detail, field="today")
        return replace(calendar, timeline=replace(calendar.timeline, today=max(step, 0)))

    @cached_property
    def steps_in_a_day(self) -> int:
        return steps_in_a_day(self.clock)

    @property
    def today(self) -> str | int:
        return self.date_of(0)

    def step_of(self, day: date, field: str) -> int:
        """The first step of a day, counted from today."""
        if not self.clock.dated:
            detail = (
                f"This model's periods are numbered, so `{field.rsplit('.')[-1]}` cannot be placed. Train on dates."
            )
            raise Invalid("dates_needed", detail, field=field)
        return round(((day - EPOCH).days - self._first_day) * self.steps_in_a_day) - self.timeline.today

    def date_of(self, step: int) -> str | int:
        return self._dates(step)

    @cached_property
    def _dates(self) -> Callable[[int], str | int]:
        return cache(self._date_of)

    def _date_of(self, step: int) -> str | int:
        """The day of a step, counted from today. A model without dates gives the period's number."""
        if not self.clock.dated:
            return self.first_period + int(self.timeline.periods_for(np.array(step + 1))) - 1
        return str(self.day_of(step))

    def moment(self, step: int) -> float:
        """In days from 1970. Unlike a step, it means the same in a later plan."""
        return self._first_day + (self.timeline.today + step) / self.steps_in_a_day

    def moment_of(self, day: date) -> float:
        return float((day - EPOCH).days)

    def step_at(self, moment: float) -> int:
        return round((moment - self.moment(0)) * self.steps_in_a_day)

    def day_of(self, step: int) -> date:
        return EPOCH + timedelta(int(np.floor(self.moment(step) + 1e-9)))

    def steps_of_periods(self, periods: int) -> int:
        """The steps in so many periods from today."""
        timeline = self.timeline
        return round(periods * timeline.period_length) if timeline.today else int(timeline.starts_of(periods)[-1])

    def warnings(self) -> list[Notice]:
        missing = int(np.searchsorted(self.timeline.starts, self.timeline.today, side="right")) - 1
        detail = (
            f"The history lacks {counted(missing, self.clock.frequency)} before today, from "
            f"{self.clock.label(self.first_period)} on, so the forecast does not know them. Append those sales."
        )
        return [Notice(code="stale_history", detail=detail)] if missing else []

    @cached_property
    def _first_day(self) -> float:
        return float(self.clock.start_of(np.array(self.first_period)))
