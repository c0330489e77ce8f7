"""The long-run demand of items that sell in few periods: a chance of a sale, and a lognormal size.

A slow item's stock stays until it sells, and a fill rate is a share of demand over time. The forecast of the coming
periods serves that badly, twice over. It rises after each sale and fades until the next, so stock is bought at every
peak and kept through every trough. And it is calibrated for totals, whereas a fill rate turns on the size of single
sales. Here, a size is estimated from sales alone, so it moves only when the item sells, and so does nearly all of the
stock that it calls for.

    chance   = (sales + a) / (periods + a + b),  with a beta prior (a, b) from the catalogue
    size     ~ lognormal, with the item's own mean
    variance = (degrees of freedom · own + PRIOR_SALES · usual) / (degrees of freedom + PRIOR_SALES),  of the log size

The usual variance is that of items with such sizes. It is scaled so that stock for a fill rate would have met that
rate on the catalogue's past sales, each judged from only those before it.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.optimize import brentq, nnls
from scipy.special import bdtrc, ndtr, ndtri
from scipy.stats import qmc, rankdata

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.series.days import in_periods
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rolling import running
from app.engine.series.paths import PATHS
from app.engine.terms.goals import Goals

INTERMITTENT = 0.75
"""An item is slow if its chance of a sale in a period is below this, and its sales are rare or lumpy."""
RARE_SALES, LUMPY_SALES = 18, 52
"""The most in a year for either. Stock that turns faster can follow the forecast."""
LUMPY_VARIANCE = np.log(2)
"""Of the log size: the deviation of a size is then its mean."""
MEMORY = 3
"""The weight of a period halves in this many of the slowest mean's half-lives."""
SURGE_CHANCE, SILENCE_CHANCE = 1e-3, 1e-2
"""An item whose latest sales or latest silence are less likely than this has changed, and is left to the forecast."""
MOST_CHANGE = 3
"""So is one whose season or known features change its demand by more than this factor."""
MOST_PRIOR_PERIODS = 50
PRIOR_SALES = 20
SMALL_SIZE = 1.5
"""The log size, in demand units, up to which the usual variance does most of its rising. Single units hardly vary."""
CALIBRATED_FILL = 0.9
SCALES = np.geomspace(0.25, 4, 13)
"""Those of the usual variance that are tried."""
PRIOR_EVENTS = 200
"""With so many past sales to judge by, half of the scale is believed."""
LARGEST_SHARE = 0.02
"""No past sale counts for more than this share of them all."""
SHARED_VARIANCE = 0.15
"""The share of a log size's variance that all coming sales have in common: the error of the mean, and its drift."""
MOST_CELLS = 500_000
"""Of the history, to learn from."""
MOST_SALES = 256
"""On one path."""


