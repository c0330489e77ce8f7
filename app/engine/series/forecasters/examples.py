"""Samples of a panel's past for forecasters to learn from."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import GOLDEN, ByRow, Flags, Floats, Ints
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rows import Features
from app.engine.series.forecasters.base import recency
from app.engine.work import Work

STEPS_PER_TARGET = 2
"""Each period is an example at up to so many steps ahead."""


@dataclass(frozen=True)
class Examples(ByRow):
    """Single periods, each seen from an earlier origin. Their demand is free of bulk orders and calendar effects."""

    item: Ints
    target: Ints
    features: Features
    demand: Floats
    weights: Floats
    is_stop: Flags
    """Where a steady seller had stopped, unforeseen. That counts in the mean, but not in the variance."""

    @classmethod
    def draw(cls, builder: FeatureBuilder, periods: int, most: int, work: Work) -> "Examples":
        """A launch or the start of a lasting rise is not among them, as nothing foretells it."""
        horizon = builder.horizon
        item, target = _cells(~np.isnan(builder.cleaned[:, :periods]), most, work)
        repeats = int(np.clip(most // max(len(item), 1), 1, min(horizon, STEPS_PER_TARGET)))
        # A target's steps are evenly spread over the horizon, from a random start.
        start = work.random().integers(horizon, size=(len(item), 1))
        step = ((start + np.arange(repeats) * horizon // repeats) % horizon + 1).ravel()
        item, target = item.repeat(repeats), target.repeat(repeats)
        origin = target - step
        usable = (origin >= 0) & builder.launched[item, np.maximum(origin, 0)]
        usable &= ~builder.rises.begins_between(item, origin, target)
        item, target = item[usable], target[usable]
        features = builder.features(item, origin[usable], step[usable, None])
        demand = builder.cleaned[item, target].astype(float) * builder.demand_unit
        is_stop = builder.stops.unforeseen(item, origin[usable], target)
        return cls(item, target, features, demand, recency(builder, periods, target), is_stop)

    def __len__(self) -> int:
        return len(self.item)


def draw_origins(builder: FeatureBuilder, periods: int, most: int, work: Work) -> tuple[Ints, Ints, Floats]:
    """Launched items at past origins, and the demand that followed within the first so many periods."""
    item, origin = _cells(builder.launched[:, : periods - 1], most, work)
    demand = builder.demand_after(item, origin, bulk_orders=False)
    demand[origin[:, None] + np.arange(1, builder.horizon + 1) >= periods] = np.nan
    return item, origin, demand


def _cells(usable: Flags, most: int, work: Work) -> tuple[Ints, Ints]:
    """At most so many of the flagged items and periods, evenly spread, in the order of the periods."""
    cells = np.flatnonzero(usable.T)
    if len(cells) > most:
        # One from each of so many equal runs of cells.
        offsets = (work.random().random() + np.arange(most) * GOLDEN) % 1
        cells = cells[np.unique(((np.arange(most) + offsets) * (len(cells) / most)).astype(np.int64))]
    period, item = np.divmod(cells, len(usable))
    return item, period
