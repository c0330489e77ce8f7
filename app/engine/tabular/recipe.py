"""The kinds of learner and calibration that a caller can ask for."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.engine.calibration.auto import AutoCalibration
from app.engine.calibration.cluster import Cluster
from app.engine.calibration.group import Group
from app.engine.calibration.local import Ball, Local, Nearest, Rings
from app.engine.calibration.overall import Global, Uncalibrated
from app.engine.learners.forecast_column import ForecastColumn
from app.engine.learners.gradient_boosting import GradientBoosting
from app.engine.learners.lightgbm_quantile import LightGBMQuantile
from app.engine.learners.linear import Linear
from app.engine.learners.location_scale import LightGBM
from app.engine.learners.neural import Neural
from app.engine.learners.ridge import Ridge
from app.engine.options import Options
from app.engine.pricing.base import PriceLearner
from app.engine.pricing.glr import GLR
from app.engine.pricing.lines import MQR, SQR
from app.engine.series.forecasters.kinds import SeriesLearner
from app.engine.tabular.selection import AutoLearner

AnyLearner = (
    AutoLearner
    | LightGBM
    | LightGBMQuantile
    | GradientBoosting
    | Linear
    | Ridge
    | Neural
    | ForecastColumn
    | GLR
    | MQR
    | SQR
    | SeriesLearner
)
AnyCalibration = AutoCalibration | Uncalibrated | Global | Group | Cluster | Nearest | Ball | Rings


class Recipe(Options):
    """How to turn history into a model. Every learner works with every calibration."""

    learner: Annotated[AnyLearner, Field(discriminator="kind")] = AutoLearner()
    calibration: Annotated[AnyCalibration, Field(discriminator="kind")] = AutoCalibration()
    price: str | None = None
    """The column of prices. With it, price becomes a decision."""
    seed: int = Field(0, ge=0, lt=2**31)
    """The same seed, rows and specification give the same model."""

    @property
    def required(self) -> list[str]:
        """The features without which there is no answer."""
        return [*self.learner.required, *([] if self.price is None else [self.price])]

    @model_validator(mode="after")
    def _be_smooth_in_price(self) -> Self:
        if self.price is not None and not isinstance(self.learner, AutoLearner | PriceLearner | SeriesLearner):
            raise ValueError("With `price`, the learner must be smooth in it: auto, glr, mqr or sqr")
        if self.price is not None and isinstance(self.calibration, Local) and self.calibration.training == "local":
            raise ValueError("With `price`, one learner must serve all prices. Leave `training` out")
        return self
