"""Are public files read as they were published, and large ones quickly? For Linux only."""

import io
import time
from argparse import Namespace
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from app.limits import Limits
from app.tables.options import Reading
from app.tables.reading import read
from benchmarks import command, report
from benchmarks.measuring import in_turns, peak_memory, seconds
from tests.live import Api

MEGABYTES = 100


def published(options: Namespace) -> list[bool]:
    def table(name: str, **asked: str) -> pl.DataFrame:
        return read((options.data / name).read_bytes(), Limits(), Reading.model_validate(asked)).table

    wide = table("vn2/sales_wide.csv", layout="wide", period_column="week", value_column="sales")
    long = table("vn2/history.csv.gz").select(wide.columns)
    bike = table("bike_sharing/hour.csv")
    day = bike["dteday"].dt
    agree = (day.month() == bike["mnth"]) & (day.year() == 2011 + bike["yr"]) & (day.weekday() % 7 == bike["weekday"])
    return [
        report.target("VN2's wide file has the rows of its long one", sorted(wide.rows()) == sorted(long.rows())),
        report.target("bike sharing's dates agree with its years, months and weekdays", agree.all()),
    ]


def _files(rows: int) -> dict[str, pl.DataFrame]:
    random = np.random.default_rng(0)
    sales = {
        "date": np.datetime64(date(2022, 1, 1)) + random.integers(1500, size=rows),
        "store": random.integers(200, size=rows),
        "sku": "S" + pl.Series(random.integers(12_000, size=rows)).cast(pl.String),
        "price": random.uniform(1, 99, rows).round(2),
        "promo": random.random(rows) < 0.2,
        "units": random.poisson(20, rows),
    }
    measures = {f"x{n}": random.normal(size=rows // 4) for n in range(10)}
    return {"sales lines": pl.DataFrame(sales), "unrounded measures": pl.DataFrame(measures)}


def _by_polars(content: bytes) -> None:
    pl.read_csv(content).write_parquet(io.BytesIO())


def uploads(options: Namespace) -> list[bool]:
    rows, met = [], []
    for name, table in _files(3_000_000).items():
        table = table.head(int(MEGABYTES * 1e6 / len(table.head(10_000).write_csv()) * 10_000))
        content, tenth = table.write_csv().encode(), table.head(len(table) // 10).write_csv().encode()
        with TemporaryDirectory() as store, Api(Path(store)) as server:

            def upload(content: bytes, server: Api = server) -> None:
                # As a file, it is sent in pieces like curl's.
                server.client.put(f"/v1/datasets/at{time.time_ns()}", content=io.BytesIO(content)).raise_for_status()

            upload(table.head(100).write_csv().encode())
            with peak_memory(server.process.pid) as memory:
                upload(content)
            rivals = [partial(upload, content), partial(upload, tenth), partial(_by_polars, content)]
            ours, small, theirs = in_turns(seconds, rivals)
        rows.append([name, len(table), ours, theirs, ours / theirs, memory.added / len(content), ours / small])
        met += [
            report.target(f"{name}: within 4 times Polars' time", ours <= 4 * theirs),
            report.target(f"{name}: in at most 6 times its size", memory.added <= 6 * len(content)),
            report.target(f"{name}: a tenth of the rows costs 5 to 15 times less", 5 <= ours / small <= 15),
        ]
    header = ["File", "Rows", "Upload, s", "Polars, s", "Ratio", "Memory over size", "Against a tenth of the rows"]
    report.table(f"{MEGABYTES} MB of CSV over HTTP", header, rows)
    return met


if __name__ == "__main__":
    command.run(__doc__, published, uploads)
