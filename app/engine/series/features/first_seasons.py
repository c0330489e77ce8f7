"""Peaks that the history has seen only once, and that are taken for a season because many items shared them.

A peak is a period in which a group's items, or all, sold clearly more than in the quarters before and after it. It is
taken out of the past, and expected at the same time of later years. Each item's own rise is shrunk towards its group's.
Once that time of year has been seen twice, calendar effects and seasonal indices take over.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.rolling import sum_by, window_sums
from app.engine.series.panel import Panel

FEWEST_ITEMS = 5
FEWEST_AFTER = 3
"""Without so many periods after it, a peak may be a lasting rise."""
LEAST_RISE = 1.15
DEVIATIONS = 3
"""Of the group's periods from their baseline, and of the mean over its items."""
LARGEST_RISE = 20


@dataclass(frozen=True)
class FirstSeasons:
    factor: Floats
    """Items × periods, as far as the horizon."""
    is_expected: Flags
    """By period: whether its factor rests on the one earlier year, and not on its own sales."""

    @classmethod
    def learn(cls, demand: Floats, panel: Panel, horizon: int) -> "FirstSeasons | None":
        """`demand` has the first periods of the panel, in demand units and without calendar effects."""
        year, week = panel.clock.timescales.year, panel.clock.timescales.week or 1
        learned = demand.shape[1]
        if year is None or not year // 4 < learned < 2 * year or panel.items < FEWEST_ITEMS:
            return None
        is_seen_once = np.arange(learned) >= learned - year
        is_seen_once[year:] = False
        effect = np.ones(demand.shape, dtype=np.float32)
        for group in (np.zeros(panel.items, dtype=np.int64), *panel.groups.T):
            effect *= _effects(demand / effect, group, is_seen_once, week, year)
        if (effect == 1).all():
            return None

        period = np.arange(panel.periods + horizon)
        # Christmas keeps its date, and so moves by a weekday each year.
        source = period % (year + (week > 1))
        factor = np.where(source < learned, effect[:, np.minimum(source, learned - 1)], np.float32(1))
        return cls(factor, period >= learned)


def _effects(demand: Floats, group: Ints, is_seen_once: Flags, week: int, year: int) -> Floats:
    """Items × periods, and 1 outside the peaks of the item's group."""
    known, sales = ~np.isnan(demand), np.fmax(demand, 0)
    mean = sales.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    # Every item that sells more than now and then counts alike, and none by more than a bounded multiple.
    weight = mean / (mean + 1)
    relative = np.minimum(sales / (mean + 1e-9), LARGEST_RISE / 2)
    counts = sum_by(group, known * weight)
    index = np.divide(sum_by(group, relative * weight), counts, out=np.full(counts.shape, np.nan), where=counts > 0)

    reach = year // 4 // week
    with warnings.catch_warnings(action="ignore"):
        rise = np.log(index / _baseline(index, reach, week))
        rise[~np.isfinite(rise)] = np.nan
        deviation = 1.48 * np.nanmedian(np.abs(rise - np.nanmedian(rise, axis=1, keepdims=True)), axis=1, keepdims=True)
    is_peak = (rise > np.maximum(np.log(LEAST_RISE), DEVIATIONS * deviation)) & is_seen_once
    is_peak &= sum_by(group, (sales > 0).astype(np.float32)) >= FEWEST_ITEMS
    effect = np.ones(demand.shape, dtype=np.float32)
    if not is_peak.any():
        return effect

    is_ordinary = known & ~is_peak[group]
    expected = np.empty_like(effect)
    for weekday in range(week):
        sold, count = (
            window_sums(one[:, weekday::week], reach | 1, reach // 2) for one in (sales * is_ordinary, is_ordinary)
        )
        expected[:, weekday::week] = sold / np.maximum(count, 1)
    residuals = (np.sqrt(sales) - np.sqrt(expected)) * is_ordinary
    noise = (residuals**2).sum(axis=1, keepdims=True) / np.maximum(is_ordinary.sum(axis=1, keepdims=True), 1)
    is_peak_of_item = is_peak[group] & known & (expected > 0)

    # Empirical Bayes on the root of each item's ratio, whose noise then hardly depends on its size.
    own = np.sqrt(np.minimum(sales / (expected + 1e-9), LARGEST_RISE))
    variance = (noise + 0.01) / (expected + 1e-9)
    precision = is_peak_of_item / (variance + 0.05)
    total = sum_by(group, precision) + 1e-9
    pooled = np.sqrt(sum_by(group, precision * own**2) / total)
    scatter = sum_by(group, precision * (own - pooled[group]) ** 2) / total
    between_items = np.maximum(scatter - 1.5 * sum_by(group, precision * variance) / total, 0)[group]
    sharing = total**2 / (sum_by(group, precision**2) + 1e-30)
    is_shared = is_peak & (pooled - 1 > DEVIATIONS * np.sqrt(scatter / np.maximum(sharing - 1, 1e-9)))
    credibility = is_peak_of_item * between_items / (between_items + variance)
    shrunk = pooled[group] + credibility * (own - pooled[group])
    return np.where(is_shared[group], np.maximum(shrunk**2, 0.5), effect).astype(np.float32)


def _baseline(index: Floats, reach: int, week: int) -> Floats:
    """The larger of the medians of so many periods before and after each, of its own weekday. A step has no peak."""
    padded = np.pad(index, ((0, 0), (reach * week, reach * week)), constant_values=np.nan)
    windows = sliding_window_view(padded, 2 * reach * week + 1, axis=1)[:, :, ::week]
    before, after = windows[:, :, :reach], windows[:, :, reach + 1 :]
    has_ended = (~np.isnan(after)).sum(axis=2) >= min(FEWEST_AFTER, reach)
    return np.where(has_ended, np.fmax(np.nanmedian(before, axis=2), np.nanmedian(after, axis=2)), np.nan)
