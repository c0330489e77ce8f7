"""A plan as a list to work through. It is kept until the plan changes, so looking through it is quick."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast, get_args

import numpy as np

from app.engine.inventory.policies.later_orders import projection_of
from app.engine.terms.goals import UNSTOCKED
from app.errors import NotFound, Notice, Problem
from app.services.context import Context
from app.services.decisions.stock_list.repeats import is_counted_elsewhere
from app.services.lists import currencies
from app.services.planning.answers import projected_periods
from app.services.planning.plans import drafting, reading
from app.services.planning.plans.reply import PlanOrder, PlanReply
from app.services.planning.purchase_terms import SUPPLIER_TERMS
from app.services.planning.replenishments import Planned, replenishment
from app.services.planning.reply import ProjectedPeriod, is_bought
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest, Supplier
from app.services.planning.worklist.lines import Concern, Line, View, chosen, name_of
from app.services.serving.lookup import serve
from app.storage import models, plans
from app.storage.cache import Recent
from app.storage.plans import Plan

T = TypeVar("T")

CACHED_DETAILS = 8
MOST_LEADING = 3
LEAST_EXPIRING = 0.5


@dataclass(frozen=True)
class Total:
    count: int
    money: currencies.Totals
    leading: list[Line]


@dataclass(frozen=True)
class Worklist:
    reply: PlanReply
    request: ReplenishmentRequest
    """With its suppliers' terms, and no items."""
    lines: list[Line]
    """One for each inventory position, so an item's further bins have none."""
    adds_up: bool
    """Whether its currencies can be added."""
    is_stored: bool
    details: Recent = field(default_factory=lambda: Recent(CACHED_DETAILS))
    """What has been worked out from this plan, and ends with it."""

    @cached_property
    def totals(self) -> dict[Concern, Total]:
        totals = {}
        for concern in get_args(Concern):
            lines = [
                one for one in chosen(self.lines, View(show=concern)) if concern != "order" or is_bought(one.answer)
            ]
            money = currencies.totals((line.money(concern), line.currency) for line in lines)
            totals[concern] = Total(len(lines), money, lines[:MOST_LEADING])
        return totals

    @cached_property
    def orders(self) -> dict[str, PlanOrder]:
        """By supplier, from the largest down. Those that wait come before those with nothing due."""
        orders = self.reply.get("orders", [])
        ranked = sorted(orders, key=lambda one: (-(one["value"] or 0), -one["lines"], not one["changed_by"]))
        return {order["supplier"]: order for order in ranked}

    @cached_property
    def moves(self) -> list[Line]:
        """Those that ship or assemble anything."""
        return [one for one in self.lines if one.answer["quantity"] and not is_bought(one.answer)]

    @cached_property
    def expiring(self) -> list[Line]:
        """Those with stock that is likely to be thrown away, by its value."""
        lines = [
            one for one in self.lines if one.answer.get("expiring", 0) >= LEAST_EXPIRING and not one.answer["held"]
        ]
        return sorted(lines, key=lambda one: (-(one.answer["expiring_value"] or 0) * one.rate, -one.answer["expiring"]))

    @cached_property
    def unpriced(self) -> int:
        return sum(line.answer["unit_cost"] is None and not line.answer["held"] for line in self.lines)

    @cached_property
    def waiting(self) -> int:
        return sum(line.is_kept_back for line in self.lines)

    @cached_property
    def suppliers(self) -> dict[str, Supplier]:
        return cast(dict[str, Supplier], self.request.suppliers or {})

    def name_of(self, key: dict[str, Any]) -> str:
        return name_of(key, self.request.labels) or "All sales"

    def priced_part(self, supplier: str) -> currencies.Totals:
        """Of an order whose total is not known."""
        return currencies.totals((one.money("order"), one.currency) for one in self.lines if one.supplier == supplier)

    def line(self, row: int, name: str) -> Line:
        """The name decides, as a newer stock list may have the item on another row."""
        if not (named := [line for line in self.lines if line.name == name]):
            raise NotFound("line_not_found", f"The stock list has no item {name!r}. Open the list again.")
        return next((line for line in named if line.row == row), named[0])

    def replanned(self, context: Context, lines: Sequence[Line], write: Callable[[Planned], T], **terms: Any) -> T:
        """Some of its lines on today's forecast, with other terms on the request."""
        already_read = dict.fromkeys(
            ("dataset", "open_orders", "customer_orders", "receipts", "components", "approved_orders", "budget")
        )
        items = [line.with_approved_orders for line in lines]
        if self.request.overall_fill_rate is not None and "overall_fill_rate" not in terms:
            # These lines alone would share the target out anew.
            items = [_with_its_share(item, line) for item, line in zip(items, lines, strict=True)]
        request = self.request.model_copy(update={**already_read, "columns": {}, "items": items, **terms})
        return replenishment(context, serve(context, self.reply["model"], self.reply["version"]), request, write)

    def projection(self, context: Context, line: Line) -> list[ProjectedPeriod]:
        """With the plan's own quantities. Empty if the forecast no longer covers its day, or the line is linked."""
        if not line.item.is_bought or line.answer.get("supplies_others"):
            return []
        shared = [
            one for one in self.lines if line.supplier and one.supplier == line.supplier and not one.answer["held"]
        ]
        terms = self.suppliers.get(line.supplier or "", Supplier())
        lines = shared if any(getattr(terms, name) for name in SUPPLIER_TERMS) else [line]

        def project(planned: Planned) -> list[ProjectedPeriod]:
            quantity = np.array([one.answer["quantity"] for one in lines], dtype=float)
            proposal = replace(planned.proposal, orders=replace(planned.proposal.orders, quantity=quantity))
            projection = projection_of(planned.problem, proposal, lines.index(line), self.request.confidence)
            return projected_periods(projection, planned.resolved.calendar)[0]

        with suppress(Problem):
            return self.replanned(context, lines, project)
        return []


