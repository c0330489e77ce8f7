"""The `replenishment` decision: how much to order of stock that carries over."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.arrays import Floats, Ints
from app.engine.decisions.costs import CarryingCosts
from app.engine.decisions.replenishment import AssessedPlan, implied_service_level, replenish_and_assess
from app.engine.decisions.supply import Supply
from app.engine.distribution.ranks import highest_level
from app.engine.options import Amount, Level
from app.engine.series.model import JointDemand
from app.engine.series.paths import PATHS
from app.errors import Invalid, Notice
from app.limits import LONGEST_HORIZON
from app.services.decisions import lead_times, schemas, terms
from app.services.decisions.schemas import Answer, CalibrationUsed, DecisionRequest, DemandSummary, Reply
from app.services.serving.items import Item, one_error
from app.services.serving.protocols import MultiPeriodModel, ServedModel

BUDGET_WEIGHT = 40
"""Under a budget, an item's paths for one period count as so many values of a request."""

WholePeriods = Annotated[int, Field(ge=0, le=LONGEST_HORIZON)]
LeadTime = Annotated[
    WholePeriods | dict[WholePeriods, Annotated[float, Field(ge=0, le=1)]],
    one_error(f'Give whole periods from 0 to {LONGEST_HORIZON}, or their probabilities like {{"2": 0.7, "3": 0.3}}'),
]


class PolicyTerms(terms.PurchaseTerms):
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


class ReplenishmentTerms(terms.StockTerms, PolicyTerms):
    on_order: list[Amount] | None = Field(None, max_length=LONGEST_HORIZON)
    """What arrives at the start of period 1, 2 and so on."""


class ReplenishmentItem(ReplenishmentTerms, Item):
    pass


class ReplenishmentRequest(DecisionRequest, ReplenishmentTerms):
    items: list[ReplenishmentItem] | None = Field(None, min_length=1)
    budget: terms.Spend = None


class Replenishment(Answer):
    """`stockout_probability` and `expected` concern the periods from this order's arrival to the next one's.

    `whole_units` tells whether the item's demand is counted in whole units, and not measured as a weight is.
    """

    quantity: int | float
    reorder_point: float
    order_up_to: float
    safety_stock: float
    lead_time_demand: DemandSummary
    stockout_probability: float
    expected: schemas.Expected
    risk: schemas.Risk
    calibration: CalibrationUsed
    whole_units: bool
    warnings: list[Notice]


def replenishment(served: ServedModel, request: ReplenishmentRequest) -> Reply[Replenishment]:
    model = served.multi_period("")
    items = served.items(request.items, ReplenishmentItem)
    goals = terms.goals(request, items)
    budget = terms.budget(request.budget, request, items)
    served.limits.check("figures", len(items) * model.horizon, "items")
    _refuse_beyond_horizon(model, served.version, request, items)
    on_hand = terms.values("on_hand", request, items, 0)
    supply = supply_of(request, items, on_hand, _on_order(request, items, model.horizon))

    joint_demand, warnings = model.joint_demand(items, supply.protection_period, "items.{}.lead_time")
    service_level = implied_service_level(goals, supply)
    field = terms.goal_field(goals)
    calibrations, reply_warnings = _calibrations(
        model, joint_demand, warnings, supply.protection_period, service_level, field, request.confidence
    )
    refuse_unreachable(service_level, field)
    whole = joint_demand.total(range(1)).whole_by_row
    lots = terms.lots(request, items, whole)
    if budget is not None:
        served.limits.check("figures", BUDGET_WEIGHT * int(supply.review_period.sum()), "budget")

    plan = replenish_and_assess(
        joint_demand,
        supply,
        goals,
        lots,
        budget,
        tolerance=terms.values("tolerance", request, items, math.nan),
        whole=whole,
        calibration_size=np.array([calibration["size"] for calibration in calibrations]),
        confidence=request.confidence,
    )
    terms.warn_of_limits(warnings, plan.net_requirement, lots, plan.constrained)
    plan = schemas.for_reply(plan)
    answers = [
        _answer(item, plan, row, calibrations[row], bool(whole[row]), warnings[row]) for row, item in enumerate(items)
    ]
    return served.reply(answers, reply_warnings)


