"""Learns how the errors of a model's items move together, from the errors of their totals on rolling origins.

The totals are those of all items, and of each group. The factors' shares of variance are those under which all these
totals had errors as wide as they were given. Width is a quantile, so one odd period does not decide it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri

from app.engine.arrays import Floats, Ints
from app.engine.distribution.demand import Demand
from app.engine.distribution.totals import Totals
from app.engine.parts import part
from app.engine.series.calibration import SeriesCalibration
from app.engine.series.forecasters.base import Forecast
from app.engine.series.rolling_origins import Actuals, by_span, tracked_spans

POSITIONS = np.linspace(-3, 3, 19)
WEIGHTS = np.exp(-(POSITIONS**2) / 2) / np.exp(-(POSITIONS**2) / 2).sum()
CENTRAL = 0.8
"""The share of a total's errors whose width is matched."""
ROUNDS = 3
FIRST_SHARE = 0.05
CAUTIOUS_SHARE = 0.5
"""Where nothing was learned, all items share so much of their variance."""


def deviation_of(demand: Demand) -> Floats:
    quantiles = demand.quantiles(ndtr(POSITIONS))
    return np.asarray(np.sqrt(np.maximum(quantiles**2 @ WEIGHTS - (quantiles @ WEIGHTS) ** 2, 0)))


@part("shared_errors")
@dataclass(frozen=True)
class SharedErrors:
    shares: Floats
    """(Totals, single periods) × spans × (all items, each grouping)."""

    @classmethod
    def cautious(cls, horizon: int, groupings: int) -> Self:
        return cls(np.tile(np.append(CAUTIOUS_SHARE, np.zeros(groupings)), (2, horizon, 1)))

    @classmethod
    def fit(cls, calibration: SeriesCalibration, forecasts: Forecast, actuals: Actuals, groups: Ints) -> Self:
        """The rows run origin by origin, and `groups` has those of the items at each."""
        groups, found = np.tile(groups, (len(actuals.origin) // len(groups), 1)), []
        for span in tracked_spans(actuals.horizon):
            rows = np.flatnonzero(~np.isnan(actual := actuals.total(span)))
            demand = calibration.demand(forecasts.take(rows), span)
            found.append(_shares(actual[rows] - demand.mean, deviation_of(demand), actuals.origin[rows], groups[rows]))
        return cls(by_span(np.array(found), actuals.horizon))

    def of(self, span: range) -> Floats:
        """For a span that starts with period 1, or one period."""
        return np.asarray(self.shares[int(span.start > 0), min(span.stop, self.shares.shape[1]) - 1])


def _shares(errors: Floats, deviation: Floats, origin: Ints, groups: Ints) -> Floats:
    if not deviation.any():
        return SharedErrors.cautious(1, groups.shape[1]).of(range(1))
    levels = []
    for group in (np.zeros_like(origin), *groups.T):
        total = np.unique(np.column_stack([origin, group]), axis=0, return_inverse=True)[1].ravel()
        levels.append(Totals(total, groups, int(total.max()) + 1))

    shares: Floats = np.full(len(levels), FIRST_SHARE)
    for _ in range(ROUNDS):
        equations = []
        for totals in levels:
            parts, given = totals.parts(deviation), totals.deviation(deviation, shares)
            counts = given > 0
            scores = totals.sum(errors)[counts] / given[counts]
            width = np.quantile(np.abs(scores), CENTRAL) / ndtri((1 + CENTRAL) / 2)
            own, *factors = (parts[counts] / given[counts, None] ** 2).mean(axis=0)
            equations.append(np.append(np.subtract(factors, own), width**2 - own))
        table = np.array(equations)
        shares = nnls(table[:, :-1], table[:, -1])[0]
        shares /= max(shares.sum(), 1)
    return shares
