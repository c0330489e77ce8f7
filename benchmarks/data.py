"""The public data sets, read from the folder given with --data, and the splits that all methods share."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl


@dataclass(frozen=True)
class Table:
    file: str
    target: str
    features: list[str]
    categorical: list[str]
    time: str
    date_format: str | None = None

    def read(self, folder: Path) -> pl.DataFrame:
        return pl.read_csv(folder / self.file, infer_schema_length=None).select(*self.features, self.target)

    def read_in_time(self, folder: Path) -> pl.DataFrame:
        """With the time of each row, and sorted by it."""
        rows = pl.read_csv(folder / self.file, infer_schema_length=None)
        if self.date_format:
            rows = rows.with_columns(pl.col(self.time).str.to_date(self.date_format))
        return rows.select(*dict.fromkeys([*self.features, self.time]), self.target).sort(
            self.time, maintain_order=True
        )


BIKE = Table(
    "bike_sharing/hour.csv",
    "cnt",
    [
        *("season", "yr", "mnth", "hr", "holiday", "weekday", "workingday"),
        *("weathersit", "temp", "atemp", "hum", "windspeed"),
    ],
    [],
    "dteday",
    "%m/%d/%y",
)


JUICE = Table(
    "orange_juice/weekly.csv", "cartons", ["store", "brand", "week", "price", "feat", "deal"], ["store"], "week"
)
YAZ = Table(
    "yaz/yaz.csv",
    "demand",
    [
        *("item", "weekday", "month", "year", "is_holiday", "is_closed", "weekend"),
        *("wind", "clouds", "rain", "sunshine", "temperature"),
    ],
    [],
    "date",
    "%Y-%m-%d",
)
TABLES = {"bike sharing": BIKE, "orange juice": JUICE, "yaz": YAZ}


def hold_out(table: pl.DataFrame, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A random 90% as history, in random order, and the other 10% to test on."""
    shuffled = table[np.random.default_rng(seed).permutation(len(table))]
    cut = int(0.9 * len(table))
    return shuffled[:cut], shuffled[cut:]
