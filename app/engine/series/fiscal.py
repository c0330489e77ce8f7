"""Fiscal months of 4, 4 and 5 weeks: which calendar month each stands for, and which of three is the long one."""

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.series.clock import MEAN_MONTH, Clock
from app.engine.series.panel import Panel

FEWEST_DATES = 4
FEWEST_MONTHS = 12
EXPLAINED = 0.5
"""The pattern must remove this share of the months' departures from their neighbours."""


def with_fiscal_dates(clock: Clock, days: Floats, totals: Floats) -> Clock:
    """For a monthly clock whose rows are whole weeks apart. `days` are their distinct dates, in order."""
    steps = np.diff(days)
    if not clock.dated or clock.frequency != "month" or len(days) < FEWEST_DATES:
        return clock
    # A year with a 53rd week has one period that is longer still.
    if not np.isin(steps, (28, 35, 42)).all() or abs(steps.mean() - MEAN_MONTH) > 2:
        return clock
    # A date may start its period or end it. The long periods sell more.
    lengths_if_starts, lengths_if_ends = steps[1:], steps[:-1]
    inner = totals[1:-1] - totals[1:-1].mean()
    are_ends = inner @ lengths_if_ends > inner @ lengths_if_starts
    phase = np.angle(np.exp(2j * np.pi * days / MEAN_MONTH).mean()) / (2 * np.pi)
    return replace(clock, fiscal_shift=float((phase + are_ends) * MEAN_MONTH))


def with_long_months(panel: Panel) -> Panel:
    """Finds whether every third month sells a quarter more. Period codes do not tell, so the sales must."""
    clock = panel.clock
    if clock.frequency != "month" or panel.periods < (FEWEST_MONTHS if clock.fiscal_shift is None else FEWEST_DATES):
        return panel
    totals = np.nansum(panel.sales, axis=0)
    if not totals.all():
        return panel
    periods = panel.first + np.arange(panel.periods)

    def roughness(candidate: Clock) -> float:
        return float(np.abs(np.diff(np.log(totals / candidate.lengths(periods)), 2)).mean())

    best = min((replace(clock, long_month=phase) for phase in range(3)), key=roughness)
    needed = 1 - EXPLAINED if clock.fiscal_shift is None else 1
    return replace(panel, clock=best) if roughness(best) < needed * roughness(clock) else panel
