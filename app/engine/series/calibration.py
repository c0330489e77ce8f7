"""From a forecaster's quantiles to the calibrated distribution of total demand, and to sample paths.

Each span's quantile curve is read at positions that `corrections.py` has moved. The corrections change smoothly with
the size of the forecast, so no item jumps from one pool to another. A running maximum over the spans then makes sure
that no quantile of a total, and so not its mean either, falls as the span grows. Series are not exchangeable, so
coverage is measured and not guaranteed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.curves import Curves
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import EVERYONE, NormalScores
from app.engine.distribution.record import Record
from app.engine.parts import part
from app.engine.series.corrections import corrections
from app.engine.series.forecasters.base import FORECAST_POSITIONS, PROBABILITIES, Forecast
from app.engine.series.paths import PATHS, correlation_of_periods, sample_paths
from app.engine.series.rolling_origins import Actuals, by_span, tracked_spans

KNOTS = np.array([-5, *FORECAST_POSITIONS, 3.3, 5])
"""The positions at which a curve has values: those of the forecast, and three in the tails."""
TAIL_GROWTH = 1.25
"""Each piece of the upper tail is this much steeper than the one before, as demand has a long right tail."""
ROWS_PER_BAND = 1000
MOST_BANDS = 6
MOST_KEPT_FORECASTS = 50_000


class SeriesCalibration(Protocol):
    """What a series model needs of its calibration. Forecasts are of the type that its forecaster gives."""

    @property
    def forecasts(self) -> Any:
        """With `outcomes`, past forecasts and what followed: origin by origin, with the same items at each."""

    @property
    def outcomes(self) -> Floats: ...

    @property
    def origins(self) -> int: ...

    @property
    def scores_for_all_spans(self) -> int: ...

    def demand(self, forecast: Any, span: range, adjustment: QuantileAdjustment | None = None) -> Demand: ...

    def paths(
        self, forecast: Any, periods: int, count: int = PATHS, adjustment: QuantileAdjustment | None = None
    ) -> Floats:
        """Equally likely sample paths of cumulative demand, as rows × paths × periods, with a 0 before period 1."""

    def mean_and_median(
        self, forecast: Any, periods: int, adjustment: QuantileAdjustment | None
    ) -> tuple[Floats, Floats]:
        """Of the total up to each period, as rows × periods."""

    def whole_units(self, forecast: Any) -> Flags: ...

    def renewed(self, forecasts: Any, actuals: Actuals) -> "SeriesCalibration": ...


@part("quantile_calibration")
@dataclass(frozen=True)
class QuantileCalibration:
    log_sizes: Floats
    """The centres of the bands: logs of the mean demand of a period. One more band holds the idle items."""
    shifts: Floats
    """(Totals, single periods) × spans × bands × levels: how far each level's position is moved."""
    counts: Ints
    """(Totals, single periods) × spans × (all rows, then each band): the residuals behind the shifts."""
    correlation: float
    """Between the residuals of two periods that are forecast from the same origin."""
    forecasts: Forecast
    """With `outcomes`, some of the items' rolling origins, for the risk of a decision and for simulating policies."""
    outcomes: Floats
    origins: int

    @classmethod
    def fit(cls, forecasts: Forecast, actuals: Actuals) -> Self:
        """The rows run origin by origin, with the same items at each."""
        horizon = actuals.horizon
        active = _log_size(forecasts.totals[~forecasts.idle, -1], horizon)
        bands = int(np.clip(len(active) // ROWS_PER_BAND + 1, 2, MOST_BANDS))
        log_sizes = np.unique(np.quantile(active, (np.arange(bands) + 0.5) / bands)) if len(active) else np.zeros(1)

        shifts, single_periods = [], []
        for span in tracked_spans(horizon):
            actual = actuals.total(span)
            rows = np.flatnonzero(~np.isnan(actual))
            quantiles = forecasts.quantiles(span)[rows]
            membership = band_membership(
                _band(log_sizes, quantiles, len(span), forecasts.idle[rows]), len(log_sizes) + 1
            )
            residuals = uncalibrated_residuals(quantiles, forecasts.whole[rows], actual[rows])
            shifts.append(corrections(residuals, actuals.origin[rows], membership, len(span)))
            if len(span) == 1:
                single_periods.append(np.full(len(actual), np.nan))
                single_periods[-1][rows] = residuals

        known = ~np.isnan([np.cumsum(actuals.demand, axis=1), actuals.demand])
        band = np.rint(_band(log_sizes, forecasts.totals[:, -1], horizon, forecasts.idle))
        members = np.column_stack([np.ones(len(band)), band[:, None] == np.arange(len(log_sizes) + 1)])
        counts = np.rint(known.transpose(0, 2, 1) @ members).astype(np.int64)

        origins = int(actuals.origin.max()) + 1
        items = len(forecasts) // origins
        kept_items = np.unique(np.linspace(0, items - 1, MOST_KEPT_FORECASTS // (origins * horizon) + 2).astype(int))
        kept = (items * np.arange(origins)[:, None] + kept_items).ravel()
        return cls(
            log_sizes,
            by_span(np.array(shifts), horizon),
            counts,
            correlation_of_periods(np.clip(np.column_stack(single_periods), -3, 3)),
            forecasts.take(kept),
            actuals.demand[kept].astype(np.float32),
            origins,
        )

    def renewed(self, forecasts: Forecast, actuals: Actuals) -> Self:
        return self.fit(forecasts, actuals)

    @property
    def scores_for_all_spans(self) -> int:
        return int(self.counts[0, -1, EVERYONE])

    def demand(self, forecast: Forecast, span: range, adjustment: QuantileAdjustment | None = None) -> Demand:
        """The distribution of the total over a span that starts with period 1, which is 0 here, or of one period."""
        return replace(self._demand(forecast, span, adjustment), record=self._record(span))

    def paths(
        self, forecast: Forecast, periods: int, count: int = PATHS, adjustment: QuantileAdjustment | None = None
    ) -> Floats:
        ends = np.arange(1, periods + 1)
        totals = self._totals(forecast, periods, adjustment)
        single_periods = self._calibrated(forecast, ends, adjustment, single=True)
        return sample_paths(KNOTS, totals, single_periods, forecast.whole, self.correlation, count)

    def mean_and_median(
        self, forecast: Forecast, periods: int, adjustment: QuantileAdjustment | None
    ) -> tuple[Floats, Floats]:
        totals = self._totals(forecast, periods, adjustment).reshape(-1, len(KNOTS))
        demand = _demand(totals, forecast.whole.repeat(periods), self.counts[0, 0])
        return demand.mean.reshape(-1, periods), demand.size.reshape(-1, periods)

    def whole_units(self, forecast: Forecast) -> Flags:
        return forecast.whole

    def _demand(self, forecast: Forecast, span: range, adjustment: QuantileAdjustment | None = None) -> Demand:
        if span.start:
            values = self._calibrated(forecast, np.array([span.stop]), adjustment, single=True)[:, 0]
        else:
            values = self._totals(forecast, span.stop, adjustment)[:, -1]
        band = np.rint(_band(self.log_sizes, forecast.totals[:, -1], forecast.totals.shape[1], forecast.idle))
        counts = self.counts[int(span.start > 0), span.stop - 1]
        return replace(_demand(values, forecast.whole, counts), pool=band.astype(np.int64) + 1)

    def _totals(self, forecast: Forecast, periods: int, adjustment: QuantileAdjustment | None) -> Floats:
        values = self._calibrated(forecast, np.arange(1, periods + 1), adjustment, single=False)
        return np.maximum.accumulate(values, axis=1)

    def _calibrated(
        self, forecast: Forecast, ends: Ints, adjustment: QuantileAdjustment | None, *, single: bool
    ) -> Floats:
        """Rows × ends × `KNOTS`: demand in the totals up to these periods, or in each of them alone."""
        quantiles = (forecast.periods if single else forecast.totals)[:, ends - 1]
        lengths = np.ones_like(ends) if single else ends
        band = _band(self.log_sizes, quantiles, lengths, forecast.idle[:, None])
        below = band.astype(np.int64)
        above = np.minimum(below + 1, len(self.log_sizes))
        table = self._positions[int(single)]
        positions = table[ends - 1, below]
        positions += (band - below)[..., None] * (table[ends - 1, above] - positions)

        uncalibrated = Curves(KNOTS, with_tails(quantiles).reshape(-1, len(KNOTS)))
        values = uncalibrated.at(positions.reshape(-1, len(KNOTS)))
        if adjustment is not None:
            values = Curves(KNOTS, values).at(adjustment.positions(KNOTS, lengths))
        return np.maximum.accumulate(np.maximum(values, 0), axis=1).reshape(positions.shape)

    @cached_property
    def _positions(self) -> Floats:
        """Where each of `KNOTS` is read. The tails move with the outermost levels."""
        return np.asarray(KNOTS + np.pad(self.shifts, ((0, 0), (0, 0), (0, 0), (1, 2)), mode="edge"))

    @cached_property
    def _records(self) -> dict[range, Record]:
        return {}

    def _record(self, span: range) -> Record:
        if span not in self._records:
            actual = self.outcomes[:, span.start : span.stop].sum(axis=1, dtype=float)
            rows = np.flatnonzero(~np.isnan(actual))
            if not len(rows):  # The kept items may all lack this span.
                rows, actual = np.arange(1), np.nan_to_num(actual)
            demand = self._demand(self.forecasts.take(rows), span)
            positions = np.clip(demand.quantile_residual(actual[rows]), KNOTS[0], 50)
            self._records[span] = Record.of(positions, demand.size, demand.pools, np.zeros(len(rows), dtype=np.int64))
        return self._records[span]


def uncalibrated_residuals(quantiles: Floats, whole: Flags, actual: Floats) -> Floats:
    """The quantile residuals of outcomes in a forecaster's own quantiles."""
    if not len(actual):
        return np.empty(0)
    return _demand(with_tails(quantiles), whole, np.array([len(actual)])).quantile_residual(actual)


def _log_size(quantiles: Floats, length: Ints | int) -> Floats:
    return np.asarray(np.log(np.einsum("...k,k->...", quantiles, PROBABILITIES) / length + 1e-30))


def _band(log_sizes: Floats, quantiles: Floats, length: Ints | int, idle: Flags) -> Floats:
    """Each forecast's place among the bands: a fraction between two of them, or the last for an idle item."""
    place = np.interp(_log_size(quantiles, length), log_sizes, np.arange(len(log_sizes)))
    return np.where(idle, len(log_sizes), place)


def band_membership(band: Floats, bands: int) -> Floats:
    return np.asarray(np.maximum(1 - np.abs(band[:, None] - np.arange(bands)), 0))


def with_tails(quantiles: Floats) -> Floats:
    """Values at all `KNOTS`, from those at a forecast's levels."""
    values = np.empty((*quantiles.shape[:-1], len(KNOTS)))
    values[..., 1:-2] = quantiles
    widths = np.diff(KNOTS)
    lower_slope = (values[..., 2] - values[..., 1]) / widths[1]
    values[..., 0] = np.maximum(values[..., 1] - widths[0] * lower_slope, 0)
    upper_slope = (values[..., -3] - values[..., -5]) / (KNOTS[-3] - KNOTS[-5])
    values[..., -2] = values[..., -3] + widths[-2] * TAIL_GROWTH * upper_slope
    values[..., -1] = values[..., -2] + widths[-1] * TAIL_GROWTH**2 * upper_slope
    return values


def _demand(values: Floats, whole: Flags, counts: Ints) -> Demand:
    # A curve must rise strictly. These slopes are too small to show, and leave a quantile of zero at zero.
    place = np.arange(len(KNOTS))
    rising = values * (1 + 1e-14 * place) + 1e-30 * (place - len(KNOTS))
    return Demand(Curves(KNOTS, rising), NormalScores.behind(counts), np.full(len(values), EVERYONE), whole)
