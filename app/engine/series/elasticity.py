"""A constant price elasticity for each series, measured within short blocks of its own history.

    log E[demand] = a level for each item and block + elasticity · log(price) + b · other known features

It assumes that whatever else drives the price within a block is among the known features. Price is taken out of the
sales before levels are measured, and put back into each forecast. The trees never see it, so mean demand is smooth
in price and does not rise with it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.features.encoding import Encoder
from app.engine.parts import part
from app.engine.series.features.censoring import uncensored_demand
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.panel import Panel
from app.engine.work import Work
from app.errors import Invalid

REPLICATES = 100
NEWTON_STEPS = 8
ITEM_NEWTON_STEPS = 3
LONGEST_STEP = 2
LOWEST_ELASTICITY = -10


@part("elasticities")
@dataclass(frozen=True)
class Elasticities:
    feature: str
    place: int
    """The price's column among the known features."""
    items: str
    """Their names, one to a line."""
    values: Floats
    """Items × (the estimate, then each bootstrap replicate). The last row is for items that are new."""

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.items.split("\n"))}

    def rows_of(self, names: tuple[str, ...]) -> Ints:
        return np.array([self._rows.get(name, -1) for name in names], dtype=int)


@dataclass(frozen=True)
class BlockRegression:
    """A Poisson regression on blocks of consecutive periods, each with a level of its own."""

    x: Floats
    """Blocks × periods × columns. The first column is the log price."""
    demand: Floats
    known: Flags
    item: Ints
    """That of each block."""

    @classmethod
    def of(cls, panel: Panel, demand: Floats, place: int, labels: tuple[int, ...]) -> "BlockRegression":
        width = panel.clock.timescales.window
        others = [column for column in range(panel.known.shape[2]) if column != place and column not in labels]
        features = panel.known[:, : panel.periods]
        x = np.concatenate([np.log(features[:, :, [place]]), np.nan_to_num(features[:, :, others])], axis=2)
        demand = np.where(np.isnan(x[:, :, 0]), np.nan, demand)
        # Blocks are counted back from the end of the history.
        padding = (0, 0), (-panel.periods % width, 0)
        demand = np.pad(demand, padding, constant_values=np.nan).reshape(-1, width)
        x = np.nan_to_num(np.pad(x, (*padding, (0, 0))).reshape(len(demand), width, -1))
        item = np.arange(len(demand)) // (len(demand) // panel.items)
        return cls(x, np.nan_to_num(demand), ~np.isnan(demand), item)

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each block's gradient and information at its row of `coefficients`, with its level profiled out."""
        linear = (self.x * coefficients[:, None]).sum(axis=2)
        largest = np.where(self.known, linear, -np.inf).max(axis=1, keepdims=True, initial=-1e30)
        share = np.exp(linear - largest, where=self.known, out=np.zeros(self.demand.shape))
        share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
        mean = share * self.demand.sum(axis=1, keepdims=True)
        centred = self.x - (share[:, :, None] * self.x).sum(axis=1, keepdims=True)
        gradient = np.einsum("sp,spi->si", self.demand - mean, centred)
        return gradient, np.einsum("sp,spi,spj->sij", mean, centred, centred)

    def by_item(self, values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(self.item, values))


def estimate_elasticities(
    panel: Panel, price: str, encoder: Encoder, specification: FeatureSpecification, work: Work
) -> Elasticities:
    """One elasticity is fitted to all items. Each item's deviation from it is then shrunk by empirical Bayes.

    The bootstrap resamples whole blocks, as neighbouring periods are alike.
    """
    place = encoder.places[price][0]
    demand = uncensored_demand(panel, specification.half_lives[-1])
    regression = BlockRegression.of(panel, demand, place, encoder.label_places)
    blocks, _, columns = regression.x.shape

    common = np.zeros(columns)
    for _ in range(NEWTON_STEPS):
        work.checkpoint()
        gradient, information = regression.derivatives(np.tile(common, (blocks, 1)))
        covariance = np.linalg.pinv(information.sum(axis=0))
        common += np.clip(covariance @ gradient.sum(axis=0), -LONGEST_STEP, LONGEST_STEP)
    precision = regression.by_item(information[:, 0, 0])
    if precision.sum() <= 1e-9 * regression.demand.sum():
        detail = (
            f"{price!r} never varied within an item's sales, so its effect cannot be learned. Train without `price`."
        )
        raise Invalid("price_never_varied", detail, field="price")

    dispersion, between_items = _variance_components(regression, gradient[:, 0], information[:, 0, 0])
    prior_precision = dispersion / between_items + 1e-6 * precision.max()
    deviations = np.zeros(panel.items)
    is_price = np.arange(columns) == 0
    for _ in range(ITEM_NEWTON_STEPS):
        work.checkpoint()
        gradient, information = regression.derivatives(common + np.outer(deviations[regression.item], is_price))
        precision = regression.by_item(information[:, 0, 0])
        step = (regression.by_item(gradient[:, 0]) - prior_precision * deviations) / (precision + prior_precision)
        deviations += np.clip(step, -LONGEST_STEP, LONGEST_STEP)

    # A replicate is one Newton step on Poisson weights for the blocks, plus a draw from the item's own posterior.
    random = work.random()
    common_errors = np.array([covariance[0] @ ((random.poisson(1, blocks) - 1) @ gradient) for _ in range(REPLICATES)])
    credibility = np.append(precision / (precision + prior_precision), 0)
    posterior_deviation = np.sqrt(between_items * (1 - credibility))
    own_errors = posterior_deviation[:, None] * random.normal(size=(len(credibility), REPLICATES))
    values = common[0] + np.append(deviations, 0)[:, None] + np.pad(common_errors + own_errors, ((0, 0), (1, 0)))
    values = np.clip(values, LOWEST_ELASTICITY, 0).astype(np.float32)
    return Elasticities(price, place, "\n".join(panel.names), values)


def _variance_components(regression: BlockRegression, gradient: Floats, information: Floats) -> tuple[float, float]:
    """By the method of moments: the dispersion of blocks within an item, and the variance of items' elasticities."""
    precision = regression.by_item(information)
    item_gradient = regression.by_item(gradient)
    deviation = item_gradient / np.maximum(precision, 1e-30)

    informative_blocks = regression.by_item(information > 0)
    squares = ((gradient - deviation[regression.item] * information) ** 2).sum()
    expected_squares = (precision * (1 - 1 / np.maximum(informative_blocks, 1))).sum()
    dispersion = squares / max(expected_squares, 1e-30)

    varied = precision > 1e-9 * precision.max()
    excess = (item_gradient * deviation)[varied].sum() - dispersion * (varied.sum() - 1)
    return dispersion, max(excess / precision.sum(), 1e-6)


def price_factors(prices: Floats, usual: Floats, elasticity: Floats) -> tuple[Floats, Floats]:
    """Demand at each period's price, and at its usual price, over demand at the item's first price."""
    first_price = np.take_along_axis(prices, (prices > 0).argmax(axis=1, keepdims=True), axis=1)

    def factor(price: Floats) -> Floats:
        return np.asarray(np.where(usual > 0, price / first_price, 1) ** elasticity[:, None])

    return factor(np.where(np.isnan(prices), usual, prices)), factor(usual)
