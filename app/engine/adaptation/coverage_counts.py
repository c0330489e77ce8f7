"""Promised against realised service, counted by segment and period."""

from dataclasses import dataclass

import numpy as np

from app.engine.adaptation.replay import Followed
from app.engine.arrays import Flags, Floats
from app.engine.distribution.demand import Demand
from app.engine.evaluation.loss import JUDGED_LEVELS, pinball
from app.engine.parts import part
from app.engine.work import in_parts

BLOCK_ROWS = 500


@part("results")
@dataclass(frozen=True)
class Results:
    """Sums, as segments × periods × judged levels."""

    met: Floats
    ample: Floats
    """Rows whose demand was under the stock. Ties make the true level lie between this share and that of `met`."""
    loss: Floats


@part("tally")
@dataclass(frozen=True)
class CoverageCounts:
    """The first segment is all rows."""

    periods: tuple[str | float, ...]
    segments: tuple[tuple[str, ...], ...]
    """The column and the value of each."""
    rows: Floats
    censored: Floats
    expected_loss: Floats
    served: Results
    fixed: Results
    """What training's calibration would have given."""
    shared: float
    scores: int
    """How many that calibration had. Their luck stays with a version."""

    @classmethod
    def of(
        cls,
        followed: Followed,
        periods: tuple[str | float, ...],
        segments: dict[tuple[str, ...], Flags],
        shared: float,
    ) -> "CoverageCounts":
        """`segments` tells which of the outcomes belong to each."""
        outcomes, demand = followed.outcomes, followed.outcomes.demand[:, None]
        members = [np.arange(len(demand)), *map(np.flatnonzero, segments.values())]

        def summed(values: Floats | Flags) -> Floats:
            sums = np.zeros((len(members), len(periods), *values.shape[1:]))
            for line, rows in zip(sums, members, strict=True):
                np.add.at(line, outcomes.period[rows], values[rows].astype(float))
            return sums

        def results(quantiles: Floats) -> Results:
            return Results(
                summed(demand <= quantiles), summed(demand < quantiles), summed(pinball(quantiles, demand[:, 0]))
            )

        quantiles = followed.served.quantiles(JUDGED_LEVELS)
        return cls(
            periods,
            (("", ""), *segments),
            summed(np.ones(len(demand))),
            summed(outcomes.censored),
            summed(_expected_loss(followed.served, quantiles)),
            results(quantiles),
            results(outcomes.fixed.quantiles(JUDGED_LEVELS)),
            shared,
            int(outcomes.fixed.pools.sizes[0]),
        )


def _expected_loss(demand: Demand, quantiles: Floats) -> Floats:
    def some(rows: slice) -> Floats:
        return demand.take(rows).expected_loss(quantiles[rows], JUDGED_LEVELS)

    return np.vstack(in_parts(some, len(demand), BLOCK_ROWS))
