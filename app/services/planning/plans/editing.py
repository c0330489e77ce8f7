"""Changes the quantity of a draft's line, and assesses it on the paths that the plan was made from."""

from typing import Any, cast

import sqlalchemy as sa
from pydantic import Field
from pydantic_core import from_json, to_json

from app.engine.options import Amount, Options
from app.errors import Conflict, Invalid, NotFound, Notice
from app.services.context import Context
from app.services.decisions import schemas
from app.services.decisions.stock_list.repeats import is_counted_elsewhere
from app.services.planning.plans import paths
from app.services.planning.plans.lines import LineTerms
from app.services.planning.plans.reading import over_budget
from app.services.planning.plans.reply import Edited, PlanEvent, Proposed
from app.services.planning.plans.totals import add_up
from app.services.planning.shelf_life import with_waste
from app.storage import plans
from app.storage.plans import NO_SUPPLIER, TRANSFERS, Line
from app.storage.schema import now
from app.tables.codes import in_words

LONGEST_NOTE = 2000
OF_AN_EDIT = ("_broken", "not_assessed")


class Edit(Options):
    quantity: Amount
    """0 skips the line. Any other releases a held one."""
    note: str | None = Field(None, max_length=LONGEST_NOTE)
    was: Amount | None = None
    """The quantity that you saw. If the line no longer has it, the edit is refused."""


def edit(context: Context, plan_id: str, place: int, asked: Edit, by: str | None) -> Edited:
    with context.database.write() as connection:
        plan = plans.locked(connection, plan_id)
        if (line := plans.line(connection, plan_id, place)) is None:
            raise NotFound("item_not_found", f"This plan has no item at place {place}. Places count from 0.")
        answer, terms = from_json(line["answer"]), LineTerms(**from_json(line["terms"]))
        _refuse(line, answer, asked)
        quantity, earlier = schemas.quantity(float(asked.quantity)), answer.get("edits", [])
        event = PlanEvent(
            action="edit",
            at=now().isoformat(),
            by=by,
            note=asked.note,
            item=place,
            quantity=quantity,
            was=answer["quantity"],
        )
        answer = _edited(answer, quantity, terms, plans.paths(connection, plan_id, place))
        answer["edits"] = [*earlier, event]
        _refuse_beyond_stock(connection, plan_id, place, terms, asked.quantity - line["quantity"])
        plans.update_line(connection, plan_id, place, answer=to_json(answer).decode(), **terms.totals(asked.quantity))
        add_up(connection, plan, line["supplier"], answer["arrival_date"] if quantity else None)
        plans.record(connection, plan, event)

    order = None if line["supplier"] in (NO_SUPPLIER, TRANSFERS) else plan["orders"][line["supplier"]]
    warnings = [*(order["warnings"] if order else ()), *over_budget(plan)]
    if earlier and asked.was is None:
        detail = f"This replaces the edit to {earlier[-1]['quantity']} of {earlier[-1]['at']}, which stays in `edits`."
        warnings.append(Notice(code="edit_replaced", detail=detail))
    return Edited(
        id=plan_id,
        revision=plan["revision"],
        lines=plan["summary"]["lines"],
        value=plan["summary"]["value"],
        item=answer | {"state": "draft"},  # type: ignore[typeddict-item]
        order=order,
        warnings=warnings,
    )


def _refuse(line: Line, answer: dict[str, Any], asked: Edit) -> None:
    if line["state"] != "draft":
        raise Conflict("line_closed", f"This line is {line['state']}. To order more or anew, make a new plan.")
    if asked.was is not None and asked.was != answer["quantity"]:
        detail = f"Someone has changed this line to {answer['quantity']} meanwhile. Look at it, and edit it again."
        raise Conflict("line_changed", detail)
    if asked.quantity and answer.get("supply") == "picked":
        raise Invalid(
            "line_not_editable", "This kit is picked from its parts when it sells. Edit those.", field="quantity"
        )
    if asked.quantity and line["code"] == "[]" and answer["key"]:
        cause = "is counted with an earlier row: edit that one"
        if not is_counted_elsewhere(answer):
            cause = "could not be planned at all, so its order could not be followed. Correct it, and make a new plan"
        raise Invalid("line_not_editable", f"This row {cause}.", field="quantity")


def _refuse_beyond_stock(connection: sa.Connection, plan_id: str, place: int, terms: LineTerms, added: float) -> None:
    """Nothing can be shipped or assembled that is not there."""

    def line_at(other: int) -> Line:
        return cast(Line, plans.line(connection, plan_id, other))

    for source in map(line_at, terms.sources if added > 0 else ()):
        own = LineTerms(**from_json(source["terms"]))
        takes = dict(own.receivers)
        left = own.available - sum(line_at(other)["quantity"] * each for other, each in takes.items())
        if added * takes[place] > left + 1e-9:
            detail = (
                f"{in_words(from_json(source['code']))!r} has {max(left, 0):.10g} left in this plan, and "
                f"this takes {added * takes[place]:.10g} more. Lower another line first."
            )
            raise Invalid("source_short", detail, field="quantity")


def _edited(answer: dict[str, Any], quantity: float, terms: LineTerms, content: bytes | None) -> dict[str, Any]:
    proposal = answer.get("proposal") or {name: answer[name] for name in Proposed.__annotations__}
    warnings = [notice for notice in answer["warnings"] if not notice["code"].endswith(OF_AN_EDIT)]
    price, figures = terms.price_of(quantity), proposal
    if quantity != answer["proposed"]:
        warnings += terms.broken_by(quantity)
        if content is None:
            warnings.append(Notice(code="not_assessed", detail="The chances and the risk are those of the proposal."))
        else:
            assessment = schemas.for_reply(paths.assessment_of(content, quantity))
            figures = {
                "stockout_probability": assessment.expected.stockout_probability[0],
                "expected": schemas.expected(assessment.expected, 0),
                "risk": schemas.risk(assessment.risk, 0),
            }
            if proposal["expected"]["cost"] is None:
                figures["expected"]["cost"] = None
            if terms.waste is not None:
                figures["expected"] = with_waste(figures["expected"], terms.waste_at(quantity), terms.waste[2])
    answer = answer | figures | {"quantity": quantity, "proposal": proposal, "warnings": warnings}
    if price is not None:
        answer |= {"unit_cost": round(price, 9), "value": round(price * quantity, 9)}
    if answer["status"] in ("order", "ok"):
        answer["status"] = "order" if quantity else "ok"
    if quantity and answer["held"]:
        answer |= {"released": answer["held"], "held": None}
    return answer
