"""How an assortment's demand scatters about its mean: demand = μ · (1 + v·ε).

The coefficient of variation v is log-linear in log μ and in the depth of the discount, with an effect of each item.
A deep discount scatters more than its size alone would, as displays and stockpiling come with some and not others.
The standardised residual ε is more skewed where v is large, so its distribution is kept at a few values of v.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats, Ints, bracket
from app.engine.parts import part
from app.engine.pricing.base import NODES
from app.engine.pricing.elasticities import PricedSales
from app.engine.pricing.pooling import Pooled, pool
from app.engine.pricing.superquantiles import superquantiles

ROUNDS = 3
STEPS_PER_ROUND = 3
PENALTIES = np.array([0, 2, 2, 2])
"""In independent rows. They amount to a prior deviation of about 0.5 on each slope."""
ITEM_SPREAD = 0.3
"""A plausible spread between items in log v, before any evidence."""
ROWS_PER_SHAPE = 1000
MOST_SHAPES = 4


@part("dispersion")
@dataclass(frozen=True)
class Dispersion:
    coefficients: Floats
    """Of a constant, the log mean, and the price term below and above 0."""
    bounds: Floats
    """The least and the largest log mean and price term in training. They are not extrapolated."""
    items: Pooled
    knots: Floats
    """Values of log v."""
    quantiles: Floats
    """Of ε, as knots × `NODES`."""
    superquantiles: Floats

    @classmethod
    def fit(cls, sales: PricedSales, log_mean: Floats, spread_factor: float) -> Self:
        """By gamma regression of the absolute relative errors."""
        errors = sales.demand / np.exp(log_mean) - 1
        sizes = np.abs(errors) + 1e-9
        bounds = np.quantile([log_mean, sales.term], [0.001, 0.999], axis=1).T
        inputs = np.column_stack(np.broadcast_arrays(*_inputs(log_mean, sales.term, bounds)))
        penalties = PENALTIES * sales.design_effect(
            sizes - (np.bincount(sales.item, sizes) / np.bincount(sales.item))[sales.item]
        )
        gram = inputs.T @ inputs + np.diag(penalties)
        coefficients = np.array([np.log(sizes.mean()), 0, 0, 0])
        item_effect: Floats = np.zeros(len(errors))

        def working_residuals() -> Floats:
            return np.asarray(np.minimum(sizes / np.exp(inputs @ coefficients + item_effect) - 1, 10))

        for _ in range(ROUNDS):
            for _ in range(STEPS_PER_ROUND):
                coefficients += np.linalg.solve(gram, inputs.T @ working_residuals() - penalties * coefficients)
            evidence = sales.evidence(working_residuals() + item_effect, np.ones(len(errors)))
            items = pool(evidence, sales.groups, ITEM_SPREAD, centred=True)
            item_effect = items.mean(sales.groups)[sales.item]

        log_variation = inputs @ coefficients + item_effect
        shapes = int(np.clip(len(errors) // ROWS_PER_SHAPE, 1, MOST_SHAPES))
        bands = np.array_split(np.argsort(log_variation, kind="stable"), shapes)
        standardised = [errors[band] / np.exp(log_variation[band]) * spread_factor for band in bands]
        standardised = [np.sort(one - one.mean()) for one in standardised]
        knots = np.array([log_variation[band].mean() for band in bands])
        # One more knot repeats the last, so that there are always two to interpolate between.
        standardised.append(standardised[-1])
        return cls(
            coefficients,
            bounds,
            items,
            np.append(knots, knots[-1] + 1),
            np.array([np.quantile(one, NODES) for one in standardised]),
            np.array([superquantiles(one, NODES) for one in standardised]),
        )

    def item_effects(self, groups: Ints, normal_scores: Floats) -> Floats:
        """On log v, as rows × draws."""
        deviation = np.sqrt(self.items.variance(groups))
        return np.asarray(self.items.mean(groups)[:, None] + deviation[:, None] * normal_scores)

    def ratios(self, log_mean: Floats, term: Floats, item_effect: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """The quantile and the superquantile of demand, over its mean. The arguments broadcast."""
        inputs = _inputs(log_mean, term, self.bounds)
        log_variation = item_effect + sum(weight * one for weight, one in zip(self.coefficients, inputs, strict=True))
        variation = np.exp(log_variation)
        knot, knot_share = bracket(log_variation, self.knots)
        node, node_share = bracket(levels, NODES)

        def ratio(table: Floats) -> Floats:
            low = table[knot, node] + node_share * (table[knot, node + 1] - table[knot, node])
            high = table[knot + 1, node] + node_share * (table[knot + 1, node + 1] - table[knot + 1, node])
            return np.asarray(1 + variation * (low + knot_share * (high - low)))

        return ratio(self.quantiles), ratio(self.superquantiles)


def _inputs(log_mean: Floats, term: Floats, bounds: Floats) -> list[Floats]:
    term = np.clip(term, *bounds[1])
    return [np.ones(()), np.clip(log_mean, *bounds[0]), np.minimum(term, 0), np.maximum(term, 0)]
