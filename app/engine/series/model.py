"""A trained series model, and its view of the periods that come after a history."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.demand import Demand
from app.engine.features.encoding import Encoder
from app.engine.parts import part
from app.engine.series.clock import Clock
from app.engine.series.forecaster import Forecaster
from app.engine.series.hindsight import MIDPOINTS, holding_factors
from app.engine.series.panel import Panel
from app.engine.series.signals import Rows, Signals
from app.engine.series.totals import Moments, Totals


@part("series_model")
@dataclass(frozen=True)
class SeriesModel:
    """It holds no history, so new rows move every series on without retraining."""

    clock: Clock
    horizon: int
    grain: float
    encoder: Encoder
    """Of the features that are known ahead."""
    forecaster: Forecaster
    totals: Totals
    gap: Floats
    unused_columns: tuple[str, ...] = ()

    def signals(self, panel: Panel) -> Signals:
        return Signals(panel, self.grain, self.horizon)

    def present(self, panel: Panel) -> "Present":
        signals, last = self.signals(panel), panel.periods - 1
        rows = signals.ahead(np.arange(panel.items), np.full(panel.items, last))
        return Present(
            self, panel.first + panel.periods, rows, panel.supplied[:, panel.periods :], *signals.status(last)
        )

    def forecast(self, rows: Rows) -> Moments:
        """`rows` run through the whole horizon for one item after another."""
        return self.forecaster.moments(rows, self.horizon)

    def holding_factors(self, lead_time: int, review_period: int) -> Floats:
        if (lead_time, review_period) not in self._factors:
            self._factors[lead_time, review_period] = holding_factors(self.totals, lead_time, review_period)
        return self._factors[lead_time, review_period]

    @cached_property
    def _factors(self) -> dict[tuple[int, int], Floats]:
        return {}


@dataclass(frozen=True)
class Outlook:
    """The joint demand of a batch of items over the horizon."""

    model: SeriesModel
    forecast: Moments

    def take(self, rows: Ints) -> "Outlook":
        return Outlook(self.model, self.forecast.take(rows))

    def total(self, span: range) -> Demand:
        return replace(self.model.totals.demand(self.forecast, span), gap=self.model.gap * np.sqrt(len(span)))

    def paths(self, rows: Ints, periods: int) -> Floats:
        return self.model.totals.paths(self.forecast.take(rows), periods)

    def holding_factor(self, lead_time: int, review_period: int, odds: Floats) -> Floats:
        factors = self.model.holding_factors(lead_time, review_period)
        return np.asarray(np.interp(np.log(odds), np.log(MIDPOINTS), factors))


@dataclass(frozen=True)
class Present:
    """Where every series stands at the end of a history."""

    model: SeriesModel
    next_period: int
    rows: Rows
    supplied: Flags
    """Items × periods ahead: where the history itself gives the known features."""
    short: Flags
    dormant: Flags

    def known(self, items: Ints) -> Floats:
        """The known features as the history has them or leaves them, as items × periods ahead × columns."""
        return self.rows.known.reshape(len(self.short), self.model.horizon, self.rows.known.shape[1])[items]

    def forecast(self, items: Ints, known: Floats) -> Moments:
        horizon = self.model.horizon
        rows = self.rows.take((items[:, None] * horizon + np.arange(horizon)).ravel())
        return self.model.forecast(replace(rows, known=known.reshape(rows.known.shape)))

    def typical(self, peers: Ints) -> Moments:
        """A forecast for an item with no history: the median of its peers', as unsure as they are varied."""
        mean, variance = self._everyone.mean[peers], self._everyone.variance[peers]
        low, median, high = np.quantile(mean, [0.16, 0.5, 0.84], axis=0, keepdims=True)
        return Moments(median, np.median(variance, axis=0) + ((high - low) / 2) ** 2)

    @cached_property
    def _everyone(self) -> Moments:
        return self.model.forecast(self.rows)
