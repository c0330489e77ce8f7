"""Items that sell in one part of the year only, and their profile over the year.

A seasonal index cannot hold such an item: its zeros would drag its level to nothing. So the item gets a profile of its
own, near 0 out of season and 1 on average in season, and its level is measured in season alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.clock import Clock
from app.engine.series.features.rolling import window_sums

IN_SEASON = 0.12
"""A period is in season if it sells this share of the item's peak."""
LONGEST_SEASON = 0.75
"""As a share of the year."""
FORESEEN = 0.85
"""The share of periods in season that must have been so in an earlier year too."""
RETURNED = 0.4
"""The share of the season before that must have come back in the latest year."""
CHANCE = 0.004
SMOOTHING_REACH = {365: 7, 52: 2, 12: 0}
LONGEST_PAUSE = {365: 21, 52: 3, 12: 1}
"""Both by the periods in a year. A shorter pause in sales does not end a season."""


@dataclass(frozen=True)
class SeasonalItems:
    items: Ints
    profile: Floats
    """Those items × periods, as far as the horizon."""

    @classmethod
    def learn(cls, demand: Floats, clock: Clock, periods: Ints) -> "SeasonalItems":
        """`demand` has the first of the `periods`, which are all that is learned from."""
        year = clock.timescales.year
        if year is None or demand.shape[1] <= year:
            return cls(np.arange(0), np.empty((0, len(periods))))
        if clock.frequency != "day":
            items = _seasonal(demand, year)
            return cls(items, _profiles(demand[items], periods % year, year))
        weeks = demand[:, demand.shape[1] % 7 :].reshape(len(demand), -1, 7)
        known_days = (~np.isnan(weeks)).sum(axis=2)
        items = _seasonal(np.nansum(weeks, axis=2) / np.where(known_days > 0, known_days, np.nan), 52)
        day_of_year = ((periods + 0.5) % 365.25).astype(np.int64) % 365
        return cls(items, _profiles(demand[items], day_of_year, 365))


def _seasonal(demand: Floats, year: int) -> Ints:
    """The items whose later seasons fell where earlier ones had, too closely for chance. By week or month."""
    # Items × years × periods of the year, counted back from the end.
    by_year = np.pad(demand, ((0, 0), (-demand.shape[1] % year, 0)), constant_values=np.nan)
    by_year = by_year.reshape(len(demand), -1, year)
    if by_year.shape[1] < 2:
        return np.arange(0)
    # The second highest of the years' peaks, which one bulk order cannot be.
    peak = np.sort(np.fmax(by_year, 0).max(axis=2), axis=1)[:, -2]
    is_high = (by_year > IN_SEASON * peak[:, None, None]) & (peak > 0)[:, None, None]
    candidates = np.flatnonzero((peak > 0) & (is_high.any(axis=1).mean(axis=1) <= LONGEST_SEASON))
    by_year, is_high, peak = by_year[candidates], is_high[candidates], peak[candidates]

    known = ~np.isnan(by_year)
    # A season may come a week early or late.
    near_high = maximum_filter1d(is_high, 3 if year > 12 else 1, axis=2, mode="wrap")
    tested = is_high[:, 1:] & np.logical_or.accumulate(known, axis=1)[:, :-1]
    foreseen = tested & np.logical_or.accumulate(near_high, axis=1)[:, :-1]
    hits = foreseen.sum(axis=(1, 2))
    season_share = near_high.any(axis=1).mean(axis=1)
    log_chance = hits * np.log(season_share)
    if year == 12:
        # Months are too few to tell by their place alone. Amounts that recur within a half are evidence too.
        recurs = foreseen & (np.abs(by_year[:, 1:] - by_year[:, :-1]) < 0.4 * by_year[:, 1:])
        is_steady_in_season = (is_high & np.roll(is_high, 1, axis=2)).any(axis=2).sum(axis=1) > 1
        log_chance -= np.log(3) * recurs.sum(axis=(1, 2)) * is_steady_in_season

    both_known = known[:, -1] & known[:, -2]
    returned = (is_high[:, -1] & both_known).sum(axis=1) >= RETURNED * (is_high[:, -2] & both_known).sum(axis=1)
    is_seasonal = (hits >= FORESEEN * tested.sum(axis=(1, 2))) & (log_chance < np.log(CHANCE))
    return np.asarray(
        candidates[is_seasonal & returned & is_high[:, -1].any(axis=1) & (season_share <= LONGEST_SEASON)]
    )


def _profiles(demand: Floats, phase: Ints, year: int) -> Floats:
    """Demand at each point of the year over that year's own level, smoothed as far as it is noise."""
    if not len(demand):
        return np.empty((0, len(phase)))
    past = phase[: demand.shape[1]]
    known = ~np.isnan(demand)
    sales = np.fmax(demand, 0).astype(float)

    def by_phase(values: Floats | Flags) -> Floats:
        sums = np.zeros((year, len(values)))
        np.add.at(sums, past, values.T)
        return sums.T

    years = by_phase(known)
    # A bulk order counts for at most three times what the other years sold then, or at their peak.
    others = (by_phase(sales)[:, past] - sales) / np.maximum(years[:, past] - 1, 1)
    usual_peak = np.quantile(np.where(sales > 0, np.minimum(sales, others), 0), 0.995, axis=1, keepdims=True)
    sales = np.minimum(sales, 3 * np.maximum(others, usual_peak) + (usual_peak == 0) * sales)
    plain = by_phase(sales) / np.maximum(years, 1)

    in_a_year = window_sums(plain[:, past] * known, year, year // 2)
    level = known * (window_sums(sales, year, year // 2) + 1e-9) / (in_a_year + 1e-9)
    exposure = by_phase(level)
    raw = by_phase(sales) / (exposure + 1e-9)

    pause = LONGEST_PAUSE[year]
    in_season = raw > IN_SEASON * np.quantile(raw, 0.99, axis=1, keepdims=True)
    in_season = minimum_filter1d(maximum_filter1d(in_season, pause, axis=1, mode="wrap"), pause, axis=1, mode="wrap")
    # The season and the rest of the year are smoothed apart, which keeps a sudden start or end sharp.
    smooth = np.where(in_season, _smoothed(raw, exposure * in_season), _smoothed(raw, exposure * ~in_season))
    if year != 365:  # Single days carry the weekday's pattern, which has an index of its own.
        squares = by_phase((sales - level * raw[:, past]) ** 2) / np.maximum(years * (years - 1), 1)
        noise = (squares * in_season).sum(axis=1, keepdims=True)
        roughness = ((raw - smooth) ** 2 * in_season).sum(axis=1, keepdims=True)
        smooth += np.clip(1 - noise / (roughness + 1e-30), 0, 1) * (raw - smooth) * (years > 0)
    mean_in_season = (smooth * in_season).sum(axis=1) / np.maximum(in_season.sum(axis=1), 1)
    return np.asarray((smooth / (mean_in_season[:, None] + 1e-30))[:, phase])


def _smoothed(values: Floats, weights: Floats) -> Floats:
    reach = SMOOTHING_REACH[values.shape[1]]
    kernel = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
    total = convolve1d(values * weights, kernel, axis=1, mode="wrap")
    return np.asarray(total / (convolve1d(weights, kernel, axis=1, mode="wrap") + 1e-9))
