"""The public histories of the league. Every side gets the sales and the keys, and no other feature."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from app.engine.arrays import Floats, Ints
from app.engine.distribution.loss import pinball
from app.engine.series.panel import Panel
from app.services.data.series_history import prepare
from app.services.models.specification import Specification
from benchmarks.series_data import default_segments

LEVELS = np.array([0.5, 0.8, 0.9, 0.95])
MOST_ORIGINS = 26


@dataclass(frozen=True)
class Task:
    """Each side is trained once, on the periods before `start`. It then gets the sales as they come."""

    panel: Panel
    span: int
    start: int
    segment: Ints | None = None
    """Which items adapt together, as the service would have it."""

    @property
    def origins(self) -> Ints:
        """Those that are scored. A stride of 7 would see only one weekday."""
        first, last = self.start - 1, self.panel.periods - 1 - self.span
        stride = (last - first) // MOST_ORIGINS + 1
        return np.arange(first, last + 1, stride + (stride == 7))

    @property
    def demand(self) -> Floats:
        """Items × periods, with NaN before an item's first sale and where it was sold out."""
        launched = np.logical_or.accumulate(self.panel.sales > 0, axis=1)
        return np.where(launched & ~self.panel.sold_out, self.panel.sales, np.nan)

    def totals(self, origins: Ints) -> Floats:
        """Of the span after each origin, as origins × items. NaN unless the item had been launched by the origin."""
        demand = self.demand
        launched = np.logical_or.accumulate(demand > 0, axis=1)
        totals = np.array([demand[:, origin + 1 : origin + 1 + self.span].sum(axis=1) for origin in origins])
        return np.where(launched[:, origins].T, totals, np.nan)

    def loss(self, quantiles: Floats) -> float:
        """Of quantiles as scored origins × items × levels."""
        return mean_loss(quantiles, self.totals(self.origins))


def mean_loss(quantiles: Floats, totals: Floats) -> float:
    known = ~np.isnan(totals)
    return float(pinball(quantiles[known], totals[known], LEVELS).mean())


@dataclass(frozen=True)
class History:
    file: str
    target: str
    time: str
    keys: list[str]
    frequency: str
    span: int
    window: int
    """The periods at the end that are scored."""
    items: int | None = None
    """The size of a random part of the items, where all would take too long."""
    in_stock: str | None = None
    missing: str = "zero"
    trial_cut: int = 0
    """For trials, so many periods are cut off the end."""

    def read(self, folder: Path) -> tuple[Panel, Ints]:
        table = pl.read_csv(folder / self.file, try_parse_dates=True, infer_schema_length=None)
        series = {"keys": self.keys, "frequency": self.frequency, "horizon": self.span}
        series |= {"in_stock": self.in_stock, "missing": self.missing}
        asked = {"dataset": "history", "target": self.target, "time": self.time, "series": series}
        specification = Specification.model_validate(asked)
        history = prepare(table, specification)
        return history.panel, default_segments(history, specification)

    def task(self, folder: Path, *, trial: bool = False) -> Task:
        """A `trial` is for trying out ideas. It has other items or earlier periods, and so none of the scored rows."""
        panel, segment = self.read(folder)
        if self.items is not None:
            shuffled = np.random.default_rng(0).permutation(panel.items)
            items = np.sort(shuffled[-self.items :] if trial else shuffled[: self.items])
            panel, segment = panel.take(items), segment[items]
        if trial:
            panel = panel.until(panel.periods - self.trial_cut)
        return Task(panel, self.span, panel.periods - self.window, segment)


HISTORIES = {
    "VN2": History(
        "vn2/history.csv.gz", "sales", "week", ["Store", "Product"], "week", 3, 28, in_stock="in_stock", trial_cut=64
    ),
    "M5": History("m5/daily.csv.gz", "sales", "date", ["item_id", "store_id"], "day", 14, 112, trial_cut=224),
    "online retail": History(
        "online_retail/order_lines.csv.gz", "Quantity", "InvoiceDate", ["StockCode"], "day", 7, 32, items=1000
    ),
    "rossmann": History(
        "rossmann/daily.csv.gz", "sales", "date", ["store"], "day", 7, 224, items=200, missing="unknown", trial_cut=112
    ),
    "walmart": History("walmart/weekly.csv.gz", "sales", "week", ["store", "dept"], "week", 3, 51, items=800),
    "beer": History("beer/monthly.csv.gz", "volume", "month", ["agency", "sku"], "month", 2, 12, trial_cut=12),
    "man": History("man/weekly.csv.gz", "demand", "week", ["sku"], "week", 8, 48, items=1200),
}
SET_ASIDE = {
    "yaz": History("yaz/yaz.csv", "demand", "date", ["item"], "day", 3, 126),
    "restaurants": History("restaurants/daily.csv.gz", "visitors", "date", ["restaurant"], "day", 7, 84, items=300),
    "raf": History("raf/monthly.csv.gz", "demand", "month", ["item"], "month", 6, 24, items=1500),
}
"""These have no trial. They are for the end of a piece of work, to show what holds on data that did not shape it."""
