"""The `replenishment` decision: how much to order of stock that carries over."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.arrays import Floats
from app.engine.decisions.costs import CarryingCosts
from app.engine.decisions.replenishment import BLOCK_PERIODS, implied_level, replenish
from app.engine.decisions.requirements import Requirements
from app.engine.decisions.supply import Supply
from app.engine.distribution.ranks import highest_level
from app.engine.options import Amount, Level
from app.engine.risk.stock import of_replenishment
from app.engine.series.calibration import PATHS
from app.errors import Invalid, Notice
from app.limits import LONGEST_HORIZON
from app.services.decisions import schemas, terms
from app.services.decisions.schemas import Answer, CalibrationUsed, DecisionRequest, DemandSummary, Reply
from app.services.serving.items import Item, one_error
from app.services.serving.protocols import ServedModel
from app.services.serving.version import refuse_beyond

BUDGET_WEIGHT = 40
"""Under a budget, an item's paths for one period count as so many values of a request."""

Wait = Annotated[int, Field(ge=0, le=LONGEST_HORIZON)]
LeadTime = Annotated[
    Wait | dict[Wait, Annotated[float, Field(ge=0, le=1)]],
    one_error(f'Give whole periods from 0 to {LONGEST_HORIZON}, or their probabilities like {{"2": 0.7, "3": 0.3}}'),
]


class Policy(terms.Buying):
    costs: CarryingCosts | None = None
    """Order the quantity that is cheapest at these costs."""
    fill_rate: Level | None = None
    """In place of costs: order the least that meets this share of demand from stock."""
    lead_time: LeadTime | None = None
    """This order arrives at the start of period `lead_time` + 1. A number, or a probability for each number."""
    review_period: int | None = Field(None, ge=1, le=LONGEST_HORIZON)
    """The periods until you order again. By default 1."""
    unmet_demand: Literal["lost", "backorder"] | None = None
    """By default `lost`."""

    @model_validator(mode="after")
    def _add_up(self) -> Self:
        if isinstance(self.lead_time, dict) and abs(sum(self.lead_time.values()) - 1) > 0.011:
            raise ValueError(f"The probabilities of lead_time add up to {sum(self.lead_time.values()):g}, not to 1")
        return self


class ReplenishmentTerms(terms.Stocked, Policy):
    on_order: list[Amount] | None = Field(None, max_length=LONGEST_HORIZON)
    """What arrives at the start of period 1, 2 and so on."""


class ReplenishmentItem(ReplenishmentTerms, Item):
    pass


class ReplenishmentRequest(DecisionRequest, ReplenishmentTerms):
    items: list[ReplenishmentItem] | None = Field(None, min_length=1)
    budget: terms.Spend = None


class Replenishment(Answer):
    """`stockout_probability` and `expected` concern the periods from this order's arrival to the next one's."""

    quantity: int | float
    reorder_point: float
    order_up_to: float
    safety_stock: float
    lead_time_demand: DemandSummary
    stockout_probability: float
    expected: terms.Expected
    risk: schemas.Risk
    calibration: CalibrationUsed
    warnings: list[Notice]


