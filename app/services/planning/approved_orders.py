"""The approved orders of a model's plans, as they count for the items of a request."""

from collections import defaultdict
from dataclasses import dataclass, field

from app.services.context import Context
from app.services.planning.calendar import Calendar
from app.services.planning.ledger import Counted, Ledger
from app.services.planning.links import Graph
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.series_state import SeriesState
from app.storage import datasets, plans
from app.storage.plans import ApprovedLine
from app.tables.codes import Code


@dataclass(frozen=True)
class ApprovedOrders:
    by_row: dict[int, Counted] = field(default_factory=dict)
    changes: int = 0
    """How many approvals, cancellations and receipts the model's plans had had."""
    unsent: dict[int, float] = field(default_factory=dict)
    """By row: the approved transfers and assemblies whose goods the stock of their sources still includes."""


def approved_orders(
    context: Context,
    name: str,
    state: SeriesState,
    request: ReplenishmentRequest,
    items: list[ReplenishmentItem],
    labels: list[Code],
    calendar: Calendar,
    graph: Graph | None,
) -> ApprovedOrders:
    if not request.approved_orders:
        return ApprovedOrders()
    with context.database.read() as connection:
        changes, lines = plans.changes(connection, name), plans.approved(connection, name, calendar.moment(0))
        stock_list = request.dataset and datasets.edition(connection, request.dataset)
    by_code = defaultdict(list)
    for line in lines:
        by_code[state.codes.only(line.code) or line.code].append(line)
    by_row = {}
    for row, (item, code) in enumerate(zip(items, labels, strict=True)):
        if code in by_code or item.open_orders or item.on_order:
            on_hand = request.on_hand if item.on_hand is None else item.on_hand
            number, life = int(state.numbers_of([code])[0]), item.shelf_life_days or request.shelf_life_days
            ledger = Ledger(
                state,
                calendar,
                item,
                number,
                on_hand,
                stock_list or None,
                life,
                is_drawn_on=graph is not None and bool(graph.is_source[row]),
            )
            by_row[row] = ledger.counted(by_code.get(code, []))

    def is_unsent(line: ApprovedLine) -> bool:
        return line.stock_list == stock_list if stock_list else line.ordered == calendar.moment(0)

    unsent = {
        row: sum(
            line.quantity
            for line in by_code.get(labels[row], ())
            if is_unsent(line) and not line.is_seen and line not in by_row[row].seen
        )
        for row in (graph.sources if graph else ())
        if row in by_row
    }
    return ApprovedOrders(by_row, changes, unsent)
