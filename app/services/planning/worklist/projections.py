"""One line's projected stock, without projecting the whole list.

Today's quantity may depend on every other line, through the budget. So it is not decided again: the listed quantities
are entered as open orders, and a budget of 0 keeps more from being ordered today. Later orders know no budget, and
depend only on the lines that share a supplier's order.
"""

from datetime import date

from app.services.context import Context
from app.services.planning.calendar import Calendar
from app.services.planning.reply import ProjectedPeriod
from app.services.planning.request import DatedQuantity, ReplenishmentItem
from app.services.planning.worklist.lines import Line
from app.services.planning.worklist.plans import Worklist
from app.services.serving.protocols import ServedModel

NOMINAL_UNIT_COST = 1.0
"""A budget needs a cost for each item. One that was planned without it has no term that depends on it."""


def projection(context: Context, served: ServedModel, worklist: Worklist, line: Line) -> list[ProjectedPeriod]:
    lines = _ordered_together(worklist, line)

    def project() -> dict[int, list[ProjectedPeriod]]:
        calendar = Calendar.of(served.multi_period("").state, worklist.request.today)
        items = [_with_order_placed(one, calendar) for one in lines]
        answers = worklist.replanned(context, served, items, projection=True, budget=0.0, unit_cost=NOMINAL_UNIT_COST)
        return {one.row: own["projection"] for one, own in zip(lines, answers, strict=True)}

    first, *later = worklist.details.get(("projection", lines[0].row), project)[line.row]
    return [first | {"order": first["order"] + line.answer["quantity"]}, *later]


def _ordered_together(worklist: Worklist, line: Line) -> list[Line]:
    terms = worklist.suppliers.get(line.supplier or "")
    if terms is None or not (terms.order_cost or terms.min_value or terms.max_volume or terms.max_weight):
        return [line]
    return [one for one in worklist.lines if one.supplier == line.supplier]


def _with_order_placed(line: Line, calendar: Calendar) -> ReplenishmentItem:
    item, quantity, arrival = line.item, line.answer["quantity"], line.answer["arrival_date"]
    if not quantity:
        return item
    on_order = list(item.on_order or ())
    if isinstance(arrival, int):
        period = arrival - calendar.first_period
        on_order += [0] * (period + 1 - len(on_order))
        on_order[period] += quantity
        return item.model_copy(update={"on_order": on_order})

    # An item cannot have both kinds of open order, so those by period get the day on which their period starts.
    starts = (max(start - calendar.days.today, 0) for start in calendar.days.starts[:-1].tolist())
    due = [(calendar.day_of(step), amount) for step, amount in zip(starts, on_order, strict=False)]
    due.append((date.fromisoformat(arrival), quantity))
    open_orders = [*(item.open_orders or ()), *(DatedQuantity(date=day, quantity=amount) for day, amount in due)]
    return item.model_copy(update={"on_order": None, "open_orders": open_orders})
