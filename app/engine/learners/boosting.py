"""LightGBM, as the learners that use it need it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lightgbm
import numpy as np

from app.engine.arrays import Floats
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.splits import Fold
from app.engine.work import Work

Parameters = dict[str, Any]

PATIENCE = 40
# Small fits run side by side on a thread each: OpenMP's threads spin while they wait, which is ruinous on a
# busy machine.
ROWS_FOR_THREADS = 200_000


@part("lightgbm_trees")
@dataclass(frozen=True)
class Trees:
    text: str

    @cached_property
    def _booster(self) -> lightgbm.Booster:
        return lightgbm.Booster(model_str=self.text)

    def predict(self, x: Floats) -> Floats:
        return np.asarray(self._booster.predict(x, num_threads=_threads(len(x))))


def grow(sample: Sample, parameters: Parameters, rounds: int, work: Work) -> Trees:
    return Trees(_train(sample, parameters, rounds, work).model_to_string())


def grow_while_better(sample: Sample, fold: Fold, parameters: Parameters, most: int, work: Work) -> tuple[Trees, int]:
    """Trees grown on a fold for as long as they improve on its test rows, and how many rounds that was."""
    booster = _train(sample.take(fold.learn), parameters, most, work, check=sample.take(fold.test))
    return Trees(booster.model_to_string()), max(booster.best_iteration, 1)


def _train(
    sample: Sample, parameters: Parameters, rounds: int, work: Work, check: Sample | None = None
) -> lightgbm.Booster:
    parameters = {
        "verbosity": -1,
        "seed": work.seed,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": _threads(len(sample)),
        "min_data_in_bin": 1 if len(sample) < 200 else 3,
        "feature_pre_filter": False,
        **parameters,
    }
    data = lightgbm.Dataset(sample.x, sample.y, categorical_feature=list(sample.labels), params=parameters)
    callbacks: list[Any] = [lambda _: work.checkpoint()]
    checks = []
    if check is not None:
        checks.append(data.create_valid(check.x, check.y))
        callbacks.append(lightgbm.early_stopping(PATIENCE, verbose=False))
    return lightgbm.train(parameters, data, rounds, valid_sets=checks, callbacks=callbacks)


def _threads(rows: int) -> int:
    return 0 if rows >= ROWS_FOR_THREADS else 1
