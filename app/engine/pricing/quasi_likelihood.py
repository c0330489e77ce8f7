"""Heteroskedastic regression by quasi-likelihood (Harsha's Algorithm 2)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from app.engine.arrays import Floats

Link = Literal["identity", "log"]
Matrix: TypeAlias = Floats | sparse.csr_array

MOST_ROUNDS = 60
LEAST_MEAN = 1e-3
"""As a share of mean demand, where a variance or a log needs a positive mean."""
LEAST_SPREAD = 0.2
"""As a share of the usual spread. A line through the errors' sizes can otherwise reach zero."""


def unlink(link: Link, linear: Floats) -> Floats:
    return linear if link == "identity" else np.exp(np.minimum(linear, 30))


@dataclass(frozen=True)
class Regression:
    inputs: Matrix
    link: Link
    penalties: Floats

    def step(self, target: Floats, fitted: Floats, variance: Floats) -> Floats:
        """The weights after one round of Fisher scoring."""
        slope = np.ones(len(target)) if self.link == "identity" else fitted
        working = target if self.link == "identity" else np.log(fitted) + (target - fitted) / fitted
        importance = slope**2 / variance
        weighted = self.inputs * (importance / importance.mean())[:, None]
        gram = weighted.T @ self.inputs
        gram = gram.toarray() if sparse.issparse(gram) else gram
        return np.linalg.solve(gram + np.diag(self.penalties + 1e-8), weighted.T @ working)

    def fitted(self, weights: Floats) -> Floats:
        return unlink(self.link, self.inputs @ weights)


def fit(
    mean: Regression, spread: Regression, y: Floats, power: float, tolerance: float
) -> tuple[Floats, Floats, float, Floats]:
    """The weights of the mean and of the spread, the least spread, and the standardised errors.

    `y` is in units of its mean. Its deviation is the spread times the mean to the power `power` / 2. The spread is
    fitted to the errors' absolute size, where the paper has their square, so that heavy tails do not throw it.
    """
    fitted, sizes, least = (np.maximum(y, 0) + 1) / 2, np.ones(len(y)), 1.0
    for round_ in range(MOST_ROUNDS):
        before = fitted
        weights = mean.step(y, fitted, sizes**2 * np.maximum(fitted, LEAST_MEAN) ** power)
        fitted = mean.fitted(weights) if mean.link == "identity" else np.maximum(mean.fitted(weights), 1e-9)
        errors = (y - fitted) / np.maximum(fitted, LEAST_MEAN) ** (power / 2)
        usual = float(np.abs(errors).mean()) + 1e-12
        sizes, least = sizes if round_ else np.full(len(y), usual), LEAST_SPREAD * usual
        spread_weights = spread.step(np.abs(errors) + 1e-12, sizes, sizes**2)
        latest = np.maximum(spread.fitted(spread_weights), least)
        settled = max(np.abs(fitted - before).max(), np.abs(latest - sizes).max()) < tolerance
        # Half steps keep the two regressions from chasing each other round.
        sizes = np.sqrt(sizes * latest) if round_ > 3 else latest
        if settled:
            break
    return weights, spread_weights, least, errors / latest
