"""Heteroskedastic regression by quasi-likelihood (Harsha's Algorithm 2).

The mean μ and the spread σ are generalised linear models, with Var(y) ∝ σ² · μ^power. Nothing else is assumed about the
distribution of y. The two are fitted in turn, by one step of Fisher scoring each, until both converge.
"""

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
"""As a share of the mean absolute residual. A linear fit to the absolute residuals can otherwise reach zero."""


def inverse_link(link: Link, linear: Floats) -> Floats:
    return linear if link == "identity" else np.exp(np.minimum(linear, 30))


@dataclass(frozen=True)
class Regression:
    """The design matrix of a generalised linear model, its link, and a ridge penalty for each input."""

    inputs: Matrix
    link: Link
    penalties: Floats

    def step(self, target: Floats, fitted: Floats, variance: Floats) -> Floats:
        """The coefficients after one round of Fisher scoring (iteratively reweighted least squares)."""
        derivative = np.ones(len(target)) if self.link == "identity" else fitted
        working = target if self.link == "identity" else np.log(fitted) + (target - fitted) / fitted
        working_weights = derivative**2 / variance
        weighted = self.inputs * (working_weights / working_weights.mean())[:, None]
        gram = weighted.T @ self.inputs
        gram = gram.toarray() if sparse.issparse(gram) else gram
        return np.linalg.solve(gram + np.diag(self.penalties + 1e-8), weighted.T @ working)

    def fitted(self, weights: Floats) -> Floats:
        return inverse_link(self.link, self.inputs @ weights)


def fit(
    mean: Regression, spread: Regression, y: Floats, power: float, tolerance: float
) -> tuple[Floats, Floats, float, Floats]:
    """The coefficients of the mean and of the spread, the least spread, and the standardised residuals.

    `y` is in units of its mean. The spread is fitted to the absolute residuals, where the paper has their squares,
    which makes it robust to heavy tails.
    """
    fitted = (np.maximum(y, 0) + 1) / 2
    spreads = np.ones(len(y))
    for round_ in range(MOST_ROUNDS):
        previous = fitted
        variance = spreads**2 * np.maximum(fitted, LEAST_MEAN) ** power
        weights = mean.step(y, fitted, variance)
        fitted = mean.fitted(weights) if mean.link == "identity" else np.maximum(mean.fitted(weights), 1e-9)

        residuals = (y - fitted) / np.maximum(fitted, LEAST_MEAN) ** (power / 2)
        mean_absolute = float(np.abs(residuals).mean()) + 1e-12
        least_spread = LEAST_SPREAD * mean_absolute
        if round_ == 0:
            spreads = np.full(len(y), mean_absolute)
        spread_weights = spread.step(np.abs(residuals) + 1e-12, spreads, spreads**2)
        new_spreads = np.maximum(spread.fitted(spread_weights), least_spread)

        converged = max(np.abs(fitted - previous).max(), np.abs(new_spreads - spreads).max()) < tolerance
        # Damping keeps the two regressions from oscillating.
        spreads = np.sqrt(spreads * new_spreads) if round_ > 3 else new_spreads
        if converged:
            break
    return weights, spread_weights, least_spread, residuals / new_spreads
