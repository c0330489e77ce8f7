"""How well a series model knows its own quantiles, which sets the width of its confidence intervals."""

from dataclasses import replace

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.curves import POSITIONS
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rows import Features
from app.engine.series.model import JointDemand, SeriesModel
from app.engine.work import Work

MOST_THINNED_ITEMS = 300


def estimate_quantile_error(model: SeriesModel, builder: FeatureBuilder, items: Ints, work: Work) -> Floats:
    """How far one period's quantiles tend to be from the true ones, in deviations, at each of `POSITIONS`.

    The error of the level is taken as half the difference of two levels that each see half of an item's periods.
    A wrong level also makes the deviation wrong, by about half as large a share.
    """
    items = items[:: len(items) // MOST_THINNED_ITEMS + 1]
    panel = builder.panel.take(items)
    is_priced = model.elasticities is not None
    levels_only = replace(builder.specification, learned_until=None, has_smoothers=is_priced)
    last = np.full(len(items), panel.periods - 1)
    best = _best_smoothers(builder.features(items, last, np.ones((1, 1), dtype=int))) if is_priced else None

    def level_from(periods: Flags) -> Floats:
        thinned = replace(panel, sales=np.where(periods & ~builder.is_off[items], panel.sales, np.nan))
        own = FeatureBuilder(thinned, levels_only, model.demand_unit, 1, model.elasticities, panel.periods - 1)
        features = own.ahead(np.arange(len(items)), last)
        if best is None:
            return features.level
        # Its intervals for profit rest on this error, and the best smoother is nearer to what is served.
        smoothed = features.smoothed[np.arange(len(items)), best]
        return np.where(np.isnan(smoothed), features.level, smoothed)

    def root_mean_square(errors: Floats) -> Floats:
        return np.asarray(np.sqrt(np.mean(np.minimum(errors, 2) ** 2)))

    half = work.random().random(panel.sales.shape) < 0.5
    level_error = np.abs(level_from(half) - level_from(~half)) / 2
    demand = JointDemand(model, model.forecast(builder.ahead(items, last))).total(range(1))
    least = 0.3 * model.demand_unit
    mean, deviation = np.maximum(demand.mean, least), np.maximum(demand.spread, least)
    in_location = root_mean_square(level_error / deviation)
    in_scale = root_mean_square(level_error / (2 * mean))
    return np.asarray(in_location + in_scale * np.abs(POSITIONS))


def _best_smoothers(features: Features) -> Ints:
    """For each row, the one with the least long-run loss among those that have a forecast."""
    losses = np.where(np.isnan(features.smoothed), np.inf, np.nan_to_num(features.smoother_losses[:, 0]))
    return np.asarray(losses.argmin(axis=1))
