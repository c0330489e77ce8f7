"""Small histories for training the engine directly."""

import numpy as np

from app.engine.features.columns import Column
from app.engine.tabular.recipe import Recipe
from app.engine.tabular.training import train
from app.engine.work import Work


def history(rows, seed=0):
    """Intermittent, skewed demand with labels, gaps and ties. Store "c" is far noisier than the others."""
    random = np.random.default_rng(seed)
    store, heat = random.choice(["a", "b", "c"], rows), random.uniform(0, 3, rows).round(1)
    mean = 1 + 10 * heat**2
    demand = np.maximum(mean + np.where(store == "c", 12, 2) * (random.gamma(4, 0.5, rows) - 2), 0)
    columns = {
        "store": Column("label", store.astype(object)),
        "heat": Column("number", heat),
        "gappy": Column("number", np.where(random.random(rows) < 0.3, np.nan, random.random(rows))),
        "plan": Column("number", 0.8 * mean),
    }
    return columns, demand


def rows_of(columns, rows):
    return {name: Column(column.kind, column.values[rows]) for name, column in columns.items()}


def fit(columns, demand, learner="auto", calibration="auto", time=None):
    learner, calibration = ({"kind": one} if isinstance(one, str) else one for one in (learner, calibration))
    return train(columns, demand, time, Recipe(learner=learner, calibration=calibration), Work())