def replenishment(served: ServedModel, request: ReplenishmentRequest) -> Reply[Replenishment]:
    model = served.multi_period("")
    horizon = model.horizon
    items = served.items(request.items, ReplenishmentItem)
    goals, budget = terms.goals(request, items), terms.budget(request.budget, request, items)
    served.limits.check("figures", len(items) * horizon, "items")
    for row, lead in enumerate(terms.chosen("lead_time", request, items, 0)):
        longest = lead if isinstance(lead, int) else max(periods for periods, chance in lead.items() if chance)
        refuse_beyond(horizon, longest + 1, served.version, f"items.{row}.lead_time")
    on_order = [
        [*coming[:horizon], *[0] * (horizon - len(coming))] for coming in terms.chosen("on_order", request, items, [])
    ]
    supply = supply_of(request, items, terms.values("on_hand", request, items, 0), np.array(on_order, dtype=float))
    outlook, warnings = model.outlook(items, supply.span, "items.{}.lead_time")
    level, field = implied_level(goals, supply), "costs" if goals.by_cost.all() else "service_level"
    used: dict[int, CalibrationUsed] = {}
    for span in np.unique(supply.span).tolist():
        rows = np.flatnonzero(supply.span == span)
        prediction = model.total(outlook.take(rows), [warnings[row] for row in rows], span)
        used.update(zip(rows.tolist(), prediction.calibrations(level[rows], field), strict=True))
    refuse_unreachable(level, field)
    lots = terms.lots(request, items, outlook.model.calibration.whole)

    calibrations, tolerance = [used[row] for row in sorted(used)], terms.values("tolerance", request, items, math.nan)
    evidence, whole = np.array([one["size"] for one in calibrations]), outlook.model.calibration.whole

    def decided(rows: slice) -> dict[str, Floats]:
        own, aims = supply.take(rows), goals.take(rows)
        plan = replenish(outlook.take(rows), own, aims, lots.take(rows), budget, request.confidence)
        needs, quantity = plan.needs, plan.quantity
        unserved, leftover = needs.each(Requirements.unserved, quantity), needs.leftover(quantity)
        return {
            **vars(of_replenishment(plan, aims, tolerance[rows], whole, evidence[rows], request.confidence)),
            **plan.rule,
            "quantity": quantity,
            "need": plan.need,
            "cut": plan.cut.astype(float),
            "stockout_probability": needs.each(Requirements.stockout_probability, quantity),
            "shortage": unserved,
            "leftover": leftover / own.review_period,
            "cost": aims.underage * needs.shortage(quantity) + aims.overage * leftover,
            "fill_rate": terms.fill_rate(unserved, needs.each(lambda needs, _: needs.mean, quantity)),
        }

    # A budget ties all items together, so all their paths must be at hand at once.
    if budget is not None:
        served.limits.check("figures", BUDGET_WEIGHT * int(supply.review_period.sum()), "budget")
    figures = schemas.joined(
        decided, len(items), len(items) if budget else max(BLOCK_PERIODS // int(supply.span.max()), 1)
    )
    for row, notice in terms.limits_met(figures.pop("need"), lots, figures.pop("cut") > 0):
        warnings[row].append(notice)
    answers = list(map(_answer, items, schemas.by_item(figures), calibrations, warnings))
    return served.reply(answers, prediction.interval_warnings(request.confidence))


def refuse_unreachable(level: Floats, field: str) -> None:
    if level.max() > PATHS / (PATHS + 1):
        detail = f"This comes to a level of {level.max():.10g}. Ask for {highest_level(PATHS)} or less."
        raise Invalid("level_too_high", detail, field=field)


def supply_of(request: Policy, items: Sequence[Policy], on_hand: Floats, on_order: Floats) -> Supply:
    leads = terms.chosen("lead_time", request, items, None)
    if None in leads:
        detail = "Give a `lead_time` in periods, on the request or on each item. It is 0 for stock that comes at once."
        raise Invalid("lead_time_needed", detail, field=f"items.{leads.index(None)}.lead_time")
    chances = [{n: p for n, p in lead.items() if p} if isinstance(lead, dict) else {lead: 1} for lead in leads]
    lead_time = np.zeros((len(items), max(map(max, chances)) + 1))
    for row, own in enumerate(chances):
        for periods, chance in own.items():
            lead_time[row, periods] = chance
    return Supply(
        on_hand=on_hand,
        on_order=on_order,
        lead_time=lead_time / lead_time.sum(axis=1, keepdims=True),
        review_period=np.array(terms.chosen("review_period", request, items, 1)),
        lost=np.array(terms.chosen("unmet_demand", request, items, "lost")) == "lost",
    )


def _answer(item: Item, row: dict[str, float], calibration: CalibrationUsed, warnings: list[Notice]) -> Replenishment:
    return {
        **schemas.echo(item),
        "quantity": terms.quantity(row),
        "reorder_point": row["reorder_point"],
        "order_up_to": row["order_up_to"],
        "safety_stock": row["safety_stock"],
        "lead_time_demand": schemas.summary(row),
        "stockout_probability": row["stockout_probability"],
        "expected": terms.expected(row),
        "risk": schemas.risk(row),
        "calibration": calibration,
        "warnings": warnings,
    }
