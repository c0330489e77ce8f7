"""Price models on real categories, forwards in time, against a log-log regression for each product."""

from argparse import Namespace
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
from joblib import Parallel, delayed

from app.storage.migrate import migrate
from benchmarks import report
from tests.caller import Caller, ok

LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.95])
KINDS = ("table", "series")
WINDOW_EDGES = (0.6, 0.7, 0.8, 0.9, 1)
"""As shares of the periods. A model is trained at the start of each window."""
FEWEST_ROWS = 8
RELEASE_0_1_0 = {
    ("orange juice", "table"): 50.480,
    ("orange juice", "series"): 59.771,
    ("cheese", "table"): 376.534,
    ("cheese", "series"): 365.153,
    ("beer", "table"): 5063.256,
    ("beer", "series"): 80.661,
}
"""The losses that `categories` gives on that release."""


@dataclass(frozen=True)
class Category:
    file: str
    target: str
    keys: list[str]
    """The last one names the product."""
    drivers: list[str]
    time: str
    frequency: str

    def read(self, folder: Path, *, trial: bool) -> pl.DataFrame:
        """A trial has only the periods before the first reported window."""
        table = pl.read_csv(folder / self.file, infer_schema_length=None, try_parse_dates=True)
        if self.time not in table.columns:
            table = table.with_columns(pl.int_range(1, pl.len() + 1).over(self.keys).alias(self.time))
        table = table.filter(pl.col("price") > 0).sort(self.time, maintain_order=True)
        period = table[self.time].rank("dense")
        table = table.with_columns(pl.col(self.keys).cast(str), period=period)
        return table.filter(period <= WINDOW_EDGES[0] * period.to_numpy().max()) if trial else table


CATEGORIES = {
    "orange juice": Category(
        "orange_juice/weekly.csv", "cartons", ["store", "brand"], ["feat", "deal"], "week", "week"
    ),
    "cheese": Category("cheese/weekly.csv", "units", ["retailer"], ["display"], "week", "week"),
    "beer": Category("beer/monthly.csv.gz", "volume", ["agency", "sku"], [], "month", "month"),
}


def _windows(category: Category, options: Namespace) -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each window's history and later rows. Items with too few rows for the regression are not scored."""
    table = category.read(options.data, trial=options.trial)
    windows = []
    for start, end in pairwise(np.array(WINDOW_EDGES) * table["period"].to_numpy().max()):
        history = table.filter(pl.col("period") <= start)
        known = history.group_by(category.keys).len().filter(pl.col("len") >= FEWEST_ROWS)
        later = table.filter(pl.col("period") > start, pl.col("period") <= end)
        windows.append((history, later.join(known, category.keys, "semi", maintain_order="left")))
    return windows


def _fractile(category: Category, kind: str, history: pl.DataFrame, later: pl.DataFrame) -> np.ndarray:
    """With the defaults, through the API. A series model is sent each period's sales as they come."""
    features = [*category.drivers, "price"]
    asked: dict[str, Any] = {"categorical": category.keys}
    if kind == "series":
        series = {"keys": category.keys, "frequency": category.frequency, "horizon": 1, "missing": "unknown"}
        asked = {"series": series, "features": category.drivers}
    else:
        features += [*category.keys, category.time]
    auto = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}}
    quantiles = []
    with TemporaryDirectory() as folder, Caller(folder) as api:
        migrate(api.context.database)
        api.learn(history.drop("period"), target=category.target, price="price", time=category.time, **auto, **asked)
        for rows in later.partition_by("period"):
            items = [{"features": row} for row in rows.with_columns(pl.col(pl.Date).cast(str))[features].to_dicts()]
            if kind == "series":
                keys = rows[category.keys].to_dicts()
                items = [item | {"key": key} for item, key in zip(items, keys, strict=True)]
            answers = ok(api.decide("forecast", items=items, levels=LEVELS.tolist()))["items"]
            quantiles += [answer["quantiles"] for answer in answers]
            if kind == "series":
                ok(api.post("/v1/datasets/sales/rows", content=rows.drop("period").write_csv()), 202)
    return np.array(quantiles)


