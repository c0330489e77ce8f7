"""The approved orders of a model's plans, as they count for the items of a request."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from app.services.context import Context
from app.services.planning.calendar import Calendar
from app.services.planning.ledger import Counted, Ledger
from app.services.planning.links import Graph
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.series_state import UNKNOWN, SeriesState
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
    downstream: dict[int, float] = field(default_factory=dict)
    """By the row of a source: how much of it is at its receivers, or on its way there. NaN if that is not known."""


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
    changes, lines, stock_list = 0, [], None
    if request.approved_orders:
        with context.database.read() as connection:
            stock_list = datasets.edition(connection, request.dataset) if request.dataset else None
            changes, lines = (
                plans.changes(connection, name),
                plans.approved(connection, name, calendar.moment(0), stock_list),
            )
    by_code = defaultdict(list)
    for line in lines:
        by_code[state.codes.only(line.code) or line.code].append(line)

    def is_unsent(line: ApprovedLine) -> bool:
        return not line.is_seen and (
            line.stock_list == stock_list if stock_list else line.ordered == calendar.moment(0)
        )

    found, numbers = ApprovedOrders(changes=changes), state.numbers_of(labels).tolist()
    receivers = {} if graph is None else graph.receivers
    echelon: dict[int, float] = {}
    sellers: dict[int, dict[int, float]] = {}
    for row in dict.fromkeys([*reversed(graph.order if graph else ()), *range(len(items))]):
        item, own = items[row], by_code.get(labels[row], [])
        has_orders = request.approved_orders and bool(own or item.open_orders or item.on_order)
        if not (has_orders or (graph is not None and graph.is_linked[row])):
            continue
        on_hand = request.on_hand if item.on_hand is None else item.on_hand
        stock = 0 if item.stocked is False else math.nan if on_hand is None else on_hand
        sellers[row] = {numbers[row]: 1} if row not in receivers or numbers[row] != UNKNOWN else {}
        for receiver, each in receivers.get(row, {}).items():
            found.downstream[row] = found.downstream.get(row, 0) + each * echelon[receiver]
            stock += each * (echelon[receiver] - found.unsent.get(receiver, 0))
            for number, times in sellers[receiver].items():
                sellers[row][number] = sellers[row].get(number, 0) + each * times
        echelon[row] = stock + _listed(item)
        if has_orders:
            life = item.shelf_life_days or request.shelf_life_days
            ledger = Ledger(state, calendar, item, sellers[row], None if math.isnan(stock) else stock, stock_list, life)
            counted = found.by_row[row] = ledger.counted(own)
            echelon[row] += sum(quantity for _, quantity in counted.orders) - counted.arrived
            if not item.is_bought:
                found.unsent[row] = sum(line.quantity for line in own if is_unsent(line) and line not in counted.seen)
    return found


def _listed(item: ReplenishmentItem) -> float:
    """What its open orders come to."""
    return sum(item.on_order or ()) if item.open_orders is None else sum(one.quantity for one in item.open_orders)
