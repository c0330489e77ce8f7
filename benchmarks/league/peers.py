"""The peers. Each gives quantiles of the total over the span, as scored origins × items × levels."""

import warnings

import lightgbm
import numpy as np
import pandas as pd
from statsforecast import models

from app.engine.arrays import Floats, Ints
from benchmarks.league.histories import LEVELS, Task, mean_loss
from benchmarks.league.pretrained import chronos_quantiles
from benchmarks.series_peers import mlforecast_quantiles

WINDOWS = {"day": (3, 7, 14, 28, 112), "week": (2, 4, 8, 13, 52), "month": (2, 3, 6, 12, 24)}
MOST_EXAMPLES = 150_000
BANDS = 8


def direct(task: Task) -> Floats:
    """A LightGBM model for each level, on the pinball loss of the total over the item's scale."""
    span, timescales = task.span, task.panel.clock.timescales
    demand = pd.DataFrame(task.demand.T)
    windows = WINDOWS[task.panel.clock.frequency]
    means = [demand.rolling(window, min_periods=1).mean() for window in windows]
    scale = (means[3] + means[4]) / 2 + 0.02 * np.nanquantile(demand[demand > 0].iloc[: task.start], 0.1)
    past_span = demand.rolling(span, min_periods=1).mean()
    cycle = timescales.week or 1
    back = cycle * -(-span // cycle)
    last_year = past_span.shift(timescales.year - span)
    level_last_year = means[3].shift(timescales.year)
    recent = demand.rolling(windows[3], min_periods=1)
    scaled = [
        *means,
        *(demand.shift(lag) for lag in range(3)),
        past_span.shift(back - span),
        past_span.shift(back + cycle - span),
        last_year,
        recent.std(),
        recent.max(),
        recent.median(),
    ]
    rise_of_all = last_year.sum(axis=1, min_count=1) / level_last_year.sum(axis=1, min_count=1)
    features = [
        *(one / scale for one in scaled),
        np.log(scale),
        (demand > 0).where(demand.notna()).rolling(windows[4], min_periods=1).mean(),
        last_year / (level_last_year + 0.1 * scale),
        (scale * 0).add(rise_of_all, axis=0),
    ]
    x = np.stack([one.to_numpy(np.float32) for one in features], axis=2)
    scale = span * scale.to_numpy()
    origins = np.arange(task.start - span)
    y = task.totals(origins) / scale[origins]
    origin, item = np.nonzero(np.isfinite(y))
    chosen = np.random.default_rng(0).permutation(len(item))[:MOST_EXAMPLES]
    cells = origin[chosen], item[chosen]
    data = lightgbm.Dataset(x[cells], y[cells], weight=np.sqrt(scale[cells]), params={"verbosity": -1})
    asked = x[task.origins].reshape(-1, x.shape[2])
    options = {"objective": "quantile", "learning_rate": 0.05, "verbosity": -1, "num_threads": 1}
    ratios = [lightgbm.train(options | {"alpha": level}, data, 250).predict(asked) for level in LEVELS]
    quantiles = np.sort(np.column_stack(ratios), axis=1).reshape(len(task.origins), -1, len(LEVELS))
    return np.maximum(quantiles * np.nan_to_num(scale[task.origins])[:, :, None], 0)


def smoothing(task: Task) -> Floats:
    """Simple exponential smoothing over the weekday's pattern, with the one weight that fits all items best."""
    demand = task.demand
    cycle = task.panel.clock.timescales.week or 1
    weekday = np.arange(demand.shape[1] + task.span) % cycle
    with warnings.catch_warnings(action="ignore"):
        past = demand[:, : task.start]
        by_weekday = np.column_stack([np.nanmean(past[:, day::cycle], axis=1) for day in range(cycle)])
        pattern = by_weekday / np.nanmean(by_weekday, axis=1, keepdims=True)
        common = np.nanmean(pattern, axis=0)
    sales = (past > 0).sum(axis=1, keepdims=True)
    pattern = ((sales * np.nan_to_num(pattern, nan=1) + 20 * common) / (sales + 20))[:, weekday]
    ahead = np.column_stack([pattern[:, t + 1 : t + 1 + task.span].sum(axis=1) for t in range(demand.shape[1])])
    exposure = pd.DataFrame(np.where(np.isnan(demand), np.nan, pattern[:, : demand.shape[1]]).T)

    def forecasts(weight: float) -> Floats:
        level = pd.DataFrame(demand.T).ewm(alpha=weight).mean() / (exposure.ewm(alpha=weight).mean() + 1e-9)
        return np.nan_to_num(level.to_numpy() * ahead.T)

    origins = np.arange(task.start // 3, task.start - task.span)
    totals = task.totals(origins)

    def loss(mean: Floats) -> float:
        return mean_loss(_banded(mean[origins], totals, mean[origins]), totals)

    mean = min(map(forecasts, (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)), key=loss)
    return _banded(mean[origins], totals, mean[task.origins])


def mlforecast(task: Task) -> Floats:
    """The better of its results on scaled and on unscaled sales."""
    both = (mlforecast_quantiles(task.panel, task.span, task.origins, LEVELS, scaled=one) for one in (False, True))
    return min(both, key=task.loss)


def statsforecast(task: Task) -> Floats:
    """The model that fits a sample of the items best before the test, with the quantiles of its residuals there.

    Its own intervals are for single periods, and most of its models for intermittent demand have none.
    """
    timescales = task.panel.clock.timescales
    season = timescales.week or timescales.year
    candidates = [
        lambda: models.AutoETS(season_length=season if season <= 24 else 1),
        lambda: models.OptimizedTheta(season_length=season),
        models.CrostonOptimized,
        models.IMAPA,
        lambda: models.TSB(alpha_d=0.1, alpha_p=0.1),
    ]
    origins = _calibration_origins(task)
    totals, demand = task.totals(origins), task.demand
    sample = slice(None, None, len(demand) // 60 + 1)

    def loss(candidate: object) -> float:
        mean = _forecast_totals(candidate, demand[sample], origins, task.span)
        return mean_loss(_banded(mean, totals[:, sample], mean), totals[:, sample])

    best = min(candidates, key=loss)
    past, ahead = (_forecast_totals(best, demand, some, task.span) for some in (origins, task.origins))
    return _banded(past, totals, ahead)


def chronos(task: Task) -> Floats:
    """The best of three: Chronos-2's own quantiles, those of its residuals before the test, and the mean of both.

    It has no quantiles of a total, so it is given the rolling total as its series. In trials, totals that do not
    overlap were worse, and so was each item forecast on its own.
    """
    rolling_totals = task.span * pd.DataFrame(task.demand.T).rolling(task.span, min_periods=1).mean().to_numpy().T
    grid = np.arange(1, 20) / 20

    def forecast(origins: Ints) -> Floats:
        return np.array([chronos_quantiles(rolling_totals[:, : end + 1], task.span, grid)[:, -1] for end in origins])

    origins = _calibration_origins(task)
    past, ahead = forecast(origins), forecast(task.origins)
    own = ahead[..., grid.searchsorted(LEVELS)]
    calibrated = _banded(past.mean(axis=2), task.totals(origins), ahead.mean(axis=2))
    return min(own, calibrated, (own + calibrated) / 2, key=task.loss)


def _calibration_origins(task: Task) -> Ints:
    """Spread over the latest periods whose totals end before the test."""
    count = int(np.clip(3000 // task.panel.items, 8, 100))
    last = task.start - 1 - task.span
    first = max(last - max(task.panel.clock.timescales.calibration, count), last // 2)
    return np.unique(np.linspace(first, last, count).astype(int))


def _forecast_totals(candidate: object, demand: Floats, origins: Ints, span: int) -> Floats:
    """As origins × items. A model with parameters is fitted at the first origin, and then runs on with them."""
    totals = np.zeros((len(origins), len(demand)))
    for item, sales in enumerate(demand):
        sales, model = pd.Series(sales).ffill().to_numpy(), None
        for row, origin in enumerate(origins):
            past = sales[: origin + 1][-730:]
            past = past[~np.isnan(past)]
            if not len(past):
                continue
            try:
                with warnings.catch_warnings(action="ignore"):
                    model = model or candidate().fit(past)
                    run = model.forward if isinstance(model, models.AutoETS | models.AutoTheta) else model.forecast
                    totals[row, item] = run(y=past, h=span)["mean"].sum()
            except Exception:  # It refuses very short series, with errors of several kinds.
                totals[row, item] = past.mean() * span
    return np.maximum(np.nan_to_num(totals), 0)


def _banded(past_mean: Floats, past_totals: Floats, mean: Floats) -> Floats:
    """Quantiles of the residuals over √(m + 0.1·m²), in bands of the forecast m."""

    def scale(forecast: Floats) -> Floats:
        return np.sqrt(forecast + 0.1 * forecast**2 + 0.01)

    known = ~np.isnan(past_totals)
    past_mean, scores = past_mean[known], ((past_totals - past_mean) / scale(past_mean))[known]
    edges = np.unique(np.quantile(past_mean, np.arange(1, BANDS) / BANDS, method="lower"))
    edges = edges[edges < past_mean.max()]
    band = np.searchsorted(edges, past_mean)
    table = np.array([np.quantile(scores[band == number], LEVELS) for number in range(len(edges) + 1)])
    return np.maximum(mean[..., None] + scale(mean)[..., None] * table[np.searchsorted(edges, mean)], 0)


PEERS = {
    "direct": direct,
    "smoothing": smoothing,
    "mlforecast": mlforecast,
    "statsforecast": statsforecast,
    "Chronos-2": chronos,
}