def _regression(
    category: Category, history: pl.DataFrame, later: pl.DataFrame, by: list[str], extras: list[pl.Expr]
) -> np.ndarray:
    """log(1 + demand) on log price, the drivers and an intercept for each item, with its residuals' quantiles."""
    rows = pl.concat([history, later]).with_row_index("row")
    quantiles = np.empty((len(rows), len(LEVELS)))
    for own in rows.partition_by(by):
        x = np.column_stack(
            [own[category.keys].to_dummies(), own.select(pl.col("price").log(), *category.drivers, *extras)]
        )
        y = np.log1p(own[category.target].to_numpy())
        past = own["row"].to_numpy() < len(history)
        if past.any():
            # A column that was all but constant has a wild coefficient, so forecasts are kept within past demand.
            fitted = np.clip(x @ np.linalg.lstsq(x[past], y[past])[0], y[past].min(), y[past].max())
            quantiles[own["row"]] = np.expm1(fitted[:, None] + np.quantile((y - fitted)[past], LEVELS))
    return np.maximum(quantiles[len(history) :], 0)


def _peers(category: Category, kind: str, history: pl.DataFrame, later: pl.DataFrame) -> np.ndarray:
    """For each item or each product, with and without a trend and a season. Against series, refitted each period."""
    angle = 2 * np.pi * pl.col("period") / (52 if category.frequency == "week" else 12)
    seasons: list[list[pl.Expr]] = [[], [angle.sin().alias("sine"), angle.cos().alias("cosine")]]
    trends: list[list[pl.Expr]] = [[], [pl.col("period")]]
    parts = later.partition_by("period") if kind == "series" else [later]
    forecasts = []
    for by, season, trend in product((category.keys, category.keys[-1:]), seasons, trends):
        steps = [
            _regression(category, pl.concat([history, *parts[:step]]), rows, by, season + trend)
            for step, rows in enumerate(parts)
        ]
        forecasts.append(np.vstack(steps))
    return np.array(forecasts)


def _pinball(quantiles: np.ndarray, demand: np.ndarray) -> np.ndarray:
    errors = demand[:, None] - quantiles
    return np.asarray(np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=(-2, -1)))


def _coverage(kind: str, later: pl.DataFrame, served: np.ndarray) -> list[bool]:
    """Stores share a brand's surprise in a week, so the standard errors are clustered by brand and week."""
    third = np.searchsorted(np.quantile(later["price"], [1 / 3, 2 / 3]), later["price"])
    cluster = later.select(pl.struct("brand", "week").rank("dense")).to_series().to_numpy()
    rows, holds = [], []
    for number, name in enumerate(("lowest", "middle", "highest")):
        own = third == number
        shares = served[own].mean(axis=0)
        errors = np.array([np.linalg.norm(np.bincount(cluster[own], one)) for one in (served[own] - shares).T])
        errors /= own.sum()
        holds.append((np.abs(shares - LEVELS) <= np.maximum(0.03, 2 * errors)).all())
        rows.append([name, *(f"{share:.3f} ± {error:.3f}" for share, error in zip(shares, errors, strict=True))])
    report.table(f"Coverage on orange juice: {kind}", ["Third of prices", *map(str, LEVELS)], rows)
    return [report.target(f"{kind}: within 0.03 or two standard errors in each third", all(holds))]


def categories(options: Namespace) -> list[bool]:
    rows, met = [], []
    for (name, category), kind in product(CATEGORIES.items(), KINDS):
        windows = _windows(category, options)
        later = pl.concat([later for _, later in windows])
        demand = later[category.target].to_numpy()
        ours = np.vstack(Parallel(-1)(delayed(_fractile)(category, kind, *window) for window in windows))
        peers = np.hstack(Parallel(-1)(delayed(_peers)(category, kind, *window) for window in windows))
        loss = float(_pinball(ours, demand))
        # The first of each four has neither a trend nor a season.
        peer_losses = _pinball(peers, demand).reshape(2, 4)
        plain_loss, peer_loss = float(peer_losses[:, 0].min()), float(peer_losses.min())
        before = RELEASE_0_1_0.get((name, kind), np.nan)
        rows.append([name, kind, loss, plain_loss, peer_loss, loss / peer_loss, before])
        met.append(report.target(f"{name}, {kind}: 5% below the best regression", loss <= 0.95 * peer_loss))
        if not options.trial:
            met.append(report.target(f"{name}, {kind}: no worse than 0.1.0", loss <= before))
        if name == "orange juice":
            met += _coverage(kind, later, demand[:, None] <= ours)
    header = ["Category", "Model", "Fractile", "Plain regression", "Best regression", "Ratio", "0.1.0"]
    report.table("Pinball loss on four rolling windows", header, rows)
    return met
