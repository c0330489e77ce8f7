"""Quantiles around a point forecast that the user already has, by `PowerSpread`."""

from dataclasses import dataclass
from typing import Literal

from app.engine.arrays import Floats
from app.engine.learners.base import Learner
from app.engine.learners.power_spread import PowerSpread
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work


@part("given_forecast")
@dataclass(frozen=True)
class GivenForecast:
    place: int
    spread: PowerSpread

    def quantiles(self, x: Floats) -> Floats:
        return self.spread.around(x[:, self.place])


class ForecastColumn(Learner):
    """Your own forecast, with a spread learned from its past errors."""

    kind: Literal["forecast_column"] = "forecast_column"
    column: str
    """The column that holds the forecast, as it stood before each sale."""

    @property
    def inputs(self) -> dict[str, list[str]]:
        return {"column": [self.column]}

    @property
    def required(self) -> list[str]:
        return [self.column]

    def _fit(self, sample: Sample, work: Work) -> GivenForecast:
        place = sample.places[self.column][0]
        return GivenForecast(place, PowerSpread.fit(sample.x[:, place], sample.y))
