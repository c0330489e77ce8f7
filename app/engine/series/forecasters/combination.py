"""Combines forecasters by averaging their quantiles, with weights from their loss on rolling origins.

The weights are a posterior mean. Every mix on a grid starts out equally likely, and is weighed by

    exp(−n · log(its pinball loss))

where n is the number of independent outcomes that the origins are worth. So a short history gives weights near
equal, and only clear evidence gives one forecaster all. Steady and intermittent items get weights of their own, and
so do short and long spans, each borrowing the others' evidence at a discount.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from app.engine.adaptation.tracking import effective_sample_size
from app.engine.arrays import Floats
from app.engine.parts import part
from app.engine.series.features.rows import Features
from app.engine.series.forecasters.base import FORECAST_LEVELS, Forecast, Forecaster
from app.engine.series.rolling_origins import Actuals, by_span, tracked_spans

GRID_STEPS = 8
JUDGED = slice(2, 8)
"""Of `FORECAST_LEVELS`: from 0.25 to 0.95."""
MOST_ROWS = 6000
INTRACLASS_CORRELATION = 0.05
"""Assumed between the losses of items at one origin. So no number of items is worth more than 1 / this."""
BORROWED = 0.3
SIMPLEST_PRIOR, FEW_ROWS = 4, 1500
"""On little data the prior favours the first forecaster, which has the fewest parameters, by up to this log odds."""


@part("combination")
@dataclass(frozen=True)
class Combination:
    kinds: tuple[str, ...]
    members: tuple[Forecaster, ...]
    weights: Floats
    """(Totals, single periods) × spans × (intermittent, steady) × members."""

    def forecast(self, features: Features, horizon: int) -> Forecast:
        return combined([member.forecast(features, horizon) for member in self.members], self.weights)

    def gains(self) -> list[float]:
        return next((gains for member in self.members if (gains := member.gains())), [])


def combined(forecasts: list[Forecast], weights: Floats) -> Forecast:
    """An item's weights lie between those of the two kinds, so that they do not jump as it sells more often."""
    steadiness = _steadiness(forecasts[0])[:, None]
    totals = np.zeros_like(forecasts[0].totals)
    periods = np.zeros_like(totals)
    for forecast, own_weights in zip(forecasts, weights.astype(np.float32).transpose(3, 0, 2, 1), strict=True):
        for mixed, quantiles, (intermittent, steady) in zip(
            (totals, periods), (forecast.totals, forecast.periods), own_weights, strict=True
        ):
            mixed += (intermittent + steadiness * (steady - intermittent))[:, :, None] * quantiles
    return replace(forecasts[0], totals=totals, periods=periods)


def fit_weights(forecasts: list[Forecast], actuals: Actuals) -> Floats:
    mixes = [mix for mix in product(range(GRID_STEPS + 1), repeat=len(forecasts)) if sum(mix) == GRID_STEPS]
    grid = np.array(mixes, dtype=np.float32) / GRID_STEPS
    spans = tracked_spans(actuals.horizon)
    evidence = np.array([_log_likelihoods(forecasts, actuals, span, grid) for span in spans])
    # The spans see the same periods, so together they are worth no more than one.
    of_both_kinds = evidence.sum(axis=1, keepdims=True)
    log_posterior = (1 - BORROWED) * ((1 - BORROWED) * evidence + BORROWED * of_both_kinds)
    log_posterior += BORROWED * of_both_kinds.mean(axis=0)
    log_posterior += grid[:, 0] * SIMPLEST_PRIOR * FEW_ROWS / (FEW_ROWS + len(actuals.demand))
    posterior = np.exp(log_posterior - log_posterior.max(axis=2, keepdims=True))
    return by_span(posterior @ grid / posterior.sum(axis=2, keepdims=True), actuals.horizon)


def _steadiness(forecast: Forecast) -> Floats:
    return np.asarray(np.clip(2 * forecast.share_sold - 0.6, 0, 1), dtype=np.float32)


def _log_likelihoods(forecasts: list[Forecast], actuals: Actuals, span: range, grid: Floats) -> Floats:
    """(Intermittent, steady) × mixes."""
    actual = actuals.total(span)
    rows = np.flatnonzero(~np.isnan(actual) & ~forecasts[0].idle)
    if not len(rows):
        return np.zeros((2, len(grid)))
    origins = len(np.unique(actuals.origin[rows]))
    items = len(rows) / origins
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    quantiles = np.array([forecast.quantiles(span)[rows, JUDGED] for forecast in forecasts])
    # Large items count more, though by less than their size.
    width = (quantiles[:, :, -1] - quantiles[:, :, 0]).mean(axis=0)
    size_weight = 1 / np.sqrt(width + 0.1 * width.mean() + 1e-30)

    levels = FORECAST_LEVELS[JUDGED].astype(np.float32)
    mixed = grid @ quantiles.reshape(len(forecasts), -1)
    shortfall = actual[rows].astype(np.float32).repeat(len(levels)) - mixed
    pinball = np.tile(levels, len(rows)) * shortfall - np.minimum(shortfall, 0)
    losses = pinball.reshape(len(grid), len(rows), -1) @ np.ones_like(levels)
    steadiness = _steadiness(forecasts[0])[rows]
    kinds = np.array([1 - steadiness, steadiness])
    independent = origins / len(span) * effective_sample_size(items * kinds.mean(axis=1), INTRACLASS_CORRELATION)
    return np.asarray(-independent[:, None] * np.log((kinds * size_weight) @ losses.T + 1e-30))
