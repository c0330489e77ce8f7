"""Each item's price elasticity, pooled in part. Table models and series models both get theirs here.

    log E[demand] = a level for each cell + elasticity · price term + common effects of the drivers
                    + each product's departures from those effects

It is fitted by quasi-likelihood, with a negative binomial's variance u·μ + φ·μ². A *cell* is an item, or an item in one
stretch of time, so only changes of price within an item count as evidence.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from app.engine.arrays import Flags, Floats, Ints
from app.engine.features.design import Design, NumberInputs
from app.engine.pricing.pooling import Evidence, Pooled, indicators, pool
from app.engine.work import Work

ROUNDS = 5
LONGEST_STEP = 2
LARGEST_RESIDUAL = 10
"""As a multiple of the mean. It keeps one outlier from throwing a round of Fisher scoring."""
OUTLIER_MULTIPLE = 15
MOST_DEVIATIONS = 5
LEAST_OFFSET = 0.2
"""As a share of the mean. It keeps a period without a sale from counting as an endless fall."""
LOWEST_ELASTICITY = -10
ELASTICITY_SPREAD = 1
"""How far products' elasticities plausibly differ, before any evidence."""
INTERVAL_SLACK = 0.3
"""A posterior interval holds on average over products, but too seldom for those at the ends of the range, and least
where the evidence makes products look alike by chance. So intervals add this to the variance between products."""
MOST_LEVERAGE = 0.5
DRIVER_DEVIATION = 0.5
"""The prior deviation of a driver's common effect on log demand, for each unit of its input."""
DEPARTURE_SHARE = 0.5
"""The prior deviation of a product's departure from that effect, as a share of it."""
LEAST_DEPARTURE = 0.01
MOST_VARYING_DRIVERS = 8
MOST_ROWS_FOR_VARIANCE = 20_000
LARGE_STANDARD_ERROR = 0.5
MOST_CREDIBILITY_OF_A_BORROWER = 0.75


@dataclass(frozen=True)
class PricedSales:
    """Rows of history. All numberings count from 0."""

    demand: Floats
    term: Floats
    """The log of the price over the item's usual one, or a curve that has the same slope there."""
    drivers: sparse.csr_array
    """Standardised numbers and indicators."""
    varying: Ints
    """The columns of those few drivers whose effect may differ by product."""
    item: Ints
    cell: Ints
    block: Ints
    groups: Ints
    """Items × groupings, as `pool` takes them."""
    product: Ints
    """That of each item."""

    def with_trend(self) -> "PricedSales":
        """With time as one more driver, or prices that rise while a business grows would seem to raise demand."""
        trend = (self.block - self.block.mean()) / (self.block.std() + 1e-30)
        drivers = sparse.hstack([self.drivers, trend[:, None]], "csr")
        return replace(self, drivers=drivers, varying=np.append(self.varying, self.drivers.shape[1]))

    def design_effect(self, residuals: Floats) -> float:
        """How many rows are worth one independent row, as a product's stores share surprises. It scales priors."""
        by_block = np.bincount(self.product_and_block, residuals)
        return max(float(by_block @ by_block / (residuals @ residuals + 1e-300)), 1)

    @cached_property
    def product_and_block(self) -> Ints:
        return np.asarray(self.product[self.item] * (self.block.max() + 1) + self.block)

    def evidence(self, response: Floats, weights: Floats, x: Floats | None = None) -> Evidence:
        """On each item's slope in `x`, or without that on its mean."""
        x = np.ones(len(response)) if x is None else x
        return Evidence.of(x, response, weights, self.item, self.block, len(self.groups))


