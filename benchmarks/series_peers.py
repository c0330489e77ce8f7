"""Other ways to forecast and order for many items."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExponentiallyWeightedMean, RollingMean
from mlforecast.target_transforms import LocalStandardScaler
from mlforecast.utils import PredictionIntervals

from app.engine.arrays import Floats, Ints
from app.engine.inventory.simulation import Policy
from app.engine.inventory.stock import Stock
from app.engine.series.features.rolling import window_sums
from app.engine.series.panel import Panel
from app.engine.series.rules_of_thumb import moving_average
from benchmarks.measuring import fastest

warnings.filterwarnings("ignore", module="mlforecast|utilsforecast|sklearn")


def vn2_benchmark(panel: Panel, start: int) -> Policy:
    """The competition's own: four weeks' cover of a 13-week average, with one seasonal factor for each ISO week."""
    labels = [panel.clock.label(panel.first + period) for period in range(panel.periods + 4)]
    week = np.array([date.fromisoformat(label).isocalendar().week for label in labels])

    def policy(period: int, stock: Stock) -> Floats:
        now = start + period
        sales = np.where(panel.sold_out, np.nan, panel.sales)[:, :now]
        means = pd.Series(np.nanmean(sales, axis=0)).groupby(week[:now]).mean()
        factor = (means / means.mean()).reindex(week, fill_value=1).to_numpy()
        level = moving_average(sales / factor[:now], 13)[0][:, -1]
        return np.maximum(np.rint(level * factor[now : now + 4].sum() - stock.inventory_position), 0)

    return policy


def mlforecast_quantiles(panel: Panel, span: int, origins: Ints, levels: Floats, *, scaled: bool) -> Floats:
    """Quantiles of the total after each origin, as origins × items × levels, trained up to the first origin.

    Its target is the running total over the span, so that its intervals calibrate that total and are not summed.
    It gets the groups, the known features, the calendar and last year, and sold-out periods are filled for it.
    """
    daily, timescales = panel.clock.frequency == "day", panel.clock.timescales
    sales = np.where(panel.sold_out, np.nan, panel.sales)
    sales = np.where(np.isnan(sales), moving_average(sales, timescales.window)[0], sales)
    step = {"day": "D", "week": "7D", "month": "MS"}[panel.clock.frequency]
    first = panel.clock.label(panel.first) if panel.clock.dated else "2001-01-01"
    dates = pd.date_range(first, periods=panel.periods, freq=step)
    known = np.nan_to_num(panel.known[:, : panel.periods], nan=-1).transpose(2, 0, 1)
    future = {f"known{n}": window_sums(values, span).ravel() for n, values in enumerate(known)}
    static = {f"group{n}": group.repeat(panel.periods) for n, group in enumerate(panel.groups.T)}
    ids = {"unique_id": np.arange(panel.items).repeat(panel.periods), "ds": np.tile(dates, panel.items)}
    table = pd.DataFrame({**ids, "y": window_sums(sales, span).ravel(), **future, **static})

    def between(after: int, until: int) -> pd.DataFrame:
        return table[(table["ds"] > dates[after]) & (table["ds"] <= dates[until])]

    objective = {} if scaled else {"objective": "tweedie", "tweedie_variance_power": 1.2}
    model = MLForecast(
        {"m": LGBMRegressor(n_estimators=200, learning_rate=0.05, verbose=-1, n_jobs=1, **objective)},
        freq=step,
        lags=sorted({1, 2, 3, span + 1, 2 * span + 1, timescales.year - span + 1}),
        lag_transforms={
            1: [
                *(RollingMean(timescales.window * times, min_samples=1) for times in (1, 2, 4)),
                *(ExponentiallyWeightedMean(alpha) for alpha in (0.05, 0.3)),
            ]
        },
        date_features=["dayofweek", "day", "month"] if daily else ["month" if step == "MS" else "week"],
        target_transforms=[LocalStandardScaler()] if scaled else None,
    )
    intervals = PredictionIntervals(n_windows=min(40, origins[0] // (3 * span)), h=span)
    history = between(span - 1, origins[0])
    model.fit(history, static_features=list(static), dropna=False, max_horizon=span, prediction_intervals=intervals)
    confidences, found = [round(100 * (2 * level - 1)) for level in levels], []
    for last, origin in zip([origins[0], *origins], origins, strict=False):
        if origin > last:
            model.update(between(last, origin))
        ahead = between(origin, origin + span)[[*ids, *future]] if future else None
        bounds = model.predict(span, level=confidences, X_df=ahead).groupby("unique_id").last()
        found.append(bounds[[f"m-hi-{confidence}" for confidence in confidences]].to_numpy())
    return np.maximum(found, 0)


def mlforecast_on_defaults(history: pl.DataFrame, horizon: int, levels: Floats) -> tuple[float, Floats]:
    """The seconds that it takes to fit, and each item's quantiles in each period ahead.

    LightGBM and the conformal intervals have their default settings. It needs lags, and gets a usual set.
    """
    item = history.select(pl.struct("store", "sku").rle_id()).to_series().to_numpy()
    table = pd.DataFrame({"unique_id": item, "ds": history["week"].to_numpy(), "y": history["units"].to_numpy() * 1.0})
    model = MLForecast(
        {"m": LGBMRegressor(verbose=-1)},
        freq="W-MON",
        lags=[1, 2, 3, 4, 52],
        lag_transforms={1: [RollingMean(4), RollingMean(13), ExponentiallyWeightedMean(0.1)]},
        date_features=["week"],
    )
    taken = fastest(lambda: model.fit(table, prediction_intervals=PredictionIntervals(h=horizon)), repeats=2)
    confidences = [round(100 * (2 * level - 1)) for level in levels]
    bounds = model.predict(horizon, level=[one for one in confidences if one])
    return taken, np.maximum(bounds[[f"m-hi-{one}" if one else "m" for one in confidences]].to_numpy(), 0)
