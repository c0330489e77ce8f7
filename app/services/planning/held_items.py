"""Holds those of a request's own `items` that the caller has marked, or whose terms would get it refused."""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from app.errors import Invalid
from app.services.decisions.stock_list.holding import MOST_TRIES, Faults, refused_items
from app.services.lists.faults import Fault
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest

T = TypeVar("T")
Decide = Callable[[ReplenishmentRequest, Faults], T]

OF_THE_ITEM = frozenset({"id", "key", "features", "future", "attributes", "description", "on_hand", "reserved"})
OF_ITS_PLACE = frozenset({"source", "components", "stocked"})
"""Without these, its sources would not know of its demand."""


def holding_items(decide: Decide[T]) -> Decide[T]:
    def decide_for_the_rest(request: ReplenishmentRequest, faults: Faults) -> T:
        items, refusals = list(request.items or ()), Counter[int]()
        for item, own in zip(items, faults, strict=False):
            if item.held:
                own.append(doubt_of_the_order(item.held.code, item.held.detail))
        for _ in range(MOST_TRIES if request.hold_refused and items and request.dataset is None else 0):
            try:
                return decide(request, faults)
            except Invalid as problem:
                term, details = refused_items(problem)
                refusals.update(details.keys())
                if term in OF_ITS_PLACE or max(refusals.values()) > 2:
                    raise
                for row, detail in details.items():
                    faults[row].append(doubt_of_the_order(problem.code, detail))
                    items[row] = _without_terms(items[row], request, keeps_supplier=refusals[row] == 1)
                request = request.model_copy(update={"items": items})
        return decide(request, faults)

    return decide_for_the_rest


def doubt_of_the_order(code: str, detail: str) -> Fault:
    """It holds the item's own order, and not those of the items that draw on its stock."""
    return Fault(code, detail, {"field": "suppliers"}, is_mistake=False)


def _without_terms(
    item: ReplenishmentItem, request: ReplenishmentRequest, *, keeps_supplier: bool
) -> ReplenishmentItem:
    kept: dict[str, Any] = {name: value for name, value in item if name in OF_THE_ITEM | OF_ITS_PLACE}
    if item.batches is not None:
        kept["on_hand"] = sum(batch.quantity for batch in item.batches)
    if keeps_supplier:
        kept["supplier"] = item.offers[0].supplier if item.offers else item.supplier
    in_periods = request.lead_time is not None or request.review_period is not None
    kept["lead_time" if in_periods else "lead_time_days"] = 0
    return ReplenishmentItem(**kept)
