"""Backtests: what a model's orders would have done over the end of its history, beside the usual rules."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import compress
from typing import NotRequired, cast

import numpy as np
import sqlalchemy as sa
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats, tidy
from app.engine.inventory.abc_analysis import abc_classes
from app.engine.inventory.realised import realised_performance
from app.engine.inventory.simulation import Trajectory
from app.engine.inventory.stock import Stock
from app.engine.series.backtest import Backtest
from app.engine.series.days import DailyHistory, in_days
from app.engine.series.panel import Panel
from app.engine.series.rules_of_thumb import usual_cover
from app.engine.work import Work
from app.errors import Invalid, Notice, listing
from app.services.context import Context
from app.services.data import series_history
from app.services.data.check.findings import Occasion
from app.services.data.series_history import SeriesHistory
from app.services.decisions import terms
from app.services.decisions.stock_list.holding import Faults
from app.services.decisions.stock_list.naming import NO_HISTORY
from app.services.decisions.stock_list.reading import STOCK_MISSING, read
from app.services.models import training
from app.services.models.specification import Series, Specification, VersionNumber
from app.services.planning.held_items import holding_items
from app.services.planning.highest_levels import refuse_unreachable
from app.services.planning.kit_lists import with_components
from app.services.planning.offers import with_chosen_offers
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.planning.resolving import Resolved, resolve
from app.services.planning.schedules import DATED_TERMS
from app.services.serving.lookup import serve
from app.services.serving.series_state import UNKNOWN
from app.services.turns import LONG
from app.services.upkeep import segments
from app.storage import jobs, models
from app.storage.jobs import Task
from app.tables.types import as_text

MOST_SEGMENTS = 30
USUAL_SERVICE_LEVEL = 0.95
OF_TODAY = ("today", "approved_orders", "on_hand", "on_order", *DATED_TERMS)
OF_AN_ITEM_TODAY = ("on_hand", "batches", *DATED_TERMS, "discontinued", "like", "starts", "ends")
EXCUSED = (NO_HISTORY, STOCK_MISSING, "source_held")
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

    `cost` includes `waste`, which is in units, order costs, and what is paid above each item's lowest price.
    A supplier's `lines` of one review are one of the `orders`.
    """

    cost: float | None
    service_level: float
    fill_rate: float
    stock: float
    stock_value: float | None
    waste: NotRequired[float]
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
                f"at `GET /v1/models/{name}/versions/{version}`.",
            )
    defaults: dict[str, object] = {"version": version}
    if all(getattr(asked, term) is None for term in ("lead_time", "lead_time_days", *PER_ITEM)):
        defaults["lead_time" if asked.review_days is None else "lead_time_days"] = 0
    if all(getattr(asked, goal) is None for goal in terms.GOALS):
        defaults["service_level"] = USUAL_SERVICE_LEVEL
    asked = asked.model_copy(update=defaults)
    with context.turns.take(LONG):
        needed = int(_resolved(context, name, asked).protection_periods.max())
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
    history = training.series_of(context, table, specification, Occasion(task["subject"], context.settings))
    panel = history.panel
    resolved = _resolved(context, task["subject"], asked)
    start = _start(asked, panel, int(resolved.protection_periods.max()))
    steps_replayed = int(in_days(panel.clock, panel.first + start, panel.periods - start).starts[-1])
    if asked.receipts is not None:
        resolved = _resolved(context, task["subject"], asked, learned_on=-steps_replayed)
    _, key_labels = series_history.keys_of(history.items, specification.series.keys)
    numbers = {labels: number for number, labels in enumerate(key_labels)}
    # A source with no history has no sales, and borrows any row for a forecast that is never read.
    rows = np.array([numbers.get(labels, 0) for labels in resolved.labels])
    has_history = np.array([labels in numbers for labels in resolved.labels])
    schedule, timeline = resolved.schedule.on(-steps_replayed), resolved.calendar.timeline
    if schedule.counts_periods.all():
        schedule, timeline = schedule.in_periods(timeline), timeline.in_periods()
    resolved = replace(resolved, schedule=replace(schedule, counts_periods=np.zeros(len(rows), dtype=bool)))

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
        resolved.network and replace(resolved.network, shares=model.errors_shared(panel.groups.shape[1]).shares[0]),
    )

    problem = resolved.problem(
        backtest.planned_demand(0), Stock.empty(len(rows), lost=resolved.lost, shelf=resolved.shelf)
    )
    window = asked.window or panel.clock.timescales.window
    cover = np.full(len(rows), asked.cover * timeline.period_length) if asked.cover else usual_cover(schedule)
    trajectories = backtest.compare(problem, window, cover, resolved.overall)
    counted = backtest.counted(problem)

    def outcome(trajectory: Trajectory, members: Flags) -> Outcome:
        realised = cast(
            Outcome, asdict(realised_performance(problem, trajectory, counted & members[:, None], backtest.sells))
        )
        exchange = resolved.given.exchange
        if not exchange.can_add(exchange.of_lines):
            return realised | {"stock_value": None, "cost": None}
        return realised if resolved.given.has_price.all() else realised | {"stock_value": None}

    def outcomes(members: Flags) -> dict[str, Outcome]:
        return {policy: outcome(trajectory, members) for policy, trajectory in trajectories.items()}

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
            BacktestSegment(by=by, value=value, items=int(own.sum()), policies=outcomes(own))
            for by, value, members in _segments(history, specification.series, earlier_sales)
            if counted[own := members[rows] & has_history].any()
        ],
        "warnings": resolved.warnings,
    }
    with context.database.write() as connection:
        jobs.end(connection, task["id"], "succeeded", result=result)