def _with_its_share(item: ReplenishmentItem, line: Line) -> ReplenishmentItem:
    share = line.answer.get("fill_target")
    return item if share is None else item.model_copy(update={"fill_rate": float(np.clip(share, UNSTOCKED, 0.998))})


def stored(context: Context, plan_id: str) -> Worklist:
    with context.database.read() as connection:
        plan = plans.get(connection, plan_id)
        notices = reading.news(connection, plan)

        def read() -> Worklist:
            rows = plans.texts(connection, plan_id, "answer", "state", "item")
            return _worklist(plan, rows, plans.events(connection, plan_id), notices, is_stored=True)

        return cast(Worklist, context.worklists.get(plan_id, read, (plan["revision"], repr(notices))))


def current(context: Context, name: str, request: ReplenishmentRequest, *, may_store: bool) -> Worklist:
    """The model's plan on these terms and its present data. If there is none yet, it is made."""
    terms = drafting.terms_of(request)
    with context.database.read() as connection:
        serving = models.serving(connection, name, request.version)
        alike = (one for one in plans.latest(connection, name, plans.KEPT_DRAFTS) if one["basis"]["terms"] == terms)
        found = next((one for one in alike if not reading.changes_since(connection, one)), None)
        read = drafting.editions(connection, drafting.sources_of(connection, serving, request))
        edition = serving, repr(read), plans.changes(connection, name)
    if found is not None and found["status"] != "cancelled":
        return stored(context, found["id"])
    if may_store:
        return stored(context, drafting.create(context, name, request))

    def draft() -> Worklist:
        made = drafting.draft(context, name, request)
        return _worklist(
            made.plan, [(one["answer"], "draft", one["item"]) for one in made.lines], [], [], is_stored=False
        )

    return cast(Worklist, context.worklists.get((name, request.model_dump_json()), draft, edition))


def _worklist(
    plan: Plan, rows: Sequence[Any], events: list[Any], notices: list[Notice], *, is_stored: bool
) -> Worklist:
    reply, rates = reading.assembled(plan, [row[:2] for row in rows], events, notices), dict(plan["basis"]["rates"])
    request = reading.request_of(plan)
    lines = [
        Line.of(number, row[2], answer, rates.get(answer.get("currency"), 1), request.labels)
        for number, (row, answer) in enumerate(zip(rows, reply["items"], strict=True), 1)
        if not is_counted_elsewhere(answer)
    ]
    return Worklist(reply, request, lines, plan["basis"]["adds_up"], is_stored)
