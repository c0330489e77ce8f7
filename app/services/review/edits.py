"""What came of the quantities that buyers changed, once the sales that each order had to cover are known."""

from datetime import timedelta
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json
from typing_extensions import TypedDict

from app.services.planning.reply import is_bought
from app.services.review.sales import Sales
from app.services.upkeep.past_forecasts import name_of
from app.storage import plans
from app.storage.schema import now

EditOutcome = Literal["raised_and_needed", "raised_and_left", "cut_and_lasted", "cut_and_ran_out"]
OLDEST_PLAN = timedelta(800)


class JudgedEdit(TypedDict):
    """`needed` is the order that would just have lasted until the next one. It is more if sales were lost.

    A rise has `helped` if the proposal would have run out, and a cut if stock lasted all the same.
    """

    plan: str
    key: dict[str, Any]
    proposed: int | float
    quantity: int | float
    needed: float
    outcome: EditOutcome
    helped: bool
    note: str | None


def judged_edits(connection: sa.Connection, model: str, sales: Sales, periods: int) -> tuple[list[JudgedEdit], int]:
    """Those whose cycle ended in the latest `periods`, and how many are still waiting for their sales."""
    lines = plans.edited_lines(connection, model, now() - OLDEST_PLAN)
    numbers = {name: number for number, name in enumerate(sales.names)} if lines else {}
    starts = sales.clock.start_of(np.arange(sales.first, sales.last + 2))
    judged, waiting = [], 0
    for line in lines:
        answer, cycle = from_json(line["answer"]), from_json(line["terms"]).get("cycle")
        number = numbers.get(name_of(from_json(line["code"])))
        quantity, proposed = answer["quantity"], answer["proposed"]
        is_own = is_bought(answer) and not answer.get("supplies_others") and "released" not in answer
        if not cycle or number is None or quantity == proposed or not is_own:
            continue
        end, supply = cycle
        if end > starts[-1] + 1e-6:
            waiting += 1
        elif end > starts[max(len(starts) - 1 - periods, 0)]:
            # Within a period, sales are taken to be even.
            sold_by = np.append(0, np.nancumsum(sales.sold[number]))
            sold = np.diff(np.interp([from_json(line["delivery"])["ordered"], end], starts, sold_by)).item()
            needed = round(sold - supply, 6)
            outcome, helped = _outcome(proposed, quantity, needed)
            own = {"plan": line["plan"], "key": answer["key"], "note": answer["edits"][-1]["note"]}
            figures = {"proposed": proposed, "quantity": quantity, "needed": max(needed, 0)}
            judged.append(own | figures | {"outcome": outcome, "helped": helped})
    return judged, waiting  # type: ignore[return-value]


def _outcome(proposed: float, quantity: float, needed: float) -> tuple[EditOutcome, bool]:
    """
    >>> _outcome(100, 150, 120), _outcome(100, 60, 60)
    (('raised_and_needed', True), ('cut_and_ran_out', False))
    """
    if quantity > proposed:
        return ("raised_and_needed", True) if needed > proposed else ("raised_and_left", False)
    return ("cut_and_lasted", True) if needed < quantity else ("cut_and_ran_out", False)
