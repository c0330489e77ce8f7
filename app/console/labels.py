"""What each form calls its fields, by the names that the API has for them."""

from collections.abc import Iterable

from app.services.decisions.stock_list.columns import MEANINGS
from app.services.planning.request import ReplenishmentItem, Supplier

READING = {
    "date_order": "Order of dates",
    "decimal": "Decimal mark",
    "layout": "Layout",
    "erp": "Stock ledger of",
    "sheet": "Sheet",
    "header_row": "Row with the names",
    "tidy": "Totals and notes",
    "encoding": "Encoding",
    "delimiter": "Separator",
    "keep": "Keep only",
    "negate": "Change the sign of",
    "fill_down": "Fill down",
    "text": "Keep as text",
    "dates": "Read as dates",
    "missing": "Means empty",
}
FORMS = {
    "sign-in": {"key": "Key"},
    "upload": {"file": "File", "name": "Name", **READING},
    "append": {"file": "File of new rows", "replace": "Replace rows with the same", **READING},
    "question": {"file": "The same file again"},
    "train": {
        "name": "Model name",
        "target": "Demand",
        "time": "Date or period",
        "price": "Price",
        "features": "Known when you order",
        "planned": "Planned ahead",
        "keys": "An item is named by",
        "attributes": "Items are grouped by",
        "frequency": "Period",
        "horizon": "Periods ahead",
        "in_stock": "Was in stock",
        "series": "Items over time",
    },
    "backtest": {"service_level": "Service level", "lead_time": "Lead time", "review_period": "Time between orders"},
    "decide": {
        "search": "Find an item",
        "underage": "A lost sale costs",
        "overage": "A leftover costs",
        "unit_cost": "Unit cost",
        "salvage": "Leftover value",
        "min": "Lowest price",
        "max": "Highest price",
        "periods": "The price holds for",
        "on_hand": "On hand",
        "on_order": "On order",
        "due": "It is due in",
        "pack_size": "Pack size",
        "lead_time": "Lead time",
        "dataset": "The whole list, for",
    },
    "buy": {
        "model": "Model",
        "dataset": "Stock list",
        "suppliers": "Suppliers",
        "open_orders": "Open orders",
        "customer_orders": "Customer orders",
        "receipts": "Receipts",
        "components": "Kits",
        "today": "Today",
        "service_level": "Service level",
        "overall_fill_rate": "Overall fill rate",
        "fill_weight": "Demand counts",
        "min_fill_rate": "Least fill rate of an item",
        "review_days": "Days between orders",
        "lead_time_days": "Default lead time, in days",
        "holding_rate": "Holding rate",
        "budget": "Budget",
        "exchange_rates": "Exchange rates",
        "unmet_demand": "Unmet demand",
        "on_hand": "An empty stock",
        "columns": "If columns have other names",
        "quantity": "Quantity",
    },
    "review": {
        "model": "Model",
        "by": "Group by",
        "ahead": "Periods ahead",
        "periods": "Latest periods",
        "source": "Forecasts",
    },
}
CHOICES = {
    "date_order": {
        "": "Work it out",
        "dmy": "Day first: 31/12/2025",
        "mdy": "Month first: 12/31/2025",
        "ymd": "Year first",
    },
    "decimal": {"": "Work it out", ".": "Point: 1,234.5", ",": "Comma: 1.234,5"},
    "layout": {
        "": "Work it out",
        "long": "A row for each sale",
        "wide": "A column for each period",
        "items": "A column for each item",
    },
    "erp": {"": "It is none", "odoo": "Odoo", "erpnext": "ERPNext"},
    "tidy": {"": "Leave them out", "false": "Keep them"},
    "frequency": {"hour": "Hour", "day": "Day", "week": "Week", "month": "Month"},
    "fill_weight": {
        "": "Choose, for an overall fill rate",
        "units": "In units",
        "value": "By its value",
        "items": "The same for each item",
    },
    "unmet_demand": {"": "Is lost", "backorder": "Waits for the next delivery"},
    "on_hand": {"": "Holds the line", "0": "Means none"},
    "source": {"": "All", "served": "Only those that were served", "calibration": "Only those of training's test"},
}
ON_PAGES = {
    "start": "upload",
    "dataset": "append",
    "question": "append",
    "model": "backtest",
    "decide": "decide",
    "review": "review",
}
ELSEWHERE = ("train", "upload")
"""A message on any page may send its reader to these."""
COLUMNS = {*ReplenishmentItem.model_fields, *Supplier.model_fields, *MEANINGS} - {"features", "future", "key", "offers"}
"""A buyer's list may have them, under their labels too."""


def plainly(name: str) -> str:
    """
    >>> plainly("columns.open_orders.due_date")
    'Due date'
    """
    return name.rpartition(".")[2].replace("_", " ").capitalize()


def forms_of(template: str) -> list[str]:
    own = "buy" if template.startswith("buy") else ON_PAGES.get(template)
    return [*filter(None, [own]), *ELSEWHERE]


def label_of(name: str, forms: Iterable[str], *, is_set: bool) -> str | None:
    """None if the console has no place for it. A name that `is_set` to a value needs a field of a form."""
    for form in forms:
        is_column = name.partition(".")[0] in COLUMNS and not is_set
        if form == "buy" and (is_column or name.startswith("columns.")):
            return plainly(name.replace(".", "_") if is_column else name)
        if label := FORMS[form].get(name.removeprefix("series.")):
            return label
    return None
