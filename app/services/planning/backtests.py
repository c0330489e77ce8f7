"""Backtests: what a model's orders would have done over the end of its history, beside the usual rules."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats, tidy
from app.engine.inventory.abc_analysis import abc_classes
from app.engine.inventory.realised import realised_performance
from app.engine.inventory.simulation import Trajectory
from app.engine.series.backtest import Backtest
from app.engine.series.days import DailyHistory, in_days
from app.engine.series.panel import Panel
from app.engine.series.rules_of_thumb import usual_cover
from app.engine.work import Work
from app.errors import Invalid
from app.services.context import Context
from app.services.data import series_history
from app.services.data.check.findings import Occasion
from app.services.data.series_history import SeriesHistory
from app.services.decisions import terms
from app.services.models import training
from app.services.models.specification import Series, Specification, VersionNumber
from app.services.planning.replayed_terms import ReplayedTerms
from app.services.planning.request import ReplenishmentRequest
from app.services.upkeep import segments
from app.storage import jobs, models
from app.storage.jobs import Task
from app.tables.types import as_text

MOST_SEGMENTS = 30
USUAL_SERVICE_LEVEL = 0.95
PER_ITEM = ("items", "dataset", "suppliers", "receipts")


class BacktestRequest(ReplenishmentRequest):
    """It takes the terms of a replenishment, and leaves out today's stock, orders and adjustments.

    With no goal, it is a service level of 0.95. With no lead time and no terms by item, the lead time is 0.
    """

    version: VersionNumber | None = None
    """Whose specification to replay. By default the active version's."""
    periods: int | None = Field(None, ge=1, le=100_000)
    """How many of the latest periods to replay. The model learns only from those before."""
    window: int | None = Field(None, ge=2, le=100_000)
    """The periods in the usual rules' moving average."""
    cover: float | None = Field(None, gt=0, le=100_000)
    """How many periods of that average the cover rule orders up to. By default 4/3 of lead time plus review period."""


class Outcome(TypedDict):
    """`service_level` is the share of review periods with no shortage. `stock` is the mean total at a period's end.

    `cost` includes order costs. A supplier's `lines` of one review are one of the `orders`.
    """

    cost: float | None
    service_level: float
    fill_rate: float
    stock: float
    stock_value: float | None
    lines: int
    orders: int


class BacktestSegment(TypedDict):
    by: str
    value: str
    items: int
    policies: dict[str, Outcome]


def checked(context: Context, name: str, asked: BacktestRequest) -> BacktestRequest:
    """With its defaults. It refuses now what would otherwise fail the job."""
    with context.database.read() as connection:
        version = models.serving(connection, name, asked.version).version
        if models.specification(connection, name, version)["series"] is None:
            raise Invalid(
                "not_a_series_model",
                f"A backtest replays stock that carries over, and {name!r} is a table model. Its held-out figures are "
                f"at GET /v1/models/{name}/versions/{version}.",
            )
    defaults: dict[str, object] = {"version": version}
    if all(getattr(asked, term) is None for term in ("lead_time", "lead_time_days", *PER_ITEM)):
        defaults["lead_time" if asked.review_days is None else "lead_time_days"] = 0
    if all(getattr(asked, goal) is None for goal in terms.GOALS):
        defaults["service_level"] = USUAL_SERVICE_LEVEL
    asked = asked.model_copy(update=defaults)
    replayed = ReplayedTerms.of(context, name, asked)
    needed = int(replayed.calendar.timeline.periods_for(replayed.supply.protection_period).max())
    if asked.periods is not None and asked.periods < needed:
        raise Invalid(
            "too_few_periods", f"Replay at least {needed} periods, so that an order arrives.", field="periods"
        )
    return asked


def request(connection: sa.Connection, name: str, asked: BacktestRequest) -> str:
    """For a request that has been `checked`."""
    assert asked.version is not None
    stored = {"terms": asked.model_dump(mode="json", by_alias=True, exclude_none=True)}
    return jobs.create(
        connection, "backtest", name, stored | {"of": models.specification(connection, name, asked.version)}
    )


