"""The public histories of the league. Every side gets the sales and the keys, and no other feature."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.distribution.loss import pinball
from app.engine.series.panel import Panel
from app.limits import Limits
from app.services.data.series_history import prepare
from app.services.models.specification import Specification
from app.tables.reading import read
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
    periods: slice = field(default_factory=lambda: slice(None))
    """Those of the file that are used."""
    columns_of_items: tuple[str, ...] = ()
    """For a file with a column for each item."""

    def read(self, folder: Path) -> tuple[Panel, Ints]:
        table = read((folder / self.file).read_bytes(), Limits()).table
        if self.columns_of_items:
            table = table.unpivot(self.columns_of_items, index=self.time, variable_name="item", value_name=self.target)
        series = {"keys": self.keys, "frequency": self.frequency, "horizon": self.span}
        series |= {"in_stock": self.in_stock, "missing": self.missing}
        asked = {"dataset": "history", "target": self.target, "time": self.time, "series": series}
        specification = Specification.model_validate(asked)
        history = prepare(table, specification)
        return history.panel, default_segments(history, specification)

    def task(self, folder: Path, *, trial: bool = False) -> Task:
        """A `trial` is for trying out ideas. It has other items or earlier periods, and so none of the scored rows."""
        panel, segment = self.read(folder)
        first, last, _ = self.periods.indices(panel.periods)
        later = {name: getattr(panel, name)[:, first:] for name in ("sales", "sold_out", "known", "supplied")}
        panel = replace(panel, first=panel.first + first, **later).until(last - first)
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
HISTORIES |= {
    # 65 weeks, and 14 months, with one December. The second is among the scored periods.
    "short walmart": replace(HISTORIES["walmart"], window=39, items=400, periods=slice(104)),
    "short rossmann": replace(HISTORIES["rossmann"], window=112, items=100, trial_cut=0, periods=slice(243, 781)),
    "seven of rossmann": replace(HISTORIES["rossmann"], items=7),
}
SET_ASIDE = {
    "yaz": History("yaz/yaz.csv", "demand", "date", ["item"], "day", 3, 126),
    "restaurants": History("restaurants/daily.csv.gz", "visitors", "date", ["restaurant"], "day", 7, 84, items=300),
    "raf": History("raf/monthly.csv.gz", "demand", "month", ["item"], "month", 6, 24, items=1500),
    "bikes": History(
        "bike_sharing/hour.csv", "rentals", "dteday", ["item"], "day", 3, 182, columns_of_items=("casual", "registered")
    ),
}
"""These have no trial. They are for the end of a piece of work, to show what holds on data that did not shape it."""
