"""The `order` decision: how much to buy for one period."""

import math
from typing import Literal

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Floats
from app.engine.decisions.confidence import best_stock_interval
from app.engine.decisions.costs import Costs
from app.engine.decisions.order import order_quantity
from app.engine.risk.stock import of_stock
from app.errors import Notice
from app.services.decisions import schemas, terms
from app.services.decisions.schemas import Answer, CalibrationUsed, DecisionRequest, DemandSummary, Periods, Reply
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel


class OrderTerms(terms.Stocked):
    costs: Costs | None = None
    """Order the quantity that is cheapest at these costs."""
    stance: Literal["neutral", "lean", "protective"] | None = None
    """Aim at the best estimate of the target stock, or at the lower or upper end of its confidence interval."""


class OrderItem(OrderTerms, Item):
    pass


class OrderRequest(DecisionRequest, OrderTerms):
    items: list[OrderItem] | None = Field(None, min_length=1)
    periods: Periods = 1
    budget: terms.Spend = None


class Interval(TypedDict):
    """The true best target stock is from `lower` to `upper`, with about the request's `confidence`."""

    lower: float
    upper: float


class Order(Answer):
    """`quantity` is what to order. `target_stock` is the best stock, before stock on hand, packs and limits."""

    quantity: int | float
    service_level: float
    target_stock: float
    confidence_interval: Interval
    demand: DemandSummary
    safety_stock: float
    stockout_probability: float
    expected: terms.Expected
    risk: schemas.Risk
    calibration: CalibrationUsed
    warnings: list[Notice]


def order(served: ServedModel, request: OrderRequest) -> Reply[Order]:
    items = served.items(request.items, OrderItem)
    goals, budget = terms.goals(request, items), terms.budget(request.budget, request, items)
    prediction = served.predict(items, request.periods)
    calibrations = prediction.calibrations(goals.service_level, "costs" if goals.by_cost.all() else "service_level")
    demand = prediction.demand
    lots, on_hand = terms.lots(request, items, demand.whole), terms.values("on_hand", request, items, 0)
    stance = np.array(terms.chosen("stance", request, items, "neutral"))
    tolerance = terms.values("tolerance", request, items, math.nan)

    def decided(rows: slice) -> dict[str, Floats]:
        own, aims = demand.take(rows), goals.take(rows)
        neutral = own.quantile(aims.service_level)
        lean, protective = best_stock_interval(own, aims.service_level, request.confidence)
        target = np.where(stance[rows] == "lean", lean, np.where(stance[rows] == "protective", protective, neutral))
        # A stance takes all demand to be higher or lower by the same amount, which is like having less or more stock.
        quantity, cut = order_quantity(own, neutral, on_hand[rows] - (target - neutral), aims, lots.take(rows), budget)
        stock = on_hand[rows] + quantity
        return {
            "quantity": quantity,
            "cut": cut.astype(float),
            "service_level": aims.service_level,
            "target_stock": target,
            "lean": lean,
            "protective": protective,
            "safety_stock": target - own.mean,
            **schemas.summary_figures(own, request.confidence),
            **terms.outlook(own, stock, aims),
            **vars(of_stock(own, stock, aims, tolerance[rows], request.confidence)),
        }

    figures = schemas.joined(decided, len(items), len(items) if budget else schemas.BLOCK_ROWS)
    for row, notice in terms.limits_met(figures["target_stock"] - on_hand, lots, figures.pop("cut") > 0):
        prediction.warnings[row].append(notice)
    orders = list(map(_order, items, schemas.by_item(figures), calibrations, prediction.warnings))
    return served.reply(orders, prediction.interval_warnings(request.confidence))


def _order(item: Item, row: dict[str, float], calibration: CalibrationUsed, warnings: list[Notice]) -> Order:
    return {
        **schemas.echo(item),
        "quantity": terms.quantity(row),
        "service_level": row["service_level"],
        "target_stock": row["target_stock"],
        "confidence_interval": {"lower": row["lean"], "upper": row["protective"]},
        "demand": schemas.summary(row),
        "safety_stock": row["safety_stock"],
        "stockout_probability": row["stockout_probability"],
        "expected": terms.expected(row),
        "risk": schemas.risk(row),
        "calibration": calibration,
        "warnings": warnings,
    }