@dataclass(frozen=True)
class SlowDemand(ByRow):
    applies: Flags
    sells_rarely: Flags
    """Whether it is slow for that reason."""
    chance: Floats
    """Items × periods ahead: of a sale."""
    mean_size: Floats
    deviation: Floats
    """Of the log size."""
    whole: Flags

    def only(self, rows: Flags) -> Self:
        return replace(self, applies=self.applies & rows)

    def for_goals(self, goals: Goals) -> Self:
        """A service level keeps the calibrated forecast, as do costs unless a surplus would stay for long."""
        return self.only(goals.by_fill_rate | (goals.by_cost & self.sells_rarely))

    def changed(self, factor: Floats) -> Self:
        """By what is known of each period ahead, for one item after another."""
        factor = factor.reshape(self.chance.shape)
        chance, mean = self.chance * factor, factor.mean(axis=1)
        is_moderate = (mean > 1 / MOST_CHANGE) & (mean < MOST_CHANGE) & (chance.max(axis=1) < 1)
        return replace(self, applies=self.applies & is_moderate, chance=np.minimum(chance, 1))

    def paths(self, periods: int) -> Floats:
        """Of cumulative demand, as items × paths × periods, with a 0 before period 1.

        A period has a sale if a Poisson process has an event in it. So the first sales take the first, and best,
        dimensions of the quasi-random draws.
        """
        draws, items = _draws(), len(self.chance)
        hazard = -np.log1p(-self.chance[:, :periods]).cumsum(axis=1)
        amounts = np.zeros((periods + 1, items, PATHS))
        # With each item's hazard lifted above the last one's, one search serves all.
        lift = (hazard[:, -1].max() + 1) * np.arange(items)
        lifted = (hazard + lift[:, None]).ravel()
        for times, normals in zip(draws.event_times, draws.sizes[1:], strict=True):
            item, path = np.nonzero(times < hazard[:, -1:])
            if not len(item):
                break
            period = np.searchsorted(lifted, times[path] + lift[item]) - periods * item
            amounts[np.clip(period + 1, 1, periods), item, path] = self._sizes(item, path, normals)
        for before, total in pairwise(amounts):
            total += before
        return amounts.transpose(1, 2, 0)

    def sale_sizes(self) -> Floats:
        """Items × paths: the size of one more sale."""
        return self._sizes(np.arange(len(self.chance))[:, None], np.arange(PATHS), _draws().sizes[0])

    def mean_and_median(self) -> tuple[Floats, Floats]:
        """Of cumulative demand. The median takes the median count of sales, each of the mean size."""
        sales = self.chance.cumsum(axis=1)
        # A Poisson count's median is within a third of its mean, and is 0 up to a mean of log 2.
        count = np.floor(sales + 1 - np.log(2))
        return sales * self.mean_size[:, None], np.asarray(count * self.mean_size[:, None])

    def _sizes(self, item: Ints, path: Ints, normals: Floats) -> Floats:
        normal = np.sqrt(SHARED_VARIANCE) * _draws().shared + np.sqrt(1 - SHARED_VARIANCE) * normals
        deviation = self.deviation[item]
        sizes = self.mean_size[item] * np.exp(deviation * normal[path] - deviation**2 / 2)
        return np.asarray(np.where(self.whole[item], np.maximum(np.rint(sizes), 1), sizes))


@dataclass(frozen=True)
class _Draws:
    """Stratified over the paths, and the same for every item."""

    shared: Floats
    event_times: Floats
    """Events × paths, at a rate of 1."""
    sizes: Floats
    """Those of one more sale, and then of each event."""


@cache
def _draws() -> _Draws:
    points = qmc.Sobol(2 + 2 * MOST_SALES, scramble=False).random_base2(PATHS.bit_length())[1 : PATHS + 1]
    uniform = (rankdata(points.T, axis=1) - 0.5) / PATHS
    extra_size, shared, gaps, sizes = (
        uniform[0],
        uniform[3],
        uniform[[1, *range(4, len(uniform), 2)]],
        uniform[[2, *range(5, len(uniform), 2)]],
    )
    return _Draws(ndtri(shared), -np.log1p(-gaps).cumsum(axis=0), ndtri(np.vstack([extra_size, sizes])))


