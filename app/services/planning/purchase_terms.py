"""A request's prices, order costs and suppliers as the engine takes them, and what they cannot do without."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.terms.goals import Goals
from app.engine.terms.purchasing import NO_SUPPLIER, Purchasing, Suppliers
from app.errors import InvalidItems, Notice
from app.services.decisions import terms
from app.services.planning.exchange import Exchange
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest, Supplier
from app.services.serving.items import add_warning, refuse_items

Items = Sequence[ReplenishmentItem]

NOMINAL_HOLDING_RATE = 0.25
"""Where nothing is weighed against holding, any rate gives the same orders."""
SUPPLIER_TERMS = {"order_cost": 0, "min_value": 0, "max_volume": math.inf, "max_weight": math.inf}
"""Those of a whole order, each with the value that stands for none."""
CAPACITIES = {"max_volume": "volume", "max_weight": "weight"}


@dataclass(frozen=True)
class Given:
    """What the request tells of its lines, where the engine has only numbers and stand-ins."""

    suppliers: list[str]
    """By their numbers."""
    supplier_of: list[str | None]
    """That of each line, even if it is held."""
    exchange: Exchange
    priced: Purchasing
    """With the price breaks that the policy does not weigh, too."""
    has_price: Flags
    has_volume: Flags
    has_weight: Flags
    is_discontinued: Flags


def purchasing_of(
    request: ReplenishmentRequest,
    items: Items,
    goals: Goals,
    precedence: Ints,
    is_held: Flags,
    warnings: list[list[Notice]],
) -> tuple[Purchasing, Given]:
    """The request's `suppliers` must have been read. A line without a `pack_size` takes any amount.

    Amounts are in the request's currency where there is a rate. Held and discontinued lines are on no order.
    """
    is_discontinued = terms.discontinued(items, warnings)
    is_barred = is_held | is_discontinued
    named = suppliers_named(request, items)
    names = [name for name in dict.fromkeys(named) if name]
    ordered_from = [None if barred else name for name, barred in zip(named, is_barred.tolist(), strict=True)]
    exchange = Exchange.of(request, items, ordered_from)
    supplier = _suppliers(request, names, ordered_from, exchange)

    break_quantity, price = _tiers(request, items)
    price *= exchange.rates_of(exchange.of_lines)[:, None]
    holding_rate, volume, weight = (
        terms.values(name, request, items, math.nan) for name in ("holding_rate", "volume", "weight")
    )
    lots = terms.lots(request, items, whole=False).closed(is_discontinued)
    order_cost = terms.values("order_cost", request, items, 0)
    of_lines = (order_cost, break_quantity, price, holding_rate, volume, weight, supplier, precedence, is_barred)
    priced = as_given = Purchasing(
        lots, *of_lines, is_covered=np.zeros_like(is_barred), sellable=np.full(len(items), np.inf)
    )
    if request.dataset is not None:
        as_given = _without_unweighed_breaks(priced, goals, warnings)
    _refuse_mixed_currencies(request, as_given, exchange, names)
    _refuse_incomplete(as_given, goals, names)

    is_free = ~goals.by_cost & (price[:, 0] == 0) & (order_cost > 0)
    detail = "With a `unit_cost` of 0, stock would cost nothing to hold. So `order_cost` is left out for this item."
    add_warning(warnings, is_free, "zero_unit_cost", detail)
    purchasing = replace(
        as_given,
        order_cost=order_cost * ~is_free,
        price=np.nan_to_num(price, nan=1),
        holding_rate=np.nan_to_num(holding_rate, nan=NOMINAL_HOLDING_RATE),
        volume=np.nan_to_num(volume),
        weight=np.nan_to_num(weight),
    )
    has_price, has_volume, has_weight = (~np.isnan(figure) for figure in (price[:, 0], volume, weight))
    return purchasing, Given(names, named, exchange, priced, has_price, has_volume, has_weight, is_discontinued)


def suppliers_named(request: ReplenishmentRequest, items: Items) -> list[str | None]:
    """A list may name the product's supplier on a store's row too, but what is shipped or assembled is not bought."""
    named = terms.per_item("supplier", request, items, None)
    return [name if item.is_bought else None for name, item in zip(named, items, strict=True)]


def unused_terms(request: ReplenishmentRequest, goals: Goals) -> list[Notice]:
    detail = "With `costs`, holding costs `costs.holding`, so `holding_rate` had no part in this."
    return [Notice(code="holding_rate_unused", detail=detail)] if request.holding_rate and goals.by_cost.all() else []


def _without_unweighed_breaks(lines: Purchasing, goals: Goals, warnings: list[list[Notice]]) -> Purchasing:
    """A stock list's tiers need no holding_rate to price an order. A supplier's minimum does need the true price."""
    is_unweighed = (lines.break_quantity[:, -1] > 0) & np.isnan(lines.holding_rate) & ~goals.by_cost
    is_unweighed &= lines.supplier.min_value == 0
    detail = "With no `holding_rate`, no more than is needed is bought to reach a lower price."
    add_warning(warnings, is_unweighed, "breaks_not_weighed", detail)
    price = np.where(is_unweighed[:, None], lines.price[:, :1], lines.price)
    return replace(lines, break_quantity=lines.break_quantity * ~is_unweighed[:, None], price=price)


def _suppliers(
    request: ReplenishmentRequest, names: list[str], of_lines: list[str | None], exchange: Exchange
) -> Suppliers:
    assert not isinstance(request.suppliers, str)
    numbers: dict[str | None, int] = {name: number for number, name in enumerate(names)}
    number = np.array([numbers.get(name, NO_SUPPLIER) for name in of_lines])
    # The last stands for no supplier.
    own_terms = [*((request.suppliers or {}).get(name) or Supplier() for name in names), Supplier()]
    order_cost, min_value, *capacities = (
        terms.values(name, Supplier(), own_terms, unset) for name, unset in SUPPLIER_TERMS.items()
    )
    rate = exchange.rates_of([*map(exchange.of_suppliers.get, names), None])
    return Suppliers(number, *(values[number] for values in (order_cost * rate, min_value * rate, *capacities)))


def _refuse_mixed_currencies(
    request: ReplenishmentRequest, lines: Purchasing, exchange: Exchange, names: list[str]
) -> None:
    if exchange.can_add([*exchange.of_lines, *exchange.of_suppliers.values(), exchange.own]):
        return
    of_lines, supplier = np.array(exchange.of_lines), lines.supplier
    for term in ("budget", "order_cost"):
        if getattr(request, term) is not None:
            own = [request.currency] if request.currency else []
            exchange.refuse_unless_added([*of_lines[~lines.is_held], *own], f"The {term}", term)
    for term in ("min_value", "order_cost"):
        for number in np.unique(supplier.number[getattr(supplier, term) > 0]).tolist():
            name = names[number]
            currencies = [*of_lines[supplier.number == number], exchange.of_suppliers[name]]
            exchange.refuse_unless_added(currencies, f"The `{term}` of {name!r}", f"suppliers.{name}.{term}")


def _tiers(request: ReplenishmentRequest, items: Items) -> tuple[Floats, Floats]:
    """Items with fewer tiers repeat their last."""
    unit_cost = terms.values("unit_cost", request, items, math.nan)
    breaks = terms.per_item("price_breaks", request, items, ())
    count = 1 + max(map(len, breaks))
    quantity, price = np.zeros((len(items), count)), unit_cost[:, None].repeat(count, axis=1)
    for row, own in enumerate(breaks):
        for tier, one in enumerate(own, 1):
            first = tier if one.quantity else 0
            quantity[row, first:], price[row, first:] = one.quantity, one.unit_cost
    details = {
        row: f"The price break of {price[row, 1]:g} is above `unit_cost` ({price[row, 0]:g}). Correct one of them."
        for row in np.flatnonzero(price[:, :2].max(axis=1) > price[:, 0]).tolist()
    }
    if details:
        raise InvalidItems("price_rises", "price_breaks", details)
    return quantity, price


def _refuse_incomplete(lines: Purchasing, goals: Goals, names: list[str]) -> None:
    supplier = lines.supplier
    has_breaks = lines.break_quantity[:, -1] > 0
    has_order_cost = (lines.order_cost > 0) | (supplier.order_cost > 0)
    is_weighed = ~goals.by_cost & (has_order_cost | has_breaks)
    no_price = np.isnan(lines.price[:, 0])
    for term, lacking, reason in (
        (
            "holding_rate",
            is_weighed & np.isnan(lines.holding_rate),
            "`order_cost` and `price_breaks` are weighed against it",
        ),
        ("unit_cost", is_weighed & no_price, "`holding_rate` is a share of it"),
        ("unit_cost", has_breaks & no_price, "it is the price below the first of `price_breaks`"),
        ("unit_cost", (supplier.min_value > 0) & no_price, "its supplier has a `min_value`"),
        *(
            (
                measure,
                np.isfinite(getattr(supplier, limit)) & np.isnan(getattr(lines, measure)),
                f"its supplier has a `{limit}`",
            )
            for limit, measure in CAPACITIES.items()
        ),
    ):
        detail = f"This item needs a `{term}`, as {reason}. Give it for the item, or for all."
        refuse_items(lacking, f"{term}_needed", term, detail)

    for limit, measure in CAPACITIES.items():
        capacity = getattr(supplier, limit)
        holds = (
            np.where(np.isfinite(capacity), capacity, 0)
            * lines.price[:, 0]
            / np.maximum(getattr(lines, measure), 1e-30)
        )
        is_reachable = supplier.any(holds >= supplier.min_value * (1 - 1e-9))
        if len(rows := np.flatnonzero(np.isfinite(capacity) & (supplier.min_value > 0) & ~is_reachable)):
            row = rows[0]
            name, most = names[supplier.number[row]], holds[supplier.number == supplier.number[row]].max()
            detail = (
                f"Supplier {name!r} has a `min_value` of {supplier.min_value[row]:g}, but its `{limit}` of "
                f"{capacity[row]:g} holds at most {most:.6g} worth of these items. Correct one of them, or the items' "
                f"`{measure}`."
            )
            is_own = supplier.number == supplier.number[row]
            refuse_items(is_own, "limits_cross", "supplier", detail, f"suppliers.{name}.min_value")
