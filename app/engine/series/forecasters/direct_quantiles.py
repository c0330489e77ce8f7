"""Quantiles of the total over a span, learned directly on the pinball loss, with no assumed distribution.

    quantile = q + s · network(the item's features, the span, how the smoothers differ over it)

where q and s are the quantile and the deviation that `smoothing` gives the span. One small network serves
all items, spans and levels. It learns the shapes that a gamma misses, such as mostly nothing and sometimes a pallet.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.learners.network import BATCH, Array, Trainer, forward
from app.engine.parts import part
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rows import Features
from app.engine.series.forecasters import smoothing
from app.engine.series.forecasters.base import FORECAST_LEVELS, Forecast, Forecaster, gamma_quantiles, recency
from app.engine.series.forecasters.examples import draw_origins
from app.engine.series.forecasters.moments import MomentForecaster, Moments
from app.engine.work import Work

MOST_EXAMPLES = 60_000
MOST_ORIGINS = 30_000
MOST_PERIODS = 200_000
FEWEST_EXAMPLES = 200
HIDDEN = (64, 32)
STEPS = (150, 1000)
EXAMPLES_PER_STEP = 30
WEIGHT_DECAY = 2
INPUT_DROPOUT = 0.1
DROPOUT_MASKS = 37
"""They are drawn once and used in turn, which is quicker."""
SIZE_POWER = 0.3
"""An example's weight grows with its deviation to this power. At 1 the largest items would drown out the rest."""


@dataclass(frozen=True)
class Spans:
    """Spans of periods ahead, each of one row's forecast. Period 1 is 0, and `stop` is left out."""

    row: Ints
    start: Ints
    stop: Ints

    @classmethod
    def every(cls, rows: int, horizon: int) -> Self:
        """For each row, the totals from period 1 on, and then the single periods."""
        ends = np.arange(1, horizon + 1)
        starts = np.append(np.zeros(horizon, dtype=np.int64), ends - 1)
        return cls(np.arange(rows).repeat(2 * horizon), np.tile(starts, rows), np.tile(ends, 2 * rows))

    def take(self, spans: Ints) -> Self:
        return type(self)(self.row[spans], self.start[spans], self.stop[spans])

    def sums(self, values: Floats) -> Floats:
        """Of rows × periods ahead, with any further axes."""
        horizon = values.shape[1]
        both = np.concatenate([np.cumsum(values, axis=1), values], axis=1).reshape(-1, *values.shape[2:])
        return np.asarray(both[self.row * 2 * horizon + self.stop - 1 + horizon * (self.start > 0)])


@part("direct_quantiles")
@dataclass(frozen=True)
class DirectQuantiles:
    base: MomentForecaster
    correlation: float
    centre: Floats
    scale: Floats
    """With `centre`, it standardises the inputs."""
    layers: tuple[Array, ...]

    def forecast(self, features: Features, horizon: int) -> Forecast:
        moments = self.base.forecast(features, horizon)
        spans = Spans.every(len(moments), horizon)
        start, deviation = _start_and_deviation(moments, self.correlation, spans)
        inputs = _standardised(_inputs(features, moments, spans, deviation), self.centre, self.scale)
        # A matrix product's last digits depend on the size of the batch. Rounding to single precision drops them.
        outputs = forward(self._exact_layers, inputs.astype(float))[-1].astype(np.float32)
        quantiles = np.maximum(np.sort(start + deviation[:, None] * outputs, axis=1), 0)
        totals, periods = quantiles.reshape(len(moments), 2, horizon, -1).transpose(1, 0, 2, 3)
        return Forecast.of(totals, periods, features)

    def gains(self) -> list[float]:
        return []

    @cached_property
    def _exact_layers(self) -> list[Array]:
        return [layer.astype(float) for layer in self.layers]


