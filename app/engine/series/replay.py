"""Replays a series model over the periods that came after its training, to adapt and to monitor it."""

import numpy as np

from app.engine.adaptation.replay import MOST_PERIODS, MOST_ROWS, AdaptationReplay, Outcomes
from app.engine.arrays import Floats, Ints
from app.engine.series.features.builder import FeatureBuilder, every_pair
from app.engine.series.model import SeriesModel
from app.engine.series.panel import Panel
from app.engine.series.past_forecasts import ForecastCache, PastForecasts
from app.engine.work import Work

MOST_ITEMS = 5000
MOST_FORECASTS = 600_000
SPAN_FACTOR = 3
"""Totals are followed over 1, 3, 9 and so on periods, and over the horizon."""


def new_origins(model: SeriesModel, panel: Panel) -> Ints:
    """The columns of the panel that are followed by a period that the model has not seen."""
    return np.arange(max(int(model.monitoring.until) - panel.first, 0), panel.periods - 1)


def follow(
    model: SeriesModel,
    builder: FeatureBuilder,
    segment: Ints | None,
    *,
    everything: bool = False,
    cache: ForecastCache | None = None,
) -> AdaptationReplay | None:
    """None if nothing new is known. Without each item's `segment`, the model does not adapt.

    A `cache` that this model's earlier replays have filled saves time, and changes no result.
    """
    panel = builder.panel
    horizon = model.horizon
    origins = new_origins(model, panel)
    if not everything:
        origins = origins[-MOST_PERIODS:]
    if not len(origins):
        return None
    most_rows = min(MOST_ROWS, MOST_FORECASTS // horizon)
    most_items = min(MOST_ITEMS, max(most_rows // len(origins), 1))
    # A smaller sample is part of a larger one, so two versions can be compared on the same items.
    items = np.sort(Work().random().permutation(panel.items)[:most_items])
    item, origin = every_pair(items, origins)
    is_listed = builder.listed[item, origin]
    item, origin = item[is_listed], origin[is_listed]
    actual = builder.demand_after(item, origin)
    if np.isnan(actual[:, 0]).all():
        return None
    spans = sorted({min(SPAN_FACTOR**power, horizon) for power in range(horizon.bit_length() + 1)})
    forecast = (PastForecasts.of if cache is None else cache.forecasts)(model, builder, item, origin, spans)

    # These count in the monitor, but are no reason to adapt: a one-off bulk order will not recur, and the forecast
    # itself has since caught up with a lasting rise.
    ordinary = builder.demand_after(item, origin, bulk_orders=False, stops=True)
    ordinary[builder.rises.unforeseen(item, origin, horizon)] = np.nan
    if not everything:
        # Only later periods show these for what they are, so a replay of the past as it was must not know of them.
        cells = item[:, None], origin[:, None], origin[:, None] + np.arange(1, horizon + 1)
        ordinary[builder.stops.unforeseen(*cells) | builder.stops.upset_by_gap(*cells)] = np.nan
    if not builder.specification.adapts_to_idle_items:
        ordinary[forecast.idle] = np.nan

    def outcomes(demand: Floats, span: int) -> Outcomes:
        total = demand[:, :span].sum(axis=1)
        rows = np.flatnonzero(~np.isnan(total))
        as_trained = forecast.totals[span].take(rows)
        censored = panel.sold_out[item[rows], origin[rows] + 1]
        return Outcomes(item[rows], origin[rows] - origins[0], as_trained, total[rows], censored)

    def tracked(span: int) -> Floats:
        assert segment is not None
        return outcomes(ordinary, span).tracked(segment, len(origins), model.monitoring.shared, delay=span)

    tracks = {} if segment is None else dict(zip(spans, Work().each(tracked, spans), strict=True))
    return AdaptationReplay.of((panel.first + origins + 1).astype(float), outcomes(actual, 1), segment, tracks)
