"""A trained series model, and its view of the periods that come after a history."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Lock

import numpy as np

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.demand import Demand
from app.engine.features.encoding import Encoder
from app.engine.parts import part
from app.engine.series.calibration import Calibration, Moments
from app.engine.series.clock import Clock
from app.engine.series.elasticity import Elasticities
from app.engine.series.features.builder import FeatureBuilder, Rows
from app.engine.series.forecasters.boosted_mean import Forecaster
from app.engine.series.holding_correction import MIDPOINTS, holding_factors
from app.engine.series.panel import Panel
from app.engine.work import in_parts

MOST_PEERS = 100
RECENT = 60
BLOCK_ROWS = 5000


@part(
    "series_model",
    stored_as={"demand_unit": "grain", "calibration": "totals", "quantile_error": "gap", "monitoring": "lookout"},
)
@dataclass(frozen=True)
class SeriesModel:
    """It holds no history, so new rows move every series on without retraining."""

    clock: Clock
    horizon: int
    demand_unit: float
    encoder: Encoder
    """Of the features that are known ahead."""
    forecaster: Forecaster
    calibration: Calibration
    quantile_error: Floats
    monitoring: MonitoringState
    elasticities: Elasticities | None = None
    unused_columns: tuple[str, ...] = ()

    def feature_builder(self, panel: Panel) -> FeatureBuilder:
        """At the origins that the model has not learned from, and at the last."""
        since = min(int(self.monitoring.until) - panel.first, panel.periods - 1)
        return FeatureBuilder(panel, self.demand_unit, self.horizon, self.elasticities, since)

    def present(self, builder: FeatureBuilder) -> "Present":
        panel, last = builder.panel, builder.panel.periods - 1
        rows = builder.ahead(np.arange(panel.items), np.full(panel.items, last))
        present = Present(
            self,
            panel.first + panel.periods,
            rows,
            panel.supplied[:, panel.periods :],
            builder.listed[:, last],
            *builder.status(last),
            panel.sales[:, -RECENT:].astype(np.float32),
        )
        if self.elasticities is None:
            return present
        past = np.where(panel.supplied, panel.known[:, :, self.elasticities.place], np.nan)[:, : panel.periods]
        usual = rows.usual[:: self.horizon, self.elasticities.place]
        prices = np.column_stack([np.fmin.reduce(past, axis=1), usual, np.fmax.reduce(past, axis=1)])
        typical = np.nanmedian(np.where(usual[:, None] > 0, prices, np.nan), axis=0)
        prices = np.vstack([np.where(usual[:, None] > 0, prices, typical), typical])
        return replace(present, prices=prices, elasticity_rows=self.elasticities.rows_of(panel.names))

    def forecast(self, rows: Rows) -> Moments:
        """`rows` run through the whole horizon for one item after another."""
        return self.forecaster.moments(rows, self.horizon)

    def holding_factors(self, lead_time: int, review_period: int) -> Floats:
        with self._finding_factors:
            if (lead_time, review_period) not in self._factors:
                self._factors[lead_time, review_period] = holding_factors(self.calibration, lead_time, review_period)
        return self._factors[lead_time, review_period]

    @cached_property
    def _finding_factors(self) -> Lock:
        return Lock()

    @cached_property
    def _factors(self) -> dict[tuple[int, int], Floats]:
        return {}


@dataclass(frozen=True)
class Outlook:
    """The joint demand of a batch of items over the horizon."""

    model: SeriesModel
    forecast: Moments
    adjustment: QuantileAdjustment | None = None

    def take(self, rows: Ints | slice) -> "Outlook":
        return Outlook(self.model, self.forecast.take(rows), self.adjustment and self.adjustment.take(rows))

    def total(self, span: range) -> Demand:
        demand = self.model.calibration.demand(self.forecast, span, self.adjustment)
        return replace(demand, quantile_error=self.model.quantile_error * np.sqrt(len(span)))

    def paths(self, rows: Ints, periods: int) -> Floats:
        own = self.take(rows)
        return self.model.calibration.paths(own.forecast, periods, adjustment=own.adjustment)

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
    listed: Flags
    """Whether the item has a recorded period, and not only plans."""
    short: Flags
    dormant: Flags
    recent: Floats
    """The latest sales, to show beside a forecast."""
    prices: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """For a priced model, each item's lowest, usual and highest price. The last row is for unknown items."""
    elasticity_rows: Ints = field(default_factory=lambda: np.arange(0))

    def known(self, items: Ints) -> Floats:
        """The known features as the history has them or leaves them, as items × periods ahead × columns."""
        return self.rows.known.reshape(len(self.short), self.model.horizon, self.rows.known.shape[1])[items]

    def forecast(self, items: Ints, known: Floats) -> Moments:
        horizon = self.model.horizon

        def some(part: slice) -> Moments:
            rows = self.rows.take((items[part, None] * horizon + np.arange(horizon)).ravel())
            return self.model.forecast(replace(rows, known=known[part].reshape(rows.known.shape)))

        return Moments.stack(in_parts(some, len(items), BLOCK_ROWS // horizon + 1))

    def typical(self, peers: Ints, known: Floats) -> Moments:
        """For an item with no history: its peers' median forecast on its features, as unsure as they are varied."""
        peers = peers[:: len(peers) // MOST_PEERS + 1]
        theirs = self.forecast(peers, np.tile(known, (len(peers), 1, 1)))
        low, median, high = np.quantile(theirs.mean, [0.16, 0.5, 0.84], axis=0, keepdims=True)
        return Moments(median, np.median(theirs.variance, axis=0) + ((high - low) / 2) ** 2, np.array([False]))
