"""Chooses the shape of demand in price, and its estimator, by held-out loss."""

from collections.abc import Iterator

import numpy as np

from app.engine.distribution.curves import Units
from app.engine.evaluation.contest import Contest, entries, is_clearly_better, winner
from app.engine.pricing.base import PriceLearner
from app.engine.pricing.glr import GLR
from app.engine.pricing.lines import MQR
from app.engine.sample import Sample
from app.engine.splits import Fold
from app.engine.tabular.selection import Choice, row_losses
from app.engine.tabular.trial import Trial, try_out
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


def choose(sample: Sample, folds: list[Fold], units: Units, work: Work) -> Choice:
    """Keeps the better of linear and iso-elastic demand, unless another curve or a refinement is clearly better."""
    trials = work.each(lambda learner: try_out(learner, sample, folds, work), SHAPES)
    losses = [row_losses(trial.held_out, units) for trial in trials]
    incumbent = min((0, 1), key=lambda number: losses[number].mean())
    best = winner(losses, incumbent)
    for refine in (_own_slopes, _trees, _lines):
        for learner in refine(trials[best], sample):
            trials.append(try_out(learner, sample, folds, work))
            losses.append(row_losses(trials[-1].held_out, units))
            if refine is _own_slopes:
                # Any gain will do: a product's own slope decides its price, though it may change the loss little.
                is_better = losses[-1].mean() < losses[best].mean()
            else:
                is_better = is_clearly_better(losses[-1], losses[best])
            if is_better:
                best = len(trials) - 1
    tried = entries((trial.learner.title for trial in trials), losses, np.arange(len(losses)) == best)
    reason = f"Nothing was clearly better than {trials[best].learner.title}."
    return Choice(trials[best], Contest(tried=tried, reason=reason))


def _own_slopes(best: Trial, sample: Sample) -> Iterator[PriceLearner]:
    if sample.labels and isinstance(best.learner, GLR):
        yield best.learner.model_copy(update={"own_slopes": True})


def _trees(best: Trial, sample: Sample) -> Iterator[PriceLearner]:
    if sample.x.shape[1] > 1 and len(sample) >= FEWEST_ROWS_FOR_TREES and isinstance(best.learner, GLR):
        yield best.learner.model_copy(update={"trees": True})


def _lines(best: Trial, sample: Sample) -> Iterator[PriceLearner]:
    """`sqr` has the same quantiles as `mqr`, so held-out loss cannot tell them apart, and `mqr` is the quicker."""
    if best.learner == SHAPES[0] and not sample.labels and sample.x.size <= MOST_CELLS_FOR_LINES:
        yield MQR(monotone=True)
