"""The calibrated demand distribution: what every model ends in, and all that a decision sees."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from app.engine.arrays import Flags, Floats, Ints, tidy
from app.engine.distribution.curves import LEVELS, POSITIONS, Curves, Warped
from app.engine.distribution.pools import EVERYONE, LEAST_SCORE_SPREAD, Pools
from app.engine.risk.record import Record


@dataclass(frozen=True)
class Demand:
    """For each row of a batch, the scores of its pool carried through its curve, all equally likely."""

    curves: Curves
    pools: Pools
    pool: Ints
    """The pool of each row."""
    whole: bool
    """Whether demand comes in whole units."""
    quantile_error: Floats = field(default_factory=lambda: np.zeros(len(LEVELS)))
    """How far a quantile at each of `LEVELS` tends to be from the true one, in spreads."""
    record: Record | None = None

    def __len__(self) -> int:
        return len(self.curves)

    def take(self, rows: Ints | slice) -> "Demand":
        return replace(self, curves=self.curves.take(rows), pool=self.pool[rows])

    @property
    def size(self) -> Floats:
        """The middle of each row's curve, by which rows count as alike."""
        return self.curves.at(np.zeros(1))[:, 0]

    def recording(self, outcomes: Floats) -> Record:
        """The record of these rows, which must be held out."""
        return Record.of(self.curves.position_of(outcomes), self.size, self.pools, self.pool)

    def quantile_residual(self, outcomes: Floats) -> Floats:
        """Where each outcome fell in its row's distribution, on the scale of a standard normal.

        A whole number stands for all that rounds to it, and zero for all below it too. Such an outcome gets a draw
        from its stretch, so that a slow seller's zeros say no more than they should.
        """
        usual, half = self.pools.curves.take(self.pool), 0.5 * self.whole
        low, own, high = (usual.position_of(self.curves.position_of(outcomes + step)) for step in (-half, 0, half))
        low, high = ndtr(np.where(outcomes > 0, low, -np.inf)), ndtr(high)
        drawn = low + (high - low) * np.random.default_rng(0).random(len(outcomes))
        return np.where(high - low > 1e-4, ndtri(drawn.clip(1e-9, 1 - 1e-9)), own)

    def moved(self, quantile_residuals: Floats) -> "Demand":
        """The distribution whose quantiles at `LEVELS` have these standings in this one. They are rows × levels."""
        usual = self.pools.curves.take(self.pool)
        moved = Curves.through(usual.at(quantile_residuals), LEAST_SCORE_SPREAD)
        return replace(self, curves=Warped(self.curves.positions, self.curves.values, usual.values, moved.values))

    def pool_for(self, level: Floats) -> Ints:
        """The pool that answers for each row at a level: its own, unless that is too small."""
        return np.where(self.pools.reaches(self.pool, level), self.pool, EVERYONE)

    def evidence(self, level: Floats) -> Ints:
        return self.pools.sizes[self.pool_for(level)]

    def supports(self, levels: Floats) -> Flags:
        """Whether there are scores enough to promise each level."""
        return self.pools.reaches(EVERYONE, levels)

    def quantiles(self, levels: Floats) -> Floats:
        """Conformal quantiles as rows × levels. `levels` is a vector, or a matrix with a line for each row."""
        return self.neat(self.unrounded(levels))

    def unrounded(self, levels: Floats) -> Floats:
        return self.curves.at(self.pools.upper(self.pool[:, None], levels))

    def possible(self, values: Floats) -> Floats:
        """The nearest values that demand can take.

        Rounding keeps the guarantee: a whole demand at or under a bound is at or under the rounded bound.
        """
        values = np.maximum(values, 0)
        return np.asarray(np.rint(values) if self.whole else values)

    def neat(self, values: Floats) -> Floats:
        """The same, fit to be shown."""
        return self.possible(values) + 0.0 if self.whole else tidy(self.possible(values))

    def quantile(self, level: Floats | float) -> Floats:
        """One conformal quantile per row, at one level for all or one for each."""
        return self.quantiles(np.asarray(level).reshape(-1, 1))[:, 0]

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """Bounds that demand leaves on each side with probability at most (1 − confidence) / 2."""
        level = (1 + confidence) / 2
        lower = self.pools.lower(self.pool[:, None], np.array([level]))
        return self.neat(self.curves.at(lower))[:, 0], self.quantile(level)

    @cached_property
    def mean(self) -> Floats:
        outcomes, weights = self._outcomes
        return np.asarray(np.einsum("ij,ij->i", outcomes, weights))

    @cached_property
    def spread(self) -> Floats:
        """The standard deviation of a normal distribution that is as wide from level 0.05 to 0.95."""
        low, high = self.unrounded(LEVELS[1::6]).T
        return np.asarray((high - low) / (2 * POSITIONS[-2]))

    def shortage(self, stock: Floats) -> Floats:
        """The expected demand that `stock` leaves unmet, E(D − stock)⁺."""
        outcomes, weights = self._outcomes
        return np.asarray(np.einsum("ij,ij->i", np.maximum(outcomes - stock[:, None], 0), weights))

    def leftover(self, stock: Floats) -> Floats:
        """The expected stock that stays unsold, E(stock − D)⁺."""
        outcomes, weights = self._outcomes
        return np.asarray(np.einsum("ij,ij->i", np.maximum(stock[:, None] - outcomes, 0), weights))

    def expected_loss(self, quantiles: Floats, levels: Floats) -> Floats:
        """The pinball loss to expect from `quantiles`, as rows × levels."""
        shortage = np.column_stack([self.shortage(stock) for stock in quantiles.T])
        return np.asarray(np.maximum(shortage + (1 - levels) * (quantiles - self.mean[:, None]), 0))

    def stockout_probability(self, stock: Floats) -> Floats:
        """P(D > stock). Demand equal to the stock is served."""
        served = np.floor(stock + 1e-9) + 0.5 if self.whole else stock * (1 + 1e-10) + 1e-12
        return self.pools.share_above(self.pool, self.curves.position_of(served))

    @cached_property
    def _outcomes(self) -> tuple[Floats, Floats]:
        nodes, weights = self.pools.quadrature
        pool = self.pool if len(nodes) > 1 else slice(1)
        return self.possible(self.curves.at(nodes[pool])), weights[pool]
