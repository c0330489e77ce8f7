"""The terms of an order. A request sets them for all its items, and an item can override them."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.arrays import Floats
from app.engine.decisions.costs import Costs
from app.engine.decisions.lots import Lots
from app.engine.decisions.order import Goals, critical_ratio
from app.engine.options import LARGEST, Amount, Level, Options, PositiveAmount
from app.errors import Invalid


class Terms(Options):
    costs: Costs | None = None
    """Order the quantity that is cheapest at these costs."""
    service_level: Level | None = None
    """Or order the least that meets all demand with this probability, such as 0.95."""
    stance: Literal["neutral", "lean", "protective"] | None = None
    """Aim at the best estimate of the target stock, or at the lower or upper end of its confidence interval."""
    on_hand: float | None = Field(None, ge=-LARGEST, le=LARGEST)
    """Stock that you already have; negative if you owe some. By default 0."""
    pack_size: PositiveAmount | None = None
    """Order only multiples of this. By default 1 where the history is in whole units."""
    min_order: Amount | None = None
    """Order at least this much, or nothing."""
    max_order: Amount | None = None
    """Never order more than this."""

    @model_validator(mode="after")
    def _have_one_goal(self) -> Self:
        if self.costs is not None and self.service_level is not None:
            raise ValueError("Give costs or service_level, not both: costs imply a service level")
        return self


def values(name: str, request: Terms, items: Sequence[Terms], default: float) -> Floats:
    """A term's value for each item."""
    shared = default if getattr(request, name) is None else getattr(request, name)
    return np.array([shared if (own := getattr(item, name)) is None else own for item in items], dtype=float)


def goals(request: Terms, items: Sequence[Terms]) -> Goals:
    shared = _goal(request)
    rows = [_goal(item) or shared for item in items]
    if None in rows:
        detail = 'Say what to aim at, on the request or on each item: "costs", or a "service_level" such as 0.95.'
        raise Invalid("goal_needed", detail, field=f"items.{rows.index(None)}.costs")
    return Goals(*np.array(rows).T)


def lots(request: Terms, items: Sequence[Terms], whole: bool) -> Lots:
    minimum, maximum = values("min_order", request, items, 0), values("max_order", request, items, LARGEST)
    if len(crossed := np.flatnonzero(minimum > maximum)):
        row = crossed[0]
        detail = f"min_order ({minimum[row]:g}) is above max_order ({maximum[row]:g}). Correct one of them."
        raise Invalid("limits_cross", detail, field=f"items.{row}.min_order")
    return Lots(values("pack_size", request, items, 1 if whole else 0), minimum, maximum)


def _goal(terms: Terms) -> tuple[float, float, float] | None:
    if terms.costs is not None:
        underage, overage = terms.costs.per_unit
        return critical_ratio(underage, overage), underage, overage
    return None if terms.service_level is None else (terms.service_level, math.nan, math.nan)
