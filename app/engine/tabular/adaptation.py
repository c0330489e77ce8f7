"""Replays a table model over the rows that came after its training."""

import numpy as np

from app.engine.adaptation.replay import MOST_PERIODS, MOST_ROWS, AdaptationReplay, Outcomes
from app.engine.arrays import Floats, Ints
from app.engine.sample import Sample, some
from app.engine.tabular.model import TableModel
from app.engine.work import Work


def follow(model: TableModel, new: Sample, period: Floats, segment: Ints | None) -> AdaptationReplay:
    """`period` is a time for each of the new rows. Without each one's `segment`, the model does not adapt."""
    times = np.unique(period)[-MOST_PERIODS:]
    rows = np.flatnonzero(period >= times[0])
    # Samples and draws go by position, so the rows are put in an order that does not depend on how they came.
    order = np.lexsort((*new.x[rows].T, new.y[rows], period[rows]))
    rows = some(rows[order], MOST_ROWS, Work())
    outcomes = Outcomes(
        row=rows,
        period=np.searchsorted(times, period[rows]),
        fixed=model.demand_of(new.x[rows]),
        demand=new.y[rows],
        censored=np.zeros(len(rows), bool),
    )
    tracks = {} if segment is None else {1: outcomes.tracked(segment, len(times), model.monitoring.shared)}
    return AdaptationReplay.of(times, outcomes, segment, tracks)
