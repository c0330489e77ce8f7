"""The plan for a stock list. It is kept while nothing that it rests on changes, so looking through it is quick."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast, get_args

from app.engine.inventory.policies.later_orders import projection_of
from app.errors import NotFound
from app.services.context import Context
from app.services.decisions.stock_list.columns import LINKED
from app.services.decisions.stock_list.repeats import is_counted_elsewhere
from app.services.lists import currencies
from app.services.planning.answers import projected_periods
from app.services.planning.replenishments import Planned, replenishment
from app.services.planning.reply import ProjectedPeriod, Replenishment, ReplenishmentReply, SupplierOrder
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest, Supplier
from app.services.planning.worklist.lines import Concern, Line, View, chosen
from app.services.serving.lookup import serve
from app.services.serving.protocols import ServedModel
from app.storage import datasets, models
from app.storage.cache import Recent

CACHED_DETAILS = 8
MOST_LEADING = 3


@dataclass(frozen=True)
class Total:
    count: int
    money: currencies.Totals
    leading: list[Line]


@dataclass(frozen=True)
class Worklist:
    planned: Planned
    lines: list[Line]
    """One for each inventory position, so an item's further bins have none."""
    details: Recent = field(default_factory=lambda: Recent(CACHED_DETAILS))
    """What has been worked out from this plan, and ends with it."""

    @property
    def reply(self) -> ReplenishmentReply:
        return self.planned.reply

    @property
    def request(self) -> ReplenishmentRequest:
        return self.planned.request

    @cached_property
    def totals(self) -> dict[Concern, Total]:
        totals = {}
        for concern in get_args(Concern):
            lines = chosen(self.lines, View(show=concern))
            money = currencies.totals((line.money(concern), line.currency) for line in lines)
            totals[concern] = Total(len(lines), money, lines[:MOST_LEADING])
        return totals

    @cached_property
    def orders(self) -> dict[str, SupplierOrder]:
        """By supplier, from the largest down. Those that wait come before those with nothing due."""
        orders = self.reply.get("orders", [])
        ranked = sorted(orders, key=lambda one: (-(one["value"] or 0), -one["lines"], not one["changed_by"]))
        return {order["supplier"]: order for order in ranked}

    @cached_property
    def unpriced(self) -> int:
        return sum(line.answer["unit_cost"] is None and not line.answer["held"] for line in self.lines)

    @cached_property
    def suppliers(self) -> dict[str, Supplier]:
        return cast(dict[str, Supplier], self.request.suppliers or {})

    def line(self, row: int, name: str) -> Line:
        """The name decides, as a newer stock list may have the item on another row."""
        if not (named := [line for line in self.lines if line.name == name]):
            raise NotFound("line_not_found", f"The stock list has no item {name!r}. Open the list again.")
        return next((line for line in named if line.row == row), named[0])

    def replanned(
        self, context: Context, served: ServedModel, items: Sequence[ReplenishmentItem], **terms: Any
    ) -> list[Replenishment]:
        """The answers for some of its items, with other terms on the request."""
        already_read = dict.fromkeys(("dataset", "open_orders", "customer_orders", "receipts"))
        request = self.request.model_copy(update={**already_read, "columns": {}, "items": list(items), **terms})
        return replenishment(context, served, request, lambda planned: planned.reply["items"])

    def projection(self, line: Line) -> list[ProjectedPeriod]:
        """As the API would give it, without projecting the whole list."""
        planned = self.planned
        row = next(row for row, item in enumerate(planned.resolved.items) if item is line.item)
        projection = projection_of(planned.problem, planned.proposal, row, self.request.confidence)
        return projected_periods(projection, planned.resolved.calendar)[0]


def worklist(context: Context, name: str, request: ReplenishmentRequest) -> Worklist:
    """For a request that names its stock list in `dataset`."""
    with context.database.read() as connection:
        serving = models.serving(connection, name, request.version)
        names = [getattr(request, source) for source in ("dataset", *LINKED)]
        found = [datasets.find(connection, one) for one in names if isinstance(one, str)]
    # Besides the identity of the version and its history, `serving` holds what upkeep has adapted.
    edition: Hashable = (serving, *(one and (one["revision"], one["updated_at"]) for one in found))

    def plan() -> Worklist:
        return replenishment(context, serve(context, name, serving.version), request, _as_worklist, "purchases")

    return cast(Worklist, context.worklists.get((name, request.model_dump_json()), plan, edition))


def _as_worklist(planned: Planned) -> Worklist:
    rates = planned.resolved.given.exchange.rates
    lines = [
        Line.of(row, item, own, rates.get(own.get("currency"), 1))
        for row, (item, own) in enumerate(zip(planned.request.items or (), planned.reply["items"], strict=True), 1)
        if not is_counted_elsewhere(own)
    ]
    return Worklist(planned, lines)
