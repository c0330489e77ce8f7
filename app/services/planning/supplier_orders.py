"""Each supplier's order in sum, and what its terms did to the lines."""

from collections.abc import Callable

import numpy as np

from app.engine.arrays import Flags, Floats, tidy
from app.engine.inventory.replenishment import Quantities
from app.errors import Notice
from app.services.decisions.terms import ADVICE
from app.services.planning.buying import CAPACITIES, Buying
from app.services.planning.reply import SupplierOrder
from app.services.serving.items import add_warning


def supplier_orders(
    buying: Buying, quantities: Quantities, arrival: Floats, date_of: Callable[[int], str | int]
) -> list[SupplierOrder]:
    purchasing, final = buying.purchasing, quantities.final
    lines, suppliers = purchasing.lines, purchasing.suppliers

    def totals(values: Floats, is_known: Flags) -> list[float | None]:
        is_whole = purchasing.by_supplier(~is_known & ((final > 0) | (quantities.wished > 0))) == 0
        is_whole &= purchasing.by_supplier(is_known) > 0
        sums = tidy(purchasing.by_supplier(values)).tolist()
        return [total if known else None for total, known in zip(sums, is_whole, strict=True)]

    counts = purchasing.by_supplier(final > 0).astype(int).tolist()
    value, wished_value = (totals(lines.value_of(one), buying.has_price) for one in (final, quantities.wished))
    volume, weight = totals(final * lines.volume, buying.has_volume), totals(final * lines.weight, buying.has_weight)
    latest = np.zeros(len(counts) + 1)
    np.maximum.at(latest, lines.supplier, arrival * (final > 0))
    causes = _causes(buying, quantities)
    goes_out = (purchasing.by_supplier(quantities.before_budget) > 0).tolist()

    orders = []
    for number, name in enumerate(buying.supplier_names):
        changed_by = [cause for cause, applies in causes.items() if applies[number]]
        order = SupplierOrder(
            supplier=name,
            lines=counts[number],
            value=value[number],
            volume=volume[number],
            weight=weight[number],
            order_cost=float(suppliers.order_cost[number]) if counts[number] else 0.0,
            arrival_date=date_of(int(latest[number])) if counts[number] else None,
            wished_value=wished_value[number],
            changed_by=changed_by,  # type: ignore[typeddict-item]
            detail=" ".join(_in_words(cause, goes_out[number], buying, number) for cause in changed_by),
        )
        orders.append(order)
    return orders


def warn_of_suppliers(warnings: list[list[Notice]], buying: Buying, quantities: Quantities) -> None:
    purchasing, fitted = buying.purchasing, quantities.before_budget
    if not purchasing.is_joint.any():
        return
    causes = _causes(buying, quantities)
    is_empty = purchasing.by_line(purchasing.by_supplier(fitted) == 0, False)
    is_full = purchasing.by_line(causes["max_volume"] | causes["max_weight"], False)
    is_cut = fitted < quantities.wished
    detail = f"This item is due, but its supplier's order waits: see `orders`. {ADVICE}"
    add_warning(
        warnings,
        is_empty & (is_cut | (quantities.is_early & (quantities.net_requirement > 0))),
        "supplier_waits",
        detail,
    )
    detail = f"The supplier's capacity is worth more to other items. {ADVICE}"
    add_warning(warnings, ~is_empty & is_full & is_cut, "capacity_reached", detail)
    detail = "Some of this quantity is bought early, to reach the supplier's minimum value."
    add_warning(warnings, fitted > quantities.wished, "filled_to_minimum", detail)


def _causes(buying: Buying, quantities: Quantities) -> dict[str, Flags]:
    """For each supplier, whether a term changed its order."""
    purchasing, wished = buying.purchasing, quantities.wished
    lines, suppliers = purchasing.lines, purchasing.suppliers
    is_changed = purchasing.by_supplier(quantities.before_budget != wished) > 0
    is_over = {
        limit: purchasing.by_supplier(wished * getattr(lines, measure)) > getattr(suppliers, limit) * (1 + 1e-9)
        for limit, measure in CAPACITIES.items()
    }
    is_early = purchasing.by_supplier(quantities.is_early) > 0
    is_full = is_over["max_volume"] | is_over["max_weight"]
    is_empty = purchasing.by_supplier(quantities.before_budget) == 0
    return {
        "order_cost": is_early & (suppliers.order_cost > 0),
        "min_value": (suppliers.min_value > 0) & ((is_changed & (~is_full | is_empty)) | is_early),
        **is_over,
        "budget": purchasing.by_supplier(quantities.final != quantities.before_budget) > 0,
    }


def _in_words(cause: str, goes_out: bool, buying: Buying, number: int) -> str:
    if cause == "budget":
        return "The budget cut it."
    limit = float(getattr(buying.purchasing.suppliers, cause)[number])
    if cause == "order_cost":
        return f"Too little is needed yet to pay the order cost of {limit:,.10g}."
    if cause == "min_value" and goes_out:
        return f"It is sized to reach the minimum of {limit:,.10g}."
    if cause == "min_value":
        return f"It waits, as too little is needed to make the minimum of {limit:,.10g} worth reaching."
    return f"It is cut to a {CAPACITIES[cause]} of {limit:,.10g}."
