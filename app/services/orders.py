"""The `order` decision: how much to buy for one period."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Floats, tidy
from app.engine.decisions.confidence import best_stock_interval
from app.engine.decisions.lots import Lots
from app.engine.decisions.order import order_quantity, outlook
from app.engine.demand import Demand
from app.engine.ranks import scores_needed
from app.errors import Notice
from app.services import terms
from app.services.deciding import CalibrationUsed, DecisionRequest, Reply, predict
from app.services.items import Item
from app.services.store import Store


class OrderItem(terms.Terms, Item):
    pass


class OrderRequest(DecisionRequest, terms.Terms):
    items: list[OrderItem] = Field(min_length=1)


class Interval(TypedDict):
    """The true best target stock is from `lower` to `upper`, with about the request's `confidence`."""

    lower: float
    upper: float


class DemandSummary(TypedDict):
    """Demand falls from `lower` to `upper` with the request's `confidence`."""

    mean: float
    median: float
    lower: float
    upper: float


class Expected(TypedDict):
    """What the stock after ordering brings on average. `cost` is null under a service level."""

    cost: float | None
    shortage: float
    leftover: float
    fill_rate: float


class Order(TypedDict):
    """`quantity` is what to order. `target_stock` is the best stock, before stock on hand, packs and limits."""

    id: str | int | None
    quantity: int | float
    service_level: float
    target_stock: float
    confidence_interval: Interval
    demand: DemandSummary
    safety_stock: float
    stockout_probability: float
    expected: Expected
    calibration: CalibrationUsed
    warnings: list[Notice]


def order(store: Store, name: str, request: OrderRequest) -> Reply[Order]:
    goals = terms.goals(request, request.items)
    prediction = predict(store, name, request, request.items)
    calibrations = prediction.calibrations(goals.service_level, "costs" if goals.by_cost.all() else "service_level")
    demand = prediction.demand
    lots = terms.lots(request, request.items, demand.whole)
    on_hand = terms.values("on_hand", request, request.items, 0)

    neutral = demand.quantile(goals.service_level)
    lean, protective = best_stock_interval(demand, goals.service_level, request.confidence)
    stance = np.array([item.stance or request.stance or "neutral" for item in request.items])
    target = np.select([stance == "lean", stance == "protective"], [lean, protective], neutral)
    # A stance takes all demand to be higher or lower by the same amount, which is like having less or more stock.
    quantity = order_quantity(demand, neutral, on_hand - (target - neutral), goals, lots)
    ahead = outlook(demand, on_hand + quantity, goals)
    for row, notice in _limits_met(tidy(target - on_hand), lots):
        prediction.warnings[row].append(notice)

    figures = {
        "quantity": quantity,
        "service_level": goals.service_level,
        "target_stock": target,
        "lean": lean,
        "protective": protective,
        "safety_stock": target - demand.mean,
        "mean": demand.mean,
        "median": demand.quantile(0.5),
        **dict(zip(("lower", "upper"), demand.interval(request.confidence), strict=True)),
        **vars(ahead),
    }
    rows = (dict(zip(figures, row, strict=True)) for row in tidy(np.column_stack([*figures.values()])).tolist())
    orders = list(map(_order, request.items, rows, calibrations, prediction.warnings))
    return prediction.reply(orders, _interval_warnings(demand, request.confidence))


def _order(item: Item, row: dict[str, float], calibration: CalibrationUsed, warnings: list[Notice]) -> Order:
    return {
        "id": item.id,
        "quantity": int(row["quantity"]) if row["quantity"].is_integer() else row["quantity"],
        "service_level": row["service_level"],
        "target_stock": row["target_stock"],
        "confidence_interval": {"lower": row["lean"], "upper": row["protective"]},
        "demand": {"mean": row["mean"], "median": row["median"], "lower": row["lower"], "upper": row["upper"]},
        "safety_stock": row["safety_stock"],
        "stockout_probability": row["stockout_probability"],
        "expected": {
            "cost": None if math.isnan(row["cost"]) else row["cost"],
            "shortage": row["shortage"],
            "leftover": row["leftover"],
            "fill_rate": row["fill_rate"],
        },
        "calibration": calibration,
        "warnings": warnings,
    }


def _limits_met(need: Floats, lots: Lots) -> Iterator[tuple[int, Notice]]:
    most = lots.at_least(need)
    for row in np.flatnonzero(most < need * (1 - 1e-9)):
        detail = (
            f"Reaching the target stock takes {need[row]:g}, and the most that max_order, min_order and "
            f"pack_size allow is {most[row]:g}. See stockout_probability for the service that remains."
        )
        yield int(row), Notice(code="max_order_reached", detail=detail)


def _interval_warnings(demand: Demand, confidence: float) -> list[Notice]:
    tail = (1 + confidence) / 2
    if demand.supports(np.array([tail])).all():
        return []
    detail = (
        f"An interval at confidence {confidence:g} needs {scores_needed(tail)} calibration rows, and this version "
        f"has {demand.pools.sizes.max()}. `lower` and `upper` are only the extremes seen, and demand will leave "
        "them more often than that. Ask for a lower confidence, or train on more history."
    )
    return [Notice(code="interval_not_guaranteed", detail=detail)]
