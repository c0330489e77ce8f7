"""Why a line's quantity is not simply its order-up-to level less its inventory position."""

from collections.abc import Iterator

from app.console.words import units
from app.services.planning.worklist.lines import Line

BY_WARNING = {
    "budget_reached": "The budget cut it.",
    "capacity_reached": "The supplier's capacity cut it.",
    "max_order_reached": "Its maximum order cut it.",
    "discontinued": "It is discontinued.",
    "supplier_waits": "The supplier's order waits.",
    "filled_to_minimum": "It is raised to help reach the supplier's minimum.",
}


def reasons(line: Line) -> Iterator[str]:
    answer, item = line.answer, line.item
    position, need, quantity = line.on_hand + line.on_order, line.need, answer["quantity"]
    is_early = answer["lot_sized"] and position > answer["reorder_point"]
    limits = [BY_WARNING[notice["code"]] for notice in answer["warnings"] if notice["code"] in BY_WARNING]
    yield from limits
    if not quantity:
        if need > 0 and not limits:
            yield "It can wait, as stock is above the reorder point." if is_early else "Stock meets the objective."
        return

    step = max(item.pack_size or 0, 1)
    is_minimum = item.min_order is not None and need < item.min_order <= quantity
    may_lose_sales = item.unmet_demand != "backorder" and answer["lead_time_demand"]["upper"] > line.on_hand
    if not limits and is_early and line.supplier:
        yield "It is not due yet, but joins the supplier's order."
    if not limits and quantity <= need - step and may_lose_sales:
        yield "Less will do: if demand is high before it arrives, those sales are lost anyway."
    elif not limits and not is_minimum and quantity >= need + step and line.on_order:
        yield "Some of what is on order may come too late to count."
    if is_minimum:
        yield f"The minimum order is {units(item.min_order or 0)}."
    if item.unit_cost is not None and answer["unit_cost"] not in (None, item.unit_cost):
        yield "It reaches a price break."
    if item.pack_size and item.pack_size != 1:
        yield f"It comes in packs of {units(item.pack_size)}."
