"""Plans, their lines, and what was done to them. They outlive their model, as the orders do."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from pydantic_core import from_json
from typing_extensions import TypedDict

from app.errors import NotFound
from app.storage.database import insert_if_absent, one, page
from app.storage.schema import plan_books, plan_events, plan_paths, plans
from app.storage.schema import plan_lines as lines

State = Literal["draft", "approved", "received", "cancelled"]
Status = Literal["draft", "partly_approved", "approved", "received", "cancelled"]

NO_SUPPLIER = -1
TRANSFERS = -2
"""In place of a supplier, for lines that are shipped or assembled."""
ENTERED = -1e18
"""The `counts_until` of a line that an ERP system has taken over. Only that system's open orders count it."""
ORDERED = ("approved", "received")
TOTALS = ("value", "spend", "volume", "weight")
KEPT_DRAFTS = 10
"""Of a model, and apart from those that have been edited."""
ROWS_AT_ONCE = 2000


class Plan(TypedDict):
    id: str
    model: str
    status: Status
    revision: int
    """How many events it has had."""
    created_at: datetime
    changes: int
    """Those of its book that it knew of when it was made."""
    stock_list: str | None
    """The edition of that dataset."""
    summary: dict[str, Any]
    basis: dict[str, Any]
    orders: list[Any]


class Line(TypedDict):
    """A row of the plan's `items`. Its texts are JSON."""

    place: int
    code: str
    supplier: int
    """Its place in the plan's `orders`."""
    state: State
    quantity: float
    value: float | None
    """In its supplier's currency. `spend` is in the budget's."""
    spend: float | None
    volume: float | None
    weight: float | None
    counts_until: float
    delivery: str
    answer: str
    item: str
    terms: str


class ApprovedLine(NamedTuple):
    """Times are in days from 1970."""

    plan: str
    place: int
    code: tuple[str, ...]
    quantity: float
    is_seen: bool
    """Whether it has been among the open orders of a later plan."""
    stock_list: str | None
    ordered: float
    arrival: float
    position: float | None
    """What was on hand or downstream, or due no later than this order. None for a line that was held."""
    earlier: list[tuple[str, int, float]]
    """The plan, place and quantity of each approved order within that."""
    others: list[tuple[float, float]]
    """When each open order was due that no plan accounted for, and its quantity."""


def lock_book(connection: sa.Connection, model: str) -> int:
    """All changes to a model's plans take turns on this. Gives the count of those that later plans depend on."""
    insert_if_absent(connection, plan_books, model=model, changes=0)
    count: int = connection.scalar(sa.select(plan_books.c.changes).filter_by(model=model).with_for_update())
    return count


def changes(connection: sa.Connection, model: str) -> int:
    return connection.scalar(sa.select(plan_books.c.changes).filter_by(model=model)) or 0


def create(connection: sa.Connection, plan: Plan, own: Sequence[Line], paths: dict[int, bytes]) -> None:
    connection.execute(sa.insert(plans).values(**plan))
    _insert(connection, lines, [{**line, "plan": plan["id"], "change": 0, "is_seen": False} for line in own])
    _insert(connection, plan_paths, [{"plan": plan["id"], "place": at, "content": one} for at, one in paths.items()])


def get(connection: sa.Connection, plan_id: str) -> Plan:
    plan: Plan | None = one(connection, sa.select(plans).filter_by(id=plan_id)) if plan_id.isprintable() else None
    if plan is None:
        raise NotFound("plan_not_found", f"There is no plan {plan_id!r}. Old drafts are removed. See `GET /v1/plans`.")
    return plan


def locked(connection: sa.Connection, plan_id: str) -> Plan:
    lock_book(connection, get(connection, plan_id)["model"])
    return get(connection, plan_id)


def listed(
    connection: sa.Connection, model: str | None, status: Status | None, limit: int, offset: int
) -> tuple[list[dict[str, Any]], int]:
    """The latest first, and without their `basis`."""
    wanted = {name: value for name, value in (("model", model), ("status", status)) if value}
    query = sa.select(*plans.c["id", "model", "status", "revision", "created_at", "summary"]).filter_by(**wanted)
    return page(connection, query.order_by(plans.c.created_at.desc(), plans.c.id), limit, offset)


def latest(connection: sa.Connection, model: str, count: int = 1) -> list[Plan]:
    """Of those that were made from a stock list."""
    query = sa.select(plans).filter_by(model=model).where(plans.c.stock_list.is_not(None))
    rows = connection.execute(query.order_by(plans.c.created_at.desc()).limit(count)).mappings()
    return [dict(row) for row in rows]  # type: ignore[misc]


