"""The `order` decision: how much to buy for one period."""

import math
from typing import cast

import numpy as np
from pydantic import Field

from app.engine.arrays import Flags
from app.engine.newsvendor.costs import Costs
from app.engine.newsvendor.orders import Stance, newsvendor_orders
from app.engine.work import Effort
from app.errors import Invalid, Notice
from app.services.decisions import schemas, terms
from app.services.decisions.by_column import ByColumn, Quantities
from app.services.decisions.schemas import Answer, DecisionRequest, DemandSummary, Interval, Periods
from app.services.lists.currencies import refusal_to_add
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import CalibrationUsed, Reply

BUDGET_FIGURES = 200
"""A budget weighs about so many quantities of each item."""


class OrderTerms(terms.StockTerms):
    costs: Costs | None = None
    """Order the quantity that is cheapest at these costs."""
    stance: Stance | None = None
    """Aim at the best estimate of the target stock, or at the lower or upper end of its confidence interval."""


class OrderItem(terms.ItemState, OrderTerms, Item):
    pass


class OrderRequest(DecisionRequest, OrderTerms):
    items: list[OrderItem] | None = Field(None, min_length=1)
    periods: Periods = 1
    budget: terms.Spend = None

    holds_lines = True

    def effort(self, items: int) -> Effort:
        weighed = 0 if self.budget is None else BUDGET_FIGURES * max(items, 10)
        return schemas.effort_of(items, items * (self.periods - 1), weighed)


class Order(Answer):
    """`quantity` is what to order. `target_stock` is the best stock, before stock on hand, packs and limits."""

    quantity: int | float
    service_level: float
    target_stock: float
    confidence_interval: Interval
    demand: DemandSummary
    safety_stock: float
    stockout_probability: float
    expected: schemas.Expected
    risk: schemas.Risk
    calibration: CalibrationUsed
    warnings: list[Notice]
    held: schemas.Held | None


def order(served: ServedModel, request: OrderRequest, is_held: Flags | bool = False) -> Reply[Order]:
    items = served.items(request.items, OrderItem)
    goals = terms.goals(request, items)
    budget = terms.budget(request.budget, request, items)
    if budget is not None and len(currencies := {item.currency for item in items}) > 1:
        detail = f"{refusal_to_add('The budget', currencies)} Give all costs in one currency."
        raise Invalid("currencies_mixed", detail, field="budget")
    prediction = served.predict(items, request.periods)
    calibrations = prediction.calibrations(goals.level, terms.goal_field(goals))
    is_barred = terms.discontinued(items, prediction.warnings) | is_held
    lots = terms.lots(request, items, prediction.demand.whole)
    on_hand = terms.values("on_hand", request, items, 0) - [item.reserved or 0 for item in items]
    orders = newsvendor_orders(
        prediction.demand,
        goals,
        lots.closed(is_barred) if is_barred.any() else lots,
        budget,
        on_hand=on_hand,
        stance=np.array(terms.per_item("stance", request, items, "neutral")),
        tolerance=terms.values("tolerance", request, items, math.nan),
        confidence=request.confidence,
    )
    terms.warn_of_limits(prediction.warnings, (orders.target_stock - on_hand) * ~is_barred, lots, orders.constrained)
    fields = {
        "id": [item.id for item in items],
        **({} if all(item.key is None for item in items) else {"key": [item.key or {} for item in items]}),
        "quantity": Quantities(orders.quantity),
        "service_level": orders.service_level,
        "target_stock": orders.target_stock,
        "confidence_interval": {"lower": orders.lean_stock, "upper": orders.protective_stock},
        "demand": vars(orders.demand),
        "safety_stock": orders.safety_stock,
        "stockout_probability": orders.expected.stockout_probability,
        "expected": {name: getattr(orders.expected, name) for name in ("cost", "shortage", "leftover", "fill_rate")},
        "risk": vars(orders.risk),
        "calibration": calibrations,
        "warnings": prediction.warnings,
        "held": [None] * len(items),
    }
    answers = cast(list[Order], ByColumn(fields, len(items)))
    return served.reply(answers, prediction.interval_warnings(request.confidence))
