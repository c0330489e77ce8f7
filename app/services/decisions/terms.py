"""The terms of an order. A request sets them for all its items, and an item can override them."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from app.engine.arrays import Flags, Floats
from app.engine.newsvendor.costs import CarryingCosts, Costs
from app.engine.newsvendor.quantity import Budget
from app.engine.options import LARGEST, Amount, Level, Options
from app.engine.terms.goals import GoalKind, Goals, critical_ratio
from app.engine.terms.lots import Lots
from app.errors import InvalidItems, Notice
from app.services.lists.currencies import normalised
from app.services.serving.items import add_warning, refuse_items

GOALS = ("costs", "service_level", "fill_rate", "overall_fill_rate")
Spend = Annotated[Amount | None, Field(description="The most to spend on all items, each at its `unit_cost`.")]
Currency = Annotated[str, Field(min_length=1, max_length=40), AfterValidator(normalised)]
SMALLEST_PACK = 1e-9
STAND_IN = (GoalKind.SERVICE_LEVEL, 0.5, 1, 1)
SHORTAGE_NEEDED = "`costs` need a `shortage`, unless other items draw on this one. Give it."
ADVICE = "See `stockout_probability` for the service that remains."


def _pack_or_none(size: float) -> float | None:
    if 0 < size < SMALLEST_PACK:
        raise ValueError(f"Give {SMALLEST_PACK:g} or more, or 0 for no pack size")
    return size or None


class LotTerms(Options):
    """What the supplier accepts."""

    pack_size: Annotated[Amount, AfterValidator(_pack_or_none)] | None = None
    """Order only multiples of this. By default 1 where the item's history is in whole units. 0 means not set."""
    min_order: Amount | None = None
    """Order at least this much, or nothing."""
    max_order: Amount | None = None
    """Never order more than this."""


class ToleranceTerms(Options):
    tolerance: Amount | None = None
    """For `risk`: how much more than hindsight's best a decision may cost. By default, a tenth of the cost of
    stocking nothing. Under a service level, it counts in leftover units."""


class GoalTerms(Options):
    service_level: Level | None = None
    """In place of costs: order the least that meets all demand with this probability, such as 0.95."""

    @model_validator(mode="after")
    def _have_one_goal(self) -> Self:
        named = self.__pydantic_fields_set__.intersection(GOALS)
        if len(named) < 2:
            return self
        given = [name for name in GOALS if name in named and getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"Give one goal, not {' and '.join(given)}: each implies the other")
        return self


class PurchaseTerms(LotTerms, GoalTerms):
    pass


class AuditTerms(ToleranceTerms, GoalTerms):
    pass


class StockTerms(ToleranceTerms, PurchaseTerms):
    on_hand: float | None = Field(None, ge=-LARGEST, le=LARGEST)
    """Stock that you already have; negative if you owe some. By default 0."""
    unit_cost: Amount | None = None
    """What a unit costs to buy, as for a `budget`."""


class ItemState(Options):
    """What a stock list knows of an item beside the terms of its order."""

    reserved: Amount | None = None
    """The part of `on_hand` that is promised already. What `customer_orders` also have counts only once."""
    discontinued: bool | None = None
    """No more of it is to be bought."""
    currency: Currency | None = None
    """That of `unit_cost`, such as `EUR`."""


def per_item(name: str, request: Options, items: Sequence[Options], default: Any) -> list[Any]:
    """A term for each item: its own, or else the request's, or else the default."""
    shared = default if getattr(request, name) is None else getattr(request, name)
    return [shared if own is None else own for own in map(attrgetter(name), items)]


def values(name: str, request: Options, items: Sequence[Options], default: float) -> Floats:
    if list(map(attrgetter(name), items)).count(None) == len(items):
        return np.array(per_item(name, request, items[:1], default), dtype=float).repeat(len(items))
    return np.array(per_item(name, request, items, default), dtype=float)


def goals(request: GoalTerms, items: Sequence[GoalTerms]) -> Goals:
    return goals_or_none(request, items, may_lack=np.zeros(len(items), dtype=bool))[0]


