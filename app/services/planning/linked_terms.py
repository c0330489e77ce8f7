"""Gives each item the terms that it gets from its supplier and from the datasets that the request names."""

from typing import Any, TypeVar

import numpy as np

from app.engine.arrays import Floats
from app.errors import Invalid, Notice, listing, suggestion
from app.services.context import Context
from app.services.decisions import terms
from app.services.decisions.list_columns import LINKED
from app.services.decisions.stored_lists import stored_table
from app.services.planning import linked_datasets
from app.services.planning.calendar import Calendar
from app.services.planning.receipts import LearnedLeadTimes, learn_lead_times
from app.services.planning.request import PolicyTerms, ReplenishmentItem, ReplenishmentRequest, Supplier
from app.services.serving.protocols import ServedModel

Request = TypeVar("Request", bound=ReplenishmentRequest)
Changes = list[dict[str, Any]]
"""For each item, the terms to add."""

INHERITED = frozenset(PolicyTerms.model_fields) - {"order_cost"}
COVERED_SHARE = 0.98
"""The horizon must hold so much of a learned lead time's distribution. The rest is taken to end with the horizon."""
DISPUTED_SHARE, FEWEST_ORDERS = 0.25, 5


def with_linked_terms(
    context: Context, served: ServedModel, request: Request, learned_on: int = 0
) -> tuple[Request, list[Notice]]:
    """Lead times are learned from what was known on the day of step `learned_on`, counted from today."""
    linked_datasets.refuse_idle_columns(request)
    if all(getattr(request, field) is None for field in LINKED):
        return request, []
    state = served.multi_period("").state
    items = served.items(request.items, ReplenishmentItem)
    warnings: list[Notice] = []
    suppliers = linked_datasets.suppliers(context, request, warnings)
    names = terms.per_item("supplier", request, items, None)
    changes = _from_suppliers(items, names, suppliers, warnings)

    for field in ("open_orders", "customer_orders"):
        if getattr(request, field) is not None:
            by_item = linked_datasets.dated_quantities(context, request, field, state, warnings)
            for row, item in enumerate(items):
                if getattr(item, field) is None:
                    changes[row][field] = by_item.get(state.labels_of(item, row), [])
    if request.receipts is not None:
        calendar = Calendar.of(state, request.today)
        if not calendar.clock.dated:
            detail = "This model's periods are numbered, so receipts cannot be placed. Train on dates."
            raise Invalid("dates_needed", detail, field="receipts")
        table = stored_table(context, request.receipts, "receipts")
        learned = learn_lead_times(
            table, calendar.day_of(learned_on), linked_datasets.mapped_columns(request, "receipts")
        )
        warnings += learned.warnings + _disputed(suppliers or {}, learned)
        warnings += _add_learned(changes, request, items, names, learned, calendar)

    items = [item.model_copy(update=own) if own else item for item, own in zip(items, changes, strict=True)]
    return request.model_copy(update={"items": items, "suppliers": suppliers}), warnings


def _from_suppliers(
    items: list[ReplenishmentItem],
    names: list[str | None],
    suppliers: dict[str, Supplier] | None,
    warnings: list[Notice],
) -> Changes:
    if suppliers is None:
        return [{} for _ in items]
    passed_on = {
        name: {term: value for term in INHERITED if (value := getattr(supplier, term)) is not None}
        for name, supplier in suppliers.items()
    }
    changes = []
    for row, (item, name) in enumerate(zip(items, names, strict=True)):
        if name and name not in suppliers:
            detail = f"Supplier {name!r} is not among `suppliers`: add it. {suggestion(name, list(suppliers))} "
            raise Invalid("unknown_supplier", detail, field=f"items.{row}.supplier")
        own = {term: value for term, value in passed_on.get(name or "", {}).items() if getattr(item, term) is None}
        if not own.keys().isdisjoint(terms.GOALS) and any(getattr(item, goal) is not None for goal in terms.GOALS):
            own = {term: value for term, value in own.items() if term not in terms.GOALS}
        changes.append(own)
    if suppliers and (without := sum(not name for name in names)):
        detail = (
            f"Items with no `supplier`: {without:,}. They are on no supplier's order, and keep no supplier's terms."
        )
        warnings.append(Notice(code="no_supplier", detail=detail))
    return changes


def _add_learned(
    changes: Changes,
    request: ReplenishmentRequest,
    items: list[ReplenishmentItem],
    names: list[str | None],
    learned: LearnedLeadTimes,
    calendar: Calendar,
) -> list[Notice]:
    """To the items that have no lead time. The request's own serves those whose supplier has no receipts."""
    has_fallback = request.lead_time is not None or request.lead_time_days is not None
    days_left = calendar.timeline.steps_left // calendar.steps_in_a_day
    usual_review = request.review_days or int(np.ceil(calendar.timeline.period_length / calendar.steps_in_a_day))
    known: dict[tuple[str | None, int], dict[int, float]] = {}
    pooled, cut = {}, {}
    for item, name, own in zip(items, names, changes, strict=True):
        has_own = item.lead_time is not None or item.lead_time_days is not None or "lead_time" in own
        if has_own or "lead_time_days" in own or (has_fallback and name not in learned.by_supplier):
            continue
        longest = days_left - (item.review_days or own.get("review_days") or usual_review)
        if (name, longest) not in known:
            chances = learned.by_supplier.get(name or "", learned.pooled)
            known[name, longest] = _within(chances, longest)
            if name not in learned.by_supplier:
                pooled[name or "(none)"] = True
            if chances[max(longest, 0) + 1 :].sum() > (1 - COVERED_SHARE) / 4:
                cut[name or "(none)"] = True
        own["lead_time_days"] = known[name, longest]

    warnings = []
    if pooled:
        detail = f"The receipts have no order of supplier {listing(pooled, 10)}, so all suppliers' lead times stand in."
        warnings.append(Notice(code="lead_time_pooled", detail=detail))
    if cut:
        detail = (
            f"Up to {1 - COVERED_SHARE:.0%} of the lead times of supplier {listing(cut, 10)} go beyond the horizon, "
            "and are taken to end with it. For a high service level, train with a longer `series.horizon`."
        )
        warnings.append(Notice(code="lead_time_cut", detail=detail))
    return warnings


def _within(chances: Floats, longest: int) -> dict[int, float]:
    last = max(longest, int(np.searchsorted(chances.cumsum(), COVERED_SHARE)))
    kept = chances[: last + 1].copy()
    kept[-1] += chances[last + 1 :].sum()
    return {days: chance for days, chance in enumerate(kept.tolist()) if chance}


def _disputed(suppliers: dict[str, Supplier], learned: LearnedLeadTimes) -> list[Notice]:
    found = []
    for name, supplier in suppliers.items():
        if isinstance(supplier.lead_time_days, int) and learned.orders.get(name, 0) >= FEWEST_ORDERS:
            median = int(np.searchsorted(learned.by_supplier[name].cumsum(), 0.5))
            if abs(median - supplier.lead_time_days) > max(DISPUTED_SHARE * supplier.lead_time_days, 2):
                found.append(f"{name} ({supplier.lead_time_days} given, {median} usual)")
    detail = f"The receipts disagree with the lead_time_days of {listing(found, 10)}. Leave it out to use the receipts."
    return [Notice(code="lead_time_disputed", detail=detail)] if found else []
