"""The lines of a worklist, and how they are searched, filtered and sorted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, Field

from app.services.planning.plans.reading import item_of
from app.services.planning.plans.reply import PlanLine
from app.services.planning.reply import ApprovedOrder
from app.services.planning.request import DatedQuantity, ReplenishmentItem
from app.tables.cells import label

Labels = Mapping[str, Mapping[str, str]]
Concern = Literal["held", "short", "order", "excess"]
Sort = Literal["urgency", "item", "supplier", "on_hand", "cover", "stockout", "quantity", "money"]

KEEPING_BACK = (
    "budget_reached",
    "capacity_reached",
    "supplier_waits",
    "not_an_order_day",
    "minimum_would_expire",
    "source_short",
)
URGENCY = {"short": 0, "order": 1, "skipped": 1, "waits": 1, "held": 2, "excess": 3, "dead": 3, "ok": 4}


def name_of(key: Mapping[str, Any], labels: Labels) -> str:
    """
    >>> name_of({"site": 7, "sku": "A1"}, {"site": {"7": "Harbour"}})
    'Harbour · A1'
    """
    codes = {name: label(part) for name, part in key.items() if part is not None}
    return " · ".join(labels.get(name, {}).get(code, code) for name, code in codes.items())


@dataclass(frozen=True, eq=False)
class Line:
    row: int
    """In the stock list, counted from 1."""
    name: str
    stored_item: str
    answer: PlanLine
    text: str
    """What a search looks in."""
    rate: float
    """What a unit of its currency is worth beside the others', or 1."""

    @classmethod
    def of(cls, row: int, item: str, answer: PlanLine, rate: float, labels: Labels) -> Self:
        name = name_of(answer["key"], labels) or ("No code" if answer["key"] else "All sales")
        words = (name, answer["id"], answer.get("supplier"), answer.get("description"))
        return cls(row, name, item, answer, " ".join(map(str, filter(None, words))).casefold(), rate)

    @cached_property
    def item(self) -> ReplenishmentItem:
        """With the terms that it gets from its supplier and from the other datasets."""
        return item_of(self.stored_item)

    @property
    def with_approved_orders(self) -> ReplenishmentItem:
        approved = [
            DatedQuantity(date=one["date"], quantity=one["quantity"])
            for one in self._approved
            if isinstance(one["date"], str)
        ]
        if not approved:
            return self.item
        return self.item.model_copy(update={"open_orders": [*(self.item.open_orders or ()), *approved]})

    @property
    def status(self) -> str:
        """The answer's, unless the line is held, or has no order though it needs one."""
        answer = self.answer
        if answer["held"]:
            return "held"
        if answer["status"] in ("short", "order"):
            return answer["status"]
        if answer["proposed"] and not answer["quantity"]:
            return "skipped"
        return "waits" if self.is_kept_back else answer["status"]

    @property
    def is_kept_back(self) -> bool:
        return not self.answer["quantity"] and any(one["code"] in KEEPING_BACK for one in self.answer["warnings"])

    @property
    def currency(self) -> str | None:
        return self.answer.get("currency")

    @property
    def supplier(self) -> str | None:
        return self.answer.get("supplier")

    @property
    def on_hand(self) -> float:
        """Without what is reserved."""
        return (self.item.on_hand or 0) - self.item.set_aside

    @property
    def first_expiry(self) -> date | None:
        return min((one.expires for one in self.item.batches or () if one.quantity), default=None)

    @property
    def on_order(self) -> float:
        dated = sum(order.quantity for order in self.item.open_orders or ())
        return sum(self.item.on_order or ()) + dated + sum(order["quantity"] for order in self._approved)

    @property
    def _approved(self) -> list[ApprovedOrder]:
        return self.answer.get("approved_orders", [])

    @property
    def concern(self) -> Concern | None:
        """The most pressing that it has."""
        return next((concern for concern in get_args(Concern) if self.has(concern)), None)

    def has(self, concern: Concern) -> bool:
        """A line that is held has no other, as its figures cannot be trusted."""
        return concern == "held" if self.answer["held"] else self.units(concern) > 0

    def units(self, concern: Concern | None) -> float:
        if concern == "held":
            return self.answer["held_quantity"] or 0
        if concern == "short":
            return self.answer["shortfall"]
        if concern == "order":
            return self.answer["quantity"] * (self.answer["state"] != "cancelled")
        return self.answer["excess"] if concern else 0

    def money(self, concern: Concern | None) -> float:
        """Those units at cost, or 0 if they have none."""
        if concern == "held":
            return self.answer["held_value"] or 0
        return self.units(concern) * (self.answer["unit_cost"] or 0)


class View(BaseModel):
    """Which lines to show, and in what order."""

    search: str = ""
    show: Literal["all", "ok", "dead", "waits", "edited", "warned"] | Concern = "all"
    supplier: str = ""
    sort: Sort = "urgency"
    descending: bool = False
    page: int = Field(1, ge=1)

    def concern_of(self, line: Line) -> Concern | None:
        """A line that is short is also ordered. Among the orders, it counts with the value of its order."""
        return "order" if self.show == "order" else line.concern


def chosen(lines: Sequence[Line], view: View) -> list[Line]:
    """Lines that lack the figure to sort by come last in both directions."""
    words = view.search.casefold().split()
    found = [
        line
        for line in lines
        if _is_shown(line, view) and view.supplier in ("", line.supplier) and all(word in line.text for word in words)
    ]
    figures = [(figure, line) for figure, line in zip(map(_sort_key(view), found), found, strict=True)]
    known = sorted((pair for pair in figures if pair[0] is not None), key=lambda pair: pair[0], reverse=view.descending)
    return [line for _, line in known] + [line for figure, line in figures if figure is None]


def _is_shown(line: Line, view: View) -> bool:
    if view.show in ("ok", "dead"):
        return line.status == view.show
    if view.show in ("waits", "edited"):
        return line.is_kept_back if view.show == "waits" else "edits" in line.answer
    if view.show in ("held", "short", "order", "excess"):
        return line.has(view.show)
    return view.show == "all" or bool(line.answer["warnings"])


def _sort_key(view: View) -> Callable[[Line], Any]:
    def urgency(line: Line) -> tuple[int, float, float]:
        concern = view.concern_of(line)
        rank = 0 if view.show == "order" else URGENCY[line.status]
        return rank, -line.money(concern) * line.rate, -line.units(concern)

    keys: dict[Sort, Callable[[Line], Any]] = {
        "urgency": urgency,
        "item": lambda line: line.text,
        "supplier": lambda line: line.supplier and line.supplier.casefold(),
        "on_hand": lambda line: line.on_hand,
        "cover": lambda line: line.answer["days_of_cover"],
        "stockout": lambda line: line.answer["stockout_date"],
        "quantity": lambda line: line.answer["quantity"],
        "money": lambda line: line.money(view.concern_of(line)) * line.rate,
    }
    return keys[view.sort]
