"""A request's prices, order costs and suppliers as the engine takes them, and what they cannot do without."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.purchasing import NO_SUPPLIER, Lines, Purchasing, Suppliers
from app.engine.newsvendor.goals import Goals
from app.errors import Invalid, Notice
from app.services.decisions import terms
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest, Supplier
from app.services.serving.items import add_warning

Items = Sequence[ReplenishmentItem]

NOMINAL_HOLDING_RATE = 0.25
"""Where nothing is weighed against holding, any rate gives the same orders."""
CAPACITIES = {"max_volume": "volume", "max_weight": "weight"}


@dataclass(frozen=True)
class Buying:
    purchasing: Purchasing
    supplier_names: list[str]
    has_price: Flags
    has_volume: Flags
    has_weight: Flags

    @classmethod
    def of(cls, request: ReplenishmentRequest, items: Items, goals: Goals, warnings: list[list[Notice]]) -> Self:
        """The request's `suppliers` must be resolved."""
        assert not isinstance(request.suppliers, str)
        named = terms.per_item("supplier", request, items, None)
        names = [name for name in dict.fromkeys(named) if name]
        numbers = {name: number for number, name in enumerate(names)}
        given = [(request.suppliers or {}).get(name) or Supplier() for name in names]
        defaults = {"order_cost": 0, "min_value": 0, "max_volume": math.inf, "max_weight": math.inf}
        suppliers = Suppliers(*(terms.values(name, Supplier(), given, usual) for name, usual in defaults.items()))

        break_quantity, price = _tiers(request, items)
        holding_rate, volume, weight = (
            terms.values(name, request, items, math.nan) for name in ("holding_rate", "volume", "weight")
        )
        supplier = np.array([numbers.get(name, NO_SUPPLIER) for name in named])
        order_cost = terms.values("order_cost", request, items, 0)
        lines = Lines(order_cost, break_quantity, price, holding_rate, volume, weight, supplier)
        _refuse_incomplete(Purchasing(lines, suppliers), goals, names)

        is_free = ~goals.by_cost & (price[:, 0] == 0) & (order_cost > 0)
        detail = "With a unit_cost of 0, stock would cost nothing to hold. So order_cost is left out for this item."
        add_warning(warnings, is_free, "zero_unit_cost", detail)
        lines = replace(
            lines,
            order_cost=order_cost * ~is_free,
            price=np.nan_to_num(price, nan=1),
            holding_rate=np.nan_to_num(holding_rate, nan=NOMINAL_HOLDING_RATE),
            volume=np.nan_to_num(volume),
            weight=np.nan_to_num(weight),
        )
        return cls(Purchasing(lines, suppliers), names, ~np.isnan(price[:, 0]), ~np.isnan(volume), ~np.isnan(weight))

    def take(self, rows: Ints) -> "Buying":
        known = (self.has_price[rows], self.has_volume[rows], self.has_weight[rows])
        return Buying(self.purchasing.take(rows), self.supplier_names, *known)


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


def _refuse_incomplete(purchasing: Purchasing, goals: Goals, names: list[str]) -> None:
    lines, suppliers = purchasing.lines, purchasing.suppliers
    has_breaks = lines.break_quantity[:, -1] > 0
    has_order_cost = (lines.order_cost > 0) | purchasing.by_line(suppliers.order_cost > 0, False)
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
        ("unit_cost", purchasing.by_line(suppliers.min_value > 0, False) & no_price, "its supplier has a min_value"),
        *(
            (
                measure,
                purchasing.by_line(np.isfinite(getattr(suppliers, limit)), False) & np.isnan(getattr(lines, measure)),
                f"its supplier has a {limit}",
            )
            for limit, measure in CAPACITIES.items()
        ),
    ):
        if lacking.any():
            detail = f"This item needs a `{term}`, as {reason}. Give it on the item, or on the request for all."
            raise Invalid(f"{term}_needed", detail, field=f"items.{lacking.argmax()}.{term}")

    for limit, measure in CAPACITIES.items():
        densest = np.zeros(len(names) + 1)
        np.fmax.at(densest, lines.supplier, lines.price[:, 0] / np.maximum(getattr(lines, measure), 1e-30))
        capacity = getattr(suppliers, limit)
        for number in np.flatnonzero(np.isfinite(capacity) & (suppliers.min_value > 0)).tolist():
            if (most := densest[number] * capacity[number]) < suppliers.min_value[number] * (1 - 1e-9):
                detail = (
                    f"Supplier {names[number]!r} has a min_value of {suppliers.min_value[number]:g}, but its {limit} "
                    f"of {capacity[number]:g} holds at most {most:.6g} worth of these items. Correct one of them, or "
                    f"the items' {measure}."
                )
                raise Invalid("limits_cross", detail, field=f"suppliers.{names[number]}.min_value")
