"""Reads plans as they were made and edited, and says where the world has moved on from a draft."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, cast

import sqlalchemy as sa
from pydantic import Field
from pydantic_core import from_json

from app.errors import Invalid, NotFound, Notice, counted, listing
from app.services.context import Context
from app.services.decisions.stock_list.holding import notices_of_held
from app.services.decisions.stock_list.repeats import is_counted_elsewhere
from app.services.models.specification import ValidName
from app.services.paging import Page, Paging, page
from app.services.planning.advice import ranked
from app.services.planning.networks import transfers
from app.services.planning.overall_fill import expected_fill
from app.services.planning.plans.drafting import editions
from app.services.planning.plans.reply import PlanReply, PlanSummary
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.storage import models, plans
from app.storage.plans import Plan, Status
from app.tables.codes import in_words


class PlanFilter(Paging):
    model: ValidName | None = Field(None, description="Only this model's.")
    status: Status | None = None


def listed(context: Context, wanted: PlanFilter) -> Page[PlanSummary]:
    with context.database.read() as connection:
        rows, total = plans.listed(connection, wanted.model, wanted.status, wanted.limit, wanted.offset)
    return page([cast(PlanSummary, row.pop("summary") | row) for row in rows], total)


def get(context: Context, plan_id: str) -> PlanReply:
    with context.database.read() as connection:
        return _read(connection, plans.get(connection, plan_id))


def with_request(context: Context, plan_id: str, *, as_rules: bool = False) -> tuple[PlanReply, ReplenishmentRequest]:
    """For an import file. `as_rules` gives the reorder points for a system that checks stock by itself."""
    with context.database.read() as connection:
        plan = plans.get(connection, plan_id)
        reply, rows = _read(connection, plan), plans.texts(connection, plan_id, "item", "terms")
    lines = [
        (answer, row) for answer, row in zip(reply["items"], rows, strict=True) if not is_counted_elsewhere(answer)
    ]
    for answer, (_, terms) in lines:
        # To release a quantity does not vouch for the levels.
        answer["held"] = answer.get("released") or answer["held"]
        if as_rules:
            answer["reorder_point"] = from_json(terms)["checked_point"]
    reply["items"] = [answer for answer, _ in lines]
    return reply, request_of(plan).model_copy(update={"items": [item_of(item) for _, (item, _) in lines]})


def refuse_rules(context: Context, plan_id: str, check_days: int | None) -> None:
    """A plan has only the levels of its own day and terms."""
    with context.database.read() as connection:
        has_days = plans.get(connection, plan_id)["basis"]["has_days"]
    if has_days or check_days:
        cause = "suppliers' days" if has_days else "`check_days`"
        raise Invalid("rules_need_replenishment", f"With {cause}, ask `replenishment` for this file.", field="format")


def request_of(plan: Plan) -> ReplenishmentRequest:
    """With its suppliers' terms, and no items."""
    return ReplenishmentRequest.model_validate(plan["basis"]["resolved"])


def item_of(text: str) -> ReplenishmentItem:
    """That of a line which could not be read has only its key."""
    fields = from_json(text)
    with suppress(ValueError):
        return ReplenishmentItem.model_validate(fields)
    return ReplenishmentItem.model_construct(key=fields.get("key"))


def assembled(plan: Plan, lines: Sequence[tuple[str, str]], events: list[Any], notices: list[Notice]) -> PlanReply:
    """From each line's answer and state."""
    basis, items = plan["basis"], [from_json(answer) | {"state": state} for answer, state in lines]
    warnings = [*notices, *basis["reply"]["warnings"], *over_budget(plan)]
    if any("released" in answer for answer in items):
        still_held = notices_of_held([answer for answer in items if not is_counted_elsewhere(answer)])
        warnings = [notice for notice in warnings if notice["code"] != "lines_held"] + still_held
    own = {name: plan[name] for name in ("id", "status", "revision", "created_at")}
    reply = own | basis["reply"] | plan["summary"] | {"warnings": warnings, "items": items, "events": events}
    reply |= {name: value for name, value in (("orders", plan["orders"]), ("advice", ranked(items))) if value}
    if "transfers" in reply:
        reply["transfers"] = transfers(items, dict(basis["rates"]))
    if "expected_fill_rate" in reply:
        reply["expected_fill_rate"] = expected_fill(items, dict(basis["rates"]))
    return cast(PlanReply, reply | {"terms": basis["terms"], "datasets": basis["datasets"]})


def over_budget(plan: Plan) -> Iterator[Notice]:
    budget, value = plan["basis"]["terms"].get("budget"), plan["summary"]["value"]
    if budget is not None and value is not None and value > budget * (1 + 1e-9) + 1e-6:
        yield Notice(
            code="budget_broken", detail=f"The orders come to {value:,.10g}, over the budget of {budget:,.10g}."
        )


def changes_since(connection: sa.Connection, plan: Plan) -> list[Notice]:
    """What a draft did not know of."""
    before = plan["basis"]["datasets"]
    now = editions(connection, list(before))
    changed = [f"dataset {name!r}" for name in before if now.get(name) != before[name]]
    try:
        serving = models.serving(connection, plan["model"], plan["basis"]["terms"].get("version"))
        changed += ["the model"] * (serving.created_at.isoformat() != plan["basis"]["version_created_at"])
    except NotFound:
        changed.append("the model")
    notices = []
    if changed:
        detail = f"These have changed since this plan was made: {', '.join(changed)}. Make a new plan to use them."
        notices.append(Notice(code="plan_outdated", detail=detail))
    if others := plans.changed_since(connection, plan):
        codes = sorted({in_words(from_json(code)) for _, _, code in others})
        detail = (
            f"Since this plan was made, orders of {counted(len(codes), 'item')} were approved, cancelled or received "
            f"in other plans: {listing(codes, 5)}. Make a new plan, which knows of them."
        )
        notices.append(Notice(code="plan_overtaken", detail=detail))
    return notices


def news(connection: sa.Connection, plan: Plan) -> list[Notice]:
    """They matter only while something is left to approve."""
    return changes_since(connection, plan) if plan["status"] in ("draft", "partly_approved") else []


def _read(connection: sa.Connection, plan: Plan) -> PlanReply:
    lines = plans.texts(connection, plan["id"], "answer", "state")
    return assembled(plan, lines, plans.events(connection, plan["id"]), news(connection, plan))
