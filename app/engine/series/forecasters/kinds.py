"""The forecasters that a caller can ask for by name."""

from typing import Literal

from app.engine.options import Method
from app.engine.series.forecasters import boosted_mean, direct_quantiles, smoothing
from app.engine.series.forecasters.base import Fit

FORECASTERS: dict[str, Fit] = {
    "smoothing": smoothing.fit,
    "boosted_mean": boosted_mean.fit,
    "direct_quantiles": direct_quantiles.fit,
}


class SeriesLearner(Method):
    """For a series: one forecaster alone, where `auto` would combine all three."""

    kind: Literal["smoothing", "boosted_mean", "direct_quantiles"]


def forecasters_for(learner: Method) -> dict[str, Fit]:
    return {learner.kind: FORECASTERS[learner.kind]} if isinstance(learner, SeriesLearner) else FORECASTERS
