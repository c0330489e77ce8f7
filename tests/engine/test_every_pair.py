"""What must hold for any learner with any calibration. They meet in `HeldOut` alone, so a few pairs stand for all."""

from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engine.features.columns import Column
from app.engine.newsvendor.confidence import best_stock_interval
from app.engine.series.forecasters.kinds import FORECASTERS
from app.engine.tabular.recipe import AnyCalibration, AnyLearner
from app.storage import artifacts
from tests.engine.histories import fit, history, rows_of

LEARNERS = [
    {"kind": "auto"},
    {"kind": "lightgbm", "trees": 10},
    {"kind": "lightgbm_quantile", "trees": 5},
    {"kind": "gradient_boosting", "trees": 2, "depth": 2},
    {"kind": "linear"},
    {"kind": "ridge", "link": "log"},
    {"kind": "neural", "steps": 20, "hidden": [16, 8], "networks": 1},
    {"kind": "forecast_column", "column": "plan"},
    {"kind": "glr", "link": "log", "variance_power": 1},
    {"kind": "mqr", "homoskedastic": ["heat", "store", "gappy"]},
    {"kind": "sqr"},
]
CALIBRATIONS = [
    *({"kind": kind} for kind in ("auto", "none", "global", "cluster", "nearest", "ball", "rings")),
    {"kind": "global", "scores": "plain", "split": "holdout"},
    {"kind": "group", "by": ["store"]},
    {"kind": "ball", "selection": "bound"},
]
DEGENERATE = ["3 rows", "9 rows", "no demand", "one sale", "nothing varies", "two periods"]
NUMBER = st.floats(-10, 100) | st.just(np.nan) | st.sampled_from([0.5, 1.0])
ROW = st.tuples(st.sampled_from(["a", "b", "c", "new", None]), NUMBER, NUMBER, st.floats(0, 100))
LEVELS = st.lists(st.floats(0.001, 0.97), min_size=2, max_size=12).map(sorted).map(np.array)


def answers(model, columns, rows, levels):
    demand = model.demand(columns, rows)
    level = np.full(rows, levels[-1])
    return demand.quantiles(levels), *demand.interval(0.9), *best_stock_interval(demand, level, 0.9), demand.mean


def test_no_kind_is_left_out_here():
    for union, tried in ((AnyLearner, LEARNERS), (AnyCalibration, CALIBRATIONS)):
        kinds = {kind for one in get_args(union) for kind in get_args(one.model_fields["kind"].annotation)}
        assert kinds - set(FORECASTERS) == {one["kind"] for one in tried}


def twice_each(rows, columns):
    """Cells of a grid, with each row and each column in at least two."""
    count = max(len(rows), len(columns))
    return [(rows[at % len(rows)], columns[(at + shift) % len(columns)]) for at in range(count) for shift in (0, 3)]


def name_of(one):
    return "-".join(map(str, one.values())) if isinstance(one, dict) else one


@pytest.mark.parametrize(("learner", "calibration"), twice_each(LEARNERS, CALIBRATIONS), ids=name_of)
def test_answers_are_ordered_never_negative_and_the_same_alone_in_a_batch_or_reloaded(learner, calibration):
    model, _ = fit(*history(90), learner, calibration)
    reloaded = artifacts.load(artifacts.dump(model))

    @settings(max_examples=3)
    @given(st.lists(ROW, min_size=4, max_size=6), LEVELS)
    def check(rows, levels):
        store, *numbers = zip(*rows, strict=True)
        columns = {"store": Column("label", np.array(store, dtype=object))}
        columns |= {n: Column("number", np.array(v)) for n, v in zip(("heat", "gappy", "plan"), numbers, strict=True)}
        found = quantiles, lower, upper, lean, protective, _ = answers(model, columns, len(rows), levels)
        table = np.column_stack(found)
        assert (np.isfinite(table) & (table >= 0)).all()
        assert (np.diff(quantiles) >= 0).all()
        assert ((lower <= upper) & (lean <= quantiles[:, -1]) & (quantiles[:, -1] <= protective)).all()
        assert (np.column_stack(answers(reloaded, columns, len(rows), levels)) == table).all()
        for row in range(len(rows)):
            assert (np.column_stack(answers(model, rows_of(columns, [row]), 1, levels)) == table[row]).all()

    check()


@pytest.mark.parametrize(("case", "calibration"), twice_each(DEGENERATE, CALIBRATIONS), ids=name_of)
def test_a_degenerate_history_gets_a_finite_answer(case, calibration):
    columns, demand = history({"3 rows": 3, "9 rows": 9}.get(case, 70))
    if case in ("no demand", "one sale"):
        demand = np.where(np.arange(70) == 5, 4.0 * (case == "one sale"), 0)
    if case == "nothing varies":
        columns = rows_of(columns, [0] * 70)
    time = np.arange(70.0) // 69 if case == "two periods" else None
    model, _ = fit(columns, demand, "auto", calibration, time)
    table = np.column_stack(answers(artifacts.load(artifacts.dump(model)), columns, len(demand), np.array([0.5])))
    assert (np.isfinite(table) & (table >= 0) & (table <= 10 * demand.max() + 10)).all()
