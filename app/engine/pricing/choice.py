"""Chooses the shape of demand in price, and its estimator, by held-out loss."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import Units
from app.engine.evaluation.contest import STANDARD_ERRORS, Contest, entries, is_clearly_better, winner
from app.engine.learners.trial import Trial, try_out
from app.engine.pricing.assortment import Assortment
from app.engine.pricing.base import PriceLearner
from app.engine.pricing.glr import GLR
from app.engine.pricing.lines import MQR
from app.engine.sample import Sample
from app.engine.splits import Fold, blocks_of
from app.engine.tabular.selection import Choice, row_losses
from app.engine.work import Work

MOST_CELLS_FOR_LINES = 10_000
FEWEST_ROWS_FOR_TREES = 500
SHAPES = [
    GLR(monotone=True, penalty=0.01),
    GLR(
        monotone=True, penalty=0.01, link="log", basis="log", variance_power=2, spread_basis="linear", spread_link="log"
    ),
    GLR(monotone=True, penalty=0.01, link="log", variance_power=2, spread_basis="linear", spread_link="log"),
    GLR(monotone=True, penalty=0.01, basis="square"),
]
"""Linear and iso-elastic demand, then two curves: one between those, and one that falls ever faster."""
CURVATURES = (0, 1, 2.5)
"""Iso-elastic and exponential demand, and a curve that is nearly linear."""
POOLED_STANDARD_ERRORS = 3
"""Three rivals are tested on a few dozen periods, and one that wins by chance misses most products' best prices."""


def choose(sample: Sample, folds: list[Fold], units: Units, work: Work) -> Choice:
    """Starts from the plainest curve, and keeps it unless another or a refinement is clearly better.

    For one product that is the better of linear and iso-elastic demand. For several it is iso-elastic demand, pooled.
    """
    shapes: Sequence[PriceLearner] = SHAPES
    if sample.labels:
        # Linear demand is there for labels that add to demand, where the others multiply it.
        shapes = [*(Assortment(curvature=curvature) for curvature in CURVATURES), SHAPES[0]]
    trials = work.each(lambda learner: try_out(learner, sample, folds, work), shapes)
    losses = [_losses(trial, units) for trial in trials]
    incumbent = 0 if sample.labels else min((0, 1), key=lambda number: losses[number].mean())
    best = winner(losses, incumbent, POOLED_STANDARD_ERRORS if sample.labels else STANDARD_ERRORS)
    for refine in (_trend, _splines, _trees, _lines):
        for learner in refine(trials[best], sample):
            trials.append(try_out(learner, sample, folds, work))
            losses.append(_losses(trials[-1], units))
            # A wrong curve misleads every price. A needless refinement of the other drivers costs little.
            if is_clearly_better(losses[-1], losses[best], STANDARD_ERRORS if refine is _lines else 1):
                best = len(trials) - 1
    tried = entries((trial.learner.title for trial in trials), losses, np.arange(len(losses)) == best)
    reason = f"Nothing was clearly better than {trials[best].learner.title}."
    return Choice(trials[best], Contest(tried=tried, reason=reason))


def _losses(trial: Trial, units: Units) -> Floats:
    """One for each row, or with a time for each block of periods, as its rows are not independent. They have the
    rows' mean."""
    losses = row_losses(trial.held_out, units)
    time = trial.held_out.sample.time
    if time is None:
        return losses
    sums = np.bincount(blocks_of(time), losses)
    return np.asarray(sums * len(sums) / len(losses))


def _trend(best: Trial, sample: Sample) -> Iterator[PriceLearner]:
    if isinstance(best.learner, Assortment) and sample.time is not None:
        yield best.learner.model_copy(update={"trend": True})


def _splines(best: Trial, sample: Sample) -> Iterator[PriceLearner]:
    if isinstance(best.learner, Assortment) and sample.x.shape[1] > len(sample.labels) + 1:
        yield best.learner.model_copy(update={"curved": True})


def _trees(best: Trial, sample: Sample) -> Iterator[PriceLearner]:
    if sample.x.shape[1] > 1 and len(sample) >= FEWEST_ROWS_FOR_TREES and isinstance(best.learner, GLR | Assortment):
        yield best.learner.model_copy(update={"trees": True})


def _lines(best: Trial, sample: Sample) -> Iterator[PriceLearner]:
    """`sqr` has the same quantiles as `mqr`, so held-out loss cannot tell them apart, and `mqr` is the quicker."""
    if best.learner == SHAPES[0] and not sample.labels and sample.x.size <= MOST_CELLS_FOR_LINES:
        yield MQR(monotone=True)
