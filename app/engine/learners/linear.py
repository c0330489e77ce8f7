"""Linear quantile regression.

    minimise  Σᵢ pinball(yᵢ − a − xᵢ · β, τ) + penalty / 2 · ‖β‖²,  for each level τ

The pinball loss of a residual r is |r| / 2 + (τ − 1/2) · r, and |r| is smoothed to √(r² + width²). Assumes that each
quantile is linear in the inputs.
"""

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
"""The width of the smoothing, in mean absolute residuals: coarse first, then fine."""


@part("lines")
@dataclass(frozen=True)
class LinearQuantiles:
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

    def _fit(self, sample: Sample, work: Work) -> LinearQuantiles:
        """Minimises the smoothed pinball loss, which takes a fraction of the linear program's time."""
        sample = sample.at_most(MOST_ROWS, work)
        design = Design.learn(sample, curved=False)
        unit = float(sample.y.std())
        inputs = design.matrix(sample.x)
        y = sample.y[:, None] / unit
        transposed = inputs.T
        # A line with only a row or two beyond it would just chase those rows.
        levels = np.clip(LEVELS, ROWS_BEYOND / len(y), 1 - ROWS_BEYOND / len(y))
        # Steps are scaled so that rare labels converge as fast as common ones.
        preconditioner = 1 / np.sqrt(np.append(inputs.power(2).sum(axis=0), len(y)) + 1)[:, None]

        def residuals_of(lines: Floats) -> Floats:
            return np.asarray(y - inputs @ lines[:-1] - lines[-1])

        def loss(flat: Floats, width: float) -> tuple[float, Floats]:
            work.checkpoint()
            lines = flat.reshape(-1, len(LEVELS)) * preconditioner
            residuals = residuals_of(lines)
            smooth_absolute = np.sqrt(residuals**2 + width**2)
            slope = 0.5 - levels - 0.5 * residuals / smooth_absolute
            pinball = (0.5 * smooth_absolute + (levels - 0.5) * residuals).sum()
            total = pinball + self.penalty / 2 * (lines[:-1] ** 2).sum()
            gradient = np.vstack([transposed @ slope + self.penalty * lines[:-1], slope.sum(axis=0)])
            return total, (gradient * preconditioner).ravel()

        lines = np.vstack([np.zeros((inputs.shape[1], len(LEVELS))), np.quantile(y, levels)])
        for share in SMOOTHING:
            width = share * np.abs(residuals_of(lines)).mean(axis=0).min() + 1e-9
            options = {"maxiter": 200, "ftol": 1e-7}
            best = minimize(loss, (lines / preconditioner).ravel(), (width,), "L-BFGS-B", jac=True, options=options)
            lines = best.x.reshape(lines.shape) * preconditioner
        return LinearQuantiles(design, unit * lines[:-1], unit * lines[-1])
