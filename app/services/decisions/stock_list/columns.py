"""The names under which a stock list can give the parts of an item, and the column that gives each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self, get_args

from app.errors import Invalid, suggestion
from app.services.decisions.schemas import DecisionRequest
from app.services.decisions.terms import GOALS
from app.services.lists import statuses
from app.services.lists.columns import PLAIN, Columns, Meaning, find, holds_amounts, holds_dates
from app.services.lists.currencies import CURRENCY
from app.services.lists.stored import StoredList
from app.services.serving.items import OF_A_SERIES, Item
from app.services.serving.protocols import ServedModel
from app.tables import vocabulary
from app.tables.cells import matching

LINKED = ("suppliers", "open_orders", "customer_orders", "receipts", "components")
"""The fields of a request that may name a dataset of their own."""
IN_PLACE_OF = {"lead_time_days": "lead_time", "review_days": "review_period", "open_orders": "on_order"}
RECORDS = {
    "open_orders": ("date", "quantity"),
    "customer_orders": ("date", "quantity"),
    "adjustments": ("from", "to", "factor"),
    "price_breaks": ("quantity", "unit_cost"),
}
"""Their columns are named as in price_breaks_2_quantity. Without a number, it is the first."""
RECORD_COLUMN = re.compile(rf"({'|'.join(RECORDS)})(?:_(\d+))?_([a-z_]+)")
NOT_FROM_A_CELL = {
    "features",
    "key",
    "future",
    "costs",
    "price_range",
    "prices",
    "plans",
    "attributes",
    "like",
    "offers",
    "batches",
    "source",
    "components",
    "held",
    *RECORDS,
}
LISTS = {"on_order", "quantities"}
"""Their columns are numbered, as in on_order_1 and on_order_2. One without a number is the first."""
NEWSVENDOR_COSTS = ("underage", "overage")
CARRYING_COSTS = ("shortage", "holding", "waste")
MARGIN_COSTS = ("price", "unit_cost", "salvage", "goodwill")


def _holds_stock(stored: StoredList, column: str) -> bool:
    """A column such as "In stock?" only says yes or no."""
    is_own = matching("on_hand", [column]) is not None
    return is_own or (holds_amounts(stored, column) and not stored.holds_flags(column, fewest_ones=3))


def _holds_statuses(stored: StoredList, column: str) -> bool:
    return any(map(statuses.of_stock, stored.text(column).drop_nulls().unique()))


def is_written_off(place: str) -> bool:
    return statuses.WRITTEN_OFF.search(" ".join(vocabulary.words(place))) is not None


def _has_written_off_places(stored: StoredList, column: str) -> bool:
    return any(map(is_written_off, stored.text(column).drop_nulls().unique()))


STOCK_NAMES = (*vocabulary.ON_HAND, *vocabulary.UNRESTRICTED, *vocabulary.BALANCE, *vocabulary.AVAILABLE)
MEANINGS = {
    "on_hand": Meaning("the stock on hand", STOCK_NAMES, hints=("projected",), fits=_holds_stock),
    "reserved": Meaning("reserved stock", vocabulary.RESERVED, vocabulary.RESERVED_TOO, ("outgoing", "backorder")),
    # With its own name last, it leaves a column "Available" to on_hand where that has no other.
    "available": Meaning("the stock that is not promised", vocabulary.AVAILABLE[::-1], fits=_holds_stock),
    "location": Meaning("the place, as some are not for sale", vocabulary.LOCATION, fits=_has_written_off_places),
    "blocked": Meaning("stock that cannot be sold", vocabulary.BLOCKED, vocabulary.BLOCKED),
    "expires": Meaning("the last day on which stock can be sold", vocabulary.EXPIRES, fits=holds_dates),
    "status": Meaning(
        "the status of the stock or the item", vocabulary.STATUS, vocabulary.STATUS, fits=_holds_statuses
    ),
    "discontinued": Meaning("items that are no longer bought", vocabulary.DISCONTINUED, vocabulary.DISCONTINUED),
    "active": Meaning("items that are still bought", vocabulary.ACTIVE),
    "description": Meaning("the description", vocabulary.DESCRIPTION),
    "currency": CURRENCY,
}
"""They are found by their usual names, where lines can be held."""
STOCK_TO_REPLENISH = replace(
    MEANINGS["on_hand"], names=(*vocabulary.ON_HAND, *vocabulary.UNRESTRICTED, "quantity", *STOCK_NAMES)
)
"""To another decision, a bare quantity may be an order."""
HINTS = {
    "supplier": vocabulary.SUPPLIER,
    "unit_cost": vocabulary.UNIT_COST,
    "lead_time_days": vocabulary.LEAD_TIME,
    "min_order": vocabulary.MIN_ORDER,
    "pack_size": vocabulary.PACK_SIZE,
    "on_order": vocabulary.ON_ORDER,
    "shelf_life_days": vocabulary.SHELF_LIFE,
}
"""The terms of a purchase. Their usual names leave too much open, such as the unit, to be taken unasked."""


@dataclass(frozen=True)
class ItemFields:
    """What an item of one decision is made of."""

    kind: type[Item]
    keys: list[str] | None
    features: list[str]
    terms: list[str]
    costs: tuple[str, ...]
    holds_lines: bool
    attributes: list[str]

    @classmethod
    def of(cls, served: ServedModel, request: DecisionRequest) -> Self:
        """Every request declares `items: list[SomeItem] | None`."""
        kind: type[Item] = get_args(get_args(type(request).model_fields["items"].annotation)[0])[0]
        terms = [name for name in kind.model_fields if name not in NOT_FROM_A_CELL]
        keys = served.key_columns
        holds_lines = request.holds_lines and keys is not None
        attributes = [] if keys is None else served.multi_period("dataset").state.attribute_columns
        terms = [name for name in terms if keys is not None or name not in OF_A_SERIES]
        return cls(kind, keys, list(served.encoder.places), terms, _cost_names(request, kind), holds_lines, attributes)

    @property
    def like(self) -> dict[str, str]:
        """By the name of its column, the key that it gives of the item in `like`. A bare "like" is the last."""
        keys = self.keys or []
        return {f"like_{key}": key for key in keys} | dict(zip(["like"], keys[-1:], strict=False))

    @property
    def source(self) -> dict[str, str]:
        """By the name of its column, the key that it gives of the item in `source`."""
        return {f"source_{key}": key for key in self.keys or []} if "source" in self.kind.model_fields else {}

    @property
    def identity(self) -> list[str]:
        return [*(self.keys or []), *self.features]


def columns_of(stored: StoredList, fields: ItemFields, request: DecisionRequest) -> Columns:
    meanings = _meanings(stored, fields, request)
    for name in request.zero_as_empty:
        if name not in meanings and getattr(request, "suppliers", None) is None:
            detail = f"An item of this decision has no {name!r}. {suggestion(name, list(meanings))}"
            raise Invalid("unknown_column", detail, field="zero_as_empty")
    mapped = {
        name: column
        for name, column in request.columns.items()
        if name in meanings or not (is_replenishment(request) and _is_of_linked_dataset(name))
    }
    columns = find(stored, meanings, mapped, may_share=True)
    if "quantities" in meanings and (quantity := matching("quantity", stored.table.columns)):
        columns.sources.setdefault("quantities", quantity)
    if is_replenishment(request):
        columns = _without_bystanders(columns, request)
    columns.require(*fields.keys or [])
    if fields.source and "source" in columns.sources and "source" not in fields.identity:
        columns = _with_source_key(columns, fields)
    for term in LISTS:
        if term in columns.sources and (first := f"{term}_1") in columns.sources:
            detail = f"Columns {columns.sources[term]!r} and {columns.sources[first]!r} both give {first}. Rename one."
            raise Invalid("invalid_request", detail, field="dataset")
    return columns


def _with_source_key(columns: Columns, fields: ItemFields) -> Columns:
    """A bare `source` gives the key whose codes it has. If it has none of any, it is about something else."""
    sources, stored = dict(columns.sources), columns.stored
    column = sources.pop("source")
    named = set(stored.text(column).drop_nulls().str.to_lowercase())
    shared = {
        name: len(named & set(stored.text(sources[key]).str.to_lowercase())) for name, key in fields.source.items()
    }
    if any(shared.values()) or "source" in columns.mapped:
        sources.setdefault(max(shared, key=shared.__getitem__), column)
    return replace(columns, sources=sources)


def is_replenishment(request: DecisionRequest) -> bool:
    return "lead_time" in type(request).model_fields


def _record_names(columns: Iterable[str]) -> list[str]:
    """With each number that any column has."""
    numbers = sorted({int(number) for column in columns for number in re.findall(r"(?<!\d)[1-9]\d?(?=\D)", column)})
    infixes = ["", *(f"_{number}" for number in numbers)]
    return [f"{term}{infix}_{field}" for term, fields in RECORDS.items() for infix in infixes for field in fields]


def records(cells: dict[str, Any], names: list[re.Match[str]]) -> dict[str, list[dict[str, Any]]]:
    """From a row's filled cells. A record whose quantity is 0 is an empty slot.

    >>> cells = {"open_orders_date": "2026-12-12", "open_orders_quantity": 24, "open_orders_2_quantity": 0}
    >>> records(cells, [RECORD_COLUMN.fullmatch(name) for name in cells])
    {'open_orders': [{'date': '2026-12-12', 'quantity': 24}]}
    """
    found: dict[str, dict[str | None, dict[str, Any]]] = {}
    for name in names:
        if name[0] in cells:
            term, number, field = name.groups()
            found.setdefault(term, {}).setdefault(number, {})[field] = cells[name[0]]
    filled = {
        term: [one for one in own.values() if one.get("quantity") != 0 or one.get("unit_cost")]
        for term, own in found.items()
    }
    return {term: own for term, own in filled.items() if own}


def rows_with_orders(rows: list[int], cells: list[dict[str, Any]], names: list[re.Match[str]]) -> list[int]:
    """Those of one item's rows that hold an open order or a customer order."""
    quantities = [name[0] for name in names if name[1].endswith("_orders") and name[3] == "quantity"]
    return [row for row in rows if any(cells[row][name] for name in quantities)]