@dataclass(frozen=True)
class _Sales(ByRow):
    """Discounted sums over an item's past. Sizes are in demand units."""

    weight: Floats
    squared_weight: Floats
    size: Floats
    squared_size: Floats
    log: Floats
    squared_log: Floats

    @staticmethod
    def terms(sizes: Floats, weights: Floats) -> list[Floats]:
        """What each period adds to each sum."""
        weights = weights * (sizes > 0)
        logs = np.log(sizes, out=np.zeros_like(sizes), where=sizes > 0)
        return [weights, weights**2, weights * sizes, weights * sizes**2, weights * logs, weights * logs**2]

    @property
    def mean(self) -> Floats:
        return np.asarray(self.size / self.weight)

    @property
    def freedom(self) -> Floats:
        return np.maximum(self.weight**2 / self.squared_weight - 1, 0)

    @property
    def variance(self) -> Floats:
        """Of the log size. Odd small sales inflate that, so it is bounded by what the sizes' own variance implies."""
        unbiased = (self.freedom + 1) / np.maximum(self.freedom, 0.5)
        of_logs = np.maximum(self.squared_log / self.weight - (self.log / self.weight) ** 2, 0)
        relative = np.maximum(self.squared_size / self.weight / self.mean**2 - 1, 0)
        return np.minimum(unbiased * of_logs, 1.5 * np.log1p(unbiased * relative))

    @property
    def largeness(self) -> Floats:
        """Items × (1, from 0 for single units towards 1 for large sizes)."""
        return np.column_stack([np.ones(len(self.size)), 1 - np.maximum(self.mean, 1) ** (-1 / SMALL_SIZE)])

    def deviation(self, usual: Floats) -> Floats:
        """A single sale may have been the only one, and is no ground for stocking a multiple of it."""
        shrunk = (self.freedom * self.variance + PRIOR_SALES * self.largeness @ usual) / (self.freedom + PRIOR_SALES)
        return np.sqrt(shrunk * (1 + 1 / (self.freedom + 1)) * (self.freedom > 1e-9) + 1e-6)


