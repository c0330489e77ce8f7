"""A constant price elasticity for each series, measured within short stretches of its own history.

It assumes that whatever else drives the price within a stretch is among the known features. Price is taken out of the
sales before levels are measured, and put back into each forecast. The trees never see it, so mean demand is smooth
in price and does not rise with it.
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
    PricedSales,
    falling,
    fit_elasticities,
    is_borrowed,
    product_grouping,
    varying_drivers,
)
from app.engine.pricing.pooling import blocks_of
from app.engine.sample import Sample
from app.engine.series.features.censoring import uncensored_demand
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.panel import Panel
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
    place = encoder.places[price][0]
    names = "\n".join(panel.names)
    sales = _priced_sales(panel, uncensored_demand(panel, specification.half_lives[-1]), place, encoder.label_places)
    if sales is None:
        return Elasticities(price, place, names, np.zeros((panel.items + 1, 1), np.float32), has_evidence=False)
    fit = fit_elasticities(sales, work)

    groups = np.vstack([sales.groups, np.full(sales.groups.shape[1], -1)])
    normal_scores = np.append(0, ndtri(np.arange(1, REPLICATES + 1) / (REPLICATES + 1)))
    deviation = np.sqrt(fit.elasticities.variance(groups))
    values = falling(fit.elasticities.mean(groups)[:, None] + deviation[:, None] * normal_scores)
    borrowed = is_borrowed(fit.elasticities, groups)
    return Elasticities(price, place, names, values.astype(np.float32), borrowed, fit.has_evidence)


def _priced_sales(panel: Panel, demand: Floats, place: int, labels: tuple[int, ...]) -> PricedSales | None:
    """The periods with a price and a known demand, from each item's first sale on. None if there are none."""
    known = panel.known[:, : panel.periods]
    is_launched = np.logical_or.accumulate(demand > 0, axis=1)
    item, period = np.nonzero(is_launched & ~np.isnan(demand) & (known[:, :, place] > 0))
    if not len(item):
        return None
    log_price = np.log(known[item, period, place].astype(float))
    rows = np.bincount(item, minlength=panel.items)
    usual_log_price = np.bincount(item, log_price, panel.items) / np.maximum(rows, 1)
    groups = np.column_stack([panel.groups, np.arange(panel.items)])

    others = [column for column in range(known.shape[2]) if column != place]
    x = known[item, period][:, others].astype(float)
    drivers = Sample(x, demand[item, period], tuple(np.flatnonzero(np.isin(others, labels)).tolist()))
    design = Design.learn(drivers, curved=False, most_labels=MOST_LABELS)
    # Stretches are counted back from the end of the history.
    stretch = (panel.periods - 1 - period) // panel.clock.timescales.window
    return PricedSales(
        demand=drivers.y.astype(float),
        term=log_price - usual_log_price[item],
        drivers=design.matrix(x),
        varying=varying_drivers(design),
        item=item,
        cell=item * (stretch.max() + 1) + stretch,
        block=blocks_of(period),
        groups=groups,
        product=groups[:, product_grouping(groups[rows > 0], usual_log_price[rows > 0])],
    )


def price_factors(prices: Floats, usual: Floats, elasticity: Floats) -> tuple[Floats, Floats]:
    """Demand at each period's price, and at its usual price, over demand at the item's first price."""
    first_price = np.take_along_axis(prices, (prices > 0).argmax(axis=1, keepdims=True), axis=1)

    def factor(price: Floats) -> Floats:
        return np.asarray(np.where(usual > 0, price / first_price, 1) ** elasticity[:, None])

    return factor(np.where(np.isnan(prices), usual, prices)), factor(usual)
