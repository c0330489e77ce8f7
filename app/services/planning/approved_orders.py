"""Which of a model's approved orders are still to come, and are not among the open orders that a request has.

The open orders decide for an order that has shown up in them. For any other, the stock does:

    still to come = what was on hand or due by then, with this order − sales since − what is on hand now
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from app.errors import Notice
from app.services.context import Context
from app.services.planning.calendar import Calendar
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.series_state import UNKNOWN, SeriesState
from app.storage import datasets, plans
from app.storage.plans import ApprovedLine
from app.tables.codes import Code

NEAR_DAYS = 3
"""An open order of another quantity is taken for an approved one only if it is due within so many days of it."""
EXPORT_DELAY_DAYS = 2
NEGLIGIBLE_SHARE = 0.1
"""Of an order. A smaller difference in stock is taken for shrinkage."""
UNKNOWN_SALES_SPREAD = 0.5


class Due(NamedTuple):
    moment: float
    """In days from 1970."""
    quantity: float


@dataclass
class Counted:
    """What the approved orders come to for one item."""

    orders: list[tuple[ApprovedLine, float]] = field(default_factory=list)
    """Each that counts, with the quantity that does."""
    seen: list[ApprovedLine] = field(default_factory=list)
    """Those that are among its open orders."""
    others: list[Due] = field(default_factory=list)
    """The rest of its open orders."""
    arrived: float = 0
    """How much of its open orders is already in the stock, as when their export is a day old."""
    doubts: list[str] = field(default_factory=list)

    @property
    def notices(self) -> list[Notice]:
        return [Notice(code="approved_order_in_doubt", detail=detail) for detail in self.doubts]


@dataclass(frozen=True)
class ApprovedOrders:
    by_row: dict[int, Counted] = field(default_factory=dict)
    changes: int = 0
    """How many approvals, cancellations and receipts the model's plans had had."""


