"""Chooses a calibration by held-out loss."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from app.engine.calibration.base import Calibration, Plan, Tuning
from app.engine.calibration.cluster import SCORES_PER_CLUSTER, Cluster
from app.engine.calibration.group import Group
from app.engine.calibration.local import Nearest
from app.engine.calibration.overall import Global
from app.engine.evaluation.contest import Contest, entries, winner

FEWEST_ROWS = 300
GROUPINGS = 2
NEIGHBOURS_MARGIN = 0.005
"""A search for neighbours slows every answer, so it must gain this much more than the others."""


class AutoCalibration(Calibration):
    """Global calibration, unless groups, clusters or neighbours are clearly cheaper on held-out rows."""

    kind: Literal["auto"] = "auto"

    def plan(self, tuning: Tuning) -> Plan:
        candidates = [Global(), *_rivals(tuning)]
        plans = [candidate.plan(tuning) for candidate in candidates]
        losses = [plan.row_losses(tuning) for plan in plans]
        handicaps = [1 if plan.correction is None else 1 + NEIGHBOURS_MARGIN for plan in plans]
        best = winner([handicap * loss for handicap, loss in zip(handicaps, losses, strict=True)], incumbent=0)
        if best:
            reason = f"{candidates[best].title} cost {1 - losses[best].mean() / losses[0].mean():.1%} less than global."
        elif len(candidates) > 1:
            reason = "Nothing was clearly cheaper than global calibration, which is the simplest."
        else:
            reason = "There are too few rows or features to tell one part of the history from another."
        tried = entries((one.title for one in candidates), losses, np.arange(len(losses)) == best)
        return replace(plans[best], contest=Contest(tried=tried, reason=reason))


def _rivals(tuning: Tuning) -> Iterator[Calibration]:
    held = tuning.trial.held_out.sample
    if len(held) < FEWEST_ROWS or not held.places:
        return
    most_groups = tuning.calibration_size // SCORES_PER_CLUSTER
    names = [name for name, places in held.places.items() if 1 < len(np.unique(held.x[:, places[0]])) <= most_groups]
    names.sort(key=lambda name: -tuning.relevance[held.places[name][0]])
    for name in names[:GROUPINGS]:
        yield Group(by=[name])
    yield Cluster()
    # In time, neighbours share their period's surprise. So they win on held-out rows, and lose on later ones.
    if held.time is None:
        yield Nearest()
