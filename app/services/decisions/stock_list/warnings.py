"""What a stock list leaves out, and what in it may not mean what it says."""

import re
from collections.abc import Iterator

import numpy as np

from app.errors import Notice, listing
from app.services.decisions.schemas import DecisionRequest
from app.services.decisions.stock_list.positions import Position
from app.services.lists.columns import Columns
from app.services.serving.series_state import SeriesState
from app.tables.codes import Code

MOST_SERIES = 10

LONGER_THAN_A_DAY = ("week", "month")
IN_DAYS = {"lead_time": "lead_time_days", "review_period": "review_days"}
DAY_NAMES = re.compile(r"(?i:(?<![a-z])(days?|tagen?|jours?|d[ií]as|giorni|dagen|dni)(?![a-z]))|Days")


def if_zero_is_not_set(name: str) -> str:
    return f'If 0 means not set, add `"zero_as_empty": ["{name}"]` to the request.'


def zero_taken_literally(columns: Columns, name: str, rows: list[int], effect: str) -> Notice:
    stored = columns.stored
    detail = (
        f"In {stored.title}, column {columns.sources[name]!r} has 0 on {stored.rows_in_words(rows)}. "
        f"With a `{name}` of 0, {effect}. {if_zero_is_not_set(name)}"
    )
    return Notice(code="zero_taken_literally", detail=detail)


def of_zeros(positions: list[Position], columns: Columns, request: DecisionRequest) -> Iterator[Notice]:
    """ERP systems write 0 for a field that is not set. For these terms it is also a value, and is taken as one."""
    effects = {"max_order": "nothing is ordered"}
    if getattr(request, "lead_time", None):
        effects["lead_time"] = "the order arrives at once, and not after the default `lead_time`"
    if (
        getattr(request, "lead_time_days", None)
        or getattr(request, "suppliers", None)
        or getattr(request, "receipts", None)
    ):
        effects["lead_time_days"] = "the order arrives at once, whatever the supplier's or the default lead time"
    if getattr(request, "budget", None) is not None:
        effects["unit_cost"] = "the order takes nothing from the budget"
    for name, effect in effects.items():
        if name in columns.sources and (rows := [one.rows[0] for one in positions if one.cells[name] == 0]):
            yield zero_taken_literally(columns, name, rows, effect)


def of_missing_series(listed: set[Code | None], state: SeriesState) -> Iterator[Notice]:
    """A stock export often leaves out what is sold out, which is what most needs an order."""
    panel_state = state.panel_state
    is_listed = np.array([code in listed for code in state.key_labels])
    is_missing = panel_state.listed & ~panel_state.status.dormant & ~is_listed
    missing = np.flatnonzero(is_missing)
    if not len(missing):
        return
    recent_sales = np.nansum(panel_state.recent[missing], axis=1)
    best_sellers = missing[np.argsort(-recent_sales, kind="stable")[:MOST_SERIES]]
    names = listing(" / ".join(state.key_labels[number]) for number in best_sellers.tolist())
    detail = (
        f"Active series that the list lacks, and that get no answer: {len(missing):,}. From the best seller down: "
        f"{names}{', …' if len(missing) > MOST_SERIES else '.'} If the export leaves out what is sold out, add those "
        "rows with an `on_hand` of 0."
    )
    yield Notice(code="series_not_listed", detail=detail)


def of_columns_in_days(sources: dict[str, str], frequency: str) -> Iterator[Notice]:
    """A few days that are read as weeks can fit in the horizon, and then only the column's name tells."""
    for name in IN_DAYS:
        if frequency in LONGER_THAN_A_DAY and DAY_NAMES.search(sources.get(name, "")):
            detail = (
                f"Column {sources[name]!r} seems to count days, and was read as {frequency}s, which `{name}` counts "
                f"for this model. Map it to `{IN_DAYS[name]}` in `columns`."
            )
            yield Notice(code="days_read_as_periods", detail=detail)
