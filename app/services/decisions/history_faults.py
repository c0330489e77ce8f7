"""Lines that are held for what the sales history shows, and not for a cell of their own."""

from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from app.engine.arrays import Flags, Ints
from app.services.decisions.stock_list.holding import Faults
from app.services.lists.faults import Fault
from app.services.serving.series_state import UNKNOWN, SeriesState

DAYS_TO_FIRST_SALE = 28


def hold_for_history(
    state: SeriesState,
    items: Sequence[Any],
    numbers: Ints,
    faults: Faults,
    awaited: Collection[int] = (),
    *,
    is_listed: bool,
) -> Flags:
    """Adds to `faults`, and gives the steady sellers whose silence an empty shelf in the stock list explains.

    An item that was let run out looks the same, so such a one is held unless an open order shows that it is bought.
    """
    for row in np.flatnonzero(np.isin(numbers, list(state.kept.faults))).tolist():
        faults[row].append(state.kept.faults[numbers[row]])
    sold_out = np.zeros(len(items), dtype=bool)
    if not is_listed:
        return sold_out

    silence = state.panel_state.status.silence[numbers] * (numbers != UNKNOWN)
    for row in np.flatnonzero(silence).tolist():
        item = items[row]
        is_empty = item.on_hand is not None and item.on_hand <= (item.reserved or 0)
        sold_out[row] = is_empty and not (item.discontinued or item.like)
        is_awaited = row in awaited or getattr(item, "open_orders", None) or any(getattr(item, "on_order", None) or ())
        if sold_out[row] and not is_awaited and not item.ends:
            detail = (
                f"This steady seller has sold nothing since {state.period_label(-int(silence[row]))}, and has none on "
                "hand. If it is sold out, order it. If it has ended, mark it `discontinued`."
            )
            faults[row].append(_doubt("sold_out_or_ended", detail))

    has_sold = (numbers != UNKNOWN) & state.panel_state.has_sold[numbers]
    for row in np.flatnonzero(~has_sold).tolist():
        starts, today = items[row].starts, state.first_day
        if starts and today and starts <= today - timedelta(DAYS_TO_FIRST_SALE) and not items[row].discontinued:
            detail = f"This item starts on {starts}, and has never sold. If its launch is late, correct `starts`."
            faults[row].append(_doubt("never_sold", detail))
    return sold_out


def _doubt(code: str, detail: str) -> Fault:
    return Fault(code, detail, {"field": "dataset"}, is_mistake=False)