def _meanings(stored: StoredList, fields: ItemFields, request: DecisionRequest) -> dict[str, Meaning]:
    """A list gets a numbered name for each number that any column ends in."""
    named = [*stored.table.columns, *request.columns]
    endings = (re.search(r"[1-9]\d{0,2}$", name) for name in named)
    numbers = sorted({int(ending[0]) for ending in endings if ending})
    numbered = [f"{term}_{number}" for term in fields.terms if term in LISTS for number in numbers]
    numbered += _record_names(named) if is_replenishment(request) else []
    meanings = dict.fromkeys([*fields.identity, *fields.terms, *numbered, *fields.costs], PLAIN)
    if fields.keys is not None:
        meanings |= dict.fromkeys(
            [*fields.attributes, *fields.like, "like_factor", *fields.source, *["source"] * bool(fields.source)], PLAIN
        )
        meanings |= {name: Meaning(fits=holds_dates) for name in ("starts", "ends") if name not in fields.identity}
    if not fields.holds_lines:
        return meanings

    usual = MEANINGS | {name: Meaning(hints=names) for name, names in HINTS.items() if name in meanings}
    if getattr(request, "on_hand", None) is not None:
        usual["on_hand"] = Meaning(hints=STOCK_NAMES)
    elif is_replenishment(request):
        usual["on_hand"] = STOCK_TO_REPLENISH
    if getattr(request, "suppliers", None) or getattr(request, "receipts", None):
        usual["supplier"] = Meaning("the supplier", vocabulary.SUPPLIER)
    if not is_replenishment(request):
        del usual["description"]
    elif "priority" not in fields.features:
        usual["priority"] = Meaning(fits=holds_amounts)
    return meanings | {
        name: meaning for name, meaning in usual.items() if name not in (*fields.identity, *fields.attributes)
    }


