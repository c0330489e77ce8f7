"""Quantile curves: the form in which every learner's forecast reaches calibration.

A row's curve Q maps a *position* z to demand. Position is on the scale of a standard normal: Q(Φ⁻¹(τ)) is the learner's
τ quantile, so its 0.9 quantile is at position 1.28. The conformal score of an outcome y is its position Q⁻¹(y) on its
own row's curve. One score serves all levels, so calibrated quantiles cannot cross.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.whole_items import WholeItems
from app.engine.parts import part

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
"""The levels at which learners give quantiles."""

POSITIONS: Floats = ndtri(LEVELS)
MEDIAN = len(LEVELS) // 2
MANY_ROWS = 100


@dataclass(frozen=True)
class Curves:
    """One strictly increasing, piecewise linear curve per row, extrapolated linearly at both ends.

    >>> curves = Curves(positions=np.array([-1.0, 0.0, 1.0]), values=np.array([[8.0, 10.0, 14.0]]))
    >>> curves.at(np.array([0.5, 2.0])).tolist()
    [[12.0, 18.0]]
    >>> curves.position_of(np.array([9.0])).tolist()
    [-0.5]
    """

    positions: Floats
    """The knots that all rows share."""
    values: Floats
    """Demand at each knot, as rows × knots."""

    @classmethod
    def through(cls, quantiles: Floats, least_spread: float, positions: Floats = POSITIONS) -> "Curves":
        """Curves through quantiles that may cross or be flat.

        Past the outer quantiles, demand rises by at least `least_spread` per unit of position. Otherwise one
        sale on a row forecast as certainly zero would get a score that wrecks the other rows' orders.
        """
        values = np.sort(quantiles, axis=1)
        # The outermost quantiles depend on single outliers, so the tails take their slope from further in.
        inner = len(positions) // 4
        spread = (values[:, -1 - inner] - values[:, inner]) / (positions[-1 - inner] - positions[inner] or 1)
        spread = np.maximum(spread, least_spread)[:, None]
        # A tiny slope makes a flat curve invertible, however large its values.
        magnitude = np.maximum(-values[:, :1], values[:, -1:])
        values += (1e-7 * spread + 1e-11 * magnitude) * positions
        return cls(
            np.concatenate([positions[:1] - 1, positions, positions[-1:] + 1]),
            np.concatenate([values[:, :1] - spread, values, values[:, -1:] + spread], axis=1),
        )

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | slice) -> "Curves":
        return Curves(self.positions, self.values[rows])

    def at(self, positions: Floats) -> Floats:
        """Demand at `positions`: a vector for all rows, or a matrix with a vector for each row."""
        left = self.positions[1:-1].searchsorted(positions)
        beyond = positions - self.positions[left]
        if positions.ndim == 1 or len(positions) == 1:
            values = self.values.take(left.ravel(), axis=1)
            slopes = self._slopes.take(left.ravel(), axis=1)
        else:
            values = self.values[self._rows, left]
            slopes = self._slopes[self._rows, left]
        # values + slopes · beyond, in place.
        slopes *= beyond
        slopes += values
        return slopes

    def position_of(self, demand: Floats) -> Floats:
        """The inverse of `at`, for one value per row."""
        rows = self._rows[:, 0]
        left = (self.values[:, 1:-1] < demand[:, None]).sum(axis=1)
        value, position = self.values[rows, left], self.positions[left]
        slope = (self.values[rows, left + 1] - value) / (self.positions[left + 1] - position)
        return np.asarray(position + (demand - value) / slope)

    @cached_property
    def _slopes(self) -> Floats:
        return (self.values[:, 1:] - self.values[:, :-1]) / (self.positions[1:] - self.positions[:-1])

    @cached_property
    def _rows(self) -> Ints:
        return np.arange(len(self))[:, None]


@dataclass(frozen=True)
class Warped(Curves):
    """Curves Q(g(z)), where g is an increasing, piecewise linear map for each row. Adaptation supplies g."""

    before: Floats
    """The knots of g, as rows × knots."""
    after: Floats
    """The values of g at those knots."""

    def take(self, rows: Ints | slice) -> "Warped":
        return Warped(self.positions, self.values[rows], self.before[rows], self.after[rows])

    def at(self, positions: Floats) -> Floats:
        positions = np.atleast_2d(positions)
        if len(positions) > 1 or len(self) < MANY_ROWS:
            return super().at(_mapped(positions, self.before, self.after))
        # The rows of a segment have one map, which is then worked out once.
        maps = np.ascontiguousarray(np.hstack([self.before, self.after]))
        _, example, kind = np.unique(maps.view(f"V{maps[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
        mapped = _mapped(positions, self.before[example], self.after[example])
        left = self.positions[1:-1].searchsorted(mapped)
        cells = left[kind] + self._rows * self._slopes.shape[1]
        values: Floats = self._slopes.take(cells)
        values *= (mapped - self.positions[left])[kind]
        values += self.values[:, :-1].take(cells)
        return values

    def position_of(self, demand: Floats) -> Floats:
        return _mapped(super().position_of(demand)[:, None], self.after, self.before)[:, 0]


def _mapped(points: Floats, knots: Floats, values: Floats) -> Floats:
    """Linear interpolation and extrapolation, with separate knots and values for each row."""
    left = np.zeros((len(knots), points.shape[1]), dtype=np.int8)
    for knot in knots.T[1:-1]:
        left += knot[:, None] < points
    rows = np.arange(len(knots))[:, None]
    slopes = np.diff(values) / np.diff(knots)
    return np.asarray(values[rows, left] + slopes[rows, left] * (points - knots[rows, left]))


@part("units")
@dataclass(frozen=True)
class Units:
    """The scale of a history's demand, and whether it comes in whole units."""

    least_spread: float
    """A spread that is small even for the slow sellers."""
    whole: bool
    """Whether all of it does."""
    whole_items: WholeItems | None = None
    """Where only some of it does, and features tell which."""

    @classmethod
    def of(cls, learned: Floats, everything: Floats) -> "Units":
        """The spread shapes the conformal scores, so it comes only from `learned`: the demand of the training rows."""
        sold = learned[learned > 0]
        whole = not (everything % 1).any()
        if not len(sold):
            return cls(1.0, whole)
        small = float(np.quantile(sold, 0.05))
        return cls(0.25 * max(min(small, float(learned.std())), 1e-6 * small), whole)

    def whole_of(self, x: Floats) -> bool | Flags:
        return self.whole if self.whole_items is None else self.whole_items.of(x)

    def curves(self, quantiles: Floats) -> Curves:
        return Curves.through(quantiles, self.least_spread)
