"""Made-up demand whose true quantiles are known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import stats
from scipy.special import expit

from app.engine.arrays import Floats

# Cao's outcomes go below zero, and demand does not. A constant changes no loss.
SHIFT = 10


def _additive(x: Floats) -> Any:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x.T
    first = np.exp(x1 - 0.5) + 2 * (x2 + x3 - 1) ** 2 + np.abs(x4 - 0.5) + np.exp(x5 - 1)
    return stats.norm(SHIFT + first + 2 * (x6 + 3 * x7 - 1) ** 2 + np.abs(x8 - 0.2) + x9**2 + 0.5 * x10)


def _logistic(x: Floats) -> Any:
    return stats.norm(SHIFT + expit(x @ [2, -4, 2, -1, 3, 5, -2, -1, 0.5, 2]))


def _skewed(x: Floats) -> Any:
    mean, shape = 50 * np.exp(x[:, 0] + 0.5 * np.sin(6 * x[:, 1]) + 0.8 * x[:, 2] * x[:, 3]), 2 + 8 * x[:, 4]
    return stats.gamma(shape, scale=mean / shape)


@dataclass(frozen=True)
class Simulation:
    distribution: Callable[[Floats], Any]

    def draw(self, rows: int, random: np.random.Generator) -> tuple[pl.DataFrame, Any]:
        """A table with ten features and the demand `y`, and the true distribution of each row."""
        x = random.random((rows, 10))
        truth = self.distribution(x)
        return pl.DataFrame(x).with_columns(y=truth.rvs(random_state=random)), truth


CAO = {"additive": Simulation(_additive), "logistic": Simulation(_logistic)}
SIMULATIONS = {**CAO, "skewed": Simulation(_skewed)}
