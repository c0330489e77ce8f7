"""The monitor: has a version kept its promises on the rows that came after it?"""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field
from typing_extensions import TypedDict

from app.engine.adaptation.alarms import Alarms
from app.engine.adaptation.coverage_counts import CoverageCounts
from app.engine.adaptation.replay import MOST_PERIODS
from app.engine.arrays import Floats
from app.engine.distribution.loss import JUDGED_LEVELS
from app.engine.options import Options
from app.errors import listing
from app.services.context import Context
from app.services.models.specification import Specification, VersionNumber
from app.storage import models, outcomes

MONITORED_LEVELS: list[float] = JUDGED_LEVELS.tolist()


def _monitored(service_level: float) -> float:
    if service_level not in MONITORED_LEVELS:
        raise ValueError(f"Choose one of the levels that are followed: {', '.join(map(str, MONITORED_LEVELS))}")
    return service_level


class MonitorRequest(Options):
    service_level: Annotated[float, AfterValidator(_monitored)] = Field(0.9, description=f"One of {MONITORED_LEVELS}.")
    periods: int = Field(13, ge=1, le=MOST_PERIODS, description="How many of the latest periods to judge.")
    version: VersionNumber | None = Field(None, description="By default, the active one.")


class ServiceFigures(TypedDict):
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


class InPeriod(ServiceFigures):
    period: str | int | float


class Judged(ServiceFigures):
    """`flags` holds any of `under_served`, `over_served` and `drifted`."""

    flags: list[str]
    by_period: list[InPeriod]


class MonitoredSegment(Judged):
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
    segments: list[MonitoredSegment]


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
    coverage = kept.tally
    level_index = MONITORED_LEVELS.index(request.service_level)
    alarms = Alarms.of(coverage, level_index, request.periods)
    latest = np.arange(len(coverage.periods))[-request.periods :].tolist()

    def judged(segment: int) -> Judged:
        by_period = [
            InPeriod(period=coverage.periods[period], **_figures(coverage, segment, [period], level_index))
            for period in latest
            if coverage.rows[segment, period]
        ]
        figures = _figures(coverage, segment, latest, level_index)
        return Judged(**figures, flags=alarms.flags(segment), by_period=by_period)

    # Segment 0 is all rows together.
    with_rows = np.flatnonzero(coverage.rows[:, latest].any(axis=1)).tolist()
    found["overall"] = judged(0) if with_rows else None
    for segment in with_rows[1:]:
        column, value = coverage.segments[segment]
        found["segments"].append(MonitoredSegment(by=column, value=value, **judged(segment)))
    found["scored"] = int(coverage.rows[0].sum())
    found["retrain"] = bool(alarms.needs_retraining.any())
    found["advice"] = _advice(coverage, alarms)
    return found


def calls_for_training(coverage: CoverageCounts) -> bool:
    usual = MonitorRequest()
    return bool(Alarms.of(coverage, MONITORED_LEVELS.index(usual.service_level), usual.periods).needs_retraining.any())


def _figures(coverage: CoverageCounts, segment: int, periods: list[int], level_index: int) -> ServiceFigures:
    rows = coverage.rows[segment, periods].sum()

    def per_row(sums: Floats) -> float:
        return float(sums[segment, periods, level_index].sum() / rows)

    return ServiceFigures(
        rows=int(rows),
        censored=int(coverage.censored[segment, periods].sum()),
        promised=MONITORED_LEVELS[level_index],
        realised=per_row(coverage.served.met),
        fixed_realised=per_row(coverage.fixed.met),
        loss=per_row(coverage.served.loss),
        expected_loss=per_row(coverage.expected_loss),
        fixed_loss=per_row(coverage.fixed.loss),
    )


def _advice(coverage: CoverageCounts, alarms: Alarms) -> str:
    needs_retraining = np.flatnonzero(alarms.needs_retraining).tolist()
    if not needs_retraining and alarms.flags(0):
        sign = "Demand seems to have changed" if alarms.flags(0) == ["drifted"] else "Service seems off its promise"
        return f"{sign}, though not yet clearly enough to retrain. Check the latest rows for mistakes."
    if not needs_retraining:
        return "Nothing is off by more than chance explains. There is no need to retrain."
    names = (" = ".join(coverage.segments[segment]) for segment in needs_retraining)
    where = "overall" if needs_retraining[0] == 0 else f"for {listing(names, 5)}"
    if all(alarms.flags(segment) == ["drifted"] for segment in needs_retraining):
        return f"Demand has changed {where}. Adaptation keeps the promise. Retraining may make orders cheaper."
    return f"Service is off its promise {where}. Check the latest rows for mistakes, then retrain."
