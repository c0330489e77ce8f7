"""Cycles other than the week and the year that all items share, such as promotions every other week, or pay days.

With P the mean over items of demand relative to each one's size, and L its exponentially weighted mean,

    log(P[t + h] / L[t]) = Σ coefficient[h, k] · log(P[t − lag k] / L[t])

by a ridge regression for each step h. The lags are the last periods, and the last weeks at the target's weekday. A fit
that is no better than chance is shrunk to nothing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.series.features.rolling import ewma

WEEKS = 5
LARGEST_SWING = 0.5
"""Of the log index. Beyond it, a period is an event and no cycle."""
RIDGE = 0.1
TRUST = 0.7
"""A cycle that people make slips out of step now and then, which costs more than the fit shows."""
CHANCE = 4
"""A fit counts as far as its F statistic is above this."""


@dataclass(frozen=True)
class Cycles:
    log_index: Floats
    log_level: Floats
    coefficients: Floats
    """Steps × lags."""
    week: int

    @classmethod
    def learn(cls, demand: Floats, factors: Floats, learned: int, horizon: int, week: int, half_life: float) -> Self:
        """`factors` are those of the weekdays. Only the first `learned` periods give coefficients."""
        exposure = ~np.isnan(demand) * factors
        sales = np.fmax(demand, 0)
        size = ewma(sales, exposure, 6 * half_life)
        weights = 1 / np.sqrt(size + 1)
        actual, expected = (np.einsum("ij,ij->j", one, weights, dtype=float) + 1 for one in (sales, size * exposure))
        log_level = np.log(ewma(actual[None], expected[None], half_life)[0])
        # A period on which next to nothing is expected says nothing.
        is_known = expected > 0.2 * ewma(expected[None], np.ones((1, len(expected))), half_life)[0]
        cycles = cls(np.where(is_known, np.log(actual / expected), np.nan), log_level, np.empty(0), week)

        coefficients = np.zeros((horizon, WEEKS + 2 * (week > 1)))
        for step in range(1, horizon + 1):
            origin = np.arange(WEEKS * week, learned - step)
            y = cycles._swing(origin, origin + step)
            x = cycles._lags(origin, origin[:, None] + step)[~np.isnan(y), 0]
            coefficients[step - 1] = _fitted(x, y[~np.isnan(y)], week)
        return cls(cycles.log_index, log_level, coefficients, week)

    def log_factor(self, origin: Ints, target: Ints) -> Floats:
        """As rows × targets."""
        origins, row = np.unique(origin, return_inverse=True)
        steps = np.arange(1, len(self.coefficients) + 1)
        by_origin = np.einsum("osk,sk->os", self._lags(origins, origins[:, None] + steps), self.coefficients)
        return np.asarray(by_origin[row[:, None], target - origin[:, None] - 1])

    def _swing(self, origin: Ints, period: Ints) -> Floats:
        swing = np.where(period >= 0, self.log_index[np.maximum(period, 0)], np.nan) - self.log_level[origin]
        return np.asarray(np.clip(swing, -LARGEST_SWING, LARGEST_SWING))

    def _lags(self, origin: Ints, target: Ints) -> Floats:
        """As origins × targets × lags."""
        origin = origin[:, None, None]
        latest = origin - (origin - target[:, :, None]) % self.week
        periods = latest - self.week * np.arange(WEEKS)
        if self.week > 1:
            periods = np.concatenate([periods, np.broadcast_to(origin - np.arange(2), (*target.shape, 2))], axis=2)
        return np.asarray(np.nan_to_num(self._swing(origin, periods)))


def _fitted(x: Floats, y: Floats, week: int) -> Floats:
    rows, lags = x.shape
    if rows < 4 * lags:
        return np.zeros(lags)
    coefficients, unexplained = _ridge(x, y)
    # The forecasters have the level and the latest period already.
    _, without_cycle = _ridge(np.column_stack([x.mean(axis=1), x[:, WEEKS if week > 1 else 0]]), y)
    # The days of one week move together, so they are worth fewer than their count.
    statistic = (without_cycle - unexplained) / (lags - 2) / (unexplained / (rows / week**0.5))
    return TRUST * coefficients * max(1 - CHANCE / max(statistic, 1e-9), 0)


def _ridge(x: Floats, y: Floats) -> tuple[Floats, float]:
    """The coefficients, and the sum of the squared residuals."""
    information = x.T @ x
    penalty = (RIDGE * np.trace(information) / x.shape[1] + 1e-9) * np.eye(x.shape[1])
    coefficients = np.linalg.solve(information + penalty, x.T @ y)
    return coefficients, float(np.sum((y - x @ coefficients) ** 2)) + 1e-12
