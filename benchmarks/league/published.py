"""Three tasks of fev-bench and GIFT-Eval, against Chronos-2: as run here, and as those leaderboards score it.

A score is the mean over the levels 0.1 to 0.9 of twice the pinball loss of single periods, over a scale. The windows
end the history and do not overlap, and each has a model of only its past.
"""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.distribution.loss import pinball
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from app.services.data.series_history import prepare
from app.services.models.specification import Specification
from benchmarks import report
from benchmarks.league.pretrained import chronos_quantiles

LEVELS = np.arange(1, 10) / 10


def by_each_item(loss: Floats, past: Floats, _: Floats) -> float:
    """fev-bench divides each item's loss by its mean absolute change from period to period."""
    changes = np.abs(np.diff(past, axis=1))
    scored = (~np.isnan(loss)).any(axis=1) & (changes > 0).any(axis=1)
    return float((np.nanmean(loss[scored], axis=1) / np.nanmean(changes[scored], axis=1)).mean())


def by_all_items(loss: Floats, _: Floats, actual: Floats) -> float:
    """GIFT-Eval divides by the mean of all actual values."""
    return float(np.nanmean(loss) / np.nanmean(actual))


def rossmann(folder: Path) -> pl.DataFrame:
    days = pl.read_csv(folder / "rossmann/daily.csv.gz", try_parse_dates=True)
    weeks = days.group_by("store", time=pl.col("date").dt.truncate("1w")).agg(
        pl.col("sales").sum(), pl.col("open", "promo", "school_holiday").mean(), days=pl.len()
    )
    return weeks.filter(days=7).sort("store", "time")


def walmart(folder: Path) -> pl.DataFrame:
    """The departments that still traded in the last week, and have ten weeks before the test: 2,938, to the
    leaderboard's 2,936."""
    weeks = pl.read_csv(folder / "walmart/weekly.csv.gz", try_parse_dates=True).rename({"week": "time"})
    time, item = pl.col("time"), ["store", "dept"]
    weeks_before = (time <= weeks["time"].max() - timedelta(weeks=39)).sum()
    return weeks.filter(time.max().over(item) == time.max(), weeks_before.over(item) >= 10)


def restaurants(folder: Path) -> pl.DataFrame:
    days = pl.read_csv(folder / "restaurants/daily.csv.gz", try_parse_dates=True)
    return days.rename({"date": "time", "visitors": "sales"})


@dataclass(frozen=True)
class PublishedTask:
    read: Callable[[Path], pl.DataFrame]
    keys: list[str]
    features: list[str]
    frequency: str
    horizon: int
    windows: int
    scaled: Callable[[Floats, Floats, Floats], float]
    published: float

    def score(self, folder: Path) -> tuple[int, float, float]:
        """The count of items, then Fractile's and Chronos-2's mean over the windows."""
        series = {"keys": self.keys, "frequency": self.frequency, "horizon": self.horizon, "missing": "unknown"}
        asked = {"dataset": "history", "target": "sales", "time": "time", "features": self.features, "series": series}
        history = prepare(self.read(folder), Specification.model_validate(asked))
        panel, scores = history.panel, []
        for start in panel.periods - self.horizon * np.arange(1, self.windows + 1):
            past = panel.until(start)
            model = train(past, history.encoder, self.horizon, Work()).model
            demand = Backtest(model, model.feature_builder(past), start, Work()).joint_demand(0)
            quantiles = [demand.total(range(step, step + 1)).quantiles(LEVELS) for step in range(self.horizon)]
            theirs = chronos_quantiles(past.sales, self.horizon, LEVELS, panel.known)
            actual = panel.sales[:, start : start + self.horizon]
            scores.append([self._scored(one, past.sales, actual) for one in (np.stack(quantiles, axis=1), theirs)])
        return panel.items, *np.mean(scores, axis=0)

    def _scored(self, quantiles: Floats, past: Floats, actual: Floats) -> float:
        """A period with no row is not scored, nor is an item with no past."""
        actual = np.where(np.isnan(past).all(axis=1, keepdims=True), np.nan, actual)
        loss = pinball(quantiles.reshape(-1, len(LEVELS)), actual.ravel(), LEVELS).mean(axis=1)
        return self.scaled(2 * loss.reshape(actual.shape), past, actual)


TASKS = {
    "Rossmann by week": PublishedTask(
        rossmann, ["store"], ["open", "promo", "school_holiday"], "week", 13, 8, by_each_item, 0.308
    ),
    "Walmart": PublishedTask(walmart, ["store", "dept"], ["holiday"], "week", 39, 1, by_each_item, 0.648),
    "Restaurants": PublishedTask(restaurants, ["restaurant"], [], "day", 30, 1, by_all_items, 0.254),
}


def published(options: Namespace) -> list[bool]:
    rows, met = [], []
    for name, task in TASKS.items():
        items, ours, theirs = task.score(options.data)
        scores = (f"{score:.3f}" for score in (ours, theirs, task.published))
        rows.append([name, items, f"{task.horizon} × {task.windows}", *scores])
        met.append(report.target(f"{name}: at or below Chronos-2", ours <= min(theirs, task.published)))
    header = ["Task", "Items", "Horizon × windows", "Fractile", "Chronos-2", "Chronos-2, as published"]
    report.table("Published tasks", header, rows)
    return met
