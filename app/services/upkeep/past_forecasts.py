"""Keeps what a series model forecast for each coming period, before the sales of that period are stored."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.demand import Demand
from app.engine.series.held_out import LaterHalf
from app.engine.series.training import Training
from app.engine.work import in_parts
from app.services.data.series_history import SeriesHistory, keys_of
from app.services.models.specification import Specification
from app.services.serving.items import Item
from app.services.serving.series_state import SeriesState
from app.services.upkeep.segments import Adapted
from app.storage.forecasts import Batch

LEVELS = np.array([0.1, 0.9])
MOST_STEPS = 60
MOST_ROWS = 400_000
"""Of a batch. A large catalogue keeps fewer steps."""
BLOCK_ITEMS = 1000


def basis_of(specification: Specification) -> str:
    series = specification.series
    assert series is not None
    what = [specification.dataset, specification.target, specification.time]
    return json.dumps([*what, series.keys, series.frequency, series.week_start])


def name_of(labels: Sequence[str]) -> str:
    """How an item is known in a batch."""
    return "\x1f".join(labels)


def of_training(
    training: Training, later_half: LaterHalf, history: SeriesHistory, specification: Specification
) -> Batch:
    assert specification.series is not None
    items, first_origin = training.items, history.panel.periods - 1 - training.model.calibration.origins
    place, origin = later_half.rows % len(items), first_origin + training.actuals.origin[later_half.rows]
    steps = min(training.model.horizon, MOST_STEPS)
    is_listed = np.tile(training.builder.listed[items[place], origin][:, None], steps)
    _, labels = keys_of(history.items[items], specification.series.keys)
    names = pl.Series([name_of(one) for one in labels])[place]
    table = _table(names, history.panel.first + origin, _by_period(later_half.total, steps), is_listed)
    return Batch.of(basis_of(specification), None, steps, table)


def as_served(
    state: SeriesState, adapted: Adapted | None, specification: Specification, later: Callable[[], SeriesHistory]
) -> Batch:
    """What `forecast` answers in this state. Features that it lacks are taken from the `later` history."""
    numbers = np.flatnonzero(state.panel_state.listed)
    steps = int(np.clip(MOST_ROWS // len(numbers), 1, min(state.model.horizon, MOST_STEPS)))
    items = [Item.model_construct(key=state.keys[number], features={}) for number in numbers.tolist()]
    known, is_known = _features(state, numbers, later)

    demand, _ = state.joint_demand(items, np.full(len(items), steps), adapted, known=known)
    figures = _by_period(demand.total, steps)
    if (factors := state.panel_state.adjustments) is not None:
        is_adjusted = factors[numbers, :steps] != 1
        if len(rows := np.flatnonzero(is_adjusted.any(axis=1))):
            plain = state.panel_state.forecast(numbers[rows], known[rows], adjustments=np.ones(known[rows].shape[:2]))
            without = _by_period(replace(demand.take(rows), forecast=plain).total, steps)["mean"]
            figures["unadjusted"][rows] = np.where(is_adjusted[rows], without, np.nan)
    origin = state.panel_state.next_period - 1
    names = pl.Series([name_of(state.key_labels[number]) for number in numbers.tolist()])
    table = _table(names, np.full(len(items), origin), figures, is_known[:, :steps])
    return Batch.of(basis_of(specification), origin, steps, table)


def _features(state: SeriesState, numbers: Ints, later: Callable[[], SeriesHistory]) -> tuple[Floats, Flags]:
    """Items × periods ahead × columns, and the periods up to which they are all given."""
    known = state.panel_state.known(numbers)
    lacking = np.zeros(known.shape[:2], dtype=bool)
    for feature in state.model.encoder.features:
        lacking |= state.lacking(feature, known, numbers)
    if lacking.any():
        history = later()
        panel, row_of = (
            history.panel,
            {own: row for row, own in enumerate(keys_of(history.items, state.key_columns)[1])},
        )
        row = np.array([row_of.get(state.key_labels[number], -1) for number in numbers.tolist()])[:, None]
        column = state.panel_state.next_period - panel.first + np.arange(state.model.horizon)
        is_within, column = (row >= 0) & (column >= 0), column.clip(0, panel.supplied.shape[1] - 1)
        is_given = lacking & is_within & (panel.supplied[row, column] | (column < panel.periods))
        known[is_given] = panel.known[row, column][is_given]
        lacking &= ~is_given
    return known, np.logical_and.accumulate(~lacking, axis=1)


def _by_period(total: Callable[[range], Demand], steps: int) -> dict[str, Floats]:
    """Each figure as rows × steps."""

    def figures(step: int) -> Floats:
        demand = total(range(step, step + 1))
        mean = np.concatenate(in_parts(lambda rows: demand.take(rows).mean, len(demand), BLOCK_ITEMS))
        return np.column_stack([mean, demand.quantiles(LEVELS)])

    mean, lower, upper = np.array([figures(step) for step in range(steps)]).T
    return {"mean": mean, "lower": lower, "upper": upper, "unadjusted": np.full(mean.shape, np.nan)}


def _table(names: pl.Series, origin: Ints, figures: dict[str, Floats], is_kept: Flags) -> pl.DataFrame:
    step, row = np.nonzero(is_kept.T)
    cells = {name: values[row, step].astype(np.float32) for name, values in figures.items()}
    return pl.DataFrame({"item": names[row], "period": origin[row] + step + 1, "ahead": step + 1, **cells})