def approved_orders(
    context: Context,
    name: str,
    state: SeriesState,
    request: ReplenishmentRequest,
    items: list[ReplenishmentItem],
    labels: list[Code],
    calendar: Calendar,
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
            ledger = Ledger(state, calendar, request, item, int(state.numbers_of([code])[0]), stock_list or None)
            by_row[row] = ledger.counted(by_code.get(code, []))
    return ApprovedOrders(by_row, changes)


@dataclass(frozen=True)
class Ledger:
    """One item's stock, sales and open orders."""

    state: SeriesState
    calendar: Calendar
    request: ReplenishmentRequest
    item: ReplenishmentItem
    number: int
    stock_list: str | None
    """Its edition."""

    def counted(self, lines: list[ApprovedLine]) -> Counted:
        """`lines` are in the order of their approval."""
        if self.item.open_orders is None and self.item.on_order is not None:
            return self._beside_a_total(lines, sum(self.item.on_order))
        book = [Due(self.calendar.moment_of(one.date), one.quantity) for one in self.item.open_orders or ()]
        known = [Due(*one) for one in lines[-1].others] if lines else []
        soon = self.calendar.moment(0) + NEAR_DAYS
        may_be_part = [line.is_seen or line.arrival <= soon for line in lines] + [True] * len(known)
        places = _matched([*(Due(line.arrival, line.quantity) for line in lines), *known], may_be_part, book)
        found = Counted(others=[one for place, one in enumerate(book) if place not in places[: len(lines)]])
        strangers = [one for place, one in enumerate(book) if place not in places]
        for line, place in zip(lines, places, strict=False):
            if place is None:
                self._count_unlisted(line, found, strangers)
                continue
            found.seen.append(line)
            if book[place].quantity != line.quantity and not line.is_seen:
                found.doubts.append(f"{self._name(line)} is taken to be the open order of {book[place].quantity:.10g}.")
        if found.seen:
            self._find_arrived(lines[-1], book, found)
        return found

    def _find_arrived(self, latest: ApprovedLine, book: list[Due], found: Counted) -> None:
        """By the latest approved order, whose balance takes in all that was due before it."""
        if (balance := self._balance(latest)) is None:
            return
        expected = sum(one.quantity for one in book if one.moment <= latest.arrival)
        expected += sum(quantity for line, quantity in found.orders if line.arrival <= latest.arrival)
        ours = min(line.quantity for line in found.seen)
        arrived = min(expected - sum(balance), sum(one.quantity for one in book if one not in found.others))
        if arrived > NEGLIGIBLE_SHARE * ours:
            found.arrived = math.floor(arrived)
            found.doubts.append(
                f"By the stock and the sales, {found.arrived} of the open orders have come. They count once."
            )

    def _count_unlisted(self, line: ApprovedLine, found: Counted, strangers: list[Due]) -> None:
        has_book, today = self.item.open_orders is not None, self.calendar.moment(0)
        is_overlooked = has_book and today > line.ordered + EXPORT_DELAY_DAYS
        if has_book and (line.is_seen or (is_overlooked and today > line.arrival)):
            return
        quantity = self._to_come(line, found.doubts)
        if not quantity:
            return
        found.orders.append((line, quantity))
        if strangers:
            found.doubts.append(
                f"{self._name(line)} counts beside a new open order of {strangers[0].quantity:.10g}. If they are the "
                "same, cancel it in its plan."
            )
        elif is_overlooked:
            found.doubts.append(f"{self._name(line)} counts, but is not in the open orders. Was it sent?")

    def _beside_a_total(self, lines: list[ApprovedLine], total: float) -> Counted:
        """`on_order` does not tell orders apart. It is taken to have the oldest, unless it is as it was."""
        before = sum(quantity for _, quantity in lines[0].others) if lines else 0
        found, left = Counted(), total * (total != before)
        for line in lines:
            quantity = self._to_come(line, found.doubts)
            listed = min(left, quantity)
            left -= listed
            if quantity > listed:
                found.orders.append((line, quantity - listed))
            if listed and (listed < quantity or (before and left < before)):
                found.doubts.append(f"{self._name(line)} is taken to be {listed:.10g} of the {total:.10g} on order.")
        found.others = [Due(self.calendar.moment(0), left if total != before else total)]
        return found

    def _to_come(self, line: ApprovedLine, doubts: list[str]) -> float:
        today, negligible = self.calendar.moment(0), NEGLIGIBLE_SHARE * line.quantity
        if (balance := self._balance(line)) is None:
            return line.quantity
        missing, doubt = balance
        least, most = (min(max(missing + one, 0), line.quantity) for one in (-doubt, doubt))
        if most <= negligible:
            return 0
        if today <= line.arrival:
            return line.quantity if most >= line.quantity - negligible else round(missing) * (missing > negligible)
        if least > negligible:
            quantity = line.quantity if most == line.quantity else min(round(missing), line.quantity)
            doubts.append(
                f"{self._name(line)} is due, but by the stock and the sales, {quantity:.10g} have not come. They still "
                "count. If they have come, or will not, mark the order as received."
            )
            return quantity
        doubts.append(f"{self._name(line)} is taken to be in the stock, which does not show whether all has come.")
        return 0

    def _balance(self, line: ApprovedLine) -> tuple[float, float] | None:
        """What is still to come of this order and those before it, and by how much that may be off.

        None if the stock cannot tell, as it is no newer than the order.
        """
        today = self.calendar.moment(0)
        on_hand = self.request.on_hand if self.item.on_hand is None else self.item.on_hand
        is_same_list = self.stock_list is not None and self.stock_list == line.stock_list
        if on_hand is None or is_same_list or (today <= line.ordered and today < line.arrival):
            return None
        sold, doubt = self._sales_since(line.ordered)
        return line.position + line.quantity - sold - on_hand, doubt

    def _sales_since(self, moment: float) -> tuple[float, float]:
        """Up to today, and by how much that may be off. What the history does not have yet is estimated."""
        panel_state, clock = self.state.panel_state, self.calendar.clock
        if self.number == UNKNOWN:
            return 0, math.inf if self.calendar.moment(0) > moment else 0
        recent = panel_state.recent[self.number]
        edges = clock.start_of(panel_state.next_period + np.arange(-len(recent), 1))
        shares = np.clip((edges[1:] - moment) / np.diff(edges), 0, 1)
        sales, window = np.nan_to_num(recent), clock.timescales.window
        rate = sales[-window:].sum() / (edges[-1] - edges[-min(window, len(recent)) - 1])
        unknown = rate * (self.calendar.moment(0) - max(edges[-1], moment) + max(edges[0] - moment, 0))
        estimated = unknown + float(sales @ (shares * (shares < 1)))
        doubt = UNKNOWN_SALES_SPREAD * estimated + 3 * math.sqrt(estimated * self.state.model.demand_unit)
        return float(sales @ shares + unknown), doubt

    def _name(self, line: ApprovedLine) -> str:
        due = self.calendar.date_of(self.calendar.step_at(line.arrival))
        return f"The approved order of {line.quantity:.10g} for {due}"


def _matched(expected: list[Due], may_be_part: list[bool], book: list[Due]) -> list[int | None]:
    """For each order that is expected, its place in the book. One may be rescheduled, or part received.

    >>> expected = [Due(10, 50), Due(17, 50), Due(24, 50)]
    >>> _matched(expected, [True, False, False], [Due(18, 50), Due(10, 20), Due(24, 7)])
    [1, 0, None]
    """
    if not expected or not book:
        return [None] * len(expected)
    (due, ordered), (dates, quantities) = np.array(expected).T[:, :, None], np.array(book).T
    days, differs = np.abs(dates - due), ~np.isclose(quantities, ordered)
    is_alike = (days <= NEAR_DAYS) & (np.maximum(quantities, ordered) <= 1.5 * np.minimum(quantities, ordered))
    # A part that is still to come keeps its date or slips, and may slip far.
    is_part = (quantities < ordered) & (dates >= due - NEAR_DAYS) & (days <= 3 * NEAR_DAYS)
    is_possible = ~differs | is_alike | (is_part & np.array(may_be_part)[:, None])
    costs = np.where(is_possible, days + differs * (NEAR_DAYS + 1) * (1 + (quantities > ordered)), 1e9)
    places = {row: place for row, place in zip(*linear_sum_assignment(costs), strict=True) if is_possible[row, place]}
    return [int(places[row]) if row in places else None for row in range(len(expected))]
