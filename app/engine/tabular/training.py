"""From history to a calibrated table model.

The rows are split. The learner and the calibration are chosen on the tuning rows, and only then are the calibration
rows scored. The served learner is that of the holdout, or else is fitted again on all rows.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits
from typing_extensions import TypedDict

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.arrays import Floats
from app.engine.calibration.auto import AutoCalibration
from app.engine.calibration.base import Plan, Tuning
from app.engine.calibration.forward import Forward
from app.engine.calibration.overall import Global, Uncalibrated
from app.engine.calibration.replay import replay
from app.engine.distribution.curves import Units
from app.engine.distribution.loss import JUDGED_LEVELS
from app.engine.distribution.whole_items import WholeItems
from app.engine.evaluation.contest import Contest
from app.engine.evaluation.report import HeldOutFigures, Importance, figures, ranked
from app.engine.features.columns import Columns
from app.engine.features.encoding import Encoder
from app.engine.learners.base import Featureless, Learner
from app.engine.learners.trial import HeldOut, try_out
from app.engine.pricing.base import PriceLearner
from app.engine.pricing.bootstrap import Pricing
from app.engine.pricing.choice import choose as choose_by_price
from app.engine.sample import Sample
from app.engine.splits import MOST_ROWS_TO_TUNE_ON, Guarantee, Scoring, Split, split
from app.engine.tabular.level_shifts import rescored
from app.engine.tabular.model import Promise, TableModel
from app.engine.tabular.quantile_error import estimate_quantile_error
from app.engine.tabular.recipe import Recipe
from app.engine.tabular.selection import AutoLearner, Choice
from app.engine.work import Work

SEGMENTED_FEATURES = 3


class LearnerReport(TypedDict):
    """`selection` is null unless the learner was left to `auto`."""

    chosen: str
    selection: Contest | None


class CalibrationReport(TypedDict):
    kind: str
    size: int
    guarantee: Guarantee
    choices: dict[str, Any]
    selection: Contest | None


class Report(TypedDict):
    rows: int
    learner: LearnerReport
    calibration: CalibrationReport
    held_out: HeldOutFigures
    importance: list[Importance]


def train(
    columns: Columns, demand: Floats, time: Floats | None, recipe: Recipe, work: Work
) -> tuple[TableModel, Report]:
    encoder = Encoder.learn(columns)
    sample = Sample(encoder.encode(columns, len(demand)), demand, encoder.label_places, time, encoder.places)
    if recipe.price is not None:
        sample = replace(sample, price=encoder.places[recipe.price][0])
    # Fits already run side by side, and sums come out the same only on a fixed number of threads.
    with threadpool_limits(1):
        return _train(encoder, sample, recipe, replace(work, seed=recipe.seed))


def _train(encoder: Encoder, sample: Sample, recipe: Recipe, work: Work) -> tuple[TableModel, Report]:
    calibration = recipe.calibration
    if recipe.price is not None and isinstance(calibration, AutoCalibration):
        # Any other would make demand jump from one price to the next.
        calibration = (Global if sample.time is None else Forward)(split=calibration.split)
    # A price model is a small regression that wants every row, and changes little with a fifth more of them.
    # With a time, its scores should span many periods, as deep discounts come in few of them.
    how: Scoring = calibration.split
    if recipe.price is not None and how == "auto" and (sample.time is None or len(sample) <= MOST_ROWS_TO_TUNE_ON):
        how = "cross"
    splits = split(sample, how, calibration.tuning_rows, work)
    if not splits.learns and not isinstance(calibration, Global | Uncalibrated):
        calibration = Global()
    units = Units.of(sample.y[splits.scoring[0].learn], sample.y)
    units = replace(units, whole_items=_whole_items(encoder, sample))

    choice = _choose(sample, recipe, splits, units, work)
    calibration_size = sum(len(fold.test) for fold in splits.scoring)
    tuning = calibration.retrained(Tuning(choice.trial, sample, units, calibration_size, work, choice.rivals))
    work.progress(0.4)
    learner = tuning.trial.learner
    plan = calibration.plan(tuning)
    work.progress(0.5)
    quantile_error = estimate_quantile_error(tuning, plan)
    work.progress(0.65)

    scoring = tuning.trial if splits.scoring is splits.tuning else try_out(learner, sample, splits.scoring, work)
    tested = plan.corrected(scoring.held_out, tuning)
    calibrated = not isinstance(calibration, Uncalibrated)
    after_shift = rescored(tested, splits, plan, tuning) if calibrated else None
    scored = _with_earlier_folds(tested, splits, plan, tuning) if after_shift is None else after_shift
    work.progress(0.85)
    refit = splits.refit or not calibrated
    predictor = learner.fit(sample, work) if refit else scoring.predictors[0]
    promise = _promise(plan, splits, len(scored)) if calibrated else Promise(plan.kind, 0, "none")
    pricing = None
    if recipe.price is not None and isinstance(learner, PriceLearner):
        fitted_on = sample if refit else sample.take(splits.scoring[0].learn)
        pricing = Pricing.fit(recipe.price, learner, predictor, fitted_on, work)
    scores = plan.score(scored)
    distribution = scores.demand(scored.sample.x, scored.quantiles)
    model = TableModel(
        encoder=encoder,
        predictor=predictor,
        correction=plan.correction,
        scores=scores,
        quantile_error=quantile_error,
        record=distribution.recording(scored.sample.y),
        promise=promise,
        monitoring=MonitoringState.after(sample, scored.sample, distribution.quantile_residual(scored.sample.y)),
        required_features=tuple(recipe.required),
        pricing=pricing,
    )

    importance = ranked({name: tuning.importance[places].sum() for name, places in sample.places.items()})
    return model, Report(
        rows=len(sample),
        learner=LearnerReport(chosen=learner.title, selection=choice.contest),
        calibration=CalibrationReport(
            kind=promise.kind,
            size=promise.size,
            guarantee=promise.guarantee,
            choices=plan.choices | ({} if after_shift is None else {"after_shift": True}),
            selection=plan.contest,
        ),
        held_out=_figures(encoder, sample, plan, tested, [entry["feature"] for entry in importance], work),
        importance=importance,
    )


def _with_earlier_folds(tested: HeldOut, splits: Split, plan: Plan, tuning: Tuning) -> HeldOut:
    """In time, the tuning folds give scores too, or the luck of the last few weeks would decide every order.

    There is no guarantee to lose by that. A local correction was made from those rows, so they cannot score it.
    """
    if tuning.sample.time is None or splits.scoring is splits.tuning or plan.correction is not None:
        return tested
    return tuning.trial.held_out.followed_by(tested)


def _whole_items(encoder: Encoder, sample: Sample) -> WholeItems | None:
    """Any label or number may name an item, except the price and the time."""
    numbers = [encoder.places[feature.name][0] for feature in encoder.features if feature.kind == "number"]
    others = {sample.price, *sample.time_places}
    return WholeItems.learn(sample.x, sample.y, sample.labels, [column for column in numbers if column not in others])


def _choose(sample: Sample, recipe: Recipe, splits: Split, units: Units, work: Work) -> Choice:
    if not splits.learns:
        return Choice(try_out(Featureless(), sample, splits.tuning, work))
    if isinstance(recipe.learner, AutoLearner) and recipe.price is not None:
        return choose_by_price(sample, splits.tuning, units, work)
    if isinstance(recipe.learner, AutoLearner):
        return recipe.learner.choose(sample, splits.tuning, units, work)
    assert isinstance(recipe.learner, Learner)
    return Choice(try_out(recipe.learner, sample, splits.tuning, work))


def _promise(plan: Plan, splits: Split, size: int) -> Promise:
    guarantee = "per_group" if plan.segmented and splits.guarantee == "marginal" else splits.guarantee
    return Promise(plan.kind, size, guarantee, plan.segmented)


def _figures(
    encoder: Encoder, sample: Sample, plan: Plan, scored: HeldOut, leading: list[str], work: Work
) -> HeldOutFigures:
    """The report's held-out figures. `leading` names the features from the most important on."""
    answers = replay(plan.score, scored, work)
    tested = answers.sample
    past = sample.y
    if sample.time is not None and tested.time is not None and (earlier := sample.time < tested.time.min()).any():
        past = sample.y[earlier]
    features = [
        (feature, tested.x[:, sample.places[feature.name][0]])
        for feature in encoder.features
        if feature.name in leading[:SEGMENTED_FEATURES]
    ]
    baselines = {
        "no_features": np.quantile(past, JUDGED_LEVELS, method="inverted_cdf"),
        "mean_plus_z_sigma": past.mean() + ndtri(JUDGED_LEVELS) * past.std(),
    }
    return figures(answers, baselines, features)
