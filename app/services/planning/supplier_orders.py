"""Each supplier's order in sum, and what its terms did to the lines."""

from dataclasses import replace

import numpy as np

from app.engine.arrays import Flags, Floats, tidy
from app.engine.inventory.policies.joint_orders import JointOrders
from app.engine.inventory.policies.policy import Proposal
from app.engine.terms.purchasing import Purchasing, Suppliers
from app.errors import Notice
from app.services.decisions.terms import ADVICE
from app.services.planning.purchase_terms import CAPACITIES
from app.services.planning.reply import SupplierOrder
from app.services.planning.resolving import Resolved
from app.services.planning.supplier_days import next_order_dates
from app.services.serving.items import add_warning


def supplier_orders(resolved: Resolved, orders: JointOrders) -> list[SupplierOrder]:
    purchasing, given, quantity = resolved.purchasing, resolved.given, orders.quantity
    supplier = purchasing.supplier

    def totals(values: Floats, is_known: Flags) -> Floats:
        is_whole = ~supplier.any(~is_known & ((quantity > 0) | (orders.unconstrained > 0))) & supplier.any(is_known)
        return np.where(is_whole, tidy(supplier.total(values)), None)  # type: ignore[call-overload, no-any-return]

    counts, exchange = supplier.total(quantity > 0), given.exchange
    currencies = [exchange.of_suppliers.get(name or "") for name in given.supplier_of]
    rate = exchange.rates_of(currencies)
    can_add = {pair: exchange.can_add(pair) for pair in set(zip(currencies, exchange.of_lines, strict=True))}
    has_value = given.has_price & [can_add[pair] for pair in zip(currencies, exchange.of_lines, strict=True)]
    value, unconstrained = (
        totals(np.nan_to_num(given.priced.value_of(one)) / rate, has_value) for one in (quantity, orders.unconstrained)
    )
    supplier = replace(supplier, order_cost=tidy(supplier.order_cost / rate), min_value=supplier.min_value / rate)
    volume = totals(quantity * purchasing.volume, given.has_volume)
    weight = totals(quantity * purchasing.weight, given.has_weight)
    latest = -supplier.least(-resolved.schedule.usual_lead_time * (quantity > 0))
    causes, goes_out = _causes(purchasing, orders), supplier.any(quantity > 0)
    next_order = next_order_dates(resolved.schedule, resolved.calendar)

    def order(name: str, row: int) -> SupplierOrder:
        if row in next_order:
            return _empty(name, f"It takes no orders until {next_order[row]}.")
        changed_by = [cause for cause, applies in causes.items() if applies[row]]
        return SupplierOrder(
            supplier=name,
            lines=int(counts[row]),
            value=value[row],
            volume=volume[row],
            weight=weight[row],
            order_cost=float(supplier.order_cost[row]) if counts[row] else 0.0,
            arrival_date=resolved.calendar.date_of(int(latest[row])) if counts[row] else None,
            wished_value=unconstrained[row],
            changed_by=changed_by,  # type: ignore[typeddict-item]
            detail=" ".join(
                _in_words(cause, goes_out[row], "budget" in changed_by, supplier, row) for cause in changed_by
            ),
        )

    a_line_of = dict(zip(supplier.number.tolist(), range(len(quantity)), strict=True))
    placed = [
        order(name, a_line_of[number])
        if number in a_line_of
        else _empty(name, "All of its items are held or discontinued.")
        for number, name in enumerate(given.suppliers)
    ]
    for one in placed if exchange.is_named else ():
        one["currency"] = exchange.of_suppliers.get(one["supplier"])
    return placed


def _empty(supplier: str, detail: str) -> SupplierOrder:
    return SupplierOrder(
        supplier=supplier,
        lines=0,
        value=0,
        volume=None,
        weight=None,
        order_cost=0,
        arrival_date=None,
        wished_value=0,
        changed_by=[],
        detail=detail,
    )


def warn_of_suppliers(warnings: list[list[Notice]], purchasing: Purchasing, proposal: Proposal) -> None:
    supplier, orders = purchasing.supplier, proposal.orders
    if not supplier.has_terms.any():
        return
    causes = _causes(purchasing, orders)
    is_empty, is_cut = ~supplier.any(orders.before_budget > 0), orders.before_budget < orders.unconstrained
    is_due = is_cut | (orders.is_early & (proposal.lines.net_requirement > 0))
    detail = f"This item is due, but its supplier's order waits: see `orders`. {ADVICE}"
    add_warning(warnings, is_empty & is_due, "supplier_waits", detail)
    detail = f"The supplier's capacity is worth more to other items. {ADVICE}"
    add_warning(
        warnings, ~is_empty & (causes["max_volume"] | causes["max_weight"]) & is_cut, "capacity_reached", detail
    )
    detail = "Some of this quantity is bought early, to reach the supplier's minimum value."
    add_warning(warnings, orders.before_budget > orders.unconstrained, "filled_to_minimum", detail)


def _causes(purchasing: Purchasing, orders: JointOrders) -> dict[str, Flags]:
    """For each line, whether a term changed its supplier's order."""
    supplier = purchasing.supplier
    is_over = purchasing.utilisation(orders.unconstrained) > 1 + 1e-9
    is_changed, is_empty = (
        supplier.any(orders.before_budget != orders.unconstrained),
        ~supplier.any(orders.before_budget > 0),
    )
    return {
        "order_cost": orders.is_early & (supplier.order_cost > 0),
        "min_value": (supplier.min_value > 0) & ((is_changed & (~is_over.any(axis=0) | is_empty)) | orders.is_early),
        **dict(zip(CAPACITIES, is_over, strict=True)),
        "budget": supplier.any(orders.quantity != orders.before_budget),
    }


def _in_words(cause: str, goes_out: bool, is_cut: bool, supplier: Suppliers, row: int) -> str:
    if cause == "budget":
        return "The budget cut it."
    limit = float(getattr(supplier, cause)[row])
    if cause == "order_cost":
        return f"Too little is needed yet to pay the order cost of {limit:,.10g}."
    if cause == "min_value" and goes_out:
        return f"It is sized to reach the minimum of {limit:,.10g}."
    if cause == "min_value" and is_cut:
        return f"What is left would not reach the minimum of {limit:,.10g}."
    if cause == "min_value":
        return f"It waits, as too little is needed to make the minimum of {limit:,.10g} worth reaching."
    return f"It is cut to a {CAPACITIES[cause]} of {limit:,.10g}."