@dataclass(frozen=True)
class Variance:
    """Var(demand) = linear·μ + quadratic·μ²"""

    linear: float
    quadratic: float

    @classmethod
    def fit(cls, mean: Floats, relative_errors: Floats) -> "Variance":
        """By iteratively reweighted least squares on the squared errors, with neither coefficient below 0."""
        some = slice(None, None, len(mean) // MOST_ROWS_FOR_VARIANCE + 1)
        unit = mean.mean()
        inputs = np.column_stack([unit / mean[some], np.ones(len(mean[some]))])
        coefficients = np.ones(2)
        for _ in range(3):
            fitted = inputs @ coefficients
            coefficients = nnls(inputs / fitted[:, None], relative_errors[some] ** 2 / fitted)[0] + 1e-9
        return cls(unit * coefficients[0], coefficients[1])

    def stabilised_errors(self, demand: Floats, mean: Floats) -> Floats:
        """A relative error with less skew: linear for small counts, and logarithmic for large ones.

        The offset stabilises the variance, so the bias is about −φ / 2 at every mean, and each cell's level takes it.
        """
        offset = self.offset(mean)
        errors = np.log1p((demand - mean) / (mean + offset)) * (1 + offset / mean)
        relative_variance = 1 / self.weights(mean)
        # A rare count lies many deviations above its mean, so the bound also grows with the variance itself.
        bound = MOST_DEVIATIONS * (np.sqrt(relative_variance) + relative_variance)
        return np.asarray(np.clip(errors, -bound, bound))

    def offset(self, mean: Floats) -> Floats:
        return self.linear / self.quadratic + LEAST_OFFSET * mean

    def weights(self, mean: Floats) -> Floats:
        """The precision of each row's relative error."""
        return mean / (self.linear + self.quadratic * mean)


@dataclass(frozen=True)
class ElasticityFit:
    elasticities: Pooled
    for_intervals: Pooled
    has_evidence: bool
    common: Floats
    """The effect of each driver."""
    departures: Floats
    """Products × varying drivers."""
    confounding: Floats
    """The same shape: the slopes of the price term on those drivers. An error in the elasticity moves their effects."""
    covariance: Floats
    """For each product, that of its varying drivers' effects, given the elasticity."""
    variance: Variance


def without_outliers(demand: Floats, item: Ints) -> Floats:
    """A sale that dwarfs its item's third largest is no response to a price, and is cut down to that one.

    >>> without_outliers(np.array([900.0, 4, 5, 30, 900, 0, 0]), np.array([0, 0, 0, 0, 1, 1, 1])).tolist()
    [5.0, 4.0, 5.0, 30.0, 900.0, 0.0, 0.0]
    """
    rows = np.bincount(item)
    ranked = demand[np.lexsort((demand, item))]
    third_largest = np.where(rows >= 3, ranked[np.maximum(np.cumsum(rows) - 3, 0)], 0)[item]
    return np.where((third_largest > 0) & (demand > OUTLIER_MULTIPLE * third_largest), third_largest, demand)


def product_grouping(groups: Ints, log_prices: Floats) -> int:
    """The grouping that tells products apart: the one that explains most of the items' usual prices.

    >>> store, sku, item = [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 2, 3]
    >>> product_grouping(np.array([store, sku, item]).T, np.log([2.0, 9.0, 2.1, 9.0]))
    1
    """

    def unexplained(group: Ints) -> float:
        sizes = np.bincount(group)
        means = np.bincount(group, log_prices) / np.maximum(sizes, 1)
        freedom = len(group) - np.count_nonzero(sizes)
        return float(((log_prices - means[group]) ** 2).sum() / freedom) if freedom else np.inf

    variances = [unexplained(group) if group.any() else np.inf for group in groups.T]
    return int(np.argmin(variances)) if np.isfinite(variances).any() else groups.shape[1] - 1


def varying_drivers(design: Design) -> Ints:
    """The straight terms of the first few numbers that vary."""
    starts = np.searchsorted(design.sources, np.arange(len(design.columns)))
    varies = [isinstance(column, NumberInputs) and column.lowest < column.highest for column in design.columns]
    return np.asarray(starts[np.array(varies, dtype=bool)][:MOST_VARYING_DRIVERS])


def non_positive(elasticities: Floats) -> Floats:
    """Mean demand may not rise with price."""
    return np.clip(elasticities, LOWEST_ELASTICITY, 0)


def is_borrowed(elasticities: Pooled, groups: Ints) -> Flags:
    """Whether an item's product or store says little on its own, so that others have moved its elasticity."""
    shared = [effects for effects in elasticities.effects if effects.grouping < groups.shape[1] - 1]
    borrowed = np.zeros(len(groups), dtype=bool)
    for effects in shared or elasticities.effects:
        is_vague = effects.sampling_variance > LARGE_STANDARD_ERROR**2
        borrowed |= (is_vague & (effects.credibility < MOST_CREDIBILITY_OF_A_BORROWER))[groups[:, effects.grouping]]
    return borrowed


def fit_elasticities(sales: PricedSales, work: Work, *, net_of_trend: bool = False) -> ElasticityFit:
    """Fisher scoring on one set of coefficients after another. The last rounds hold the elasticities fixed.

    With `net_of_trend`, only the elasticities are fitted beside a trend. A driver that runs with time would otherwise
    keep an effect that the trend had cancelled.
    """
    regression = _Regression(sales.with_trend() if net_of_trend else sales)
    for _ in range(ROUNDS):
        work.checkpoint()
        regression.linearise()
        regression.step_common(with_price=True)
        regression.step_departures()
        evidence, pooled = regression.step_elasticities()
    if net_of_trend:
        elasticity, regression = regression.elasticity, _Regression(sales)
        regression.elasticity = elasticity
    for _ in range(ROUNDS if net_of_trend else 1):
        regression.linearise()
        regression.step_common(with_price=False)
        regression.step_departures()
    return ElasticityFit(
        pooled,
        pool(evidence, sales.groups, ELASTICITY_SPREAD, slack=INTERVAL_SLACK),
        bool(regression.price_varied.any()),
        regression.common,
        regression.departures,
        regression.confounding,
        regression.departure_covariance(),
        regression.variance,
    )


class _Regression:
    """The coefficients so far, and the working regression at them. Each step takes its part out of `residuals`."""

    def __init__(self, sales: PricedSales) -> None:
        self.sales = sales
        self.varying = sales.drivers[:, sales.varying].toarray()
        self.product = sales.product[sales.item]
        self.by_cell = indicators(sales.cell)
        self.by_product = indicators(self.product, int(sales.product.max()) + 1)
        self.with_price = sparse.hstack([sales.drivers, sales.term[:, None]], "csr")

        self.elasticity: Floats = np.zeros(len(sales.groups))
        self.common = np.zeros(sales.drivers.shape[1])
        self.departures = np.zeros((self.by_product.shape[0], len(sales.varying)))
        self.confounding = np.zeros(self.departures.shape)
        self.weights: Floats = np.ones(len(sales.demand))
        self.residuals: Floats = np.zeros(len(sales.demand))
        self.design_effect = 1.0
        self.mean = np.ones(len(sales.demand))
        changes = np.abs(self._within_cells(sales.term)) > 1e-7
        self.price_varied = np.bincount(sales.item, changes * sales.demand, len(sales.groups)) > 0

    def _log_factor(self) -> Floats:
        sales = self.sales
        own = np.einsum("ij,ij->i", self.varying, self.departures[self.product])
        return np.asarray(self.elasticity[sales.item] * sales.term + sales.drivers @ self.common + own)

    def linearise(self) -> None:
        demand, cell = self.sales.demand, self.sales.cell
        factor = np.exp(np.clip(self._log_factor(), -30, 30))
        per_unit = self.weights / self.mean
        level = (self.by_cell @ (per_unit * demand)) / np.maximum(self.by_cell @ (per_unit * factor), 1e-300)
        self.mean = np.maximum(level[cell] * factor, 1e-100)
        relative_errors = np.minimum(demand / self.mean - 1, LARGEST_RESIDUAL)
        has_sold = level[cell] > 0
        self.variance = Variance.fit(self.mean[has_sold], relative_errors[has_sold])
        self.weights = self.variance.weights(self.mean) * has_sold
        errors = self.variance.stabilised_errors(demand, self.mean)
        self.residuals = self._within_cells(errors) + self._shortfall_by_price(errors)
        self.design_effect = self.sales.design_effect(self.weights * self.residuals)

    def step_common(self, *, with_price: bool) -> None:
        inputs = self.with_price if with_price else self.sales.drivers
        weighted = inputs.multiply(self.weights[:, None]).tocsr()
        cell_sums = self.by_cell @ weighted
        cell_means = cell_sums.multiply(1 / np.maximum(self.by_cell @ self.weights, 1e-300)[:, None])
        gram = (weighted.T @ inputs - cell_sums.T @ cell_means).toarray()
        prior_precision = np.full(len(gram), self.design_effect / DRIVER_DEVIATION**2)
        prior_precision[len(self.common) :] = 1
        score = weighted.T @ self.residuals
        score[: len(self.common)] -= prior_precision[: len(self.common)] * self.common
        step = np.clip(np.linalg.solve(gram + np.diag(prior_precision), score), -LONGEST_STEP, LONGEST_STEP)
        self.common += step[: len(self.common)]
        self.elasticity += step[len(self.common) :].sum()
        self.residuals -= self._within_cells(inputs @ step)

    def step_departures(self) -> None:
        inputs, inverse, prior_precision = self._departure_regression()
        weighted = inputs * self.weights[:, None]
        score = self.by_product @ (weighted * self.residuals[:, None]) - prior_precision * self.departures
        step = np.clip(np.einsum("gij,gj->gi", inverse, score), -LONGEST_STEP, LONGEST_STEP)
        self.departures += step
        self.residuals -= np.einsum("ij,ij->i", inputs, step[self.product])
        self.confounding = np.einsum("gij,gj->gi", inverse, self.by_product @ (weighted * self.sales.term[:, None]))

    def step_elasticities(self) -> tuple[Evidence, Pooled]:
        """Only that part of a price change is evidence which the product's drivers do not foretell (Frisch-Waugh)."""
        sales = self.sales
        foretold = np.einsum("ij,ij->i", self.varying, self.confounding[self.product])
        change = self._within_cells(sales.term - foretold) * self.price_varied[sales.item]
        evidence = sales.evidence(self.residuals + self.elasticity[sales.item] * change, self.weights, change)
        pooled = pool(evidence, sales.groups, ELASTICITY_SPREAD)
        self.elasticity = non_positive(pooled.mean(sales.groups))
        coefficients = self.by_cell.shape[0] + len(sales.groups) * len(sales.varying)
        return replace(evidence, leverage=min(coefficients / len(change), MOST_LEVERAGE)), pooled

    def departure_covariance(self) -> Floats:
        """By the sandwich over blocks of periods, with the prior as one more of them."""
        inputs, inverse, prior_precision = self._departure_regression()
        products, blocks = len(inverse), int(self.sales.block.max()) + 1
        scores = indicators(self.sales.product_and_block, products * blocks) @ (
            inputs * (self.weights * self.residuals)[:, None]
        )
        scores = scores.reshape(products, blocks, inputs.shape[1])
        prior = self.design_effect * np.diag(prior_precision)
        return np.asarray(inverse @ (scores.transpose(0, 2, 1) @ scores + prior) @ inverse)

    def _shortfall_by_price(self, errors: Floats) -> Floats:
        """A mean of logs falls short of the log of the mean by half their variance, which may change with the price."""
        term = self.sales.term
        sides = self._within_cells(np.column_stack([np.minimum(term, 0), np.maximum(term, 0)]))
        weighted = sides.T * self.weights
        half_squares = errors**2 / 2 * self.mean / (self.mean + self.variance.offset(self.mean))
        slopes = np.linalg.solve(weighted @ sides + self.design_effect * np.eye(2), weighted @ half_squares)
        return np.asarray(sides @ slopes)

    def _departure_regression(self) -> tuple[Floats, Floats, Floats]:
        """Its inputs, the inverse of each product's information, and the prior's precision."""
        inputs = self._within_cells(self.varying)
        products, width = self.departures.shape
        deviation = np.maximum(DEPARTURE_SHARE * np.abs(self.common[self.sales.varying]), LEAST_DEPARTURE)
        # A lone product has no others to learn the common effect from.
        prior_precision = self.design_effect * (1 - 1 / products) / deviation**2 + 1
        gram = np.empty((products, width, width))
        for column in range(width):
            gram[:, column] = self.by_product @ (inputs * (self.weights * inputs[:, column])[:, None])
        return inputs, np.linalg.inv(gram + np.diag(prior_precision)), prior_precision

    def _within_cells(self, values: Floats) -> Floats:
        """Less their weighted mean in each cell."""
        weights = self.weights.reshape(-1, *[1] * (values.ndim - 1))
        means = (self.by_cell @ (weights * values)) / np.maximum(self.by_cell @ weights, 1e-300)
        return np.asarray(values - means[self.sales.cell])
