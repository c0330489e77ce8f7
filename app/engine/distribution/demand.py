"""The calibrated demand distribution: what every model ends in, and all that a decision sees."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from app.engine.arrays import Flags, Floats, Ints, tidy
from app.engine.distribution.curves import LEVELS, POSITIONS, Curves, Warped
from app.engine.distribution.pools import EVERYONE, LEAST_SCORE_SPREAD, Pools
from app.engine.distribution.record import Record


def by_units(is_whole: bool | Flags, *, whole: Callable[[], Floats], measured: Callable[[], Floats]) -> Floats:
    """Each row of `whole()` or of `measured()`, as its flag says. A batch of one kind works out only that one.

    >>> values = np.array([[1.4, 2.6], [1.4, 2.6]])
    >>> by_units(np.array([True, False]), whole=values.round, measured=values.copy).tolist()
    [[1.0, 3.0], [1.4, 2.6]]
    """
    if not isinstance(is_whole, np.ndarray):
        return whole() if is_whole else measured()
    whole_rows = np.count_nonzero(is_whole)
    if whole_rows in (0, len(is_whole)):
        return whole() if whole_rows else measured()
    return np.where(is_whole, whole().T, measured().T).T


@dataclass(frozen=True)
class Demand:
    """The predictive distribution of split conformal prediction, for each row of a batch.

    A row's demand is Q(S), where Q is its quantile curve and S is drawn uniformly from the n conformal scores of its
    pool. Its τ quantile is Q at the ⌈(n + 1)τ⌉-th smallest score. If the row is exchangeable with the calibration rows,
    demand is at or under that quantile with probability at least τ.

    >>> curves = Curves(positions=np.array([-1.0, 0.0, 1.0]), values=np.array([[8.0, 10.0, 12.0]]))
    >>> pools = Pools.of(np.array([-1.0, 0.0, 0.5, 2.5]))
    >>> demand = Demand(curves, pools, pool=np.array([EVERYONE]), whole=True)
    >>> demand.quantiles(np.array([0.2, 0.4, 0.6, 0.8])).tolist()
    [[8.0, 10.0, 11.0, 15.0]]
    >>> demand.shortage(np.array([11.0])).tolist()
    [1.0]
    """

    curves: Curves
    pools: Pools
    pool: Ints
    """The pool of each row."""
    whole: bool | Flags
    """Whether demand comes in whole units: one flag for all rows, or one for each."""
    quantile_error: Floats = field(default_factory=lambda: np.zeros(len(LEVELS)))
    """The standard deviation of a quantile's estimation error at each of `LEVELS`, in units of `spread`."""
    record: Record | None = None
    """Held-out scores, for the risk of a decision."""

    def __len__(self) -> int:
        return len(self.curves)

    def take(self, rows: Ints | slice) -> "Demand":
        whole = self.whole[rows] if isinstance(self.whole, np.ndarray) else self.whole
        return replace(self, curves=self.curves.take(rows), pool=self.pool[rows], whole=whole)

    @property
    def whole_by_row(self) -> Flags:
        return np.broadcast_to(self.whole, len(self))

    @property
    def size(self) -> Floats:
        """The uncalibrated median of each row. Rows of about the same size count as alike."""
        return self.curves.at(np.zeros(1))[:, 0]

    def recording(self, outcomes: Floats) -> Record:
        """The record of these rows, which must be held out."""
        return Record.of(self.curves.position_of(outcomes), self.size, self.pools, self.pool)

    def quantile_residual(self, outcomes: Floats) -> Floats:
        """The randomised quantile residual Φ⁻¹(F(y)) of each outcome y, which is standard normal if F is right.

        A whole number represents the interval that rounds to it, and zero all below it too. F(y) is then drawn
        uniformly between its values at the interval's ends, so that a slow seller's zeros do not pass for drift.
        """
        half_unit = 0.5 * self.whole
        low = ndtr(np.where(outcomes > 0, self._exact_residual(outcomes - half_unit), -np.inf))
        high = ndtr(self._exact_residual(outcomes + half_unit))
        drawn = low + (high - low) * np.random.default_rng(0).random(len(outcomes))
        residuals: Floats = ndtri(drawn.clip(1e-9, 1 - 1e-9))
        narrow = np.flatnonzero(~(high - low > 1e-4))
        residuals[narrow] = self.take(narrow)._exact_residual(outcomes[narrow])
        return residuals

    def _exact_residual(self, demand: Floats) -> Floats:
        return self.pools.curves.take(self.pool).position_of(self.curves.position_of(demand))

    def moved(self, quantile_residuals: Floats) -> "Demand":
        """The distribution whose quantiles at `LEVELS` have these quantile residuals, as rows × levels, in this one."""
        before = self.pools.curves.take(self.pool)
        after = Curves.through(before.at(quantile_residuals), LEAST_SCORE_SPREAD)
        return replace(self, curves=Warped(self.curves.positions, self.curves.values, before.values, after.values))

    def pool_for(self, level: Floats) -> Ints:
        """The pool that answers for each row at a level: its own, unless that is too small."""
        return np.where(self.pools.reaches(self.pool, level), self.pool, EVERYONE)

    def evidence(self, level: Floats) -> Ints:
        """The number of conformal scores behind each row's quantile at `level`."""
        return self.pools.sizes[self.pool_for(level)]

    def supports(self, levels: Floats) -> Flags:
        """Whether there are enough conformal scores to guarantee each level."""
        return self.pools.reaches(EVERYONE, levels)

    def quantiles(self, levels: Floats) -> Floats:
        """Conformal quantiles as rows × levels. `levels` is a vector, or a matrix with a vector for each row."""
        return self.neat(self.unrounded(levels))

    def unrounded(self, levels: Floats) -> Floats:
        return self.curves.at(self.pools.upper(self.pool[:, None], levels))

    def possible(self, values: Floats) -> Floats:
        """The nearest values that demand can take. The first axis of `values` runs over the rows.

        Rounding keeps the guarantee: a whole demand at or under a bound is at or under the rounded bound.
        """
        values = np.maximum(values, 0)
        return by_units(self.whole, whole=lambda: np.rint(values), measured=lambda: values)

    def neat(self, values: Floats) -> Floats:
        """`possible` values, without floating-point noise in their last digits."""
        values = np.maximum(values, 0)
        return by_units(self.whole, whole=lambda: np.rint(values) + 0.0, measured=lambda: tidy(values))

    def quantile(self, level: Floats | float) -> Floats:
        """One conformal quantile per row, at one level for all or one for each."""
        return self.quantiles(np.asarray(level).reshape(-1, 1))[:, 0]

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """The prediction interval. Demand falls outside each end with probability at most (1 − confidence) / 2."""
        return self.median_and_interval(confidence)[1:]

    def median_and_interval(self, confidence: float) -> tuple[Floats, Floats, Floats]:
        pool, levels = self.pool[:, None], np.array([0.5, (1 + confidence) / 2])
        scores = np.concatenate([self.pools.upper(pool, levels), self.pools.lower(pool, levels[1:])], axis=-1)
        median, upper, lower = self.neat(self.curves.at(scores)).T
        return median, lower, upper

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
        """The expected pinball loss of `quantiles`, as rows × levels: E(D − q)⁺ + (1 − τ)(q − E D)."""
        shortage = np.column_stack([self.shortage(stock) for stock in quantiles.T])
        return np.asarray(np.maximum(shortage + (1 - levels) * (quantiles - self.mean[:, None]), 0))

    def stockout_probability(self, stock: Floats) -> Floats:
        """P(D > stock). Demand equal to the stock is served."""
        served = by_units(
            self.whole, whole=lambda: np.floor(stock + 1e-9) + 0.5, measured=lambda: stock * (1 + 1e-10) + 1e-12
        )
        return self.pools.share_above(self.pool, self.curves.position_of(served))

    @cached_property
    def _outcomes(self) -> tuple[Floats, Floats]:
        """Quadrature nodes in units of demand, and their weights, as rows × nodes."""
        nodes, weights = self.pools.quadrature
        pool = self.pool if len(nodes) > 1 else slice(1)
        return self.possible(self.curves.at(nodes[pool])), weights[pool]
