"""Demand by price for a table of many items, such as products in stores.

    demand = μ · (1 + v·ε)        log μ = the item's level + its elasticity · price term + effects of the drivers

Levels, elasticities and the coefficient of variation v are each pooled in part over the items' labels. With a time, the
level also follows the item's latest sales, as far as they clearly depart from the rest.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from scipy.special import boxcox, ndtri
from scipy.stats import qmc

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.curves import LEVELS
from app.engine.features.calendar import DATE_PARTS, calendar
from app.engine.features.design import Design, NumberInputs
from app.engine.learners.boosting import Trees
from app.engine.parts import part
from app.engine.pricing.base import PriceLearner
from app.engine.pricing.dispersion import Dispersion
from app.engine.pricing.elasticities import (
    ElasticityFit,
    PricedSales,
    Variance,
    fit_elasticities,
    is_borrowed,
    non_positive,
    product_grouping,
    varying_drivers,
    without_outliers,
)
from app.engine.pricing.items import Items
from app.engine.pricing.pooling import Pooled, indicators, pool
from app.engine.pricing.price import Response
from app.engine.pricing.trees import boosted_factor
from app.engine.sample import Sample
from app.engine.splits import MOST_BLOCKS, blocks_of
from app.engine.work import Work

LEVEL_SPREAD = 1
DRIFT_SPREAD = 0.03
"""These two are plausible spreads between items in log demand, before any evidence."""
DAYS_TO_SEE_A_SEASON = 1.25 * 365
HALF_LIFE = 0.08
"""Of the weights that measure an item's drift, as a share of the history."""


@part("driver_effects")
@dataclass(frozen=True)
class DriverEffects:
    """The arrays are those of `ElasticityFit`, each with a last entry for a product that is new."""

    design: Design
    places: Ints
    """The columns of the encoded rows that hold the drivers."""
    varying: Ints
    product_grouping: int
    common: Floats
    departures: Floats
    confounding: Floats
    covariance: Floats
    centres: Floats
    """Each product's means of the varying drivers, where an error in their effects does nothing."""

    def of(self, x: Floats, groups: Ints) -> tuple[Floats, Floats, Floats]:
        """The effect on log demand, its variance, and the price term that these drivers foretell."""
        product = groups[:, self.product_grouping]
        inputs = self.design.matrix(x[:, self.places])
        centred = inputs[:, self.varying].toarray() - self.centres[product]
        effect = inputs @ self.common + np.einsum("ij,ij->i", centred, self.departures[product])
        variance = np.einsum("ij,ijk,ik->i", centred, self.covariance[product], centred)
        return effect, variance, np.einsum("ij,ij->i", centred, self.confounding[product])


@part("assortment")
@dataclass(frozen=True)
class AssortmentModel:
    items: Items
    curvature: float
    elasticities: Pooled
    drivers: DriverEffects
    unit: float
    """The history's mean demand."""
    levels: Pooled
    drift: Pooled | None
    dispersion: Dispersion
    trees: Trees | None = None
    draws: int = 0
    """How many sets of estimates to draw from the posterior. With 0 there is one set, the estimate."""
    for_intervals: Pooled | None = None
    """The elasticities that are drawn from. A version from release 0.2.0 or before draws from its own."""

    def quantiles(self, x: Floats) -> Floats:
        prices = x[:, self.items.price, None, None]
        return self.surface(x).at(prices, LEVELS).quantile[:, 0]

    def is_borrowed(self, x: Floats) -> Flags:
        return is_borrowed(self.elasticities, self.items.groups(x))

    def usual_price(self, x: Floats) -> Floats:
        return self.items.usual_price(x, self.items.groups(x))

    def surface(self, x: Floats) -> "AssortmentSurface":
        groups = self.items.groups(x)
        log_level, level_variance, foretold_term = self.drivers.of(x, groups)
        for pooled in filter(None, (self.levels, self.drift)):
            log_level = log_level + pooled.mean(groups)
            level_variance = level_variance + pooled.variance(groups)
        if self.trees is not None:
            log_level = log_level + np.log(self.trees.predict(x[:, self.drivers.places]))

        level_scores, elasticity_scores, spread_scores = _normal_scores(self.draws)
        estimate = self.elasticities.mean(groups)[:, None]
        drawn = self.for_intervals if self.draws and self.for_intervals else self.elasticities
        deviations = np.sqrt(drawn.variance(groups))[:, None] * elasticity_scores
        elasticity = non_positive(drawn.mean(groups)[:, None] + deviations)
        log_levels = log_level[:, None] + np.sqrt(level_variance)[:, None] * level_scores
        log_levels -= (elasticity - non_positive(estimate)) * foretold_term[:, None]
        return AssortmentSurface(
            self,
            self.items.usual_price(x, groups)[:, None, None],
            log_levels[..., None],
            elasticity[..., None],
            self.dispersion.item_effects(groups, spread_scores)[..., None],
        )


