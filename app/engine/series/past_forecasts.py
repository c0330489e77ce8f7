"""What a series model would have forecast from past origins, and a cache that spares forecasting it again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.adaptation.coverage_counts import ExpectedLosses
from app.engine.arrays import Flags, Ints
from app.engine.distribution.demand import Demand
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.fingerprints import Fingerprints, at_origins, known_ahead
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


@dataclass(frozen=True)
class Fingerprinted:
    forecasts: PastForecasts
    at_origin: Fingerprints
    ahead: Fingerprints
    """Rows × spans: of what was known ahead up to the span's end, when the row was forecast."""

    def take(self, rows: Ints) -> Self:
        return type(self)(self.forecasts.take(rows), self.at_origin[rows], self.ahead[rows])

    def followed_by(self, other: Self) -> Self:
        forecasts = PastForecasts.stack([self.forecasts, other.forecasts])
        return type(self)(forecasts, np.append(self.at_origin, other.at_origin), np.vstack([self.ahead, other.ahead]))

    def row_like(self, at_origin: Fingerprints) -> Ints:
        """The row that has each fingerprint, and some other row where none has."""
        order = np.argsort(self.at_origin, kind="stable")
        return order.take(np.searchsorted(self.at_origin[order], at_origin), mode="clip")


class ForecastCache:
    """One model's forecasts from its latest replay.

    They are found by the fingerprints of their features, so none can go stale: a corrected row changes the
    fingerprints of every origin from its period on. Threads may share it, as no entry is ever changed.
    """

    def __init__(self) -> None:
        self._latest: Fingerprinted | None = None
        self.expected_losses: ExpectedLosses = {}

    def forecasts(
        self, model: SeriesModel, builder: FeatureBuilder, item: Ints, origin: Ints, spans: list[int]
    ) -> PastForecasts:
        """The same as `PastForecasts.of`, for every total that ends within the history.

        Any other cannot be scored yet, so it waits for its last period however often its known features change.
        """
        span_end = origin[:, None] + spans
        at_origin = at_origins(builder, item, origin)
        ahead = known_ahead(builder)[span_end]

        def forecast(rows: Ints) -> Fingerprinted:
            forecasts = PastForecasts.of(model, builder, item[rows], origin[rows], spans)
            return Fingerprinted(forecasts, at_origin[rows], ahead[rows])

        latest = self._latest
        if latest is None:
            latest = forecast(np.arange(len(item)))
        row = latest.row_like(at_origin)
        has_changed = (latest.ahead[row] != ahead) & (span_end < builder.panel.periods)
        missing = np.flatnonzero((latest.at_origin[row] != at_origin) | has_changed.any(axis=1))
        if len(missing):
            row[missing] = len(latest.at_origin) + np.arange(len(missing))
            latest = latest.followed_by(forecast(missing))
        self._latest = latest = latest.take(row)
        return latest.forecasts


def _stacked(parts: list[Demand]) -> Demand:
    """Of one calibration and span, so that they share their pools."""
    first = parts[0]
    return replace(
        first,
        curves=replace(first.curves, values=np.concatenate([part.curves.values for part in parts])),
        pool=np.concatenate([part.pool for part in parts]),
        whole=np.concatenate([part.whole_by_row for part in parts]),
    )
