"""From a line's order-up-to level and inventory position to its quantity."""

from collections.abc import Iterator
from dataclasses import dataclass

from app.console.words import units
from app.services.planning.worklist.lines import Line

BY_WARNING = {
    "budget_reached": "The budget cut it.",
    "capacity_reached": "The supplier's capacity cut it.",
    "max_order_reached": "Its maximum order cut it.",
    "discontinued": "It is discontinued.",
    "supplier_waits": "The supplier's order waits.",
    "not_an_order_day": "The supplier takes no orders today.",
    "minimum_would_expire": "Most of its minimum order would expire.",
    "source_short": "What it draws on is short, or must last.",
    "filled_to_minimum": "It is raised to help reach the supplier's minimum.",
}


@dataclass(frozen=True)
class Reckoning:
    too_late: float
    """The part of what is on order, or of stock that expires, that cannot help."""
    lost: float
    """The demand that today's order comes too late for, and that does not wait for it."""
    need: float
    """Negative above the level to order up to."""
    reasons: list[str]
    """Why the proposed quantity is not simply that."""


def reckoning(line: Line) -> Reckoning:
    answer, item, quantity = line.answer, line.item, line.answer["proposed"]
    loses_sales = quantity and item.unmet_demand != "backorder"
    lost, too_late = answer["shortfall"] if loses_sales else 0, 0.0
    need = answer["order_up_to"] - line.on_hand - line.on_order - lost
    limits = [BY_WARNING[notice["code"]] for notice in answer["warnings"] if notice["code"] in BY_WARNING]
    is_minimum = (
        item.min_order is not None
        and need < item.min_order
        and item.min_order <= quantity < item.min_order + _step(line)
    )
    if quantity and not limits:
        if quantity >= need + _step(line) and (need <= 0 or not is_minimum):
            too_late = min(line.on_order + max(line.on_hand, 0) * ("expiring" in answer), quantity - need)
        elif quantity <= need - _step(line) and loses_sales:
            # The busier the days before it arrives, the more is lost then, and the less is left to replace.
            lost += need - quantity
        need = answer["order_up_to"] - line.on_hand - line.on_order + too_late - lost
    return Reckoning(
        too_late, lost, need, limits + list(_reasons(line, need, is_minimum=is_minimum, is_limited=bool(limits)))
    )


def _step(line: Line) -> float:
    return max(line.item.pack_size or 0, 1)


def _reasons(line: Line, need: float, *, is_minimum: bool, is_limited: bool) -> Iterator[str]:
    answer, item, quantity = line.answer, line.item, line.answer["proposed"]
    is_early = answer["lot_sized"] and line.on_hand + line.on_order > answer["reorder_point"]
    if not quantity:
        if need > 0 and not is_limited:
            yield "It can wait, as stock is above the reorder point." if is_early else "Stock meets the objective."
        return
    if not is_limited and is_early and line.supplier:
        yield "It is not due yet, but joins the supplier's order."
    if is_minimum:
        yield f"The minimum order is {units(item.min_order or 0)}."
    elif item.pack_size and item.pack_size != 1 and 0 < abs(quantity - need) < item.pack_size:
        yield f"It comes in packs of {units(item.pack_size)}."
    if item.unit_cost is not None and answer["unit_cost"] not in (None, item.unit_cost):
        yield "It reaches a price break."
