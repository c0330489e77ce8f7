"""The monitor: has a version kept its promises on the rows that came after it?"""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field
from typing_extensions import TypedDict

from app.engine.adaptation.alarms import Alarms
from app.engine.adaptation.coverage_counts import CoverageCounts
from app.engine.adaptation.replay import MOST_PERIODS
from app.engine.evaluation.loss import JUDGED_LEVELS
from app.engine.options import Options
from app.errors import listing
from app.services.context import Context
from app.services.decisions.schemas import VersionNumber
from app.services.models.specification import Specification
from app.storage import models, outcomes

KEPT_LEVELS: list[float] = JUDGED_LEVELS.tolist()


def _kept(level: float) -> float:
    if level not in KEPT_LEVELS:
        raise ValueError(f"Choose one of the levels that are followed: {', '.join(map(str, KEPT_LEVELS))}")
    return level


class MonitorRequest(Options):
    service_level: Annotated[float, AfterValidator(_kept)] = Field(0.9, description=f"One of {KEPT_LEVELS}.")
    periods: int = Field(13, ge=1, le=MOST_PERIODS, description="How many of the latest periods to judge.")
    version: VersionNumber | None = Field(None, description="By default, the active one.")


class Figures(TypedDict):
    """`realised` is the share of rows whose demand was met, and `loss` the mean pinball loss. `expected_loss` is what
    the model foresaw. The `fixed_` figures are those that training's calibration would have had, without adapting.
    """

    rows: int
    censored: int
    promised: float
    realised: float
    fixed_realised: float
    loss: float
    expected_loss: float
    fixed_loss: float


class InPeriod(Figures):
    period: str | int | float


class Judged(Figures):
    """`flags` holds any of `under_served`, `over_served` and `drifted`."""

    flags: list[str]
    by_period: list[InPeriod]


class InSegment(Judged):
    by: str
    value: str


class Monitor(TypedDict):
    """`overall` is null until rows have come that the version has not seen. `scored` counts those of all periods."""

    model: str
    version: int
    adapts: bool
    retrain: bool
    advice: str
    scored: int
    overall: Judged | None
    segments: list[InSegment]


def monitor(context: Context, name: str, request: MonitorRequest) -> Monitor:
    with context.database.read() as connection:
        version = models.serving(connection, name, request.version).version
        specification = Specification.model_validate(models.specification(connection, name, version))
        specification.refuse_joint(name, "monitored")
        kept = outcomes.get(connection, name, version)
    advice = f"No rows have come since training. Append them to dataset {specification.dataset!r} as they happen."
    found = Monitor(
        model=name,
        version=version,
        adapts=specification.adapts,
        retrain=False,
        advice=advice,
        scored=0,
        overall=None,
        segments=[],
    )
    if kept is None:
        return found
    tally, place = kept.tally, KEPT_LEVELS.index(request.service_level)
    alarms, latest = (
        Alarms.of(tally, place, request.periods),
        np.arange(len(tally.periods))[-request.periods :].tolist(),
    )

    def judged(segment: int) -> Judged:
        by_period = [
            InPeriod(period=tally.periods[period], **_figures(tally, segment, [period], place))
            for period in latest
            if tally.rows[segment, period]
        ]
        return Judged(**_figures(tally, segment, latest, place), flags=alarms.flags(segment), by_period=by_period)

    present = np.flatnonzero(tally.rows[:, latest].any(axis=1)).tolist()
    found["segments"] = [
        InSegment(by=tally.segments[s][0], value=tally.segments[s][1], **judged(s)) for s in present[1:]
    ]
    found["overall"] = judged(0) if present else None
    found["scored"], found["retrain"] = int(tally.rows[0].sum()), bool(alarms.grave.any())
    found["advice"] = _advice(tally, alarms)
    return found


def calls_for_training(tally: CoverageCounts) -> bool:
    usual = MonitorRequest()
    return bool(Alarms.of(tally, KEPT_LEVELS.index(usual.service_level), usual.periods).grave.any())


def _figures(tally: CoverageCounts, segment: int, periods: list[int], place: int) -> Figures:
    rows = tally.rows[segment, periods].sum()
    sums = (tally.served.met, tally.fixed.met, tally.served.loss, tally.expected_loss, tally.fixed.loss)
    met, fixed_met, loss, expected, fixed_loss = (float(one[segment, periods, place].sum() / rows) for one in sums)
    return Figures(
        rows=int(rows),
        censored=int(tally.censored[segment, periods].sum()),
        promised=KEPT_LEVELS[place],
        realised=met,
        fixed_realised=fixed_met,
        loss=loss,
        expected_loss=expected,
        fixed_loss=fixed_loss,
    )


def _advice(tally: CoverageCounts, alarms: Alarms) -> str:
    grave = np.flatnonzero(alarms.grave).tolist()
    if not grave:
        return "Nothing is off by more than chance explains. There is no need to retrain."
    where = "overall" if grave[0] == 0 else f"for {listing((' = '.join(tally.segments[one]) for one in grave), 5)}"
    if all(alarms.flags(segment) == ["drifted"] for segment in grave):
        return f"Demand has changed {where}. Adaptation keeps the promise. Retraining may make orders cheaper."
    return f"Service is off its promise {where}. Check the latest rows for mistakes, then retrain."
