"""A set of simple exponential smoothers for each item, and how well each has forecast it so far.

Each smoother has a seasonal shape s and a half-life:

    level    = EWMA(demand) / EWMA(s)
    forecast = level · s(target)

Some shapes are flat, and some are what the item itself sold in earlier years. For those the level is the growth on
earlier years, so growth cannot be mistaken for season. All carry the item's weekly pattern.
"""

import math
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.series.features.rolling import at_cells, ewma, running, sum_by, triangular_sums
from app.engine.series.features.seasonality import CycleSums, Seasonality
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.panel import Panel
from app.engine.work import Work

YEAR_DISCOUNT = 0.6
REACHES = {364: (3, 28), 52: (0, 4), 12: (0, 2)}
"""By the periods in a year: how far on each side earlier years are smoothed, for a sharp and for a broad shape."""
MOST_GROUPINGS = 3
GROUP_PRIOR_SALES = 5
FORTNIGHT_DISCOUNT = 0.5
LEAST_LOSS = 0.3
"""Added to each loss, of which Poisson noise alone makes 0.5. So a slow seller's run of zeros crowns no smoother."""
LARGEST_LOG_LOSS = 3
TRUSTED_GROWTH = 2
"""An item that has grown or shrunk by more than this factor on earlier years is ever less like its past self."""


@dataclass(frozen=True)
class Shape:
    name: str
    values: Floats
    """Items, or one row for all, × periods as far as the horizon. NaN where there is none."""
    speeds: tuple[str, ...]
    """The names of the half-lives that it is smoothed with."""
    sums: CycleSums | None = None
    """For an index, what tells which of its columns is known at an origin."""
    furthest_step: int | None = None
    """For a shape of earlier years' sales. Beyond this, it would rest on periods after the origin."""


class Smoothers:
    def __init__(
        self,
        demand: Floats,
        with_events: Floats,
        weights: Floats,
        seasonality: Seasonality,
        panel: Panel,
        specification: FeatureSpecification,
        horizon: int,
        first: int,
    ) -> None:
        """`demand` is in demand units, cleaned and at one price. `with_events` still has the peaks that many items
        shared, for next year's shapes. Only the origins from `first` on are kept."""
        fastest, fast, slow, slowest = specification.half_lives
        half_lives = {"fastest": fastest, "fast": fast, "slow": slow, "slowest": slowest, "lifetime": 6 * slowest}
        periods = panel.periods
        self._least_level = specification.least_level
        self._seasonality = seasonality
        self._week = seasonality.factor("week")
        known = ~np.isnan(demand)
        sales = np.fmax(demand, 0)
        weighted_sales = sales * weights
        exposure = known.astype(np.float32)
        if self._week is not None:
            exposure *= np.maximum(self._week.index[:, :periods], specification.least_index)

        def one_step_forecast(level: Floats, factor: Floats) -> Floats:
            forecast = np.zeros_like(sales)
            np.multiply(level[:, :-1], factor[:, 1:], out=forecast[:, 1:])
            return forecast

        reference = one_step_forecast(ewma(weighted_sales, exposure * weights, slow), exposure)
        self._shapes = [Shape("flat", np.ones((1, periods + horizon), np.float32), tuple(half_lives))]
        if (year := seasonality.factor("year")) is not None:
            self._shapes.append(Shape("season", np.maximum(year.index, 0.01), ("fast", "slowest"), year.sums))
            self._shapes += _from_earlier_years(with_events, exposure, panel, year.sums.cycle, horizon, slowest)
        if panel.clock.frequency == "day":
            self._shapes.append(_fortnight(sales, reference, horizon))
        self._smoothers = [(shape, speed) for shape in self._shapes for speed in shape.speeds]
        self.names = [f"{shape.name}_{speed}" for shape, speed in self._smoothers]

        def run(smoother: tuple[Shape, str]) -> tuple[Floats, list[Floats]]:
            shape, speed = smoother
            factor = exposure * np.fmax(shape.values[:, :periods], 0)
            counts = factor > 0
            level = ewma(weighted_sales * counts, factor * weights, half_lives[speed])
            has_level = running(np.logical_or, counts)
            # Where a smoother has no forecast, it is charged the loss of the reference.
            counts[:, 1:] &= has_level[:, :-1]
            forecast = np.where(counts, one_step_forecast(level, factor), reference)
            loss = (sales - forecast) ** 2 / (sales + forecast + 0.1)
            loss *= reference > 0
            losses = [ewma(loss, np.ones((1, periods), np.float32), one, first) for one in (slowest, fast)]
            return np.where(has_level[:, first:], level[:, first:], np.nan), losses

        self._levels, self._losses = zip(*Work().each(run, self._smoothers), strict=True)
        self._first = first

    def forecasts(self, item: Ints, origin: Ints, target: Ints) -> Floats:
        """In demand units, as rows × targets × smoothers. NaN where a smoother has none, though never for the flat."""
        item, origin = item[:, None], origin[:, None]
        week: Floats | float = 1.0
        if self._week is not None:
            week = self._week.index[item, self._week.sums.column_known_at(origin, target)]
        forecasts = np.empty((len(self.names), *target.shape), dtype=np.float32)
        levels = at_cells(self._levels, item, origin - self._first)
        place = 0
        for shape in self._shapes:
            column = target if shape.sums is None else shape.sums.column_known_at(origin, target)
            [factor] = at_cells([shape.values], item * (len(shape.values) > 1), column)
            factor = factor * week
            if shape.furthest_step is not None:
                factor[target - origin > shape.furthest_step] = np.nan
            for _ in shape.speeds:
                forecasts[place] = factor * (np.nan_to_num(levels[place]) if shape.name == "flat" else levels[place])
                place += 1
        forecasts += self._least_level * np.minimum(week, 1, dtype=np.float32) + 1e-6
        for place, (shape, speed) in enumerate(self._smoothers):
            if shape.furthest_step is not None:
                flat = forecasts[self.names.index(f"flat_{speed}")]
                forecasts[place] = flat * (forecasts[place] / flat) ** _likeness(levels[place])
        return np.ascontiguousarray(forecasts.transpose(1, 2, 0))

    def losses(self, item: Ints, origin: Ints) -> Floats:
        """Rows × (long-run, recent) × smoothers: the log of each one's loss over that of the slow flat smoother."""
        column = origin - self._first
        losses = np.array([at_cells(of_all, item, column) for of_all in zip(*self._losses, strict=True)])
        losses += LEAST_LOSS
        logs = np.log(losses / losses[:, self.names.index("flat_slow"), None])
        return np.ascontiguousarray(np.clip(logs, -LARGEST_LOG_LOSS, LARGEST_LOG_LOSS).transpose(2, 0, 1))


