"""Promised against realised service, counted by segment and period."""

import hashlib
from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse import csr_array

from app.engine.adaptation.replay import AdaptationReplay
from app.engine.arrays import Flags, Floats
from app.engine.distribution.demand import Demand
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.parts import part
from app.engine.work import in_parts

BLOCK_ROWS = 500

ExpectedLosses = dict[bytes, Floats]
"""Those of one version's latest replay, by the digest of each block of served distributions."""


@part("results", stored_as={"strictly_met": "ample"})
@dataclass(frozen=True)
class Results:
    """Sums over rows, as segments × periods × judged levels."""

    met: Floats
    """Rows with demand ≤ the quantile."""
    strictly_met: Floats
    """Rows with demand < the quantile. With ties, the true level lies between this share and that of `met`."""
    loss: Floats
    """The pinball loss."""


@part("tally", stored_as={"calibration_size": "scores"})
@dataclass(frozen=True)
class CoverageCounts:
    """What the monitor reports and tests, as sums by segment and period. Segment 0 is all rows."""

    periods: tuple[str | float, ...]
    segments: tuple[tuple[str, ...], ...]
    """The column and the value of each."""
    rows: Floats
    censored: Floats
    expected_loss: Floats
    """The pinball loss to expect if the served distributions were right."""
    served: Results
    """With adaptation, where the model adapts."""
    fixed: Results
    """What training's calibration would have given."""
    shared: float
    """The intraclass correlation of rows within a period."""
    calibration_size: int
    """The number of conformal scores in training. Their sampling error stays with a version for good."""

    @classmethod
    def of(
        cls,
        followed: AdaptationReplay,
        periods: tuple[str | float, ...],
        segments: dict[tuple[str, ...], Flags],
        shared: float,
        known_losses: ExpectedLosses,
    ) -> "CoverageCounts":
        """`segments` tells which of the outcomes belong to each. It uses and renews `known_losses`."""
        outcomes = followed.outcomes
        demand = outcomes.demand[:, None]
        members = [np.arange(len(demand)), *map(np.flatnonzero, segments.values())]
        cell = np.concatenate([number * len(periods) + outcomes.period[rows] for number, rows in enumerate(members)])
        shape = len(members) * len(periods), len(demand)
        in_cell = csr_array((np.ones(len(cell)), (cell, np.concatenate(members))), shape=shape)

        def summed(values: Floats | Flags) -> Floats:
            sums: Floats = in_cell @ values.astype(float)
            return sums.reshape(len(members), len(periods), *values.shape[1:])

        def results(quantiles: Floats) -> Results:
            return Results(
                met=summed(demand <= quantiles),
                strictly_met=summed(demand < quantiles),
                loss=summed(pinball(quantiles, outcomes.demand)),
            )

        quantiles = followed.served.quantiles(JUDGED_LEVELS)
        return cls(
            periods=periods,
            segments=(("", ""), *segments),
            rows=summed(np.ones(len(demand))),
            censored=summed(outcomes.censored),
            expected_loss=summed(_expected_loss(followed.served, quantiles, known_losses)),
            served=results(quantiles),
            fixed=results(outcomes.fixed.quantiles(JUDGED_LEVELS)),
            shared=shared,
            calibration_size=int(outcomes.fixed.pools.sizes[0]),
        )


def _expected_loss(demand: Demand, quantiles: Floats, known: ExpectedLosses) -> Floats:
    def of_rows(rows: slice) -> tuple[bytes, Floats]:
        block = demand.take(rows)
        curves = [getattr(block.curves, field.name) for field in fields(block.curves)]
        digest = hashlib.sha256(b"".join(one.tobytes() for one in (*curves, block.pool, block.whole_by_row))).digest()
        losses = known.get(digest)
        return digest, block.expected_loss(quantiles[rows], JUDGED_LEVELS) if losses is None else losses

    blocks = in_parts(of_rows, len(demand), BLOCK_ROWS)
    known.clear()
    known.update(blocks)
    return np.vstack([losses for _, losses in blocks])
