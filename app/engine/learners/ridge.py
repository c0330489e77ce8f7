"""Penalised regression of the mean: the steadiest learner on a short history."""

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
class Regression:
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

    def _fit(self, sample: Sample, work: Work) -> Regression:
        sample = sample.at_most(MOST_ROWS, work)
        design, y = Design.learn(sample, curved=self.curved), sample.y
        inputs, ceiling = design.matrix(sample.x), None
        if self.link == "identity":
            weights, intercept = penalised(inputs, y, np.ones(len(y)))
        else:
            ceiling, mean = float(np.log(3 * y.max())), (y + y.mean()) / 2
            for _ in range(LOG_STEPS):
                work.checkpoint()
                # Reweighted least squares, for a variance that grows as the mean does.
                weights, intercept = penalised(inputs, np.log(mean) + y / mean - 1, mean / mean.mean())
                mean = np.maximum(_mean(inputs @ weights + intercept, ceiling), 1e-4 * y.mean())
        spread = PowerSpread.fit(_mean(inputs @ weights + intercept, ceiling), y)
        return Regression(design, weights, intercept, ceiling, spread)


def _mean(linear: Floats, log_ceiling: float | None) -> Floats:
    return linear if log_ceiling is None else np.exp(np.minimum(linear, log_ceiling))


def penalised(inputs: sparse.csr_array, target: Floats, importance: Floats) -> tuple[Floats, float]:
    """Weighted ridge regression. One eigendecomposition serves every penalty."""
    rows = len(target)
    centre, level = importance @ inputs / rows, importance @ target / rows
    gram = (inputs.T @ inputs.multiply(importance[:, None])).toarray() - rows * np.outer(centre, centre)
    strengths, directions = np.linalg.eigh(gram)
    strengths = np.maximum(strengths, 0)
    pull = directions.T @ (inputs.T @ (importance * (target - level)))
    steps = pull / (strengths + PENALTIES[:, None])
    errors = importance @ (target - level) ** 2 - (steps * (2 * pull - strengths * steps)).sum(axis=1)
    freedom = rows - 1 - PARAMETER_COST * (strengths / (strengths + PENALTIES[:, None])).sum(axis=1)
    weights = directions @ steps[np.argmin(np.where(freedom > 0, errors / np.maximum(freedom, 1e-9) ** 2, np.inf))]
    return weights, float(level - centre @ weights)
