"""A constant price elasticity for each series, measured within short stretches of its own history.

It assumes that whatever else drives the price within a stretch is among the known features. The effects of the price
and of the other known numbers are taken out of the sales before levels are measured, and put back into each forecast.
The trees never see the price, so mean demand is smooth in it and does not rise with it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import Flags, Floats, Ints
from app.engine.features.design import Design
from app.engine.features.encoding import Encoder
from app.engine.parts import part
from app.engine.pricing.elasticities import (
    ElasticityFit,
    PricedSales,
    fit_elasticities,
    is_borrowed,
    non_positive,
    product_grouping,
    varying_drivers,
    without_outliers,
)
from app.engine.sample import Sample
from app.engine.series.features.censoring import uncensored_demand
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.panel import Panel
from app.engine.splits import blocks_of
from app.engine.work import Work

REPLICATES = 100
MOST_LABELS = 60


@part("elasticities")
@dataclass(frozen=True)
class Elasticities:
    feature: str
    place: int
    """The price's column among the known features."""
    items: str
    """Their names, one to a line."""
    values: Floats
    """Items × (the estimate, then draws from its posterior). The last row is for items that are new."""
    borrowed: Flags | None = None
    """For each of those rows, whether it rests much on other items. Release 0.1.0 did not record it."""
    has_evidence: bool = True
    """Whether any item's price varied."""
    known_slopes: Floats | None = None
    """The effects of the other known numbers on log demand, as those rows × 3 × known columns: each slope, and the
    least and the largest value that it holds for."""

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.items.split("\n"))}

    def rows_of(self, names: tuple[str, ...]) -> Ints:
        return np.array([self._rows.get(name, -1) for name in names], dtype=int)

    def is_borrowed(self, rows: Ints) -> Flags:
        return np.zeros(len(rows), dtype=bool) if self.borrowed is None else self.borrowed[rows]


def estimate_elasticities(
    panel: Panel, price: str, encoder: Encoder, specification: FeatureSpecification, work: Work
) -> Elasticities:
    """From the periods with a price and a known demand, from each item's first sale on."""
    place = encoder.places[price][0]
    names = "\n".join(panel.names)
    demand = uncensored_demand(panel, specification.half_lives[-1])
    is_launched = np.logical_or.accumulate(demand > 0, axis=1)
    item, period = np.nonzero(is_launched & ~np.isnan(demand) & (panel.known[:, : panel.periods, place] > 0))
    if not len(item):
        return Elasticities(price, place, names, np.zeros((panel.items + 1, 1), np.float32), has_evidence=False)

    known = panel.known[item, period].astype(float)
    log_price = np.log(known[:, place])
    # As a constant, the price gets no effect among the drivers.
    known[:, place] = 0
    drivers = Sample(known, demand[item, period].astype(float), encoder.label_places)
    design = Design.learn(drivers, curved=False, most_labels=MOST_LABELS)
    sales = _priced_sales(panel, item, period, log_price, drivers, design)
    fit = fit_elasticities(sales, work)

    groups = np.vstack([sales.groups, np.full(sales.groups.shape[1], -1)])
    normal_scores = ndtri(np.arange(1, REPLICATES + 1) / (REPLICATES + 1))
    deviation = np.sqrt(fit.for_intervals.variance(groups))
    draws = fit.for_intervals.mean(groups)[:, None] + deviation[:, None] * normal_scores
    values = non_positive(np.column_stack([fit.elasticities.mean(groups), draws]))
    borrowed = is_borrowed(fit.elasticities, groups)
    slopes = _known_slopes(known, design, sales, fit)
    return Elasticities(price, place, names, values.astype(np.float32), borrowed, fit.has_evidence, slopes)


def _priced_sales(
    panel: Panel, item: Ints, period: Ints, log_price: Floats, drivers: Sample, design: Design
) -> PricedSales:
    rows = np.bincount(item, minlength=panel.items)
    usual_log_price = np.bincount(item, log_price, panel.items) / np.maximum(rows, 1)
    groups = np.column_stack([panel.groups, np.arange(panel.items)])
    # Stretches are counted back from the end of the history.
    stretch = (panel.periods - 1 - period) // panel.clock.timescales.window
    return PricedSales(
        demand=without_outliers(drivers.y, item),
        term=log_price - usual_log_price[item],
        drivers=design.matrix(drivers.x),
        varying=varying_drivers(design),
        item=item,
        cell=item * (stretch.max() + 1) + stretch,
        block=blocks_of(period),
        groups=groups,
        product=groups[:, product_grouping(groups[rows > 0], usual_log_price[rows > 0])],
    )


def _known_slopes(known: Floats, design: Design, sales: PricedSales, fit: ElasticityFit) -> Floats:
    """In the features' own units."""
    by_product = fit.common[sales.varying] + fit.departures
    by_item = np.vstack([by_product[sales.product], by_product.mean(axis=0)])
    slopes = np.zeros((len(by_item), 3, known.shape[1]))
    for column, standardised in zip(design.sources[sales.varying], by_item.T, strict=True):
        values = known[:, column]
        slopes[:, 0, column] = standardised / np.nanstd(values)
        slopes[:, 1:, column] = np.nanmin(values), np.nanmax(values)
    return slopes


def known_factor(known: Floats, usual: Floats, slopes: Floats) -> Floats:
    """Demand at the `known` values of the other features over demand at their `usual` ones.

    The arrays end in an axis of columns, and `slopes` has the three rows of `Elasticities.known_slopes` before it.
    """
    slope, lowest, highest = np.moveaxis(slopes, -2, 0)
    change = np.nan_to_num(np.clip(known, lowest, highest) - np.clip(usual, lowest, highest))
    return np.asarray(np.exp((slope * change).sum(axis=-1)))


def price_factors(prices: Floats, usual: Floats, elasticity: Floats) -> tuple[Floats, Floats]:
    """Demand at each period's price, and at its usual price, over demand at the item's first price."""
    first_price = np.take_along_axis(prices, (prices > 0).argmax(axis=1, keepdims=True), axis=1)

    def factor(price: Floats) -> Floats:
        return np.asarray(np.where(usual > 0, price / first_price, 1) ** elasticity[:, None])

    return factor(np.where(np.isnan(prices), usual, prices)), factor(usual)
