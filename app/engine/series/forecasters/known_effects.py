"""What the user's known features, such as a promotion, do to a forecast that has not seen them.

    log(demand / forecast) = a + b·(number − its usual value) + c(label)

by a quasi-Poisson ridge regression over all items.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.parts import part
from app.engine.series.features.rows import Features
from app.engine.series.forecasters.examples import Examples

MOST_LABELS = 30
"""The commonest so many values of a label get an effect each."""
PRIOR_DEVIATION = 0.3
NEWTON_STEPS = 6


@part("known_effects")
@dataclass(frozen=True)
class KnownEffects:
    label_counts: Ints
    """For each known column, how many of its labels have an effect. 0 for a number."""
    bounds: Floats
    """The least and the largest value of each regressor in training. It is not extrapolated."""
    coefficients: Floats

    @classmethod
    def fit(cls, examples: Examples, mean: Floats, labels: tuple[int, ...], demand_unit: float) -> Self:
        known = examples.features.known
        label_counts = np.zeros(known.shape[1], dtype=np.int64)
        for column in labels:
            label_counts[column] = min(np.nan_to_num(known[:, column]).max(initial=0) + 1, MOST_LABELS)
        x = _regressors(examples.features, label_counts)
        if x.shape[1] == 1 or not len(x):
            return cls(label_counts, np.zeros((2, x.shape[1])), np.zeros(x.shape[1]))

        # Large items count by the root of their size, as their variance grows faster than their mean.
        weights = examples.weights / examples.weights.mean() / np.sqrt(mean + demand_unit)
        demand = np.minimum(examples.demand, 20 * (mean + demand_unit))
        bounds = np.array([x.min(axis=0), x.max(axis=0)])
        reach = np.abs(bounds).max(axis=0) + 1e-30
        x = x / reach
        coefficients = np.zeros(x.shape[1])
        for _ in range(NEWTON_STEPS):
            fitted = mean * np.exp(x @ coefficients)
            dispersion = ((weights * (demand - fitted)) ** 2).sum() / (weights * fitted).sum()
            prior_precision = dispersion / PRIOR_DEVIATION**2 + 1e-9
            gradient = x.T @ (weights * (demand - fitted)) - prior_precision * coefficients
            information = (x.T * (weights * fitted)) @ x + prior_precision * np.eye(x.shape[1])
            coefficients += np.clip(np.linalg.solve(information, gradient), -1, 1)
        return cls(label_counts, bounds, coefficients / reach)

    def factor(self, features: Features) -> Floats:
        x = np.clip(_regressors(features, self.label_counts), *self.bounds)
        return np.asarray(np.exp(np.einsum("ij,j->i", x, self.coefficients)))


def _regressors(features: Features, label_counts: Ints) -> Floats:
    """The price is left out, as it acts through its elasticity."""
    columns = [np.ones((len(features), 1))]
    for column, count in enumerate(label_counts.tolist()):
        known = features.known[:, column, None]
        if count:
            columns.append((known == np.arange(count)).astype(float))
        else:
            usual = features.usual_known[:, column, None]
            # A flag changes by its own amount. A larger number, such as a price, changes by a share.
            change = np.nan_to_num((known - usual) / np.maximum(np.abs(usual), 1))
            columns.append(np.arcsinh(change) * np.isnan(features.elasticity[:, column, None]))
    return np.hstack(columns)