def latest_id(connection: sa.Connection, model: str) -> str | None:
    """Of a plan from a stock list, or failing that of one that a program sent."""
    order = plans.c.stock_list.is_(None), plans.c.created_at.desc()
    found: str | None = connection.scalar(sa.select(plans.c.id).filter_by(model=model).order_by(*order).limit(1))
    return found


def line(connection: sa.Connection, plan_id: str, place: int) -> Line | None:
    found: Line | None = one(connection, sa.select(lines).filter_by(plan=plan_id, place=place))
    return found


def texts(connection: sa.Connection, plan_id: str, *columns: str) -> Sequence[Any]:
    """These columns of every line."""
    return connection.execute(sa.select(*lines.c[columns]).where(lines.c.plan == plan_id).order_by(lines.c.place)).all()


def paths(connection: sa.Connection, plan_id: str, place: int) -> bytes | None:
    content: bytes | None = connection.scalar(sa.select(plan_paths.c.content).filter_by(plan=plan_id, place=place))
    return content


def update_line(connection: sa.Connection, plan_id: str, place: int, **values: Any) -> None:
    connection.execute(sa.update(lines).filter_by(plan=plan_id, place=place).values(**values))


def totals(connection: sa.Connection, plan_id: str) -> list[dict[str, Any]]:
    """Of the lines that order anything, for each supplier and state. `known` counts those that have each figure."""
    sums = [sa.func.sum(lines.c[name]).label(name) for name in TOTALS]
    known = [sa.func.count(lines.c[name]).label(f"known_{name}") for name in TOTALS]
    query = sa.select(*lines.c["supplier", "state"], sa.func.count().label("lines"), *sums, *known)
    query = query.where(lines.c.plan == plan_id, lines.c.quantity > 0).group_by(*lines.c["supplier", "state"])
    return [dict(row) for row in connection.execute(query).mappings()]


def states(connection: sa.Connection, plan_id: str) -> dict[int, State]:
    """By supplier, as all of a supplier's lines have the same."""
    return dict(connection.execute(sa.select(*lines.c["supplier", "state"]).filter_by(plan=plan_id).distinct()).all())


def move(connection: sa.Connection, plan: Plan, suppliers: list[int], state: State) -> None:
    """The book must be locked. Such lines can no longer be edited, so their paths go."""
    change = changes(connection, plan["model"]) + 1
    connection.execute(sa.update(plan_books).filter_by(model=plan["model"]).values(changes=change))
    theirs = lines.c.plan == plan["id"], lines.c.supplier.in_(suppliers)
    # To drop a draft changes nothing for other plans.
    counts = lines.c.state != "draft" if state == "cancelled" else sa.true()
    connection.execute(sa.update(lines).where(*theirs).values(state=state, change=sa.case((counts, change), else_=0)))
    places = sa.select(lines.c.place).where(*theirs)
    connection.execute(sa.delete(plan_paths).where(plan_paths.c.plan == plan["id"], plan_paths.c.place.in_(places)))


def mark_entered(connection: sa.Connection, plan_id: str, suppliers: list[int]) -> None:
    theirs = lines.c.plan == plan_id, lines.c.supplier.in_(suppliers)
    connection.execute(sa.update(lines).where(*theirs).values(counts_until=ENTERED))


def unentered(connection: sa.Connection, plan_id: str) -> int:
    """How many orders are approved and not entered. The transfers are one."""
    query = sa.select(sa.func.count(lines.c.supplier.distinct())).filter_by(plan=plan_id, state="approved")
    query = query.where(lines.c.quantity > 0, lines.c.counts_until > ENTERED, lines.c.supplier != NO_SUPPLIER)
    return connection.scalar(query) or 0


def record(connection: sa.Connection, plan: Plan, event: Any) -> None:
    """Stores the plan as it now is, one revision on."""
    plan["revision"] += 1
    connection.execute(sa.insert(plan_events).values(plan=plan["id"], revision=plan["revision"], event=event))
    values = {name: plan[name] for name in ("status", "revision", "summary", "orders")}
    connection.execute(sa.update(plans).filter_by(id=plan["id"]).values(values))


def events(connection: sa.Connection, plan_id: str) -> list[Any]:
    query = sa.select(plan_events.c.event).filter_by(plan=plan_id).order_by(plan_events.c.revision)
    return list(connection.scalars(query))


