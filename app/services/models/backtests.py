"""Backtests: what a model's orders would have done over the end of its history, beside the usual rules."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats
from app.engine.decisions.abc_analysis import abc_classes
from app.engine.decisions.replenishment import implied_service_level
from app.engine.decisions.simulation import Trajectory, realised_performance
from app.engine.decisions.supply import Supply
from app.engine.series.backtest import Backtest
from app.engine.series.panel import Panel
from app.engine.series.rules_of_thumb import usual_cover
from app.engine.work import Work
from app.errors import Invalid
from app.services.context import Context
from app.services.data import series_history
from app.services.data.check.findings import Occasion
from app.services.data.series_history import SeriesHistory
from app.services.decisions import terms
from app.services.decisions.replenishments import PolicyTerms, refuse_unreachable, supply_of
from app.services.decisions.schemas import VersionNumber
from app.services.models import training
from app.services.models.specification import Series, Specification
from app.services.serving.version import refuse_beyond
from app.services.upkeep import segments
from app.storage import jobs, models
from app.storage.jobs import Task
from app.tables.types import as_text

MOST_SEGMENTS = 30
USUAL_SERVICE_LEVEL = 0.95


class BacktestRequest(PolicyTerms):
    """The terms hold for every item. With no goal, it is a service level of 0.95; with no lead time, 0."""

    version: VersionNumber | None = None
    """Whose specification to replay. By default the active version's."""
    periods: int | None = Field(None, ge=1, le=100_000)
    """How many of the latest periods to replay. The model learns only from those before."""
    window: int | None = Field(None, ge=2, le=100_000)
    """The periods in the usual rules' moving average."""
    cover: float | None = Field(None, gt=0, le=100_000)
    """How many periods of that average the cover rule orders up to. By default 4/3 of lead time plus review period."""


class Outcome(TypedDict):
    """`service_level` is the share of review periods with no shortage. `stock` is the mean total at a period's end."""

    cost: float | None
    service_level: float
    fill_rate: float
    stock: float


class BacktestSegment(TypedDict):
    by: str
    value: str
    items: int
    policies: dict[str, Outcome]


def request(connection: sa.Connection, name: str, asked: BacktestRequest) -> str:
    version = models.serving(connection, name, asked.version).version
    specification = models.specification(connection, name, version)
    if specification["series"] is None:
        raise Invalid(
            "not_a_series_model",
            f"A backtest replays stock that carries over, and {name!r} is a table model. Its held-out figures are at "
            f"GET /v1/models/{name}/versions/{version}.",
        )
    defaults: dict[str, object] = {"version": version, "lead_time": asked.lead_time or 0}
    if all(getattr(asked, goal) is None for goal in terms.GOALS):
        defaults["service_level"] = USUAL_SERVICE_LEVEL
    asked = asked.model_copy(update=defaults)
    _check(asked, specification["series"]["horizon"], version)
    return jobs.create(connection, "backtest", name, {"terms": asked.model_dump(mode="json"), "of": specification})


def run(context: Context, task: Task, work: Work) -> None:
    asked = BacktestRequest.model_validate(task["request"]["terms"])
    specification = Specification.model_validate(task["request"]["of"])
    assert specification.series is not None
    _, table = training.load(context, specification)
    history = series_history.prepare(table, specification, occasion=Occasion(task["subject"], context.settings))
    panel = history.panel
    empty = _empty_supply(asked, panel.items)
    protection_period = int(empty.protection_period[0])
    start = _start(asked, panel, protection_period)

    first_half = replace(work, progress=lambda share: work.progress(share / 2))
    model = training.train_on(panel.until(start), history.encoder, specification, first_half).model
    monitoring = segments.with_chosen_columns(model.monitoring, specification, table, [])
    _, segment_numbers = segments.numbered(history.segments(monitoring))
    backtest = Backtest(
        model, model.feature_builder(panel), start, work, segment_numbers if specification.adapts else None
    )

    goals = terms.goals(asked, [asked] * panel.items)
    lots = terms.lots(asked, [asked] * panel.items, backtest.joint_demand(0).total(range(1)).whole)
    window = asked.window or panel.clock.timescales.window
    cover = asked.cover or usual_cover(empty)
    trajectories = backtest.compare(empty, goals, lots, window, cover)
    counted = backtest.counted(empty)

    def outcomes(members: Flags) -> dict[str, Outcome]:
        cells = counted & members[:, None]
        return {
            policy: _outcome(trajectory, cells, asked, protection_period) for policy, trajectory in trajectories.items()
        }

    earlier_sales = np.nansum(panel.sales[:, :start], axis=1)
    result = {
        "model": task["subject"],
        "version": asked.version,
        "first_period": panel.clock.label(panel.first + start),
        "periods": panel.periods - start,
        "window": window,
        "cover": cover,
        "policies": outcomes(np.ones(panel.items, dtype=bool)),
        "segments": [
            BacktestSegment(by=by, value=value, items=int(members.sum()), policies=outcomes(members))
            for by, value, members in _segments(history, specification.series, earlier_sales)
            if counted[members].any()
        ],
    }
    with context.database.write() as connection:
        jobs.end(connection, task["id"], "succeeded", result=result)


def _check(asked: BacktestRequest, horizon: int, version: int) -> None:
    """Refuses now what would otherwise fail the job."""
    terms.lots(asked, [asked], whole=True)
    goals = terms.goals(asked, [asked])
    supply = _empty_supply(asked, 1)
    refuse_unreachable(implied_service_level(goals, supply), terms.goal_field(goals))
    protection_period = int(supply.protection_period[0])
    refuse_beyond(horizon, protection_period, version, "lead_time")
    if asked.periods is not None and asked.periods < protection_period:
        detail = f"Replay at least {protection_period} periods, so that an order arrives."
        raise Invalid("too_few_periods", detail, field="periods")


def _empty_supply(asked: BacktestRequest, items: int) -> Supply:
    return supply_of(asked, [asked] * items, np.zeros(items), np.zeros((items, 0)))


def _start(asked: BacktestRequest, panel: Panel, protection_period: int) -> int:
    """How many periods the model learns from."""
    usual_periods = max(min(panel.clock.timescales.calibration, panel.periods // 3), protection_period)
    start = panel.periods - (asked.periods or usual_periods)
    if start < 1:
        detail = f"The history has {panel.periods} periods, and some are needed to learn from. Replay fewer."
        raise Invalid("too_few_periods", detail)
    return start


def _outcome(trajectory: Trajectory, counted: Flags, asked: BacktestRequest, protection_period: int) -> Outcome:
    review_period = asked.review_period or 1
    realised = realised_performance(trajectory, counted, protection_period - review_period, review_period, asked.costs)
    return Outcome(
        cost=realised.cost,
        service_level=realised.service_level,
        fill_rate=realised.fill_rate,
        stock=realised.mean_stock,
    )


def _segments(history: SeriesHistory, series: Series, sales: Floats) -> Iterator[tuple[str, str, Flags]]:
    """The column, the value and the members of each group of items that is reported apart."""
    for name, members in abc_classes(sales).items():
        yield "abc_class", name, members
    for column in dict.fromkeys([*series.keys, *series.attributes]):
        labels = as_text(history.items[column]).fill_null("")
        if 1 < labels.n_unique() <= MOST_SEGMENTS:
            for value in labels.unique().sort():
                yield column, value, (labels == value).to_numpy()
