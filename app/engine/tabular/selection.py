"""Chooses or blends learners by their pinball loss on the tuning rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.engine.arrays import Floats
from app.engine.calibration.scores import Normalised
from app.engine.distribution.curves import Units
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.evaluation.contest import Contest, entries, is_clearly_better
from app.engine.learners.base import Featureless, Learner, Predictor
from app.engine.learners.blend import Blend, Blended
from app.engine.learners.location_scale import LightGBM
from app.engine.learners.neural import Neural
from app.engine.learners.ridge import Ridge
from app.engine.learners.trial import HeldOut, Trial, trial_of, try_out
from app.engine.options import Method
from app.engine.sample import Sample
from app.engine.splits import Fold
from app.engine.work import Work

VOTES = 10
"""A blend is built from this many equal votes, each going to the learner that helps most."""
LEAST_GAIN = 0.002
"""A member stays only if it lowers the loss by this share, since each one slows training and answers."""
MOST_MEMBERS = 3
MANY_ROWS = 10_000
ROWS_PER_STEP = 10
NETWORK_STEPS = (1600, 4000)


@dataclass(frozen=True)
class Choice:
    trial: Trial
    contest: Contest | None = None
    rivals: tuple[HeldOut, ...] = ()
    """The held-out quantiles of the other learners that were not clearly worse than the best."""


class AutoLearner(Method):
    """Tries regressions, boosted trees and small networks, and blends the best."""

    kind: Literal["auto"] = "auto"

    def choose(self, sample: Sample, folds: list[Fold], units: Units, work: Work) -> Choice:
        candidates = list(_candidates(sample))
        trials = work.each(lambda learner: try_out(learner, sample, folds, work), candidates)
        losses = np.array([row_losses(trial.held_out, units) for trial in trials])
        weights = _weights([trial.held_out for trial in trials], units)
        members = [trial for trial, weight in zip(trials, weights, strict=True) if weight]
        best = int(losses.mean(axis=1).argmin())
        if len(members) == 1:
            trial = members[0]
            reason = f"No other learner or blend was enough better than {trial.learner.title}."
        else:
            trial = _blended(members, tuple(weights[weights > 0].tolist()), sample)
            gain = 1 - row_losses(trial.held_out, units).mean() / losses[best].mean()
            reason = f"The blend cost {gain:.1%} less than the best single learner, {candidates[best].title}."
        tried = entries((one.title for one in candidates), losses, weights)
        rivals = tuple(
            other.held_out
            for other, loss in zip(trials, losses, strict=True)
            if other is not trial and not is_clearly_better(losses[best], loss)
        )
        return Choice(trial, Contest(tried=tried, reason=reason), rivals)


def _candidates(sample: Sample) -> Iterator[Learner]:
    """The slowest come first, so that the cores finish together."""
    straight = Neural(curved=False, dropout=0, decay=2, networks=1)
    if len(sample) >= MANY_ROWS:
        # Many rows bear longer steps, and so need fewer.
        steps = int(np.clip(round(len(sample) / ROWS_PER_STEP, -2), *NETWORK_STEPS))
        yield Neural(steps=steps, learning_rate=0.008, decay=0.25)
        yield LightGBM(learning_rate=0.1)
        yield straight.model_copy(update={"steps": steps})
    elif len(sample) >= 100:
        yield LightGBM()
        yield LightGBM(leaves=6)
        if len(sample) >= 500:
            yield Neural()
            yield straight
    for curved in (True, False):
        yield Ridge(curved=curved)
        yield Ridge(link="log", curved=curved)
    yield Featureless()


def row_losses(held: HeldOut, units: Units) -> Floats:
    """Each row's pinball loss after a global calibration, so that no learner is blamed for what that corrects."""
    demand = Normalised.fit(held, units).demand(held.sample.x, held.quantiles)
    return np.asarray(pinball(demand.quantiles(JUDGED_LEVELS), held.sample.y).mean(axis=1))


def _weights(entrants: list[HeldOut], units: Units) -> Floats:
    """Greedy ensemble selection with replacement (Caruana and others). Members that add too little are then dropped."""
    quantiles = np.array([held.quantiles for held in entrants])
    one_vote = np.eye(len(entrants))

    def loss(votes: Floats) -> float:
        blend = HeldOut(entrants[0].sample, np.tensordot(votes / votes.sum(), quantiles, axes=1))
        return float(row_losses(blend, units).mean())

    votes = np.zeros(len(entrants))
    for _ in range(VOTES):
        votes = min((votes + vote for vote in one_vote), key=loss)
    while (members := np.count_nonzero(votes)) > 1:
        fewer = min((votes * (1 - vote) for vote in one_vote[votes > 0]), key=loss)
        if members <= MOST_MEMBERS and loss(fewer) > loss(votes) * (1 + LEAST_GAIN):
            break
        votes = fewer
    alone = min(one_vote, key=loss)
    return np.asarray(votes / votes.sum() if loss(alone) > loss(votes) * (1 + LEAST_GAIN) else alone)


def _blended(members: list[Trial], weights: tuple[float, ...], sample: Sample) -> Trial:
    learner = Blend(members=tuple(member.learner for member in members), weights=weights)
    by_fold = zip(*(member.predictors for member in members), strict=True)
    predictors: list[Predictor] = [Blended(fitted, weights) for fitted in by_fold]
    return trial_of(learner, sample, members[0].folds, predictors)
