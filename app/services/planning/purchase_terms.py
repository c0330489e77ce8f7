"""A request's prices, order costs and suppliers as the engine takes them, and what they cannot do without."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.terms.goals import Goals
from app.engine.terms.purchasing import NO_SUPPLIER, Purchasing, Suppliers
from app.errors import Invalid, Notice
from app.services.decisions import terms
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest, Supplier
from app.services.serving.items import add_warning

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
    has_price: Flags
    has_volume: Flags
    has_weight: Flags


def purchasing_of(
    request: ReplenishmentRequest, items: Items, goals: Goals, precedence: Ints, warnings: list[list[Notice]]
) -> tuple[Purchasing, Given]:
    """The request's `suppliers` must have been read. A line without a `pack_size` takes any amount."""
    assert not isinstance(request.suppliers, str)
    named = terms.per_item("supplier", request, items, None)
    names = [name for name in dict.fromkeys(named) if name]
    numbers = {name: number for number, name in enumerate(names)}
    number = np.array([numbers.get(name, NO_SUPPLIER) for name in named])
    # The last stands for no supplier.
    own_terms = [*((request.suppliers or {}).get(name) or Supplier() for name in names), Supplier()]
    supplier_terms = (terms.values(name, Supplier(), own_terms, unset) for name, unset in SUPPLIER_TERMS.items())
    supplier = Suppliers(number, *(values[number] for values in supplier_terms))

    break_quantity, price = _tiers(request, items)
    holding_rate, volume, weight = (
        terms.values(name, request, items, math.nan) for name in ("holding_rate", "volume", "weight")
    )
    lots, order_cost = terms.lots(request, items, whole=False), terms.values("order_cost", request, items, 0)
    as_given = Purchasing(lots, order_cost, break_quantity, price, holding_rate, volume, weight, supplier, precedence)
    _refuse_incomplete(as_given, goals, names)

    is_free = ~goals.by_cost & (price[:, 0] == 0) & (order_cost > 0)
    detail = "With a unit_cost of 0, stock would cost nothing to hold. So order_cost is left out for this item."
    add_warning(warnings, is_free, "zero_unit_cost", detail)
    purchasing = replace(
        as_given,
        order_cost=order_cost * ~is_free,
        price=np.nan_to_num(price, nan=1),
        holding_rate=np.nan_to_num(holding_rate, nan=NOMINAL_HOLDING_RATE),
        volume=np.nan_to_num(volume),
        weight=np.nan_to_num(weight),
    )
    return purchasing, Given(names, ~np.isnan(price[:, 0]), ~np.isnan(volume), ~np.isnan(weight))


def unused_terms(request: ReplenishmentRequest, goals: Goals) -> list[Notice]:
    detail = "With `costs`, holding costs `costs.holding`, so holding_rate had no part in this."
    return [Notice(code="holding_rate_unused", detail=detail)] if request.holding_rate and goals.by_cost.all() else []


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
        if own and price[row, 1] > price[row, 0]:
            detail = (
                f"The price break of {price[row, 1]:g} is above unit_cost ({price[row, 0]:g}). Correct one of them."
            )
            raise Invalid("price_rises", detail, field=f"items.{row}.price_breaks")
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
            "order_cost and price_breaks are weighed against it",
        ),
        ("unit_cost", is_weighed & no_price, "holding_rate is a share of it"),
        ("unit_cost", has_breaks & no_price, "it is the price below the first of price_breaks"),
        ("unit_cost", (supplier.min_value > 0) & no_price, "its supplier has a min_value"),
        *(
            (
                measure,
                np.isfinite(getattr(supplier, limit)) & np.isnan(getattr(lines, measure)),
                f"its supplier has a {limit}",
            )
            for limit, measure in CAPACITIES.items()
        ),
    ):
        if lacking.any():
            detail = f"This item needs a `{term}`, as {reason}. Give it on the item, or on the request for all."
            raise Invalid(f"{term}_needed", detail, field=f"items.{lacking.argmax()}.{term}")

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
                f"Supplier {name!r} has a min_value of {supplier.min_value[row]:g}, but its {limit} of "
                f"{capacity[row]:g} holds at most {most:.6g} worth of these items. Correct one of them, or the items' "
                f"{measure}."
            )
            raise Invalid("limits_cross", detail, field=f"suppliers.{name}.min_value")