def refuse_unreachable(service_level: Floats, field: str) -> None:
    """No quantile of n paths can promise more than n / (n + 1)."""
    if service_level.max() > PATHS / (PATHS + 1):
        detail = f"This comes to a level of {service_level.max():.10g}. Ask for {highest_level(PATHS)} or less."
        raise Invalid("level_too_high", detail, field=field)


def supply_of(request: PolicyTerms, items: Sequence[PolicyTerms], on_hand: Floats, on_order: Floats) -> Supply:
    given = terms.per_item("lead_time", request, items, None)
    if None in given:
        detail = "Give a `lead_time` in periods, on the request or on each item. It is 0 for stock that comes at once."
        raise Invalid("lead_time_needed", detail, field=f"items.{given.index(None)}.lead_time")
    distributions = [_probabilities(lead_time) for lead_time in given]
    longest = max(map(max, distributions))
    lead_time = np.zeros((len(items), longest + 1))
    for row, distribution in enumerate(distributions):
        for periods, probability in distribution.items():
            lead_time[row, periods] = probability
    return Supply(
        on_hand=on_hand,
        on_order=on_order,
        lead_time=lead_time / lead_time.sum(axis=1, keepdims=True),
        review_period=np.array(terms.per_item("review_period", request, items, 1)),
        lost=np.array(terms.per_item("unmet_demand", request, items, "lost")) == "lost",
    )


def _refuse_beyond_horizon(
    model: MultiPeriodModel, version: int, request: PolicyTerms, items: Sequence[PolicyTerms]
) -> None:
    """Names the item that looks furthest ahead, so that the horizon which is advised serves all."""
    longest = [max(_probabilities(lead_time)) for lead_time in terms.per_item("lead_time", request, items, 0)]
    review_periods = terms.per_item("review_period", request, items, 1)
    row = int(np.add(longest, review_periods).argmax())
    lead_times.refuse_beyond_horizon(
        longest[row],
        review_periods[row],
        horizon=model.horizon,
        frequency=model.state.model.clock.frequency,
        version=version,
        field=f"items.{row}.lead_time",
    )


def _probabilities(lead_time: int | dict[int, float]) -> dict[int, float]:
    """Of the lead times that can happen."""
    if isinstance(lead_time, int):
        return {lead_time: 1}
    return {periods: probability for periods, probability in lead_time.items() if probability}


def _on_order(request: ReplenishmentRequest, items: Sequence[ReplenishmentItem], horizon: int) -> Floats:
    """Items × periods of the horizon."""
    given = terms.per_item("on_order", request, items, [])
    return np.array([receipts[:horizon] + [0] * (horizon - len(receipts)) for receipts in given], dtype=float)


def _calibrations(
    model: MultiPeriodModel,
    joint_demand: JointDemand,
    warnings: list[list[Notice]],
    protection_period: Ints,
    service_level: Floats,
    field: str,
    confidence: float,
) -> tuple[list[CalibrationUsed], list[Notice]]:
    """What stands behind each item's total over its protection period, and the warnings on the longest's interval."""
    by_row: dict[int, CalibrationUsed] = {}
    for periods in np.unique(protection_period).tolist():
        rows = np.flatnonzero(protection_period == periods)
        prediction = model.total(joint_demand.take(rows), [warnings[row] for row in rows], periods)
        by_row.update(zip(rows.tolist(), prediction.calibrations(service_level[rows], field), strict=True))
    return [by_row[row] for row in sorted(by_row)], prediction.interval_warnings(confidence)


def _answer(
    item: Item, plan: AssessedPlan, row: int, calibration: CalibrationUsed, whole: bool, warnings: list[Notice]
) -> Replenishment:
    return {
        **schemas.echo(item),
        "quantity": schemas.quantity(plan.quantity[row]),
        "reorder_point": plan.rule.reorder_point[row],
        "order_up_to": plan.rule.order_up_to[row],
        "safety_stock": plan.rule.safety_stock[row],
        "lead_time_demand": schemas.summary(plan.rule.lead_time_demand, row),
        "stockout_probability": plan.expected.stockout_probability[row],
        "expected": schemas.expected(plan.expected, row),
        "risk": schemas.risk(plan.risk, row),
        "calibration": calibration,
        "whole_units": whole,
        "warnings": warnings,
    }
