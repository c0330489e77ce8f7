"""Which of one item's approved orders are still to come, and are not among its open orders.

The open orders decide for an order that has shown up in them. For any other, the stock does:

    still to come = what was on hand or due by then, with this order − sales since − what is on hand now

For a source, the stock and the sales are those of its whole echelon, which no shipment changes.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from app.errors import Notice
from app.services.planning.calendar import Calendar
from app.services.planning.request import ReplenishmentItem
from app.services.serving.series_state import UNKNOWN, SeriesState
from app.storage.plans import ApprovedLine

NEAR_DAYS = 3
FAR_DAYS = 14
"""An open order is taken for an approved one if it is near and of a similar size, or not far and about the same."""
EXPORT_DELAY_DAYS = 2
NEGLIGIBLE_SHARE = 0.1
"""Of an order. A smaller difference in stock is taken for shrinkage."""
UNKNOWN_SALES_SPREAD = 0.5
RATE_DAYS = 28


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
class Ledger:
    """One item's stock, sales and open orders."""

    state: SeriesState
    calendar: Calendar
    item: ReplenishmentItem
    sellers: dict[int, float]
    """The numbers of the items whose sales use it up, and how much each sale takes."""
    on_hand: float | None
    stock_list: str | None
    """Its edition."""
    shelf_life: int | None

    def counted(self, lines: list[ApprovedLine]) -> Counted:
        """`lines` are in the order of their approval."""
        if self.item.open_orders is None and self.item.on_order is not None:
            return self._beside_a_total(lines, sum(self.item.on_order))
        book = [Due(self.calendar.moment_of(one.date), one.quantity) for one in self.item.open_orders or ()]
        known = [Due(*one) for one in lines[-1].others] if lines else []
        may_be_part = [line.is_seen or line.arrival <= self._today + NEAR_DAYS for line in lines] + [True] * len(known)
        places = _matched([*(Due(line.arrival, line.quantity) for line in lines), *known], may_be_part, book)
        found, ours = Counted(), {place for place in places[: len(lines)] if place is not None}
        for line, place in zip(lines, places, strict=False):
            strangers = [one for one in range(len(book)) if one not in places and one not in ours]
            is_split = len(strangers) > 1 and math.isclose(sum(book[one].quantity for one in strangers), line.quantity)
            if place is not None:
                parts = [place]
            elif is_split:
                parts = strangers
            else:
                self._count_unlisted(line, found, [book[one] for one in strangers])
                continue
            found.seen.append(line)
            ours.update(parts)
            first = book[parts[0]]
            if not line.is_seen and (first.quantity != line.quantity or abs(first.moment - line.arrival) > NEAR_DAYS):
                found.doubts.append(f"{self._name(line)} is taken to be the open order of {first.quantity:.10g}.")
        found.others = [one for place, one in enumerate(book) if place not in ours]
        if found.seen:
            listed = sum(one.quantity for one in book if one.moment <= lines[-1].arrival)
            self._find_arrived(lines[-1], listed, sum(book[place].quantity for place in ours), found)
        return found

    @property
    def _today(self) -> float:
        return self.calendar.moment(0)

    def _find_arrived(self, latest: ApprovedLine, listed: float, most: float, found: Counted) -> None:
        """By the latest approved order, whose balance takes in all that was due before it."""
        if (balance := self._balance(latest)) is None:
            return
        expected = listed + sum(quantity for line, quantity in found.orders if line.arrival <= latest.arrival)
        arrived = min(expected - sum(balance), most)
        earliest = min(found.seen, key=lambda line: line.arrival)
        if arrived > NEGLIGIBLE_SHARE * latest.quantity and self._may_have_come(earliest):
            found.arrived = round(min(expected - balance[0], most))
            found.doubts.append(
                f"By the stock and the sales, {found.arrived} of what is on order have come. They count once."
            )

    def _count_unlisted(self, line: ApprovedLine, found: Counted, strangers: list[Due]) -> None:
        has_book = self.item.open_orders is not None
        is_overlooked = has_book and self._today > line.ordered + EXPORT_DELAY_DAYS
        if has_book and line.is_seen and self._today < line.arrival and self._to_come(line, []) == line.quantity:
            found.doubts.append(
                f"{self._name(line)} has left the open orders and has not come. It is taken as cancelled."
            )
        if has_book and (line.is_seen or (is_overlooked and self._today > line.arrival)):
            return
        if not (quantity := self._to_come(line, found.doubts)):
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
        """`on_order` does not tell orders apart. It is taken to lack the latest, as far as it is less than is due."""
        found = Counted()
        if not lines:
            found.others = [Due(self._today, total)]
            return found
        latest, to_come = lines[-1], [self._to_come(line, found.doubts) for line in lines]
        if (balance := self._balance(latest)) is None:
            before = sum(quantity for _, quantity in lines[0].others)
            balance = sum(to_come) + before * (total >= before), 0
        due, doubt = balance
        tolerance = max(doubt, NEGLIGIBLE_SHARE * latest.quantity)
        unlisted = sum(to_come) if total == 0 else round(due - total) * (due - total > tolerance)
        for line, quantity in reversed(list(zip(lines, to_come, strict=True))):
            if (own := min(unlisted, quantity)) > 0:
                found.orders.append((line, own))
                unlisted -= own
        if total - due > tolerance:
            just_due = [line for line in lines if abs(line.arrival - self._today) <= NEAR_DAYS]
            if any(total - due <= line.quantity + doubt for line in just_due):
                found.arrived = round(min(total - due, total))
            outcome = "are taken to have come already" if found.arrived else "count beside the approved orders"
            found.doubts.append(f"Of the {total:.10g} on order, {round(total - due)} {outcome}.")
        ours_listed = sum(to_come) - sum(quantity for _, quantity in found.orders)
        found.others = [Due(self._today, max(total - found.arrived - ours_listed, 0))]
        return found

    def _to_come(self, line: ApprovedLine, doubts: list[str]) -> float:
        name, negligible = self._name(line), NEGLIGIBLE_SHARE * line.quantity
        if self._has_come_fresh(line):
            return 0
        if (balance := self._balance(line)) is None:
            if self._today <= line.arrival or self._is_same_list(line):
                return line.quantity
            doubts.append(f"{name} is past its date, and is taken to be in the stock.")
            return 0
        missing, doubt = balance
        least, most = (min(max(missing + one, 0), line.quantity) for one in (-doubt, doubt))
        estimate = line.quantity if most == line.quantity else round(missing) * (missing > negligible)
        if self._today <= line.arrival and most >= line.quantity - negligible:
            if self._today == line.arrival and least <= negligible:
                doubts.append(f"{name} counts, though it may be in the stock already. If so, mark it as received.")
            return line.quantity
        if self._today < line.arrival:
            if not self._may_have_come(line):
                doubts.append(f"{name} counts, though the stock has risen. If it has come, mark it as received.")
                return line.quantity
            doubts.append(f"{name} seems to have come early, as the stock has risen. {estimate:.10g} still count.")
            return estimate
        if most <= negligible or (self._today == line.arrival and not estimate):
            return 0
        if least > negligible or self._today == line.arrival:
            doubts.append(
                f"{name} is due, but by the stock and the sales, {estimate:.10g} have not come. They still count. If "
                "they have come, or will not, mark the order as received."
            )
            return estimate
        doubts.append(f"{name} is taken to be in the stock, which does not show whether all has come.")
        return 0

    def _has_come_fresh(self, line: ApprovedLine) -> bool:
        """Waste is not among the sales, so the balance would take it for an order that has not come."""
        if self.shelf_life is None or self._today < line.arrival or self._is_same_list(line):
            return False
        last_days = [self.calendar.moment_of(one.expires) for one in self.item.batches or () if one.quantity]
        is_in_stock = self._today > line.ordered and max(last_days, default=0) >= line.arrival + self.shelf_life - 1
        return self._today > line.arrival or is_in_stock

    def _may_have_come(self, line: ApprovedLine) -> bool:
        """Before half its lead time, a rise in the stock is more likely a recount or a return."""
        return 2 * self._today >= line.ordered + line.arrival

    def _is_same_list(self, line: ApprovedLine) -> bool:
        return self.stock_list is not None and self.stock_list == line.stock_list

    def _balance(self, line: ApprovedLine) -> tuple[float, float] | None:
        """What is still to come of this order and those before it, and by how much that may be off.

        None if the stock cannot tell, as it is not known or is no newer than the order.
        """
        is_too_soon = self._today <= line.ordered and self._today < line.arrival
        if self.on_hand is None or line.position is None or is_too_soon or self._is_same_list(line):
            return None
        sold, doubt = self._sales_since(line.ordered)
        return line.position + line.quantity - sold - self.on_hand, doubt

    def _sales_since(self, moment: float) -> tuple[float, float]:
        """Up to today, and by how much that may be off. What the history does not have yet is estimated."""
        if UNKNOWN in self.sellers:
            return 0, math.inf if self._today > moment else 0
        panel_state, clock, days = self.state.panel_state, self.calendar.clock, self.state.recent_days
        each = np.array(list(self.sellers.values()))
        if days is None:
            sales = each @ np.nan_to_num(panel_state.recent[list(self.sellers)])
            edges = clock.start_of(panel_state.next_period + np.arange(-len(sales), 1))
        else:
            sales = each @ [days.of_item(number) for number in self.sellers]
            edges = days.first + np.arange(len(sales) + 1.0)
        shares = np.diff(np.clip(edges, moment, max(self._today, moment))) / np.diff(edges)
        window = min(clock.timescales.window if days is None else RATE_DAYS, len(sales))
        rate = sales[-window:].sum() / (edges[-1] - edges[-window - 1])
        unknown = rate * (max(self._today - max(edges[-1], moment), 0) + max(edges[0] - moment, 0))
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
    ratio = np.maximum(quantities, ordered) / np.maximum(np.minimum(quantities, ordered), 1e-9)
    is_alike = ((days <= NEAR_DAYS) & (ratio <= 1.5)) | ((days <= FAR_DAYS) & (ratio <= 1 + NEGLIGIBLE_SHARE))
    # A part that is still to come keeps its date or slips, and may slip far.
    is_part = (quantities < ordered) & (dates >= due - NEAR_DAYS) & (days <= FAR_DAYS)
    is_possible = is_alike | ((is_part | ~differs) & np.array(may_be_part)[:, None])
    costs = np.where(is_possible, days + differs * (NEAR_DAYS + 1) * (1 + (quantities > ordered)), 1e9)
    places = {row: place for row, place in zip(*linear_sum_assignment(costs), strict=True) if is_possible[row, place]}
    return [int(places[row]) if row in places else None for row in range(len(expected))]
