"""Coverage by price on orange juice."""

from argparse import Namespace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl

from app.storage.migrate import migrate
from benchmarks import report
from benchmarks.data import JUICE
from benchmarks.prices.one_product import AUTO
from tests.caller import Caller, ok

LEVELS = [0.5, 0.75, 0.9]


def juice(options: Namespace) -> list[bool]:
    """Trained once on the first four fifths of the weeks. The series model is sent each week's sales as they come."""
    table = JUICE.read(options.data)
    cut = table["week"].quantile(0.8)
    history, later = table.filter(pl.col("week") <= cut), table.filter(pl.col("week") > cut).sort("week")
    third = np.searchsorted(np.quantile(later["price"], [1 / 3, 2 / 3]), later["price"])
    keys = ["store", "brand"]
    series = {"keys": keys, "frequency": "week", "horizon": 1, "missing": "unknown"}
    brands, coverages, met = [], [], []
    for kind, asked in {
        "table": {"categorical": ["store"]},
        "series": {"series": series, "features": ["feat", "deal"]},
    }.items():
        with TemporaryDirectory() as folder, Caller(folder) as api:
            migrate(api.context.database)
            api.learn(history, target="cartons", price="price", time="week", **AUTO, **asked)

            def ask(route: str, rows: pl.DataFrame, api: Caller = api, kind: str = kind, **terms: Any) -> pl.DataFrame:
                items = [
                    {"features": row} | ({"key": {key: row[key] for key in keys}} if kind == "series" else {})
                    for row in rows.to_dicts()
                ]
                return pl.DataFrame(ok(api.decide(route, items=items, **terms))["items"], infer_schema_length=None)

            for (brand,), rows in (
                later.unique(keys, keep="first", maintain_order=True)
                .sort("brand")
                .group_by("brand", maintain_order=True)
            ):
                elasticity = ask("price", rows, unit_cost=0.1, prices=[rows["price"].median()])["elasticity"]
                off, on = (ask("forecast", rows.with_columns(feat=feat))["mean"] for feat in (0, 1))
                brands.append([kind, brand, elasticity.median(), elasticity.max(), (on / off).min()])
            quantiles = []
            for _, rows in later.group_by("week", maintain_order=True):
                quantiles += ask("forecast", rows, levels=LEVELS)["quantiles"].to_list()
                ok(api.post("/v1/datasets/sales/rows", content=rows.write_csv()), 202)
        served = later["cartons"].to_numpy()[:, None] <= np.array(quantiles)
        coverage = np.array([served[third == number].mean(axis=0) for number in range(3)])
        # All stores share a brand's surprises in a week, so those are the independent draws.
        draw = later.select(pl.struct("brand", "week").rank("dense")).to_series().to_numpy()
        for number, name in enumerate(("cheapest", "middle", "dearest")):
            own, shares = third == number, coverage[number]
            errors = [np.linalg.norm(np.bincount(draw[own], misses)) / own.sum() for misses in (served[own] - shares).T]
            coverages.append(
                [kind, name, *(f"{share:.2f} ± {error:.2f}" for share, error in zip(shares, errors, strict=True))]
            )
        met.append(
            report.target(f"{kind}: coverage within 0.03 in each third", np.abs(coverage - LEVELS).max() <= 0.03)
        )
    report.table(
        "Orange juice", ["Model", "Brand", "Median elasticity", "Highest", "Least lift from advertising"], brands
    )
    report.table("Coverage on the last fifth of the weeks", ["Model", "Third of prices", *map(str, LEVELS)], coverages)
    return [
        *met,
        report.target(
            "elasticities are negative and advertising lifts", all(one[3] < 0 < one[4] - 1 for one in brands)
        ),
    ]
