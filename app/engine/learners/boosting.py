"""LightGBM, as the learners that use it need it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import lightgbm
import numpy as np
from pydantic import Field

from app.engine.arrays import Floats
from app.engine.learners.base import Learner
from app.engine.learners.masks import Masks
from app.engine.parts import part
from app.engine.sample import Sample, some
from app.engine.splits import Fold
from app.engine.work import CORES, Work
from app.errors import Conflict

Parameters = dict[str, Any]

FEW_CALLS = 3
MANY_ROWS = 4000
LOG_LINK = re.compile("objective=(tweedie|gamma)")
MOST_CHECK_ROWS = 50_000
ROWS_PER_TREE = 250_000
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

    @cached_property
    def _masks(self) -> Masks | None:
        return Masks.read(self.text)

    @cached_property
    def _columns(self) -> int:
        return int(re.findall(r"max_feature_idx=(\d+)", self.text[:1000])[0]) + 1

    @cached_property
    def _calls(self) -> Iterator[int]:
        return count()

    def predict(self, x: Floats) -> Floats:
        """Both ways give the same bits. Masks take a while to make, and most trees in training are asked only once."""
        # The masks would answer for any number of columns, and wrongly.
        if x.shape[1] != self._columns:
            detail = f"This version's trees take {self._columns} features, and were given {x.shape[1]}. Train again."
            raise Conflict("features_changed", detail)
        worth_masks = next(self._calls) >= FEW_CALLS or len(x) >= MANY_ROWS
        masks = self._masks if worth_masks else None
        sums = (
            self._booster.predict(x, raw_score=True, num_threads=_threads(len(x))) if masks is None else masks.sums(x)
        )
        return np.exp(sums) if LOG_LINK.search(self.text, 0, 1000) else np.asarray(sums)

    def gains(self) -> list[float]:
        """How much the splits on each column lowered the loss in training."""
        return list(self._booster.feature_importance("gain").tolist())


class BoostedLearner(Learner):
    trees: int = Field(1000, ge=1, le=10_000)
    """The most trees to grow. Growth stops sooner when held-out rows stop improving."""
    learning_rate: float = Field(0.07, ge=0.001, le=1)
    leaves: int = Field(31, ge=2, le=1024)

    def parameters(self, rows: int) -> Parameters:
        leaf = int(np.clip(rows // 10, 2, 10))
        return {
            "learning_rate": self.learning_rate,
            "num_leaves": self.leaves,
            "min_data_in_leaf": leaf,
            "min_data_per_group": 2 * leaf,
            "feature_fraction": 0.7,
            "bagging_fraction": min(0.8, ROWS_PER_TREE / rows),
            "bagging_freq": 1,
        }


def grow(sample: Sample, parameters: Parameters, rounds: int, work: Work) -> Trees:
    return Trees(_train(sample, parameters, rounds, work).model_to_string())


def grow_with_early_stopping(
    sample: Sample, fold: Fold, parameters: Parameters, most: int, work: Work
) -> tuple[Trees, int]:
    """Trees grown on a fold with early stopping on its test rows, and the best number of rounds."""
    validation = sample.take(some(fold.test, MOST_CHECK_ROWS, work))
    booster = _train(sample.take(fold.learn), parameters, most, work, check=validation)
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
    data = lightgbm.Dataset(
        sample.x, sample.y, weight=sample.weights, categorical_feature=list(sample.labels), params=parameters
    )
    callbacks: list[Any] = [lambda _: work.checkpoint()]
    checks = []
    if check is not None:
        checks.append(data.create_valid(check.x, check.y, weight=check.weights))
        # More rows support more trees, and the gains come more slowly.
        callbacks.append(lightgbm.early_stopping(int(np.clip(len(sample) // 100, 20, 100)), verbose=False))
    # Otherwise it would turn the booster into text and back.
    return lightgbm.train(parameters, data, rounds, valid_sets=checks, callbacks=callbacks, keep_training_booster=True)


def _threads(rows: int) -> int:
    return CORES if rows >= ROWS_FOR_THREADS else 1
