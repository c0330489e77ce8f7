"""Multiplicative seasonal indices by the ratio-to-moving-average method, each from earlier cycles only."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.clock import Timescales
from app.engine.series.features.rolling import (
    at_cells,
    ewma,
    in_item_blocks,
    period_major_zeros,
    sum_by,
    triangular_sums,
    window_sums,
)
from app.engine.series.features.specification import FeatureSpecification
from app.engine.work import Work

MOST_GROWTH = 8
"""In a year."""
MAIN_PRIOR_WEIGHT = 0.8
"""The exponent that the main pattern has before any evidence: the week's where there is one, or else the year's."""


@dataclass(frozen=True)
class CycleSums:
    """The two sides of a seasonal index, as rows × periods. They run on past the history.

    Column t holds discounted sums over t − cycle, t − 2·cycle and so on, and uses no period after t − `lag`.
    """

    sold: Floats
    """Of demand."""
    trend: Floats
    """Of the moving average over one cycle: what would have sold with no seasonality."""
    cycle: int
    lag: int
    prior_sales: float

    @classmethod
    def of(
        cls,
        demand: Floats,
        cycle: int,
        discount: float,
        prior_sales: float,
        horizon: int,
        reach: int = 0,
        growth: Floats | None = None,
    ) -> "CycleSums":
        """For forecasts up to `horizon` periods ahead, and for smoothing over up to `reach` periods on each side."""
        # The moving average is centred, unless that would take in periods after a forecast's origin.
        later = int(np.clip(cycle - horizon - reach, 0, cycle // 2))
        columns = demand.shape[1] + horizon + reach
        sold, trend = period_major_zeros((2, len(demand), columns))

        def fill(items: slice) -> None:
            known = ~np.isnan(demand[items])
            sales = np.fmax(demand[items], 0)
            moving_average = window_sums(sales, cycle, later) / np.maximum(window_sums(known, cycle, later), 1)
            if growth is not None:
                moving_average *= _trend_over_average(growth[items], known, cycle, later)
            for sums, values in ((sold[items], sales), (trend[items], moving_average * known)):
                for start in range(cycle, columns, cycle):
                    this_cycle = slice(start, min(start + cycle, columns))
                    last_cycle = slice(start - cycle, this_cycle.stop - cycle)
                    sums[:, this_cycle] = discount * sums[:, last_cycle]
                    new = values[:, last_cycle]
                    sums[:, start : start + new.shape[1]] += new

        in_item_blocks(fill, demand)
        return cls(sold, trend, cycle, cycle - later - reach, prior_sales)

    def pooled(self, group: Ints) -> "CycleSums":
        return replace(self, sold=sum_by(group, self.sold), trend=sum_by(group, self.trend))

    def index(self, prior: Floats | float = 1.0) -> Floats:
        """(sold + k·prior) / (trend + k), where k is `prior_sales`. So a slow seller's index stays near its prior."""
        return np.asarray((self.sold + self.prior_sales * prior) / (self.trend + self.prior_sales))

    def smoothed_index(self, reach: int) -> Floats:
        """The index of sums that take in the periods up to `reach` before and after, with triangular weights."""
        index = np.empty_like(self.sold)

        def fill(rows: slice) -> None:
            sold = triangular_sums(self.sold[rows], reach)
            trend = triangular_sums(self.trend[rows], reach)
            index[rows] = replace(self, sold=sold, trend=trend).index()

        in_item_blocks(fill, index)
        return index

    def column_known_at(self, origin: Ints, target: Ints) -> Ints:
        """The latest column at the target's point of the cycle that uses no period after `origin`."""
        cycles_back = np.maximum(-((origin + self.lag - target) // self.cycle), 0)
        return np.asarray(np.maximum(target - cycles_back * self.cycle, 0))


def _yearly_growth(demand: Floats, year: int, prior_sales: float) -> Floats:
    """Each item's log growth per period, from the periods that it also had a year before. Shrunk to that of all."""
    both_known = ~np.isnan(demand[:, year:] + demand[:, :-year])
    later = np.sum(demand[:, year:], axis=1, where=both_known, dtype=float)
    earlier = np.sum(demand[:, :-year], axis=1, where=both_known, dtype=float)
    overall = (later.sum() + prior_sales) / (earlier.sum() + prior_sales)
    ratio = (later + prior_sales * overall) / (earlier + prior_sales)
    return np.asarray(np.log(np.clip(ratio, 1 / MOST_GROWTH, MOST_GROWTH)) / year)


def _trend_over_average(growth: Floats, known: Flags, cycle: int, later: int) -> Floats:
    """Under steady growth, each period's trend over the moving average around it. That average is off centre near an
    item's start, and is above the trend even where it is centred."""
    periods = np.arange(known.shape[1])
    start = np.maximum(periods + later + 1 - cycle, known.argmax(axis=1)[:, None])
    end = np.minimum(periods + later + 1, known.shape[1])
    rate = growth[:, None].astype(np.float32)
    width = np.maximum(end - start, 1).astype(np.float32)
    from_centre = np.clip(periods - (start + end - 1) / 2, -cycle, cycle).astype(np.float32)
    return np.asarray(np.exp(rate * from_centre) / (1 + (rate * width) ** 2 / 24))


@dataclass(frozen=True)
class SeasonalFactor:
    """One of the factors whose powers multiply an item's level. The forecaster learns the exponents."""

    name: str
    sums: CycleSums
    index: Floats
    """Rows × periods."""
    row: Ints
    """Each item's row of the index."""
    recent_index: Floats | None = None
    """None for an index that is divided out of demand before levels are measured. Any other is still in the level,
    by about this much, so the factor is the index ahead over this."""
    prior_weight: float = 0
    """The exponent before any evidence."""


class Seasonality:
    """The weekly pattern of each item, and the yearly pattern of all items, of each group and of each item."""

    def __init__(
        self,
        demand: Floats,
        groups: Ints,
        timescales: Timescales,
        horizon: int,
        specification: FeatureSpecification,
        learned: int | None,
    ) -> None:
        """Growth is measured on the first `learned` periods, so that it is not taken for season."""
        self._learned = learned
        self._specification = specification
        self._periods = demand.shape[1]
        self._all_items = np.zeros(len(demand), dtype=np.int64)
        self._each_item = np.arange(len(demand))

        self.factors: list[SeasonalFactor] = []
        if timescales.week:
            self.factors.append(self._weekly(demand, timescales.week, horizon))
        if timescales.year:
            self.factors += self._yearly(demand, groups, timescales.year, timescales.week, horizon)

        self.removed: Floats = np.ones_like(demand)
        """Items × periods: the factor by which demand is deseasonalised before levels are measured."""
        for factor in self.factors:
            if factor.recent_index is None:
                index = np.maximum(factor.index[:, : self._periods], specification.least_index)
                self.removed *= index[factor.row if len(index) > 1 else 0]

    def factor(self, name: str) -> SeasonalFactor | None:
        return next((factor for factor in self.factors if factor.name == name), None)

    @property
    def prior_weights(self) -> Floats:
        return np.array([factor.prior_weight for factor in self.factors], dtype=float)

    def log_factors(self, item: Ints, origin: Ints, target: Ints) -> Floats:
        """As rows × targets × factors."""
        logs = np.empty((*target.shape, len(self.factors)))
        origin = origin[:, None]
        by_cycle = {factor.sums.cycle: factor.sums for factor in self.factors}
        known_columns = {cycle: sums.column_known_at(origin, target) for cycle, sums in by_cycle.items()}
        for place, factor in enumerate(self.factors):
            row = factor.row[item, None]
            [index] = at_cells([factor.index], row, known_columns[factor.sums.cycle])
            in_level = 1 if factor.recent_index is None else factor.recent_index[row, origin]
            logs[:, :, place] = np.log(np.maximum(index / in_level, self._specification.least_index))
        return logs

    def _weekly(self, demand: Floats, week: int, horizon: int) -> SeasonalFactor:
        """Each item's own pattern, shrunk towards that of all items."""
        settings = self._specification
        sums = CycleSums.of(demand, week, settings.week_discount, settings.index_prior_sales, horizon)
        index = sums.index(prior=sums.pooled(self._all_items).index())
        return SeasonalFactor("week", sums, index, self._each_item, prior_weight=MAIN_PRIOR_WEIGHT)

    def _yearly(self, demand: Floats, groups: Ints, year: int, week: int | None, horizon: int) -> list[SeasonalFactor]:
        settings, all_items = self._specification, self._all_items
        # Days are smoothed over a week on each side, which hides the weekly pattern. A broad index takes in a month.
        reaches = {"sharp": week or 0, "broad": 2 * max(year // 26, 1)}
        growth = None
        if self._learned is not None and self._learned > year:
            growth = _yearly_growth(demand[:, : self._learned], year, settings.index_prior_sales)
        sums = CycleSums.of(
            demand, year, settings.year_discount, settings.index_prior_sales, horizon, reaches["broad"], growth
        )

        overall = sums.pooled(all_items)
        main = overall.smoothed_index(reaches["sharp"])
        main_weight = 0 if week else MAIN_PRIOR_WEIGHT
        # Holidays move a little from year to year, so the periods on either side get a factor of their own.
        nearby = overall.smoothed_index(reaches["sharp"] + 1) / main
        if (most := settings.most_nearby_ratio) is not None:
            # In a week of shutdown the ratio is in the hundreds, and would sway the level for months after.
            nearby = np.clip(nearby, 1 / most, most)
        factors = [
            SeasonalFactor("year", sums, main, all_items, prior_weight=main_weight),
            # Levels have the whole main index divided out. Where its exponent is below 1, this puts the rest back.
            SeasonalFactor(
                "year_in_level", sums, np.ones_like(main), all_items, 1 / self._recent(main), 1 - main_weight
            ),
            SeasonalFactor("year_nearby", sums, nearby, all_items, self._recent(nearby)),
        ]

        # A group's or an item's index is what remains after the overall one.
        remainder = replace(sums, trend=sums.trend * overall.index())
        pooled = Work().each(remainder.pooled, groups.T)
        owners = [(f"group_{number}", pooled[number], group) for number, group in enumerate(groups.T)]
        for owner, own_sums, row in [*owners, ("item", remainder, self._each_item)]:
            for width, reach in reaches.items():
                index = own_sums.smoothed_index(reach)
                factors.append(SeasonalFactor(f"{owner}_year_{width}", sums, index, row, self._recent(index)))
        return factors

    def _recent(self, index: Floats) -> Floats:
        """The exponentially weighted mean of an index, at about the speed of the level."""
        slow = self._specification.half_lives[2]
        return ewma(index[:, : self._periods], np.ones((1, self._periods)), slow)