def _likeness(growth: Floats) -> Floats:
    """The exponent of a shape of earlier years. A step up is in both that shape and the growth, and would count twice.

    >>> _likeness(np.array([1.5, 4, 1000])).round(2).tolist()
    [1.0, 0.25, 0.01]
    """
    distance = np.abs(np.log(growth + 1e-9)) / math.log(TRUSTED_GROWTH)
    return np.asarray(1 / np.maximum(distance, 1) ** 2)


def _from_earlier_years(
    demand: Floats, exposure: Floats, panel: Panel, year: int, horizon: int, slowest: float
) -> list[Shape]:
    """What each item sold at this time in earlier years: period by period, and broadly with its groups' detail."""
    sharp, broad = REACHES[year]
    columns = panel.periods + horizon

    def earlier_years(values: Floats) -> Floats:
        sums = np.zeros((len(values), columns + broad), dtype=np.float32, order="F")
        for start in range(year, sums.shape[1], year):
            this_year = sums[:, start : start + year]
            this_year += YEAR_DISCOUNT * sums[:, start - year : start - year + this_year.shape[1]]
            new = values[:, start - year : start - year + this_year.shape[1]]
            this_year[:, : new.shape[1]] += new
        return sums

    sold = earlier_years(np.fmax(demand, 0))
    exposed = earlier_years(exposure)
    sharp_sold, sharp_exposed, broad_sold, broad_exposed = (
        triangular_sums(sums, reach)[:, :columns] for reach in (sharp, broad) for sums in (sold, exposed)
    )
    # Each shape is shrunk towards a smoother one, as if by one demand unit sold.
    level = ewma(sold, exposed, slowest)[:, :columns] + 0.02
    broad_shape = (broad_sold + 1) / (broad_exposed + 1 / level)
    sharp_shape = (sharp_sold + 1) / (sharp_exposed + 1 / broad_shape)
    expected = sharp_exposed * broad_shape
    for shape in (broad_shape, sharp_shape):
        shape[sharp_exposed < 0.01] = np.nan

    def with_detail(group: Ints) -> Floats:
        detail = (sum_by(group, sharp_sold) + GROUP_PRIOR_SALES) / (sum_by(group, expected) + GROUP_PRIOR_SALES)
        return np.multiply(broad_shape, detail[group], order="F")

    furthest = year - broad
    groups = [np.zeros(panel.items, dtype=np.int64), *panel.groups.T[-MOST_GROUPINGS:]]
    of_all, *of_groups = Work().each(with_detail, groups)
    return [
        Shape("own_years", sharp_shape, ("fast", "slowest"), None, furthest),
        Shape("broad_years", of_all, ("slowest",), None, furthest),
        *(Shape(f"group_{number}_years", one, ("slow",), None, furthest) for number, one in enumerate(of_groups)),
    ]


def _fortnight(sales: Floats, reference: Floats, horizon: int) -> Shape:
    """What all items sold two and four weeks ago, against their forecasts. Pay days and promotions often alternate."""
    scale = 1 / np.sqrt(reference + 1)
    expected = (reference * scale).sum(axis=0, keepdims=True)
    ratio = ((sales * scale * (reference > 0)).sum(axis=0, keepdims=True) + 1) / (expected + 1)
    sums = CycleSums.of(np.where(expected > 0, ratio, np.nan), 14, FORTNIGHT_DISCOUNT, 0.1, max(horizon, 14))
    return Shape("fortnight", sums.index(), ("slow",), sums)
