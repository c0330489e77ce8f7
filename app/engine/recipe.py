"""The kinds of learner and calibration that a caller can ask for."""

from typing import Annotated

from pydantic import Field

from app.engine.calibration.auto import AutoCalibration
from app.engine.calibration.cluster import Cluster
from app.engine.calibration.group import Group
from app.engine.calibration.local import Ball, Nearest, Rings
from app.engine.calibration.overall import Global, Uncalibrated
from app.engine.learners.forecast_column import ForecastColumn
from app.engine.learners.gradient_boosting import GradientBoosting
from app.engine.learners.lightgbm_quantile import LightGBMQuantile
from app.engine.learners.linear import Linear
from app.engine.learners.location_scale import LightGBM
from app.engine.learners.neural import Neural
from app.engine.learners.ridge import Ridge
from app.engine.options import Options
from app.engine.selection import AutoLearner

AnyLearner = AutoLearner | LightGBM | LightGBMQuantile | GradientBoosting | Linear | Ridge | Neural | ForecastColumn
AnyCalibration = AutoCalibration | Uncalibrated | Global | Group | Cluster | Nearest | Ball | Rings


class Recipe(Options):
    """How to turn history into a model. Every learner works with every calibration."""

    learner: Annotated[AnyLearner, Field(discriminator="kind")] = AutoLearner()
    calibration: Annotated[AnyCalibration, Field(discriminator="kind")] = AutoCalibration()
    seed: int = Field(0, ge=0, lt=2**31)
    """The same seed, rows and specification give the same model."""
