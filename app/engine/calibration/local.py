"""The kinds of local calibration, and how each chooses its neighbourhood.

A local correction alone has no coverage guarantee, so a global conformal step on the untouched calibration rows follows
it.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.arrays import Floats
from app.engine.calibration.base import Calibration, Plan, Tuning
from app.engine.calibration.bound import tightest_radius
from app.engine.calibration.neighbours import MOST_NEIGHBOURS, Correction, Nearby, Neighbours, Pooling
from app.engine.calibration.scores import Normalised
from app.engine.evaluation.contest import is_clearly_better
from app.engine.features.metric import Metric
from app.engine.learners.regional import Regional
from app.engine.learners.trial import HeldOut, try_out
from app.engine.sample import some
from app.engine.tabular.selection import row_losses

MOST_ROWS = 20_000
ROWS_TO_JUDGE_ON = 2000
REGIONS = (2, 4, 8, 16)
ROWS_PER_REGION = 100
SIZES = (5, 10, 20, 40, 80, 160, 320)

Corrected = Callable[[Pooling], Floats]


class Local(Calibration):
    training: Literal["global", "local"] = "global"
    """`local` also fits a learner for each region of the features, where that lowers the held-out loss."""

    @property
    def tuning_rows(self) -> int:
        return MOST_ROWS

    def retrained(self, tuning: Tuning) -> Tuning:
        """Doubles the number of regions for as long as that clearly lowers the loss after calibration."""
        if self.training == "global":
            return tuning
        best = tuning
        losses = self.plan(tuning).row_losses(tuning)
        for regions in REGIONS:
            if len(tuning.trial.folds[0].learn) < regions * ROWS_PER_REGION:
                break
            learner = Regional(learner=tuning.trial.learner, regions=regions, weights=tuple(tuning.relevance.tolist()))
            rival = replace(tuning, trial=try_out(learner, tuning.sample, tuning.trial.folds, tuning.work))
            rival_losses = self.plan(rival).row_losses(rival)
            if not is_clearly_better(rival_losses, losses):
                break
            best, losses = rival, rival_losses
        return best

    def plan(self, tuning: Tuning) -> Plan:
        everyone = tuning.trial.held_out
        held = everyone.take(np.arange(min(len(everyone), MOST_ROWS)))
        plan = Plan(self.kind, lambda rows: Normalised.fit(rows, tuning.units))
        if len(held) <= min(SIZES):
            return plan
        metric = Metric.learn(held.sample, tuning.relevance)
        neighbours = Neighbours(metric, held.sample.x, held.sample.y[:, None] - held.quantiles)
        rows = some(np.arange(len(held)), ROWS_TO_JUDGE_ON, tuning.work)
        judged = held.take(rows)
        nearby = neighbours.around(held.sample.x[rows], MOST_NEIGHBOURS, own=rows)

        def corrected(pooling: Pooling) -> Floats:
            tuning.work.checkpoint()
            return np.sort(judged.quantiles + pooling.shifts(nearby, neighbours.overall), axis=1)

        pooling = self._best(self._candidates(nearby), corrected, judged, nearby, tuning)
        size = pooling.ends[0] if pooling.radius is None else float(np.median(nearby.within(pooling.radius)))
        choices = {"neighbours": size, "weights": list(pooling.weights), "rows": len(held)}
        return replace(plan, correction=Correction(neighbours, pooling, size), choices=choices)

    def _best(
        self, poolings: list[Pooling], corrected: Corrected, judged: HeldOut, nearby: Nearby, tuning: Tuning
    ) -> Pooling:
        def loss(pooling: Pooling) -> float:
            return float(row_losses(HeldOut(judged.sample, corrected(pooling)), tuning.units).mean())

        return poolings[int(np.argmin(tuning.work.each(loss, poolings)))]

    @abstractmethod
    def _candidates(self, nearby: Nearby) -> list[Pooling]:
        """The poolings to choose among, from the narrowest on."""


class Nearest(Local):
    """A correction from each row's nearest neighbours."""

    kind: Literal["nearest"] = "nearest"
    neighbours: int | None = Field(None, ge=1, le=MOST_NEIGHBOURS)
    """By default, the number with the least loss when each row is left out in turn."""

    def _candidates(self, nearby: Nearby) -> list[Pooling]:
        return [Pooling(ends=(size,)) for size in ([self.neighbours] if self.neighbours else SIZES)]


class Ball(Local):
    """A correction from the rows within a radius."""

    kind: Literal["ball"] = "ball"
    selection: Literal["cross_validation", "bound"] = "cross_validation"
    """Choose the radius by held-out loss, or by Cao's bound, from the estimated quantile error and margin functions."""

    def _best(
        self, poolings: list[Pooling], corrected: Corrected, judged: HeldOut, nearby: Nearby, tuning: Tuning
    ) -> Pooling:
        if self.selection == "bound":
            return tightest_radius(poolings, nearby, judged, lambda one: tuning.units.curves(corrected(one)))
        return super()._best(poolings, corrected, judged, nearby, tuning)

    def _candidates(self, nearby: Nearby) -> list[Pooling]:
        median_distances = np.median(nearby.distances, axis=0)
        radii = np.unique(median_distances[np.minimum(SIZES, len(median_distances)) - 1])
        return [Pooling(radius=radius) for radius in radii.tolist()]


class Rings(Local):
    """A correction from three rings of neighbours and from all rows, the nearer counting for more."""

    kind: Literal["rings"] = "rings"
    neighbours: int | None = Field(None, ge=1, le=MOST_NEIGHBOURS // 9)
    """The rows in the inner ring. The others end at 3 and 9 times as many. By default, by held-out loss."""

    def _candidates(self, nearby: Nearby) -> list[Pooling]:
        geometric_weights = [decay ** np.arange(4) / (decay ** np.arange(4)).sum() for decay in (0.2, 0.5, 0.8)]
        return [
            Pooling(ends=(size, 3 * size, 9 * size), weights=tuple(weights[:3].round(3).tolist()))
            for size in ([self.neighbours] if self.neighbours else SIZES[:4])
            for weights in geometric_weights
        ]
