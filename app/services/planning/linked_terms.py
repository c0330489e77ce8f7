"""Gives each item the terms that it gets from its supplier and from the datasets that the request names."""

from typing import Any, TypeVar

import numpy as np

from app.engine.arrays import Floats
from app.errors import Invalid, InvalidItems, Notice, listing, suggestion
from app.services.context import Context
from app.services.decisions import terms
from app.services.decisions.stock_list.holding import Faults
from app.services.lists.faults import Fault
from app.services.planning import receipts
from app.services.planning.calendar import Calendar
from app.services.planning.linked_columns import linked_columns, refuse_idle_columns
from app.services.planning.order_books import order_book
from app.services.planning.purchase_terms import suppliers_named
from app.services.planning.receipts import LearnedLeadTimes, learn_lead_times
from app.services.planning.request import PolicyTerms, ReplenishmentItem, ReplenishmentRequest, Supplier
from app.services.planning.supplier_lists import SupplierList, supplier_list
from app.services.serving.protocols import ServedModel
from app.tables.codes import spelling

Request = TypeVar("Request", bound=ReplenishmentRequest)
Changes = list[dict[str, Any]]
"""For each item, the terms to add."""

INHERITED = frozenset(PolicyTerms.model_fields) - {"order_cost"}
COVERED_SHARE = 0.98
"""The horizon must hold so much of a learned lead time's distribution. The rest is taken to end with the horizon."""
DISPUTED_SHARE, FEWEST_ORDERS = 0.25, 5
MOST_HINTS = 50


def with_linked_terms(
    context: Context, served: ServedModel, request: Request, faults: Faults, learned_on: int = 0
) -> tuple[Request, list[Notice]]:
    """Lead times are learned from what was known on the day of step `learned_on`, counted from today."""
    refuse_idle_columns(request)
    state = served.multi_period("").state
    items = served.items(request.items, ReplenishmentItem)
    listed = supplier_list(context, request)
    warnings = [*listed.warnings] if listed else []
    names, suppliers = _suppliers_of(items, request, listed, faults)
    changes = _from_suppliers(items, request, names, suppliers)
    warnings += _of_no_supplier(items, request, names, faults)

    in_periods = request.lead_time is not None or (request.lead_time_days is None and request.review_days is None)
    for item, own in zip(items, changes, strict=True):
        if item.stocked is False and item.lead_time is None and item.lead_time_days is None:
            own["lead_time" if in_periods and item.review_days is None else "lead_time_days"] = 0
    if in_batches := [row for row, item in enumerate(items) if item.batches is not None and item.on_hand is None]:
        today = _dated_calendar(served, request, "batches").day_of(0)
        for row in in_batches:
            changes[row]["on_hand"] = sum(one.quantity for one in items[row].batches or () if one.expires >= today)
    for field in ("open_orders", "customer_orders"):
        if getattr(request, field) is not None:
            today = _dated_calendar(served, request, field).day_of(0)
            labels = [state.labels_of(item, row) for row, item in enumerate(items)]
            book = order_book(context, request, field, state, labels, today)
            warnings += book.warnings
            for row, (item, code) in enumerate(zip(items, labels, strict=True)):
                if getattr(item, field) is None:
                    changes[row][field] = book.orders.get(code, [])
                    faults[row] += [book.faults[code]] if code in book.faults else []
    if request.receipts is not None:
        calendar = _dated_calendar(served, request, "receipts")
        columns = linked_columns(context, request, "receipts", receipts.MEANINGS, ["supplier"])
        if len(columns.stored):
            learned = learn_lead_times(columns, calendar.day_of(learned_on), filter(None, names))
            warnings += learned.warnings + _disputed(suppliers or {}, learned)
            warnings += _add_learned(changes, request, items, names, learned, calendar)

    items = [item.model_copy(update=own) if own else item for item, own in zip(items, changes, strict=True)]
    return request.model_copy(update={"items": items, "suppliers": suppliers}), warnings