def _cost_names(request: DecisionRequest, kind: type[Item]) -> tuple[str, ...]:
    """A stock list often has a price. That makes costs only where the request has no goal of another kind."""
    if "costs" not in kind.model_fields:
        return ()
    if is_replenishment(request):
        return CARRYING_COSTS
    shared = getattr(request, "costs", None)
    if shared is not None:
        return NEWSVENDOR_COSTS if shared.underage is not None else MARGIN_COSTS
    has_goal = any(getattr(request, goal, None) is not None for goal in GOALS)
    return NEWSVENDOR_COSTS if has_goal else (*NEWSVENDOR_COSTS, *MARGIN_COSTS)


def _is_of_linked_dataset(name: str) -> bool:
    """Of an entry of `columns`."""
    return name.partition(".")[0] in LINKED and "." in name


def _without_bystanders(columns: Columns, request: DecisionRequest) -> Columns:
    """An export has many columns. One that would only get the request refused is left unused, unless it is mapped."""
    given = {name: column for name, column in columns.sources.items() if name in columns.mapped}
    taken = {given[name] for name in IN_PLACE_OF if name in given}
    found = {name: column for name, column in columns.sources.items() if column not in taken}

    def has(name: str) -> bool:
        return name in found or name in given or getattr(request, name, None) is not None

    idle = set()
    if has("lead_time") or has("review_period"):
        idle |= {"lead_time_days", "review_days"}
    if not (has("holding_rate") or has("costs") or has("holding") or has("suppliers")):
        idle.add("order_cost")
    if not has("suppliers"):
        idle |= {"volume", "weight"}
    if has("open_orders"):
        idle |= {name for name in columns.meanings if name.startswith("on_order")}
    if not has("shelf_life_days"):
        idle |= {"waste", "picking"}
    elif not (has("costs") or has("holding")):
        idle.add("waste")
    if not has("components"):
        idle.add("stocked")
    if not has("overall_fill_rate"):
        idle.add("min_fill_rate")
    has_breaks = any(name.startswith("price_breaks") for name in found | given) or has("price_breaks")
    if not (has("order_cost") or has("suppliers") or has_breaks or has("min_order")):
        idle.add("holding_rate")
    sources = {name: column for name, column in found.items() if name not in idle} | given
    return replace(columns, sources=sources, meanings=dict(columns.meanings) | dict.fromkeys(idle, PLAIN))
