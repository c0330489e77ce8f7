"""scikit-learn's gradient boosting on the pinball loss, with its trees exported to plain arrays."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field
from sklearn.ensemble import GradientBoostingRegressor

from app.engine.arrays import Floats, Ints
from app.engine.distribution.curves import LEVELS
from app.engine.features.amounts import Amounts
from app.engine.learners.base import Learner
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work

MOST_ROWS = 50_000


@part("array_trees")
@dataclass(frozen=True)
class ArrayTrees:
    """The nodes of all trees, one tree after another. A leaf is its own child."""

    start: float
    depth: int
    roots: Ints
    columns: Ints
    thresholds: Floats
    children: Ints
    values: Floats

    @classmethod
    def export(cls, model: GradientBoostingRegressor) -> "ArrayTrees":
        trees = [estimator.tree_ for estimator in model.estimators_[:, 0]]
        sizes = np.array([tree.node_count for tree in trees])
        roots = np.cumsum(sizes) - sizes
        children = np.vstack([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
        return cls(
            start=model.init_.constant_.item(),
            depth=model.max_depth,
            roots=roots,
            columns=np.concatenate([np.maximum(tree.feature, 0) for tree in trees]),
            thresholds=np.concatenate([tree.threshold for tree in trees]),
            children=np.where(children < 0, np.arange(sizes.sum())[:, None], children + roots.repeat(sizes)[:, None]),
            values=model.learning_rate * np.concatenate([tree.value.ravel() for tree in trees]),
        )

    def predict(self, x: Floats) -> Floats:
        # scikit-learn compares in single precision.
        single = x.astype(np.float32)
        rows = np.arange(len(x))[:, None]
        nodes = np.tile(self.roots, (len(x), 1))
        for _ in range(self.depth):
            goes_right = single[rows, self.columns[nodes]] > self.thresholds[nodes]
            nodes = self.children[nodes, goes_right.astype(int)]
        return np.asarray(self.start + self.values[nodes].sum(axis=1))


@part("boosted_quantiles")
@dataclass(frozen=True)
class BoostedQuantiles:
    amounts: Amounts
    levels: tuple[ArrayTrees, ...]

    def quantiles(self, x: Floats) -> Floats:
        x = self.amounts.of(x)
        return np.column_stack([trees.predict(x) for trees in self.levels])


class GradientBoosting(Learner):
    """scikit-learn's boosted trees, a set for each level."""

    kind: Literal["gradient_boosting"] = "gradient_boosting"
    trees: int = Field(100, ge=1, le=2000)
    learning_rate: float = Field(0.1, ge=0.001, le=1)
    depth: int = Field(3, ge=1, le=12)

    def _fit(self, sample: Sample, work: Work) -> BoostedQuantiles:
        sample = sample.at_most(MOST_ROWS, work)
        amounts = Amounts.learn(sample)
        x = amounts.of(sample.x)

        def fit_level(level: float) -> ArrayTrees:
            model = GradientBoostingRegressor(
                loss="quantile",
                alpha=level,
                n_estimators=self.trees,
                learning_rate=self.learning_rate,
                max_depth=self.depth,
                min_samples_leaf=int(np.clip(len(sample) // 10, 2, 20)),
                subsample=0.5,
                random_state=work.seed,
            )
            return ArrayTrees.export(model.fit(x, sample.y, monitor=lambda *_: work.checkpoint()))

        return BoostedQuantiles(amounts, tuple(work.each(fit_level, LEVELS)))