def fit(builder: FeatureBuilder, periods: int, work: Work) -> Forecaster:
    horizon, random = builder.horizon, work.random()
    smoothed = smoothing.fit(builder, periods, work)
    item, origin, demand = draw_origins(builder, periods, min(MOST_ORIGINS, MOST_PERIODS // horizon), work)
    spans = Spans.every(len(item), horizon)
    known = np.flatnonzero(~np.isnan(spans.sums(demand)))
    if len(known) < FEWEST_EXAMPLES:
        return smoothed
    spans = spans.take(known[random.random(len(known)) < MOST_EXAMPLES / len(known)])

    features = builder.ahead(item, origin)
    moments = smoothed.moments.forecast(features, horizon)
    start, deviation = _start_and_deviation(moments, smoothed.correlation, spans)
    inputs = _inputs(features, moments, spans, deviation)
    centre, scale = _centre_and_scale(inputs[:: len(inputs) // 4000 + 1])
    inputs = _standardised(inputs, centre, scale)
    actual = spans.sums(demand)
    # For each level, the output that would be exactly right.
    targets = ((actual[:, None] - start) / deviation[:, None]).astype(np.float32)
    sold = (actual > 0)[:, None]

    weights = recency(builder, periods, origin[spans.row]) * deviation**SIZE_POWER
    steps = int(np.clip(len(actual) // EXAMPLES_PER_STEP, *STEPS))
    batches = random.choice(len(actual), (steps, BATCH), p=weights / weights.sum())
    levels = FORECAST_LEVELS.astype(np.float32)
    trainer = Trainer([inputs.shape[1], *HIDDEN, len(levels)], np.zeros(len(levels)), WEIGHT_DECAY, 0, work.seed)
    masks = (random.random((DROPOUT_MASKS, BATCH, inputs.shape[1])) > INPUT_DROPOUT) / np.float32(1 - INPUT_DROPOUT)
    for step, rows in enumerate(batches):
        if step % 100 == 0:
            work.checkpoint()

        def slope(outputs: Array, rows: Ints = rows) -> Array:
            """Of the pinball loss. A quantile below zero counts as zero, so it is not wrong where nothing sold."""
            is_over = outputs > targets[rows]
            return np.asarray((is_over - levels) * (is_over | sold[rows]) / BATCH)

        trainer.step(inputs[rows] * masks[step % len(masks)], slope, 1 - step / steps)
    return DirectQuantiles(smoothed.moments, smoothed.correlation, centre, scale, tuple(trainer.average))


def _start_and_deviation(moments: Moments, correlation: float, spans: Spans) -> tuple[Floats, Floats]:
    """For each span, the quantiles that the network corrects, and the unit that it does so in."""
    mean = spans.sums(moments.mean)
    in_step = spans.sums(np.sqrt(moments.variance)) ** 2
    variance = (1 - correlation) * spans.sums(moments.variance) + correlation * in_step
    return gamma_quantiles(mean, variance), np.sqrt(variance)


def _inputs(features: Features, moments: Moments, spans: Spans, deviation: Floats) -> Floats:
    rows, horizon = moments.mean.shape
    length = spans.stop - spans.start
    # All is at the usual price, which acts through the smoothing forecast alone.
    covariate_factor = features.covariate_factor.reshape(rows, horizon)
    mean = (moments.mean / covariate_factor).astype(np.float32)
    smoothed = (features.smoothed * features.calendar_factor[:, None]).reshape(rows, horizon, -1)
    smoothed = np.where(np.isnan(smoothed), mean[:, :, None], smoothed)
    total = spans.sums(mean)
    by_period = np.hstack([features.known_changes, features.month_phase]).reshape(rows, horizon, -1)
    columns = [
        features.own[::horizon, 1:][spans.row],
        np.log(spans.sums(smoothed) / total[:, None]),
        spans.sums(np.nan_to_num(by_period)) / length[:, None] if by_period.size else np.empty((len(length), 0)),
        np.log([length, spans.stop, total / length / features.level[::horizon][spans.row]]).T,
        np.log(deviation / spans.sums(moments.mean))[:, None],
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def _centre_and_scale(inputs: Floats) -> tuple[Floats, Floats]:
    """Robust ones. An input that never varied gets an infinite scale, as nothing was learned of it."""
    inputs = np.where(np.isnan(inputs).all(axis=0), 0, inputs)
    lowest, low, median, high, highest = np.nanquantile(inputs, [0.005, 0.1, 0.5, 0.9, 0.995], axis=0)
    scale = np.maximum((high - low) / 2.5, 0.1 * (highest - lowest))
    return median.astype(np.float32), np.where(scale > 1e-4, scale, np.inf).astype(np.float32)


def _standardised(inputs: Floats, centre: Floats, scale: Floats) -> Floats:
    """With the tails drawn in, and a missing value at the centre."""
    standard = (inputs - centre) / scale
    standard /= 1 + np.abs(standard) / 4
    standard[np.isnan(standard)] = 0
    return np.asarray(standard)
