"""Does a model keep its promise after demand changes, and at what cost when it does not change?"""

from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx2
import numpy as np
import polars as pl
from scipy.stats import norm

from app.engine.arrays import Floats
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import command, report
from benchmarks.series_data import SALES
from tests.live import Server

CHANGES = {"none": (0, 1), "jump of 3 deviations": (3, 1), "spread doubles": (0, 2)}
SHAPES = {"table, 1 row a period": (1, 1), "table, 3 stores of 2": (3, 2), "table, 5 stores of 10": (5, 10)}
SERIES = {"series, 30 items": (30, 1)}
PERIODS = 15
HISTORIES = 4
"""For each seed."""


def sales(periods: range, shape: tuple[int, int], change: tuple[int, int], random: np.random.Generator) -> pl.DataFrame:
    stores, rows = shape
    period, store = np.repeat(periods, stores * rows), np.tile(np.arange(stores).repeat(rows), len(periods))
    units = 100 + 5 * store + 10 * (change[0] + change[1] * random.normal(size=len(store)))
    return pl.DataFrame({"period": period, "store": store, "units": units.round(2)})


def followed(client: httpx2.Client, name: str, seed: int) -> Floats:
    """For each change, with and without adaptation: the true service after 15 periods, the loss, and the flags."""
    shape, random = (SHAPES | SERIES)[name], np.random.default_rng(seed)
    start = 600 if shape == (1, 1) else 120
    history, stores = sales(range(start), shape, (0, 1), random), np.arange(shape[0])
    asked = {"dataset": "sales", "target": "units", "time": "period"}
    if name in SERIES:
        asked |= {"series": {"keys": ["store"], "frequency": "week", "horizon": 1}}
    else:
        asked |= {"features": ["store"], "categorical": ["store"], "learner": {"kind": "ridge"}}
    items = [{"key" if name in SERIES else "features": {"store": store}} for store in stores.tolist()]
    client.put("/v1/datasets/sales", content=history.write_csv()).raise_for_status()
    for kind in ("auto", "none"):
        job = client.post(f"/v1/models/{kind}/train?wait=600", json=asked | {"adaptation": {"kind": kind}}).json()
        assert job["status"] == "succeeded", job
    found = np.zeros((len(CHANGES), 2, 3))
    for figures, change in zip(found, CHANGES.values(), strict=True):
        client.put("/v1/datasets/sales", content=history.write_csv()).raise_for_status()
        new = sales(range(start, start + PERIODS), shape, change, random)
        client.post("/v1/datasets/sales/rows", content=new.write_csv()).raise_for_status()
        for own, kind in zip(figures, ("auto", "none"), strict=True):
            reply = client.post(f"/v1/models/{kind}/forecast", json={"levels": JUDGED_LEVELS.tolist(), "items": items})
            quantiles = np.array([item["quantiles"] for item in reply.json()["items"]])
            z = (quantiles - 100 - 5 * stores[:, None] - 10 * change[0]) / (10 * change[1])
            monitor = client.get(f"/v1/models/{kind}/monitor").json()
            flagged = [bool(one["flags"]) for one in monitor["segments"] or [monitor["overall"]]]
            own[:] = (
                norm.cdf(z[:, 3]).mean(),
                (norm.pdf(z) + z * (norm.cdf(z) - JUDGED_LEVELS)).mean(),
                np.mean(flagged),
            )
    for kind in ("auto", "none"):
        client.delete(f"/v1/models/{kind}")
    return found


def simulations(options: Namespace) -> list[bool]:
    rows, met = [], []
    with TemporaryDirectory() as store, Server(Path(store)) as server:
        for name in SHAPES | SERIES:
            seeds = range(options.first, options.first + HISTORIES * len(options.seeds))
            still, *changed = np.mean([followed(server.client, name, seed) for seed in seeds], axis=0)
            added = still[0, 1] / still[1, 1] - 1
            services = [f"{one[0, 0]:.3f} ({one[1, 0]:.3f})" for one in changed]
            rows.append([name, *services, f"{added:.1%}", f"{still[0, 2]:.1%}"])
            met += [
                report.target(f"{name}: back within 0.03", all(abs(one[0, 0] - 0.9) <= 0.03 for one in changed)),
                report.target(f"{name}: under 2% more loss and 5% flagged", added < 0.02 and still[0, 2] < 0.05),
            ]
    header = ["Model", *list(CHANGES)[1:], "No change: added loss", "No change: flagged"]
    report.table("Service at 0.9 after 15 periods, with a fixed calibration's in brackets", header, rows)
    return met


def histories(options: Namespace) -> list[bool]:
    """One training, then all the benchmark's windows with no other."""
    rows = []
    for name, source in SALES.items():
        history = source.read(options.data)
        panel, periods, items = history.panel, source.window * source.windows, np.arange(history.panel.items)
        model, *_ = train(panel.until(panel.periods - periods), history.encoder, source.span, Work())
        steps, builder, figures = (
            range(0, periods - source.span + 1, 1 if periods < 100 else 3),
            model.feature_builder(panel),
            [],
        )
        for segment in (source.segment(history), None):
            backtest = Backtest(model, builder, panel.periods - periods, Work(), segment)
            stock = np.vstack(
                [backtest.joint_demand(k).total(range(source.span)).quantiles(JUDGED_LEVELS) for k in steps]
            )
            came = np.vstack(
                [builder.demand_after(items, np.full(len(items), backtest.start - 1 + k)) for k in steps]
            ).sum(1)
            stock, came = stock[~np.isnan(came)], came[~np.isnan(came)]
            figures.append(
                (f"{(came < stock[:, 3]).mean():.3f}–{(came <= stock[:, 3]).mean():.3f}", pinball(stock, came).mean())
            )
        rows.append([name, periods, figures[0][0], figures[1][0], f"{figures[0][1] / figures[1][1] - 1:+.1%}"])
    report.table("Real histories at 0.9", ["Data", "Periods", "Adapting", "Fixed", "Change in loss"], rows)
    return []


if __name__ == "__main__":
    command.run(__doc__, simulations, histories)
