"""The public histories of many items over time."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.arrays import Ints
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from app.services.data.series_history import SeriesHistory, prepare
from app.services.models.specification import Specification
from app.services.upkeep.segments import numbered, with_chosen_columns


def default_segments(history: SeriesHistory, specification: Specification) -> Ints:
    """Which items adapt together, as the service would have it."""
    monitoring = with_chosen_columns(MonitoringState(0, 0), specification, history.items, [])
    return numbered(history.segments(monitoring))[1]


@dataclass(frozen=True)
class Sales:
    file: str
    asked: dict[str, Any]
    lead_time: int
    review_period: int
    window: int
    """The periods between two trainings."""
    windows: int
    is_summed: bool = False

    @property
    def span(self) -> int:
        return self.lead_time + self.review_period

    @property
    def specification(self) -> Specification:
        series = self.asked["series"] | {"horizon": self.span}
        return Specification.model_validate(self.asked | {"dataset": "history", "series": series})

    def read(self, folder: Path) -> SeriesHistory:
        table, asked = pl.read_csv(folder / self.file, try_parse_dates=True, infer_schema_length=None), self.asked
        if self.is_summed:
            features = [
                pl.col(name).mean() if table[name].dtype.is_numeric() else pl.col(name).first()
                for name in asked.get("features", [])
            ]
            groups = table.with_columns(all=pl.lit("all")).group_by(
                *asked["series"]["keys"], asked["time"], maintain_order=True
            )
            table = groups.agg(pl.col(asked["target"]).sum(), *features)
        return prepare(table, self.specification)

    def summed(self, keys: list[str]) -> "Sales":
        """The totals by some of the keys, with the mean of each feature that is a number and the first of any other."""
        series = {"keys": keys or ["all"], "frequency": self.asked["series"]["frequency"]}
        return replace(self, asked=self.asked | {"series": series}, is_summed=True)

    def segment(self, history: SeriesHistory) -> Ints:
        return default_segments(history, self.specification)

    def backtests(self, history: SeriesHistory) -> list[Backtest]:
        """The last windows of the history, one after another, each with a model of only its past."""
        backtests = []
        for number in range(self.windows, 0, -1):
            start = history.panel.periods - number * self.window
            model, *_ = train(history.panel.until(start), history.encoder, self.span, Work())
            builder = model.feature_builder(history.panel.until(start + self.window))
            backtests.append(Backtest(model, builder, start, Work(), self.segment(history)))
        return backtests


VN2 = Sales(
    "vn2/history.csv.gz",
    {
        "target": "sales",
        "time": "week",
        "series": {
            "keys": ["Store", "Product"],
            "frequency": "week",
            "in_stock": "in_stock",
            "attributes": ["ProductGroup", "Department"],
        },
    },
    lead_time=2,
    review_period=1,
    window=8,
    windows=8,
)
M5 = Sales(
    "m5/daily.csv.gz",
    {
        "target": "sales",
        "time": "date",
        "features": ["sell_price", "event_name_1", "snap"],
        "series": {"keys": ["item_id", "store_id"], "frequency": "day", "attributes": ["dept_id"]},
    },
    lead_time=7,
    review_period=7,
    window=56,
    windows=4,
)
YAZ = Sales(
    "yaz/yaz.csv",
    {
        "target": "demand",
        "time": "date",
        "features": ["is_holiday", "is_closed"],
        "series": {"keys": ["item"], "frequency": "day"},
    },
    lead_time=2,
    review_period=1,
    window=42,
    windows=6,
)
WALMART = Sales(
    "walmart/weekly.csv.gz",
    {"target": "sales", "time": "week", "series": {"keys": ["store", "dept"], "frequency": "week"}},
    lead_time=2,
    review_period=1,
    window=13,
    windows=2,
)
SALES = {"VN2": VN2, "M5": M5, "yaz": YAZ}
