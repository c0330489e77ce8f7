"""Ridge regression of the mean: the steadiest learner on a short history.

    minimise  Σᵢ wᵢ · (yᵢ − a − xᵢ · β)² + λ · ‖β‖²

λ is chosen by generalised cross-validation. Under the log link, that is one step of a quasi-Poisson regression. The
quantiles come from `PowerSpread` around the mean.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from app.engine.arrays import Floats
from app.engine.features.design import Design
from app.engine.learners.base import Learner
from app.engine.learners.power_spread import PowerSpread
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work

MOST_ROWS = 100_000
PENALTIES = np.logspace(-3, 5, 25)
LOG_STEPS = 6
# Generalised cross-validation penalises too little on few rows unless each parameter counts for more than one.
PARAMETER_COST = 1.4


@part("regression")
@dataclass(frozen=True)
class RidgeRegression:
    design: Design
    weights: Floats
    intercept: float
    log_ceiling: float | None
    """Under the log link, the most that the log of the mean may be."""
    spread: PowerSpread

    def quantiles(self, x: Floats) -> Floats:
        return self.spread.around(_mean(self.design.matrix(x) @ self.weights + self.intercept, self.log_ceiling))


class Ridge(Learner):
    """Regression of the mean, with a penalty that it chooses itself."""

    kind: Literal["ridge"] = "ridge"
    link: Literal["identity", "log"] = "identity"
    """Whether the features' effects add up, or multiply."""
    curved: bool = False
    """Whether the effect of a number may bend."""

    def _fit(self, sample: Sample, work: Work) -> RidgeRegression:
        sample = sample.at_most(MOST_ROWS, work)
        # A spline in time and one in the day of the year can cancel in the history, and then part ways after it.
        design = Design.learn(sample, curved=self.curved, straight=sample.time_places)
        inputs = design.matrix(sample.x)
        y = sample.y
        ceiling = None
        if self.link == "identity":
            weights, intercept = penalised(inputs, y, np.ones(len(y)))
        else:
            ceiling = float(np.log(3 * y.max()))
            mean = (y + y.mean()) / 2
            for _ in range(LOG_STEPS):
                work.checkpoint()
                # Reweighted least squares, for a variance that grows as the mean does.
                weights, intercept = penalised(inputs, np.log(mean) + y / mean - 1, mean / mean.mean())
                mean = np.maximum(_mean(inputs @ weights + intercept, ceiling), 1e-4 * y.mean())
        spread = PowerSpread.fit(_mean(inputs @ weights + intercept, ceiling), y)
        return RidgeRegression(design, weights, intercept, ceiling, spread)


def _mean(linear: Floats, log_ceiling: float | None) -> Floats:
    return linear if log_ceiling is None else np.exp(np.minimum(linear, log_ceiling))


def penalised(inputs: sparse.csr_array, target: Floats, row_weights: Floats) -> tuple[Floats, float]:
    """The coefficients and the intercept of a weighted ridge regression. `row_weights` must have a mean of 1.

    One eigendecomposition serves every penalty.
    """
    rows = len(target)
    input_means = row_weights @ inputs / rows
    target_mean = row_weights @ target / rows
    gram = (inputs.T @ inputs.multiply(row_weights[:, None])).toarray() - rows * np.outer(input_means, input_means)
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    eigenvalues = np.maximum(eigenvalues, 0)

    # In the basis of the eigenvectors, with a solution for each penalty.
    cross_products = eigenvectors.T @ (inputs.T @ (row_weights * (target - target_mean)))
    solutions = cross_products / (eigenvalues + PENALTIES[:, None])
    explained_squares = (solutions * (2 * cross_products - eigenvalues * solutions)).sum(axis=1)
    residual_squares = row_weights @ (target - target_mean) ** 2 - explained_squares
    effective_parameters = (eigenvalues / (eigenvalues + PENALTIES[:, None])).sum(axis=1)
    degrees_of_freedom = rows - 1 - PARAMETER_COST * effective_parameters
    gcv = np.where(degrees_of_freedom > 0, residual_squares / np.maximum(degrees_of_freedom, 1e-9) ** 2, np.inf)

    weights = eigenvectors @ solutions[np.argmin(gcv)]
    return weights, float(target_mean - input_means @ weights)
