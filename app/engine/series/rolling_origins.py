"""Evaluation on rolling origins: the latest periods of a history, each forecast from only what came before."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.sample import some
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.panel import Panel
from app.engine.work import Work

FEWEST_ORIGINS = 2
ENOUGH_ROWS = 3000
MOST_ROWS = 24_000
MOST_FORECASTS = 300_000


@dataclass(frozen=True)
class Actuals:
    """The demand that followed some forecasts."""

    demand: Floats
    """Rows × periods ahead, and NaN where not known."""
    origin: Ints
    """That of each row, counted from the first."""

    @classmethod
    def by_origin(cls, demand: Floats, origins: int) -> Self:
        """For rows that run origin by origin, with the same items at each."""
        return cls(demand, np.arange(origins).repeat(len(demand) // origins))

    @property
    def horizon(self) -> int:
        return int(self.demand.shape[1])

    def total(self, span: range) -> Floats:
        return np.asarray(self.demand[:, span.start : span.stop].sum(axis=1, dtype=float))

    def known_by(self, origin: int) -> Self:
        """Without the demand that came after this origin."""
        is_later = self.origin[:, None] + np.arange(1, self.horizon + 1) > origin
        return type(self)(np.where(is_later, np.nan, self.demand), self.origin)


def latest_origins(panel: Panel, horizon: int) -> Ints:
    """Enough to see a range of conditions and to give scores, and at most half the history."""
    for_enough_rows = -(-ENOUGH_ROWS // panel.items)
    wanted = max(panel.clock.timescales.calibration, for_enough_rows) + horizon - 1
    count = max(min(wanted, panel.periods // 2), horizon + FEWEST_ORIGINS - 1)
    return np.arange(panel.periods - 1 - count, panel.periods - 1)


def sampled_items(builder: FeatureBuilder, origins: Ints, work: Work) -> Ints:
    most_rows = min(MOST_ROWS, MOST_FORECASTS // builder.horizon)
    return some(np.flatnonzero(builder.listed[:, origins[-1]]), max(most_rows // len(origins), 5), work)


def tracked_spans(horizon: int) -> list[range]:
    """The spans at which weights and corrections are estimated: totals, and then single periods after the first.

    >>> tracked_spans(8)
    [range(0, 1), range(0, 3), range(0, 8), range(2, 3), range(7, 8)]
    """
    ends = _tracked_ends(horizon)
    return [range(end) for end in ends] + [range(end - 1, end) for end in ends[1:]]


def by_span(values: Floats, horizon: int) -> Floats:
    """Interpolates what was estimated at `tracked_spans`, as (totals, single periods) × ends × its own axes."""
    ends = _tracked_ends(horizon)
    totals = values[: len(ends)]
    periods = np.concatenate([values[:1], values[len(ends) :]])
    shares = np.array([np.interp(np.log(np.arange(1, horizon + 1)), np.log(ends), one) for one in np.eye(len(ends))])
    return np.array([np.tensordot(shares.T, one, axes=1) for one in (totals, periods)])


def _tracked_ends(horizon: int) -> list[int]:
    count = 3 if horizon <= 16 else 4
    return sorted({round(horizon ** (power / (count - 1))) for power in range(count)})
