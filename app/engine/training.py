"""From history to a calibrated table model."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Floats
from app.engine.calibration.base import Global
from app.engine.curves import least_spread
from app.engine.evaluation.loss import JUDGED_LEVELS, pinball
from app.engine.features.columns import Columns
from app.engine.features.encoding import Encoder
from app.engine.learners.location_scale import LightGBM
from app.engine.model import TableModel
from app.engine.options import Options
from app.engine.sample import Sample
from app.engine.splits import split_for_calibration
from app.engine.work import Work


class AutoLearner(LightGBM):
    kind: Literal["auto"] = "auto"  # type: ignore[assignment]


class AutoCalibration(Global):
    kind: Literal["auto"] = "auto"  # type: ignore[assignment]


class Recipe(Options):
    """How to turn history into a model."""

    learner: Annotated[AutoLearner | LightGBM, Field(discriminator="kind")] = AutoLearner()
    calibration: Annotated[AutoCalibration | Global, Field(discriminator="kind")] = AutoCalibration()
    seed: int = Field(0, ge=0, lt=2**31)
    """The same seed, rows and specification give the same model."""


class Report(TypedDict):
    rows: int
    calibration_rows: int
    loss: float
    """Mean pinball loss on the calibration rows."""


def train(
    columns: Columns, demand: Floats, time: Floats | None, recipe: Recipe, work: Work
) -> tuple[TableModel, Report]:
    encoder = Encoder.learn(columns)
    sample = Sample(encoder.encode(columns, len(demand)), demand, encoder.label_places, time)
    split = split_for_calibration(sample, work)
    predictors = work.each(lambda fold: recipe.learner.fit(sample.take(fold.learn), work), split.folds)
    work.progress(0.8)
    raw = np.vstack([p.quantiles(sample.x[fold.test]) for p, fold in zip(predictors, split.folds, strict=True)])
    scored = demand[split.scored]
    calibration = recipe.calibration.fit(raw, scored, least_spread(demand), whole=not (demand % 1).any())
    predictor = recipe.learner.fit(sample, work) if split.refit else predictors[0]
    loss = float(pinball(calibration.demand(raw).quantiles(JUDGED_LEVELS), scored).mean())
    model = TableModel(encoder, predictor, calibration, "global", split.guarantee)
    return model, Report(rows=len(sample), calibration_rows=len(scored), loss=loss)