def _dated_calendar(served: ServedModel, request: ReplenishmentRequest, field: str) -> Calendar:
    calendar = Calendar.of(served.multi_period("").state, request.today)
    if not calendar.clock.dated:
        detail = f"This model's periods are numbered, so `{field}` cannot be placed. Train on dates."
        raise Invalid("dates_needed", detail, field=field)
    return calendar


def _suppliers_of(
    items: list[ReplenishmentItem], request: ReplenishmentRequest, listed: SupplierList | None, faults: Faults
) -> tuple[list[str | None], dict[str, Supplier] | None]:
    """Each item's supplier, and their terms by name. One that is written in several ways goes by the first of them."""
    written = suppliers_named(request, items)
    distinct = list(filter(None, dict.fromkeys(written)))
    if listed is None:
        entries = {name: spelling(name) if request.dataset else name for name in distinct}
    else:
        entries = {name: entry for name in distinct if (entry := listed.entry_of(name)) is not None}
    first = {entry: name for name, entry in reversed(entries.items())}
    names = [first[entries[name]] if name in entries else None for name in written]
    if listed is None:
        return names, None

    if unknown := {row: name for row, name in enumerate(written) if name and name not in entries}:
        # Finding the closest name is slow, and many unknown names mean a wrong column.
        hints = {name: suggestion(name, list(listed.terms)) for name in [*dict.fromkeys(unknown.values())][:MOST_HINTS]}
        details = {
            row: f"Supplier {name!r} is not among `suppliers`: add it. {hints.get(name, '')}"
            for row, name in unknown.items()
        }
        raise InvalidItems("unknown_supplier", "supplier", details)
    for row, name in enumerate(written if listed.faults else ()):
        if fault := listed.faults.get(entries.get(name or "", "")):
            if request.dataset is None and fault.is_mistake and not request.hold_refused:
                raise fault.refusal()
            faults[row].append(fault)
    return names, {name: listed.terms[entry] for entry, name in first.items()}


def _from_suppliers(
    items: list[ReplenishmentItem],
    request: ReplenishmentRequest,
    names: list[str | None],
    suppliers: dict[str, Supplier] | None,
) -> Changes:
    passed_on = {
        name: {term: value for term in INHERITED if (value := getattr(supplier, term)) is not None}
        for name, supplier in (suppliers or {}).items()
    }
    changes = []
    for item, name in zip(items, names, strict=True):
        own = {}
        if name in passed_on:
            own = {term: value for term, value in passed_on[name].items() if getattr(item, term) is None}
        if (
            own
            and not own.keys().isdisjoint(terms.GOALS)
            and any(getattr(item, one, None) is not None for one in terms.GOALS)
        ):
            own = {term: value for term, value in own.items() if term not in terms.GOALS}
        if name and name != (item.supplier or request.supplier):
            own["supplier"] = name
        changes.append(own)
    return changes


def _of_no_supplier(
    items: list[ReplenishmentItem], request: ReplenishmentRequest, names: list[str | None], faults: Faults
) -> list[Notice]:
    """Where a stock list's other items take their terms from a supplier, the request's are no stand-in for them."""
    without = (
        [row for row, name in enumerate(names) if not name and not faults[row] and items[row].is_bought]
        if request.suppliers or request.receipts
        else []
    )
    if request.dataset and any(names):
        detail = "This item has no supplier and no lead time. Fill in one of them in the stock list."
        for row in without:
            if items[row].lead_time is None and items[row].lead_time_days is None:
                faults[row].append(Fault("no_supplier", detail, {"field": "dataset"}, is_mistake=False))
    detail = (
        f"Items with no `supplier`: {len(without):,}. They are on no supplier's order, and keep no supplier's terms."
    )
    return [Notice(code="no_supplier", detail=detail)] if without and request.suppliers else []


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
        if (
            has_own
            or not item.is_bought
            or "lead_time_days" in own
            or (has_fallback and name not in learned.by_supplier)
        ):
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
    detail = (
        f"The receipts disagree with the `lead_time_days` of {listing(found, 10)}. Leave it out to use the receipts."
    )
    return [Notice(code="lead_time_disputed", detail=detail)] if found else []