def run(context: Context, task: Task, work: Work) -> None:
    asked = BacktestRequest.model_validate(task["request"]["terms"])
    specification = Specification.model_validate(task["request"]["of"])
    assert specification.series is not None
    _, table = training.load(context, specification)
    history = series_history.prepare(table, specification, occasion=Occasion(task["subject"], context.settings))
    panel = history.panel
    replayed = ReplayedTerms.of(context, task["subject"], asked)
    timeline = replayed.calendar.timeline
    start = _start(asked, panel, int(timeline.periods_for(replayed.supply.protection_period).max()))
    if asked.receipts is not None:
        steps_replayed = int(in_days(panel.clock, panel.first + start, panel.periods - start).starts[-1])
        replayed = ReplayedTerms.of(context, task["subject"], asked, learned_on=-steps_replayed)
    rows = replayed.rows_in(series_history.keys_of(history.items, specification.series.keys)[1])

    first_half = replace(work, progress=lambda share: work.progress(share / 2))
    model = training.train_on(panel.until(start), history.encoder, specification, first_half).model
    monitoring = segments.with_chosen_columns(model.monitoring, specification, table, [])
    _, segment_numbers = segments.numbered(history.segments(monitoring))
    backtest = Backtest(
        model,
        model.feature_builder(panel),
        start,
        work,
        segment_numbers if specification.adapts else None,
        DailyHistory.of(history.rows, panel, start) if timeline.period_length > 1 else None,
        rows,
    )

    empty, parameters = replayed.supply, replayed.parameters(backtest.joint_demand(0).whole)
    window = asked.window or panel.clock.timescales.window
    cover = np.full(len(rows), asked.cover * timeline.period_length) if asked.cover else usual_cover(empty)
    trajectories = backtest.compare(empty, parameters, window, cover)
    counted = backtest.counted(empty)

    def outcomes(members: Flags) -> dict[str, Outcome]:
        cells = counted & members[:, None]
        return {policy: _outcome(trajectory, cells, replayed) for policy, trajectory in trajectories.items()}

    earlier_sales = np.nansum(panel.sales[:, :start], axis=1)
    result = {
        "model": task["subject"],
        "version": asked.version,
        "first_period": panel.clock.label(panel.first + start),
        "periods": panel.periods - start,
        "window": window,
        "cover": float(tidy(cover.mean() / timeline.period_length)),
        "policies": outcomes(np.ones(len(rows), dtype=bool)),
        "segments": [
            BacktestSegment(by=by, value=value, items=int(members[rows].sum()), policies=outcomes(members[rows]))
            for by, value, members in _segments(history, specification.series, earlier_sales)
            if counted[members[rows]].any()
        ],
        "warnings": replayed.warnings,
    }
    with context.database.write() as connection:
        jobs.end(connection, task["id"], "succeeded", result=result)


def _start(asked: BacktestRequest, panel: Panel, protection_period: int) -> int:
    """How many periods the model learns from."""
    usual_periods = max(min(panel.clock.timescales.calibration, panel.periods // 3), protection_period)
    start = panel.periods - (asked.periods or usual_periods)
    if start < 1:
        detail = f"The history has {panel.periods} periods, and some are needed to learn from. Replay fewer."
        raise Invalid("too_few_periods", detail)
    return start


def _outcome(trajectory: Trajectory, counted: Flags, replayed: ReplayedTerms) -> Outcome:
    buying, period_length = replayed.buying, replayed.calendar.timeline.period_length
    realised = realised_performance(
        trajectory, counted, replayed.supply, replayed.goals, buying.purchasing, period_length
    )
    return Outcome(
        cost=realised.cost,
        service_level=realised.service_level,
        fill_rate=realised.fill_rate,
        stock=realised.mean_stock,
        stock_value=realised.mean_stock_value if buying.has_price.all() else None,
        lines=realised.lines,
        orders=realised.orders,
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
