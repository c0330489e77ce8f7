"""Approves, enters, cancels or receives a plan's orders. To do any of these twice is to do it once."""

from typing import Annotated, Literal

import sqlalchemy as sa
from pydantic import Field
from pydantic_core import from_json

from app.engine.options import Options
from app.errors import Conflict, Invalid, listing, suggestion
from app.services.context import Context
from app.services.planning.plans.editing import LONGEST_NOTE
from app.services.planning.plans.lines import LineTerms
from app.services.planning.plans.reply import PlanEvent
from app.services.planning.plans.totals import add_up
from app.services.planning.request import SupplierName
from app.storage import plans
from app.storage.plans import Plan, State
from app.storage.schema import now
from app.tables.codes import Codes, in_words

Action = Literal["approve", "cancel", "receive"]

MOVES: dict[Action, tuple[tuple[State, ...], State]] = {
    "approve": (("draft",), "approved"),
    "cancel": (("draft", "approved"), "cancelled"),
    "receive": (("approved",), "received"),
}
"""The states that each action leads from, and the one that it leads to."""


class Settling(Options):
    supplier: SupplierName | None = None
    """Only this one's order. By default all."""
    transfers: bool = False
    """Only what is shipped or assembled."""
    note: str | None = Field(None, max_length=LONGEST_NOTE)
    revision: int | None = None
    """The plan's, as you saw it. If these lines have been edited since, nothing is done."""
    anyway: bool = False
    """Approves though another plan has ordered some of the same items since this one was made."""


Reference = Annotated[str, Field(min_length=1, max_length=LONGEST_NOTE)]


class Entering(Options):
    orders: dict[str, Reference] = {}
    """By supplier: what your ERP system calls its order."""
    transfers: Reference | None = None
    """The same for what is shipped or assembled."""


def settle(context: Context, plan_id: str, action: Action, asked: Settling, by: str | None) -> None:
    before, after = MOVES[action]
    with context.database.write() as connection:
        plan = plans.locked(connection, plan_id)
        states = plans.states(connection, plan_id)
        if asked.transfers:
            if asked.supplier is not None or plans.TRANSFERS not in states:
                raise Invalid(
                    "invalid_request",
                    "`transfers` is for a plan that has some, and without a `supplier`.",
                    field="transfers",
                )
            states = {plans.TRANSFERS: states[plans.TRANSFERS]}
        elif asked.supplier is not None:
            number = _number_of(plan, str(asked.supplier))
            states = {number: states[number]}
        if not (moved := [number for number, state in states.items() if state in before]):
            if after in states.values() or (action == "approve" and "received" in states.values()):
                return
            detail = f"Only an order that is {' or '.join(before)} can be {after}, and this is {min(states.values())}."
            raise Conflict("wrong_state", detail)
        if action == "approve":
            _refuse_edited(connection, plan, moved, asked.revision)
            if not asked.anyway:
                _refuse_overtaken(connection, plan, moved)
        plans.move(connection, plan, moved, after)
        add_up(connection, plan)
        supplier = None if asked.supplier is None else plan["orders"][moved[0]]["supplier"]
        event = PlanEvent(action=action, at=now().isoformat(), by=by, note=asked.note, supplier=supplier)
        plans.record(connection, plan, event | {"transfers": True} if asked.transfers else event)


def enter(context: Context, plan_id: str, asked: Entering, by: str | None) -> None:
    """It records a fact, so a draft is approved whatever has happened since, and a cancelled order stays so."""
    with context.database.write() as connection:
        plan, at = plans.locked(connection, plan_id), now().isoformat()
        states = plans.states(connection, plan_id)
        references = {_number_of(plan, supplier): reference for supplier, reference in asked.orders.items()}
        if asked.transfers is not None:
            if plans.TRANSFERS not in states:
                raise Invalid("invalid_request", "This plan has no transfers. Leave them out.", field="transfers")
            references[plans.TRANSFERS] = asked.transfers
        if drafts := [number for number in references if states[number] == "draft"]:
            plans.move(connection, plan, drafts, "approved")
        plans.mark_entered(connection, plan_id, list(references))
        add_up(connection, plan)
        known = {(one.get("supplier"), one.get("entered_as")) for one in plans.events(connection, plan_id)}
        for number, reference in references.items():
            event = PlanEvent(action="approve", at=at, by=by, note=None, supplier=None, entered_as=reference)
            if number == plans.TRANSFERS:
                event["transfers"] = True
            else:
                event["supplier"] = plan["orders"][number]["supplier"]
                plan["orders"][number]["entered_as"] = reference
            if (event["supplier"], reference) not in known:
                plans.record(connection, plan, event)


def delete(context: Context, plan_id: str) -> None:
    with context.database.write() as connection:
        plans.locked(connection, plan_id)
        if any(event["action"] == "approve" for event in plans.events(connection, plan_id)):
            raise Conflict("plan_approved", "A plan that has been approved is kept. Cancel it instead.")
        plans.delete(connection, plan_id)


def _number_of(plan: Plan, supplier: str) -> int:
    names = [order["supplier"] for order in plan["orders"]]
    if found := Codes((name,) for name in names).only((supplier,)):
        return names.index(found[0])
    remedy = suggestion(supplier, names) if names else "Its items have none, so leave `supplier` out."
    raise Invalid("unknown_supplier", f"This plan has no supplier {supplier!r}. {remedy}", field="supplier")


def _refuse_edited(connection: sa.Connection, plan: Plan, suppliers: list[int], revision: int | None) -> None:
    for event in plans.events(connection, plan["id"])[revision:] if revision is not None else ():
        if (line := plans.line(connection, plan["id"], event.get("item", -1))) and line["supplier"] in suppliers:
            detail = f"The line of {in_words(from_json(line['code']))!r} has been edited meanwhile. Look at it first."
            raise Conflict("plan_changed", detail)


def _refuse_overtaken(connection: sa.Connection, plan: Plan, suppliers: list[int]) -> None:
    bought = {code: other for other, state, code in plans.changed_since(connection, plan) if state != "cancelled"}
    lines = plans.texts(connection, plan["id"], "code", "supplier", "quantity") if bought else ()
    if twice := [code for code, supplier, quantity in lines if quantity and supplier in suppliers and code in bought]:
        raise Conflict(
            "plan_overtaken",
            f"Plan {bought[twice[0]]} has ordered {listing((in_words(from_json(one)) for one in twice), 5)} since this "
            'one was made, so they would be bought twice. Make a new plan. Or approve with `"anyway": true`.',
        )
    if bought and plans.TRANSFERS in suppliers:
        for code, terms in plans.texts(connection, plan["id"], "code", "terms"):
            receivers = [lines[place] for place, _ in LineTerms(**from_json(terms)).receivers]
            if any(one.quantity for one in receivers) and (
                others := [one.code for one in receivers if one.code in bought]
            ):
                raise Conflict(
                    "plan_overtaken",
                    f"Plan {bought[others[0]]} has drawn on {in_words(from_json(code))!r} since this one was made, so "
                    'the same stock would go twice. Make a new plan. Or approve with `"anyway": true`.',
                )