@dataclass(frozen=True)
class AssortmentSurface:
    """Demand by price for some rows. The arrays are rows × sets × 1."""

    model: AssortmentModel
    usual_price: Floats
    log_level: Floats
    elasticity: Floats
    log_variation: Floats

    def at(self, prices: Floats, levels: Floats) -> Response:
        term = boxcox(prices / self.usual_price, self.model.curvature)
        log_mean = np.clip(self.log_level + self.elasticity * term, -200, 30)
        quantile, superquantile = self.model.dispersion.ratios(log_mean, term, self.log_variation, levels)
        mean = self.model.unit * np.exp(log_mean)
        return Response(mean, mean * quantile, mean * superquantile)


def _normal_scores(draws: int) -> Floats:
    """3 × sets: independent standard normal draws, spread evenly so that a few give steady percentiles."""
    if not draws:
        return np.zeros((3, 1))
    ranks = qmc.Halton(3, scramble=False).random(draws).argsort(axis=0).argsort(axis=0)
    return np.asarray(ndtri((ranks.T + 1) / (draws + 1)))


class Assortment(PriceLearner):
    """What `auto` tries on a history with labels. It is not offered by name."""

    kind: Literal["pooled"] = "pooled"
    curvature: float = 0
    """The Box-Cox power of price: 0 for a constant elasticity, and 1 for exponential demand."""
    curved: bool = False
    """Whether the effects of the other numbers are splines."""
    trend: bool = False
    """Whether demand follows a straight trend, where the time is among the features."""
    trees: bool = False

    has_posterior: ClassVar[bool] = True

    def _fit(self, sample: Sample, work: Work) -> AssortmentModel:
        items = Items.learn(sample)
        row_groups = items.groups(sample.x)
        places = np.setdiff1d(np.arange(sample.x.shape[1]), [items.price, *items.places])
        design = self._design(sample, places)
        unit = float(sample.y.mean())
        product = product_grouping(items.item_groups, np.log(items.usual_prices))
        term = boxcox(sample.x[:, items.price] / items.usual_price(sample.x, row_groups), self.curvature)
        item = row_groups[:, -1]
        block = np.arange(len(sample)) % MOST_BLOCKS if sample.time is None else blocks_of(sample.time)
        sales = PricedSales(
            demand=without_outliers(sample.y, item) / unit,
            term=term,
            drivers=design.matrix(sample.x[:, places]),
            varying=varying_drivers(design),
            item=item,
            cell=item,
            block=block,
            groups=items.item_groups,
            product=items.item_groups[:, product],
        )
        fit = fit_elasticities(sales, work, net_of_trend=sample.time is not None and not self.trend)
        drivers = _driver_effects(design, places, product, sales, fit)

        log_mean = drivers.of(sample.x, row_groups)[0] + non_positive(fit.elasticities.mean(row_groups)) * term
        levels = _levels(sales, log_mean, fit.variance)
        log_mean += levels.mean(row_groups)
        trees, spread_factor = None, 1.0
        if self.trees and len(places):
            trees, spread_factor = boosted_factor(sample, places, unit * np.exp(log_mean), work)
        dispersion = Dispersion.fit(sales, log_mean, spread_factor)
        drift = None
        if sample.time is not None:
            if trees is not None:
                log_mean += np.log(trees.predict(sample.x[:, places]))
            drift = _drift(sales, log_mean, fit.variance, sample.time)
        model = AssortmentModel(
            items, self.curvature, fit.elasticities, drivers, unit, levels, drift, dispersion, trees
        )
        return replace(model, for_intervals=fit.for_intervals)

    def replicate(self, fitted: AssortmentModel, sample: Sample, draws: list[Ints], work: Work) -> AssortmentModel:
        """Its posterior already rests on a jackknife, so nothing is fitted again."""
        return replace(fitted, draws=self.replicates)

    def _design(self, sample: Sample, places: Ints) -> Design:
        """Time itself is at most a straight trend: a spline in it would take up the price changes that stores share."""
        design = Design.learn(Sample(sample.x[:, places], sample.y, sample.labels_among(places)), curved=self.curved)
        columns = list(design.columns)
        for number in np.flatnonzero(np.isin(places, sample.time_places)):
            if isinstance(columns[number], NumberInputs):
                values = sample.x[:, places[number]]
                columns[number] = NumberInputs.learn(values if self.trend else values[:0], curved=False)
        # The day of the year falls back each January, so it is no straight line. Until it recurs, it is time itself.
        if sample.time is not None and not (self.curved and np.ptp(sample.time) > DAYS_TO_SEE_A_SEASON):
            day_of_year = calendar(sample.time)[:, DATE_PARTS.index("day_of_year")]
            for number in np.flatnonzero((sample.x[:, places] == day_of_year[:, None]).all(axis=0)):
                columns[number] = NumberInputs.learn(day_of_year[:0], curved=False)
        return Design(tuple(columns))


