"""What a plan keeps of a line's terms, to price and to check any quantity."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.errors import Notice


@dataclass(frozen=True)
class LineTerms:
    tiers: list[tuple[float, float]]
    """Each price's least quantity, and the price in the line's currency. Empty without one."""
    to_supplier: float | None
    """What a unit of that currency is worth in the supplier's, if that is known."""
    to_budget: float | None
    volume: float | None
    weight: float | None
    pack: float
    minimum: float
    maximum: float | None
    next_order: str | int | None
    """If its supplier takes none today."""
    checked_point: float
    """Its reorder point for a system that checks stock by itself."""
    waste: tuple[list[float], list[float], float] | None = None
    """Some quantities, the expected waste with each, and the cost of a unit of it."""
    sources: Sequence[int] = ()
    """The places of the lines that it draws on."""
    receivers: Sequence[tuple[int, float]] = ()
    """Those of the lines that draw on it, each with what a unit takes."""
    available: float = 0
    """To them."""
    cycle: tuple[float, float] | None = None
    """When the next order can arrive, in days from 1970, and the supply until then without this order."""

    def waste_at(self, quantity: float) -> float:
        """Beyond the last quantity, all is thrown away, if any is."""
        assert self.waste is not None
        quantities, waste, _ = self.waste
        beyond = max(quantity - quantities[-1], 0) * (waste[-1] > waste[0])
        return round(float(np.interp(quantity, quantities, waste)) + beyond, 6)

    def price_of(self, quantity: float) -> float | None:
        return next((price for least, price in reversed(self.tiers) if quantity >= least * (1 - 1e-12)), None)

    def totals(self, quantity: float) -> dict[str, Any]:
        """As a stored line has them."""
        price = self.price_of(quantity)
        per_unit = {
            "value": price and self.to_supplier and price * self.to_supplier,
            "spend": price and self.to_budget and price * self.to_budget,
            "volume": self.volume,
            "weight": self.weight,
        }
        return {"quantity": quantity} | {name: one and one * quantity for name, one in per_unit.items()}

    def broken_by(self, quantity: float) -> Iterator[Notice]:
        if not quantity:
            return
        if self.pack and abs(math.remainder(quantity, self.pack)) > 1e-9 * quantity:
            unit = "whole units" if self.pack == 1 else f"packs of {self.pack:.10g}"
            yield Notice(code="pack_size_broken", detail=f"This item comes in {unit}.")
        if quantity < self.minimum:
            yield Notice(code="min_order_broken", detail=f"This is below its minimum order of {self.minimum:.10g}.")
        if self.maximum is not None and quantity > self.maximum:
            detail = (
                f"This is above its maximum order of {self.maximum:.10g}."
                if self.maximum
                else "It is not to be bought."
            )
            yield Notice(code="max_order_broken", detail=detail)
        if self.next_order is not None:
            yield Notice(code="order_days_broken", detail=f"Its supplier takes no orders until {self.next_order}.")
