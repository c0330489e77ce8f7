"""Linear quantile regression."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.optimize import minimize

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS
from app.engine.features.design import Design
from app.engine.learners.base import Learner
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work

MOST_ROWS = 100_000
ROWS_BEYOND = 3
SMOOTHING = (0.3, 0.03)
"""How far the loss's corner is rounded, in mean absolute errors: coarsely first, then finely."""


@part("lines")
@dataclass(frozen=True)
class Lines:
    design: Design
    weights: Floats
    intercepts: Floats

    def quantiles(self, x: Floats) -> Floats:
        return np.asarray(self.design.matrix(x) @ self.weights + self.intercepts)


class Linear(Learner):
    """A straight line for each level."""

    kind: Literal["linear"] = "linear"
    penalty: float = Field(0.01, ge=0, le=1e9)
    """The weight of the squared standardised coefficients, against the summed loss."""

    def _fit(self, sample: Sample, work: Work) -> Lines:
        """Minimises a slightly rounded pinball loss, which takes a fraction of the linear program's time."""
        sample = sample.at_most(MOST_ROWS, work)
        design, unit = Design.learn(sample, curved=False), float(sample.y.std())
        inputs, y = design.matrix(sample.x), sample.y[:, None] / unit
        transposed = inputs.T
        # A line with only a row or two beyond it would just chase those rows.
        levels = np.clip(LEVELS, ROWS_BEYOND / len(y), 1 - ROWS_BEYOND / len(y))
        # Steps are scaled so that rare labels converge as fast as common ones.
        reach = 1 / np.sqrt(np.append(inputs.power(2).sum(axis=0), len(y)) + 1)[:, None]

        def errors(lines: Floats) -> Floats:
            return np.asarray(y - inputs @ lines[:-1] - lines[-1])

        def loss(flat: Floats, width: float) -> tuple[float, Floats]:
            work.checkpoint()
            lines = flat.reshape(-1, len(LEVELS)) * reach
            error = errors(lines)
            rounded = np.sqrt(error**2 + width**2)
            slope = 0.5 - levels - 0.5 * error / rounded
            total = (0.5 * rounded + (levels - 0.5) * error).sum() + self.penalty / 2 * (lines[:-1] ** 2).sum()
            gradient = np.vstack([transposed @ slope + self.penalty * lines[:-1], slope.sum(axis=0)])
            return total, (gradient * reach).ravel()

        lines = np.vstack([np.zeros((inputs.shape[1], len(LEVELS))), np.quantile(y, levels)])
        for share in SMOOTHING:
            width = share * np.abs(errors(lines)).mean(axis=0).min() + 1e-9
            options = {"maxiter": 200, "ftol": 1e-7}
            best = minimize(loss, (lines / reach).ravel(), (width,), "L-BFGS-B", jac=True, options=options)
            lines = best.x.reshape(lines.shape) * reach
        return Lines(design, unit * lines[:-1], unit * lines[-1])
