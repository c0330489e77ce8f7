"""Fractile's table models, trained as the service trains them but without the HTTP."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import polars as pl

from app.engine.distribution.demand import Demand
from app.engine.learners.base import Learner, Predictor
from app.engine.sample import Sample
from app.engine.tabular.model import TableModel
from app.engine.tabular.training import Report, train
from app.engine.work import Work
from app.services.data.table_history import column, prepare
from app.services.models.specification import Specification


@dataclass(frozen=True)
class Fitted:
    model: TableModel
    report: Report

    def demand(self, rows: pl.DataFrame) -> Demand:
        features = self.model.encoder.features
        return self.model.demand(
            {f.name: column(rows[f.name], as_label=f.kind == "label") for f in features}, len(rows)
        )


@contextmanager
def shared_fits() -> Iterator[None]:
    """Fits a learner once on the same rows, however many calibrations are then tried on it. It saves only time."""
    fits, fit_anew = {}, Learner.fit

    def fit_once(learner: Learner, sample: Sample, work: Work) -> Predictor:
        key = learner.title, hash(sample.x.tobytes()), hash(sample.y.tobytes())
        if key not in fits:
            fits[key] = fit_anew(learner, sample, work)
        return fits[key]

    with patch.object(Learner, "fit", fit_once):
        yield


def fit(table: pl.DataFrame, target: str, learner: str = "auto", calibration: str = "auto", **more: Any) -> Fitted:
    kinds = {"learner": {"kind": learner}, "calibration": {"kind": calibration, **more.pop("options", {})}}
    specification = Specification(dataset="history", target=target, **kinds, **more)
    history = prepare(table, specification, [name for name in table.columns if name != target])
    return Fitted(*train(history.columns, history.demand, history.time, specification, Work()))