def _resolved(context: Context, name: str, request: ReplenishmentRequest, learned_on: int = 0) -> Resolved:
    """All terms that last, and nothing of today, for the items that have a history and are not held."""
    served = serve(context, name, request.version)
    source = read(context, served, request, "rules")

    def resolve_replayed(asked: ReplenishmentRequest, faults: Faults) -> Resolved:
        warnings = [*source.warnings]
        asked = with_components(context, served, asked, faults, warnings)
        asked, _ = with_chosen_offers(context, served, asked, faults, is_for_today=False)
        items = served.items(asked.items, ReplenishmentItem)
        context.settings.check("items", len(items), "items")
        of_today = dict.fromkeys((*OF_TODAY, *OF_AN_ITEM_TODAY))
        if left_out := [term for term in of_today if any(getattr(one, term, None) for one in (asked, *items))]:
            detail = f"A backtest starts from stock of its own in the past, so {listing(left_out)} had no part in it."
            warnings.append(Notice(code="terms_unused", detail=detail))
        items = [item.model_copy(update=dict.fromkeys(OF_AN_ITEM_TODAY)) for item in items]
        columns = {name: column for name, column in asked.columns.items() if not name.startswith(DATED_TERMS)}
        asked = asked.model_copy(update={**dict.fromkeys(OF_TODAY), "items": items, "columns": columns})
        resolved = resolve(context, served, asked, faults, learned_on)
        refuse_unreachable(resolved)
        warnings += resolved.warnings

        is_known = served.multi_period("").state.numbers_of(resolved.labels) != UNKNOWN
        if resolved.graph is not None:
            is_known |= resolved.graph.is_source
        causes = [next((one for one in own if one.code not in EXCUSED), None) for own in faults]
        is_replayed = is_known & [cause is None for cause in causes]
        if (graph := resolved.graph) is not None:
            for row in graph.order:
                is_replayed[row] &= is_replayed[list(graph.sources.get(row, ()))].all()
        if not is_known.all():
            detail = f"Items that have no history, and are left out: {np.count_nonzero(~is_known):,}."
            warnings.append(Notice(code="unknown_item", detail=detail))
        if held := [cause for cause in compress(causes, is_known) if cause]:
            detail = f"Lines that are held, and are left out: {len(held):,}. {held[0].detail}"
            warnings.append(Notice(code="lines_held", detail=detail))
        if not is_replayed.any():
            detail = "None of these items has a history to replay. Check their keys."
            raise held[0].refusal() if held else Invalid("unknown_item", detail, field="items")
        if any(faults) or not is_known.all():
            kept = list(compress(items, is_replayed))
            resolved = resolve(
                context, served, asked.model_copy(update={"items": kept}), [[] for _ in kept], learned_on
            )
        return replace(resolved, warnings=warnings)

    return source.decided(holding_items(resolve_replayed))


def _start(asked: BacktestRequest, panel: Panel, protection_period: int) -> int:
    """How many periods the model learns from."""
    usual_periods = max(min(panel.clock.timescales.calibration, panel.periods // 3), protection_period)
    start = panel.periods - (asked.periods or usual_periods)
    if start < 1:
        detail = f"The history has {panel.periods} periods, and some are needed to learn from. Replay fewer."
        raise Invalid("too_few_periods", detail)
    return start


def _segments(history: SeriesHistory, series: Series, sales: Floats) -> Iterator[tuple[str, str, Flags]]:
    """The column, the value and the members of each group of items that is reported apart."""
    for name, members in abc_classes(sales).items():
        yield "abc_class", name, members
    for column in series.descriptors:
        labels = as_text(history.items[column]).fill_null("")
        if 1 < labels.n_unique() <= MOST_SEGMENTS:
            for value in labels.unique().sort():
                yield column, value, (labels == value).to_numpy()
