"""Backtests: what a model's orders would have done over the end of its history, beside the usual rules."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats
from app.engine.decisions.replenishment import implied_level
from app.engine.decisions.simulation import Ledger
from app.engine.decisions.supply import Supply
from app.engine.series.backtest import Stage, compare
from app.engine.series.training import train
from app.engine.work import Work
from app.errors import Invalid
from app.services.context import Context
from app.services.data import series_history
from app.services.decisions import terms
from app.services.decisions.replenishments import Policy, refuse_unreachable, supply_of
from app.services.decisions.schemas import VersionNumber
from app.services.models import training
from app.services.models.specification import Series, Specification
from app.services.serving.version import refuse_beyond
from app.services.upkeep import segments
from app.storage import jobs, models
from app.storage.jobs import Task
from app.tables.types import as_text

MOST_SEGMENTS = 30
CLASSES = {"A": 0.8, "B": 0.95, "C": np.inf}
"""Items in falling order of demand, up to these shares of it."""


class BacktestRequest(Policy):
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


class Segment(TypedDict):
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
    no_goal = all(getattr(asked, goal) is None for goal in terms.GOALS)
    asked = asked.model_copy(
        update={"version": version, "lead_time": asked.lead_time or 0} | ({"service_level": 0.95} if no_goal else {})
    )
    terms.lots(asked, [asked], whole=True)
    level = implied_level(terms.goals(asked, [asked]), _empty(asked, 1))
    refuse_unreachable(level, "service_level" if asked.costs is None else "costs")
    span = int(_empty(asked, 1).span[0])
    refuse_beyond(specification["series"]["horizon"], span, version, "lead_time")
    if asked.periods is not None and asked.periods < span:
        raise Invalid("too_few_periods", f"Replay at least {span} periods, so that an order arrives.", field="periods")
    return jobs.create(connection, "backtest", name, {"terms": asked.model_dump(mode="json"), "of": specification})


def run(context: Context, task: Task, work: Work) -> None:
    asked = BacktestRequest.model_validate(task["request"]["terms"])
    specification = Specification.model_validate(task["request"]["of"])
    assert specification.series is not None
    history = series_history.prepare(table := training.load(context, specification)[1], specification)
    panel, rhythm = history.panel, history.panel.clock.rhythm
    empty, everyone = _empty(asked, panel.items), [asked] * panel.items
    span = int(empty.span[0])
    start = panel.periods - (asked.periods or max(min(rhythm.calibration, panel.periods // 3), span))
    if start < 1:
        detail = f"The history has {panel.periods} periods, and some are needed to learn from. Replay fewer."
        raise Invalid("too_few_periods", detail)
    first_half = replace(work, seed=specification.seed, progress=lambda share: work.progress(share / 2))
    model, *_ = train(
        panel.until(start), history.encoder, specification.series.horizon, first_half, specification.price
    )

    _, segment = segments.numbered(
        history.segments(segments.with_chosen_columns(model.monitoring, specification, table, []))
    )
    stage = Stage(model, model.feature_builder(panel), start, work, segment if specification.adapts else None)
    goals = terms.goals(asked, everyone)
    window, cover = (
        asked.window or rhythm.window,
        asked.cover or 4 / 3 * float(empty.mean_lead_time[0] + empty.review_period[0]),
    )
    ledgers = dict(compare(stage, empty, goals, terms.lots(asked, everyone, model.calibration.whole), window, cover))
    counted = stage.counted(empty)

    def outcomes(items: Flags) -> dict[str, Outcome]:
        return {name: _outcome(ledger, counted & items[:, None], asked, span) for name, ledger in ledgers.items()}

    result = {
        "model": task["subject"],
        "version": asked.version,
        "first_period": panel.clock.label(panel.first + start),
        "periods": panel.periods - start,
        "window": window,
        "cover": cover,
        "policies": outcomes(np.ones(panel.items, dtype=bool)),
        "segments": [
            Segment(by=by, value=value, items=int(items.sum()), policies=outcomes(items))
            for by, value, items in _segments(history, specification.series, np.nansum(panel.sales[:, :start], axis=1))
            if counted[items].any()
        ],
    }
    with context.database.write() as connection:
        jobs.end(connection, task["id"], "succeeded", result=result)


def _empty(asked: BacktestRequest, items: int) -> Supply:
    return supply_of(asked, [asked] * items, np.zeros(items), np.zeros((items, 0)))


def _outcome(ledger: Ledger, counted: Flags, asked: BacktestRequest, span: int) -> Outcome:
    review = asked.review_period or 1
    demand, held, short, unserved = (
        float(values[counted].sum()) for values in (ledger.demand, ledger.held, ledger.short, ledger.unserved)
    )
    cycles = np.arange(span - review, counted.shape[1], review)
    seen, missed = (np.logical_or.reduceat(one, cycles, axis=1) for one in (counted, counted & (ledger.short > 1e-9)))
    return Outcome(
        cost=None if asked.costs is None else asked.costs.shortage * short + asked.costs.holding * held,
        service_level=1 - float(missed.sum() / max(seen.sum(), 1)),
        fill_rate=1 - unserved / demand if demand else 1.0,
        stock=held / (counted.shape[1] - cycles[0].item()),
    )


def _segments(history: series_history.SeriesHistory, options: Series, sold: Floats) -> Iterator[tuple[str, str, Flags]]:
    order = np.argsort(-sold, kind="stable")
    before = np.empty(len(sold))
    before[order] = (np.cumsum(sold[order]) - sold[order]) / (sold.sum() or 1)
    for place, name in enumerate(CLASSES):
        yield "abc_class", name, np.searchsorted(list(CLASSES.values()), before, side="right") == place
    for name in dict.fromkeys([*options.keys, *options.attributes]):
        labels = as_text(history.items[name]).fill_null("")
        if 1 < labels.n_unique() <= MOST_SEGMENTS:
            yield from ((name, value, (labels == value).to_numpy()) for value in labels.unique().sort())