def _driver_effects(
    design: Design, places: Ints, grouping: int, sales: PricedSales, fit: ElasticityFit
) -> DriverEffects:
    by_product = indicators(sales.product[sales.item])
    varying = sales.drivers[:, sales.varying].toarray()
    centres = (by_product @ varying) / by_product.sum(axis=1)[:, None]

    def with_new(values: Floats) -> Floats:
        return np.concatenate([values, values.mean(axis=0, keepdims=True)])

    arrays = map(with_new, (fit.departures, fit.confounding, fit.covariance, centres))
    return DriverEffects(design, places, sales.varying, grouping, fit.common, *arrays)


def _levels(sales: PricedSales, log_factor: Floats, variance: Variance) -> Pooled:
    """Each item's log level, from the working response at its own mean. Half a sale keeps that finite."""
    factor = np.exp(log_factor)
    half_a_sale = sales.demand[sales.demand > 0].min() / 2
    level = np.maximum(np.bincount(sales.item, sales.demand), half_a_sale) / np.bincount(sales.item, factor)
    for _ in range(2):
        mean = level[sales.item] * factor
        weights = variance.weights(mean)
        sold = np.bincount(sales.item, weights * sales.demand / mean) / np.bincount(sales.item, weights)
        level = np.where(sold > 0, level * sold, level)
    mean = level[sales.item] * factor
    response = np.log(level)[sales.item] + sales.demand / mean - 1
    return pool(sales.evidence(response, variance.weights(mean)), sales.groups, LEVEL_SPREAD)


def _drift(sales: PricedSales, log_mean: Floats, variance: Variance, time: Floats) -> Pooled:
    """How far each item's latest sales are from its level."""
    times, period = np.unique(time, return_inverse=True)
    recency = 0.5 ** ((len(times) - 1 - period) / max(HALF_LIFE * len(times), 1))
    mean = np.exp(log_mean)
    weights = variance.weights(mean)
    errors = variance.stabilised_errors(sales.demand, mean)
    errors -= (np.bincount(sales.item, weights * errors) / np.bincount(sales.item, weights))[sales.item]
    return pool(sales.evidence(errors, recency * weights), sales.groups, DRIFT_SPREAD, centred=True)