def approved(connection: sa.Connection, model: str, moment: float, stock_list: str | None) -> list[ApprovedLine]:
    """Those that the stock may lack, the earliest approved first. A list cannot show what was ordered from it."""
    is_open = lines.c.state == "approved"
    if stock_list is not None:
        is_open |= (lines.c.state == "received") & (plans.c.stock_list == stock_list)
    query = sa.select(*lines.c["plan", "place", "code", "quantity", "is_seen"], plans.c.stock_list, lines.c.delivery)
    query = query.join(plans).where(plans.c.model == model, is_open, lines.c.quantity > 0)
    rows = connection.execute(query.where(lines.c.counts_until >= moment).order_by(lines.c.change, lines.c.place))
    dropped = (
        sa.select(*lines.c["plan", "place"]).join(plans).where(plans.c.model == model, lines.c.state == "cancelled")
    )
    cancelled = set(map(tuple, connection.execute(dropped.where(lines.c.change > 0, lines.c.quantity > 0))))
    found = []
    for row in map(dict, rows.mappings()):
        row |= from_json(row.pop("delivery")) | {"code": tuple(from_json(row["code"]))}
        if row["position"] is not None:
            row["position"] -= sum(quantity for plan, place, quantity in row["earlier"] if (plan, place) in cancelled)
        found.append(ApprovedLine(**row))
    return found


def edited_lines(connection: sa.Connection, model: str, since: datetime) -> list[dict[str, Any]]:
    """Those that were approved after an edit."""
    theirs = sa.select(plan_events.c.plan, plan_events.c.event["item"].as_integer().label("place")).join(plans)
    edits = theirs.where(plans.c.model == model, plans.c.created_at >= since).distinct().subquery()
    query = sa.select(lines).join(edits, (lines.c.plan == edits.c.plan) & (lines.c.place == edits.c.place))
    rows = connection.execute(query.where(lines.c.state.in_(ORDERED)).order_by(*lines.c["plan", "place"])).mappings()
    return [dict(row) for row in rows]


def ordered(connection: sa.Connection, model: str, since: datetime) -> list[dict[str, Any]]:
    """What each plan has ordered from each supplier, beside the plan's `summary` and `orders`."""
    theirs = plans.c.model == model, plans.c.created_at >= since, plans.c.revision > 0
    found = {row.id: row for row in connection.execute(sa.select(*plans.c["id", "summary", "orders"]).where(*theirs))}
    sums = sa.func.sum(lines.c.value).label("value"), (sa.func.count() - sa.func.count(lines.c.value)).label("unpriced")
    query = sa.select(*lines.c["plan", "supplier"], *sums).join(plans).group_by(*lines.c["plan", "supplier"])
    query = query.where(*theirs, lines.c.state.in_(ORDERED), lines.c.quantity > 0, lines.c.supplier != TRANSFERS)
    rows = connection.execute(query).mappings()
    return [{**row, **found[row["plan"]]._asdict()} for row in rows if row["plan"] in found]


def mark_seen(connection: sa.Connection, seen: Iterable[ApprovedLine]) -> None:
    if rows := [{"of": one.plan, "at": one.place} for one in seen if not one.is_seen]:
        theirs = lines.c.plan == sa.bindparam("of"), lines.c.place == sa.bindparam("at")
        connection.execute(sa.update(lines).where(*theirs).values(is_seen=True), rows)


def changed_since(connection: sa.Connection, plan: Plan) -> Sequence[Any]:
    """The plan, state and code of each order that another plan has approved, cancelled or received since this one."""
    query = sa.select(*lines.c["plan", "state", "code"]).join(plans).where(plans.c.model == plan["model"])
    query = query.where(lines.c.plan != plan["id"], lines.c.change > plan["changes"], lines.c.quantity > 0)
    return connection.execute(query).all() if changes(connection, plan["model"]) > plan["changes"] else []


def delete(connection: sa.Connection, plan_id: str) -> None:
    connection.execute(sa.delete(plans).filter_by(id=plan_id))


def prune_model(connection: sa.Connection, model: str) -> None:
    """The book must be locked."""
    untouched = sa.select(plans.c.id).filter_by(model=model, revision=0).order_by(plans.c.created_at.desc())
    connection.execute(sa.delete(plans).where(plans.c.id.in_(list(connection.scalars(untouched))[KEPT_DRAFTS:])))


def prune(connection: sa.Connection, before: datetime) -> None:
    """A model's latest plan from a stock list stays, as it has the terms of the next."""
    newer = plans.alias()
    has_newer = sa.exists().where(
        newer.c.model == plans.c.model, newer.c.created_at > plans.c.created_at, newer.c.stock_list.is_not(None)
    )
    is_old = plans.c.created_at < before
    connection.execute(
        sa.delete(plans).where(is_old, plans.c.status == "draft", has_newer | plans.c.stock_list.is_(None))
    )
    connection.execute(sa.delete(plan_paths).where(plan_paths.c.plan.in_(sa.select(plans.c.id).where(is_old))))


def _insert(connection: sa.Connection, table: sa.Table, rows: list[dict[str, Any]]) -> None:
    for start in range(0, len(rows), ROWS_AT_ONCE):
        connection.execute(sa.insert(table), rows[start : start + ROWS_AT_ONCE])