def goals_or_none(request: GoalTerms, items: Sequence[GoalTerms], may_lack: Flags) -> tuple[Goals, Flags]:
    """Also gives the items that have none. Theirs is a stand-in."""
    shared = _goal(request)
    own = [row for row, item in enumerate(items) if not item.__pydantic_fields_set__.isdisjoint(GOALS)]
    figures = np.array([shared or STAND_IN], dtype=float).repeat(len(items), axis=0)
    has_none = np.full(len(items), shared is None)
    if own:
        lacks_shortage = np.zeros(len(items), dtype=bool)
        lacks_shortage[own] = [lacks_a_shortage_cost(items[row]) for row in own]
        refuse_items(lacks_shortage & ~may_lack, "invalid_request", "costs.shortage", SHORTAGE_NEEDED)
        theirs = [_goal(items[row]) or shared for row in own]
        figures[own], has_none[own] = [goal or STAND_IN for goal in theirs], [goal is None for goal in theirs]
    detail = "Say what to aim at, for all items or for each: `costs`, or a `service_level` such as 0.95."
    refuse_items(has_none & ~may_lack, "goal_needed", "costs", detail)
    return Goals(figures[:, 0].astype(np.int64), *figures.T[1:]), has_none


def lacks_a_shortage_cost(terms: Options) -> bool:
    costs = terms.__dict__.get("costs")
    return costs is not None and isinstance(costs, CarryingCosts) and costs.shortage is None


def goal_field(goals: Goals) -> str:
    """Where a refusal of the goals should point."""
    return "costs" if goals.by_cost.all() else "service_level"


def lots(request: LotTerms, items: Sequence[LotTerms], whole: bool | Flags) -> Lots:
    """An item with no `pack_size` is ordered in ones where its demand is `whole`, and else in any amount."""
    minimum = values("min_order", request, items, 0)
    maximum = values("max_order", request, items, LARGEST)
    details = {
        row: f"`min_order` ({minimum[row]:g}) is above `max_order` ({maximum[row]:g}). Correct one of them."
        + ("" if maximum[row] else " A `max_order` of 0 allows no order: leave it out for no limit.")
        for row in np.flatnonzero(minimum > maximum).tolist()
    }
    if details:
        raise InvalidItems("limits_cross", "min_order", details)
    return Lots(values("pack_size", request, items, 0), minimum, maximum).in_ones(whole)


def budget(amount: float | None, request: StockTerms, items: Sequence[StockTerms]) -> Budget | None:
    if amount is None:
        return None
    in_costs = [getattr(costs, "unit_cost", None) for costs in per_item("costs", request, items, None)]
    unit_cost = values("unit_cost", request, items, math.nan)
    unit_cost = np.where(np.isnan(unit_cost), np.array(in_costs, dtype=float), unit_cost)
    detail = "A budget needs the `unit_cost` of every item. Give it for the item, or for all."
    refuse_items(np.isnan(unit_cost), "unit_cost_needed", "unit_cost", detail)
    return Budget(amount, unit_cost)


def discontinued(items: Sequence[ItemState], warnings: list[list[Notice]]) -> Flags:
    is_discontinued = np.array([bool(item.discontinued) for item in items])
    add_warning(warnings, is_discontinued, "discontinued", "This item is discontinued, so none of it is bought.")
    return is_discontinued


def warn_of_limits(warnings: list[list[Notice]], net_requirement: Floats, lots: Lots, constrained: Flags) -> None:
    """Adds to the warnings of the items that `max_order` or the budget keeps from their goal."""
    if not (constrained | (lots.maximum < LARGEST)).any():
        return
    allowed = lots.at_least(net_requirement)
    for row in np.flatnonzero(allowed < net_requirement * (1 - 1e-9)).tolist():
        detail = (
            f"The goal takes {net_requirement[row]:g}, and `max_order`, `min_order` and `pack_size` allow "
            f"{allowed[row]:g}. {ADVICE}"
        )
        warnings[row].append(Notice(code="max_order_reached", detail=detail))
    add_warning(warnings, constrained, "budget_reached", f"The budget saves more on other items. {ADVICE}")


def _goal(terms: GoalTerms) -> tuple[GoalKind, float, float, float] | None:
    """The fields of `Goals`."""
    costs: Costs | CarryingCosts | None = terms.__dict__.get("costs")
    if costs is not None and not lacks_a_shortage_cost(terms):
        return GoalKind.COSTS, critical_ratio(*costs.per_unit), *costs.per_unit
    fill_rate = terms.__dict__.get("fill_rate") or terms.__dict__.get("overall_fill_rate")
    kind, level = (GoalKind.FILL_RATE, fill_rate) if fill_rate else (GoalKind.SERVICE_LEVEL, terms.service_level)
    return None if level is None else (kind, level, level / (1 - level), 1)
