"""Which rows of a table are of items that sell in whole units, where its history mixes pieces and weights.

A table has no key, so an item is whatever value of a feature tells the two kinds apart. Each value is taken to be
whole with probability π, and else measured, when a share p of its sales have a fraction: a zero-inflated binomial. A
feature counts if that fits better than one share for all its values, by a likelihood ratio that is beyond chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlog1py, xlogy

from app.engine.arrays import Flags, Floats, Ints
from app.engine.parts import part

FALSE_ALARM = 0.001
"""At most about this share of the histories in which no feature tells the units get a rule all the same."""
CERTAIN = 0.95
"""A value is whole once its posterior probability is this high. With less, the next rule decides."""
ITERATIONS = 50


@part("units_by_value")
@dataclass(frozen=True)
class UnitsByValue:
    """The values of one or two encoded columns whose units the history shows."""

    columns: tuple[int, ...]
    values: Floats
    """Values × columns."""
    whole: Flags

    @cached_property
    def _whole_of(self) -> dict[tuple[float, ...], bool]:
        return dict(zip(map(tuple, self.values.tolist()), self.whole.tolist(), strict=True))

    def of(self, x: Floats, otherwise: list[bool]) -> list[bool]:
        values = map(tuple, x.take(self.columns, axis=1).tolist())
        return [self._whole_of.get(value, fallback) for value, fallback in zip(values, otherwise, strict=True)]


@part("whole_items")
@dataclass(frozen=True)
class WholeItems:
    rules: tuple[UnitsByValue, ...]
    """The first that knows a row's value decides. So a new product goes by its department, if that tells."""
    otherwise: bool
    """For a row that no rule knows."""

    @classmethod
    def learn(cls, x: Floats, demand: Floats, labels: Sequence[int], numbers: Sequence[int]) -> "WholeItems | None":
        """From the columns of `labels`, and those of `numbers` that hold integers. None if no column tells.

        >>> product = np.tile([0.0, 1.0], 20)[:, None]
        >>> items = WholeItems.learn(product, np.tile([3.0, 2.75], 20), labels=[0], numbers=[])
        >>> items.of(np.array([[0.0], [1.0]])).tolist()
        [True, False]
        """
        sold = np.flatnonzero(demand > 0)  # Zero is whole in any unit.
        fractional = demand[sold] % 1 != 0
        if fractional.all() or not fractional.any():
            return None
        candidates = [*labels, *(column for column in numbers if not (x[sold, column] % 1 > 0).any())]
        least_gain = np.log(max(len(candidates), 1) / FALSE_ALARM)

        def better_than(log_likelihood: float, choices: list[tuple[int, ...]]) -> list[Mixture]:
            fits = (Mixture.fit(columns, x.take(columns, axis=1)[sold], fractional) for columns in choices)
            better = [fit for fit in fits if fit.log_likelihood > log_likelihood + least_gain and fit.rule.whole.any()]
            return sorted(better, key=lambda fit: -fit.log_likelihood)

        one_share = float(_log_binomial(int(fractional.sum()), len(sold), float(fractional.mean())))
        singles = better_than(one_share, [(column,) for column in candidates])
        if not singles:
            return None
        best = singles[0]
        (leading,) = best.rule.columns
        # One product may be weighed in some stores only.
        pairs = better_than(best.log_likelihood, [(leading, column) for column in candidates if column != leading])
        # A new label is like most labels. A new number may be no code at all but a count, such as of days.
        otherwise = leading in labels and best.whole_share > 0.5
        return cls(tuple(fit.rule for fit in (*pairs[:1], *singles)), otherwise)

    def of(self, x: Floats) -> Flags:
        whole = [self.otherwise] * len(x)
        for rule in reversed(self.rules):
            whole = rule.of(x, whole)
        return np.array(whole, dtype=bool)


@dataclass(frozen=True)
class Mixture:
    """The zero-inflated binomial of some columns' values, fitted by expectation-maximisation."""

    rule: UnitsByValue
    whole_share: float
    log_likelihood: float

    @classmethod
    def fit(cls, columns: tuple[int, ...], values: Floats, fractional: Flags) -> "Mixture":
        """`values` is sales × columns, and `fractional` tells the sales that have a fraction."""
        example, value = _distinct(values)
        sales = np.bincount(value)
        fractions = np.bincount(value[fractional], minlength=len(sales))
        never_fractional = fractions == 0

        posterior = never_fractional.astype(float)
        for _ in range(ITERATIONS):
            whole_share = float(posterior.mean())
            fraction_share = min(float(fractions.sum() / (sales @ (1 - posterior))), 1)
            with np.errstate(divide="ignore"):
                as_whole = np.log(whole_share * never_fractional)
            as_measured = np.log1p(-whole_share) + _log_binomial(fractions, sales, fraction_share)
            either = np.logaddexp(as_whole, as_measured)
            posterior = np.exp(as_whole - either)

        whole = posterior >= CERTAIN
        # An empty cell and an unseen label are both NaN, which names no item.
        shown = (whole | ~never_fractional) & ~np.isnan(values[example]).any(axis=1)
        return cls(UnitsByValue(columns, values[example[shown]], whole[shown]), whole_share, float(either.sum()))


def _distinct(values: Floats) -> tuple[Ints, Ints]:
    """A row for each distinct combination of values, and the number of each row's combination."""
    number = np.zeros(len(values), dtype=np.int64)
    for column in values.T:
        number = number * len(values) + np.unique(column, return_inverse=True)[1]
    _, example, number = np.unique(number, return_index=True, return_inverse=True)
    return example, number


def _log_binomial(fractions: Ints | int, sales: Ints | int, share: float) -> Floats:
    """Without the binomial coefficient, so that it is the likelihood of the rows however they are grouped."""
    return np.asarray(xlogy(fractions, share) + xlog1py(sales - fractions, -share))
