"""The seam that every calibration plugs into.

A kind of calibration makes its choices on the tuning rows, and answers with a `Plan`. Only then does the plan
meet the calibration rows. Whatever had seen those rows before would void the guarantee.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from app.engine.arrays import Floats
from app.engine.calibration.neighbours import Correction
from app.engine.calibration.replay import replay
from app.engine.calibration.scores import Scores
from app.engine.distribution.curves import MEDIAN, Units
from app.engine.evaluation.contest import Contest
from app.engine.evaluation.importance import importance
from app.engine.evaluation.misfit import Misfit
from app.engine.learners.trial import HeldOut, Trial
from app.engine.options import Method
from app.engine.sample import Sample
from app.engine.splits import Scoring
from app.engine.work import Work


@dataclass(frozen=True)
class Tuning:
    """All that a calibration may look at to make its choices."""

    trial: Trial
    sample: Sample
    units: Units
    calibration_size: int
    """How many calibration rows there will be."""
    work: Work
    rivals: tuple[HeldOut, ...] = ()
    """The quantiles of other learners that were not clearly worse."""

    @cached_property
    def importance(self) -> Floats:
        """The permutation importance of each column."""
        return importance(self.trial, self.sample, self.work)

    @cached_property
    def relevance(self) -> Floats:
        """Each column's weight in a distance under which close rows have similar residuals.

        What the learner misses counts most: a linear model finds no use for the weekday, yet its residuals depend on
        it.
        """
        held = self.trial.held_out
        residuals = (held.sample.y - held.quantiles[:, MEDIAN]) / self.units.least_spread
        missed = Misfit.find(held.sample, residuals, self.work).importance(self.work)
        return np.sqrt(self.importance if missed is None else missed + 0.1 * self.importance)


@dataclass(frozen=True)
class Plan:
    """A tuned calibration that has not yet seen the calibration rows."""

    kind: str
    score: Callable[[HeldOut], Scores]
    """Calibrates on rows whose quantiles have been corrected."""
    correction: Correction | None = None
    segmented: bool = False
    choices: dict[str, Any] = field(default_factory=dict)
    """What was tuned, for the report."""
    contest: Contest | None = None

    def corrected(self, held: HeldOut, tuning: Tuning) -> HeldOut:
        if self.correction is None:
            return held
        # The tuning rows are the neighbours, and none may be its own.
        own = held is tuning.trial.held_out
        return replace(held, quantiles=self.correction.apply(held.sample.x, held.quantiles, leave_one_out=own))

    def row_losses(self, tuning: Tuning) -> Floats:
        """The plan's pinball loss on each tuning row, out of fold."""
        return replay(self.score, self.corrected(tuning.trial.held_out, tuning), tuning.work).row_losses()


class Calibration(Method):
    """A kind of calibration, with its options."""

    split: Scoring = "auto"
    """`holdout` keeps rows aside for the scores, which gives the exact guarantee. `cross` scores every row out of
    fold, which wastes none but makes the guarantee approximate. `auto` takes `cross` under 1,000 rows."""

    @property
    def tuning_rows(self) -> int:
        """How many held-out rows it wants for tuning."""
        return 2000

    def retrained(self, tuning: Tuning) -> Tuning:
        """The chance to put another learner in place, before planning."""
        return tuning

    @abstractmethod
    def plan(self, tuning: Tuning) -> Plan: ...