class SlowItems:
    """What a catalogue's first so many periods tell of its slow items, and each one's demand after any origin."""

    def __init__(self, builder: FeatureBuilder, learned: int) -> None:
        self._builder = builder
        self._discount = 0.5 ** (1 / (MEMORY * builder.specification.half_lives[-1]))
        some = np.arange(0, builder.panel.items, builder.panel.items * learned // MOST_CELLS + 1)
        sales, periods = self._counts(some, learned - 1)
        self._prior = _beta_prior(sales, periods)
        slow = some[(sales > 0) & (self._chance(sales, periods) < INTERMITTENT)]
        self._usual_variance = self._learn_variance(self._sizes(slow, learned - 1))

    def demand(self, items: Ints, origin: int) -> SlowDemand:
        builder = self._builder
        sales, periods = self._counts(items, origin)
        chance = self._chance(sales, periods)
        rows = np.flatnonzero((chance < INTERMITTENT) & ~np.isin(items, builder.seasonal_items))
        sizes = self._sizes(items[rows], origin)
        rows, sizes = rows[sizes.any(axis=1)], sizes[sizes.any(axis=1)]
        own = _Sales(*(term.sum(axis=1) for term in _Sales.terms(sizes, self._weights(origin))))

        window, sold = builder.panel.clock.timescales.window, sizes > 0
        has_surged = bdtrc(sold[:, -window:].sum(axis=1) - 1, window, chance[rows]) < SURGE_CHANCE
        has_stopped = (1 - chance[rows]) ** sold[:, ::-1].argmax(axis=1) < SILENCE_CHANCE
        (applies, sells_rarely), (mean_size, deviation) = (
            np.zeros((2, len(items)), dtype=bool),
            np.zeros((2, len(items))),
        )
        yearly = chance[rows] * in_periods(builder.panel.clock, 1).year
        is_rare, is_lumpy = yearly < RARE_SALES, (yearly < LUMPY_SALES) & (own.variance > LUMPY_VARIANCE)
        applies[rows] = (is_rare | is_lumpy) & ~has_surged & ~has_stopped
        sells_rarely[rows] = is_rare
        mean_size[rows], deviation[rows] = own.mean * builder.demand_unit, own.deviation(self._usual_variance)
        chances = chance[:, None].repeat(builder.horizon, axis=1)
        return SlowDemand(applies, sells_rarely, chances, mean_size, deviation, builder.panel.whole[items])

    def _weights(self, origin: int) -> Floats:
        return np.asarray(np.maximum(self._discount ** np.arange(origin, -1, -1), 1e-50))

    def _counts(self, items: Ints, origin: int) -> tuple[Floats, Floats]:
        """The sales and the known periods after each item's first sale, discounted."""
        builder, weights = self._builder, self._weights(origin)[1:]
        demand = builder.demand[items, 1 : origin + 1]
        counts = builder.launched[items, :origin] & ~np.isnan(demand) & ~builder.is_off[items, 1 : origin + 1]
        return (counts & (demand > 0)) @ weights, counts @ weights

    def _chance(self, sales: Floats, periods: Floats) -> Floats:
        return (sales + self._prior[0]) / (periods + sum(self._prior))

    def _sizes(self, items: Ints, origin: int) -> Floats:
        return np.nan_to_num(self._builder.ordinary_demand[items, : origin + 1]) / self._builder.demand_unit

    def _learn_variance(self, sizes: Floats) -> Floats:
        """The coefficients of `largeness`."""
        if not sizes.any():
            return np.array([0.1, 0.6])
        terms = _Sales.terms(sizes, self._weights(sizes.shape[1] - 1))
        sums = _Sales(*(running(np.add, term) for term in terms))
        latest = sums.take((sizes.any(axis=1), -1))
        weights = np.sqrt(np.minimum(latest.freedom, PRIOR_SALES))
        usual: Floats = nnls(latest.largeness * weights[:, None], latest.variance * weights)[0]

        # The later half has estimates that are more like today's.
        item, period = np.nonzero((sizes[:, 1:] > 0) & (sums.weight[:, :-1] > 0))
        is_late = (period >= sizes.shape[1] / 2) & (sums.take((item, period)).freedom > 1e-9)
        before, sold = sums.take((item[is_late], period[is_late])), sizes[item[is_late], period[is_late] + 1]
        if not len(sold):
            return usual
        weights = np.minimum(LARGEST_SHARE * sold.sum() / sold, 1)
        stocks = [np.ceil(before.mean * _stock_for_fill(before.deviation(scale * usual)) - 1e-6) for scale in SCALES]
        fills = np.minimum(sold, stocks) @ weights / (sold @ weights)
        # Whole units can meet the rate at every scale, which says nothing against the variance as it was measured.
        scale = np.interp(CALIBRATED_FILL, np.maximum.accumulate(fills), SCALES) if fills[0] < CALIBRATED_FILL else 1
        return np.asarray(usual * scale ** (len(sold) / (len(sold) + PRIOR_EVENTS)))


def _stock_for_fill(deviation: Floats) -> Floats:
    """The s, as a multiple of the mean of a lognormal size X, at which E min(X, s) is `CALIBRATED_FILL` of that mean.

    >>> _stock_for_fill(np.array([0.0, 1.0])).round(1).tolist()
    [0.9, 3.2]
    """
    return np.asarray(np.exp(np.interp(deviation, *_log_stocks())))


@cache
def _log_stocks() -> tuple[Floats, Floats]:
    def short_of_fill(log_stock: float, deviation: float) -> float:
        z = log_stock / deviation + deviation / 2
        return float(ndtr(z - deviation) + np.exp(log_stock) * ndtr(-z) - CALIBRATED_FILL)

    deviations = np.linspace(0.001, 3, 61)
    return deviations, np.array([brentq(short_of_fill, -1, 20, args=(deviation,)) for deviation in deviations])


def _beta_prior(sales: Floats, periods: Floats) -> tuple[float, float]:
    """By the method of moments: the variance of the items' shares, less what chance alone would give."""
    items, mean = np.count_nonzero(periods), (sales.sum() + 0.5) / (periods.sum() + 1)
    spread = periods @ (sales / np.maximum(periods, 1e-9) - mean) ** 2
    between = (spread - items * mean * (1 - mean)) / (periods.sum() + 1)
    strength = np.clip(mean * (1 - mean) / max(between, 1e-9) - 1, 1, np.clip(items, 1, MOST_PRIOR_PERIODS))
    return float(mean * strength), float((1 - mean) * strength)
