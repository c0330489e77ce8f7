"""What a series model would have forecast from past origins, and a cache that spares forecasting it again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import Flags, Ints
from app.engine.distribution.demand import Demand
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.fingerprints import Fingerprints, fingerprints
from app.engine.series.model import BLOCK_ROWS, SeriesModel
from app.engine.work import in_parts


@dataclass(frozen=True)
class PastForecasts:
    """A row for each item and origin."""

    totals: dict[int, Demand]
    """The distribution of the total over so many periods, as training calibrated it."""
    idle: Flags

    @classmethod
    def of(cls, model: SeriesModel, builder: FeatureBuilder, item: Ints, origin: Ints, spans: list[int]) -> Self:
        def forecast_block(block: slice) -> "PastForecasts":
            forecast = model.forecast(builder.ahead(item[block], origin[block]))
            return cls({span: model.calibration.demand(forecast, range(span)) for span in spans}, forecast.idle)

        return cls.stack(in_parts(forecast_block, len(item), BLOCK_ROWS // model.horizon + 1))

    @classmethod
    def stack(cls, parts: Sequence["PastForecasts"]) -> Self:
        totals = {span: _stacked([part.totals[span] for part in parts]) for span in parts[0].totals}
        return cls(totals, np.concatenate([part.idle for part in parts]))

    def take(self, rows: Ints) -> Self:
        return type(self)({span: total.take(rows) for span, total in self.totals.items()}, self.idle[rows])


class ForecastCache:
    """One model's forecasts from its latest replay.

    They are found by the fingerprints of their features, so none can go stale: a corrected row changes the
    fingerprints of every origin from its period on. Threads may share it, as it is only ever replaced whole.
    """

    def __init__(self) -> None:
        self._latest: tuple[Fingerprints, PastForecasts] | None = None

    def forecasts(
        self, model: SeriesModel, builder: FeatureBuilder, item: Ints, origin: Ints, spans: list[int]
    ) -> PastForecasts:
        """The same as `PastForecasts.of`."""
        wanted = fingerprints(builder, item, origin)
        available, parts = wanted[:0], []
        if latest := self._latest:
            available, parts = latest[0], [latest[1]]
        if (is_new := ~np.isin(wanted, available, assume_unique=True)).any():
            available = np.append(available, wanted[is_new])
            parts.append(PastForecasts.of(model, builder, item[is_new], origin[is_new], spans))
        order = np.argsort(available)
        forecasts = PastForecasts.stack(parts).take(order[np.searchsorted(available[order], wanted)])
        self._latest = wanted, forecasts
        return forecasts


def _stacked(parts: list[Demand]) -> Demand:
    """Of one calibration and span, so that they share their pools."""
    first = parts[0]
    return replace(
        first,
        curves=replace(first.curves, values=np.concatenate([part.curves.values for part in parts])),
        pool=np.concatenate([part.pool for part in parts]),
        whole=np.concatenate([part.whole_by_row for part in parts]),
    )
