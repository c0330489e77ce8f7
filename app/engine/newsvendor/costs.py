"""What too little and too much stock cost."""

from typing import Self

from pydantic import model_validator

from app.engine.options import Amount, Options, PositiveAmount


class Costs(Options):
    """Either `underage` and `overage`, or what an ERP system knows: `price` and `unit_cost`."""

    underage: PositiveAmount | None = None
    """The cost of each unit of demand that is not met."""
    overage: PositiveAmount | None = None
    """The cost of each unit that is left over."""
    price: Amount | None = None
    """What a unit sells for."""
    unit_cost: Amount | None = None
    """What a unit costs to buy."""
    salvage: float = 0
    """What a leftover unit still fetches; negative where disposal costs money."""
    goodwill: Amount = 0
    """What a lost sale costs beyond its margin."""

    @property
    def per_unit(self) -> tuple[float, float]:
        """Underage and overage, however they were given.

        >>> Costs(price=5, unit_cost=2, salvage=1, goodwill=0.5).per_unit
        (3.5, 1.0)
        """
        if self.underage is not None and self.overage is not None:
            return self.underage, self.overage
        if self.price is not None and self.unit_cost is not None:
            return self.price + self.goodwill - self.unit_cost, self.unit_cost - self.salvage
        raise ValueError("Give `underage` and `overage`, or else `price` and `unit_cost`")

    @model_validator(mode="after")
    def _make_sense(self) -> Self:
        direct = self.underage is not None or self.overage is not None
        if direct and (self.price is not None or self.unit_cost is not None or self.salvage or self.goodwill):
            raise ValueError(
                "Give `underage` and `overage`, or `price`, `unit_cost`, `salvage` and `goodwill`; not a mix"
            )
        underage, overage = self.per_unit
        if underage <= 0:
            raise ValueError("`price` plus `goodwill` must be above `unit_cost`, or no sale is worth stocking for")
        if overage <= 0:
            raise ValueError("`salvage` must be below `unit_cost`, or the best order has no limit")
        return self


class CarryingCosts(Options):
    """For stock that carries over from period to period."""

    shortage: PositiveAmount | None = None
    """The cost of each sale that is lost, or of each unit on backorder for each period that it waits.

    Only an item that others draw on, such as a warehouse's, may leave it out.
    """
    holding: PositiveAmount
    """The cost of each unit left at the end of each period."""
    waste: Amount | None = None
    """With a shelf life: all that is lost with a unit that is thrown away. By default its `unit_cost`."""

    @property
    def per_unit(self) -> tuple[float, float]:
        assert self.shortage is not None
        return self.shortage, self.holding
