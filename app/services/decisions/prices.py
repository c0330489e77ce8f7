"""The `price` decision: what to charge and how much to stock, together."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NotRequired, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats, Ints, tidy
from app.engine.distribution.demand import Demand
from app.engine.options import LARGEST, Amount, Options, PositiveAmount
from app.engine.pricing.given_stock import GivenStockPrices, PriceSearch, Stocks, forgone, shortfall_risk
from app.engine.pricing.price import SCAN, Economics, PriceResponse
from app.engine.pricing.priced_order import (
    BLOCK_ITEMS,
    BestPrices,
    ConfidenceBounds,
    PriceDiagnostics,
    PricedOrders,
    PriceGrid,
    best_prices,
    diagnose,
    priced_orders,
    profit_curves,
)
from app.engine.records import replaced, taken
from app.engine.work import Effort, checkpoint
from app.errors import Invalid, Notice
from app.services.decisions import schemas, terms
from app.services.decisions.schemas import Answer, DecisionRequest, DemandSummary, Interval, Periods
from app.services.serving.items import Item, add_warning, at_prices
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import CalibrationUsed, Reply
from app.services.serving.unusual_prices import DEEPLY_DISCOUNTED, OUTSIDE_HISTORY


class PriceRange(Options):
    min: PositiveAmount
    max: PositiveAmount

    @model_validator(mode="after")
    def _rise(self) -> Self:
        if self.min > self.max:
            raise ValueError("`min` is above `max`. Correct one of them")
        return self


class PriceTerms(terms.ToleranceTerms, terms.LotTerms):
    unit_cost: Amount | None = None
    """What a unit costs to buy."""
    salvage: float | None = Field(None, ge=-LARGEST, le=LARGEST)
    """What a leftover unit still fetches. By default 0."""
    goodwill: Amount | None = None
    """What a lost sale costs beyond its margin. By default 0."""
    emergency_cost: PositiveAmount | None = None
    """In place of losing a sale: what a unit costs when it must be bought at the last moment."""
    price_range: PriceRange | None = None
    """The prices to choose among. By default, the range seen for the item."""
    prices: list[PositiveAmount] | None = Field(None, min_length=1, max_length=1000)
    """Or a ladder of prices."""
    on_hand: Amount | None = None
    """Stock that you already have. It lowers the quantity, and changes the price only with `given_stock`."""
    given_stock: bool | None = None
    """Choose the price for the stock that `on_hand`, packs and limits allow. With a `max_order` of 0, that is a
    clearance. `risk` is then the chance that profit falls more than `tolerance` below `expected_profit`."""

    @model_validator(mode="after")
    def _be_consistent(self) -> Self:
        if self.price_range is not None and self.prices is not None:
            raise ValueError("Give `price_range` or `prices`, not both")
        return self


class PriceItem(PriceTerms, Item):
    pass


class PriceRequest(DecisionRequest, PriceTerms):
    items: list[PriceItem] | None = Field(None, min_length=1)
    periods: Periods = 1
    curve: bool = False
    """Whether to give the profit at each price that was scanned."""

    @property
    def scanned(self) -> int:
        """The most prices that are weighed for an item."""
        return max(SCAN, *(len(given.prices or ()) for given in (self, *(self.items or ()))))

    def effort(self, items: int) -> Effort:
        """A given stock takes a calibrated forecast at each price, and a bisection on each replicate."""
        has_stock = any(given.given_stock for given in (self, *(self.items or ())))
        prices, at_once = items * self.scanned, min(items, BLOCK_ITEMS) * self.scanned
        seconds = prices * (3e-4 if has_stock else 1e-5) * min(self.periods, 10)
        return Effort(seconds, 0.04 * items + 5e-4 * prices * self.curve + (0.04 if has_stock else 0.005) * at_once)


class Intervals(TypedDict):
    price: Interval
    target_stock: Interval
    expected_profit: Interval


class CurvePoint(TypedDict):
    price: float
    target_stock: float
    quantity: NotRequired[int | float]
    expected_profit: float


class Price(Answer):
    """`elasticity` is the percentage change in mean demand for one percent more price, at `price`."""

    price: float
    quantity: int | float
    target_stock: float
    service_level: float
    expected_profit: float
    elasticity: float
    demand: DemandSummary
    stockout_probability: float
    confidence_intervals: Intervals
    curve: NotRequired[list[CurvePoint]]
    risk: schemas.Risk
    calibration: CalibrationUsed
    warnings: list[Notice]


def price(served: ServedModel, request: PriceRequest) -> Reply[Price]:
    items = served.items(request.items, PriceItem)
    served.limits.check("figures", len(items) * request.scanned * (3 if request.curve else 1), "items")
    economics = _economics(request, items)
    response = served.price_response(items, request.periods)
    given_stock = np.array(terms.per_item("given_stock", request, items, False), dtype=bool)
    given_rows = np.flatnonzero(given_stock)
    grid = _grid(request, items, response, economics, given_stock)
    chosen = best_prices(response, economics, grid, request.confidence)

    prediction = served.predict(at_prices(items, response.feature, chosen.price), request.periods)
    for_stock = None
    if given_stock.any():
        search = _search_for_stock(served, request, items, given_rows, economics, grid, chosen, prediction.demand)
        for_stock = search.run(request.confidence)
        chosen = replaced(chosen, given_rows, for_stock.chosen)
        prediction = served.predict(at_prices(items, response.feature, chosen.price), request.periods)
    calibrations = prediction.calibrations(economics.critical_ratio(chosen.price), "unit_cost")
    lots = terms.lots(request, items, prediction.demand.whole)
    on_hand = terms.values("on_hand", request, items, 0)
    tolerance = terms.values("tolerance", request, items, math.nan)
    orders = priced_orders(
        chosen,
        prediction.demand,
        economics,
        lots,
        on_hand=on_hand,
        given_stock=given_stock,
        tolerance=tolerance,
        confidence=request.confidence,
    )
    unconstrained = np.zeros(len(items), dtype=bool)
    terms.warn_of_limits(prediction.warnings, tidy(orders.target_stock - on_hand), lots, unconstrained)
    stock = on_hand + orders.quantity
    nothing_to_sell = given_stock & (stock == 0) & np.isnan(economics.emergency_cost)
    doubts = diagnose(chosen, orders.best_profit, response, grid)
    _warn_of_doubts(prediction.warnings, doubts, given_stock, nothing_to_sell)
    if for_stock is not None:
        demand = prediction.demand.take(given_rows)
        costs = economics.take(given_rows)
        own = taken(orders, given_rows)
        losses = forgone(for_stock.optima, own, demand, costs, on_hand[given_rows])
        _warn_of_better_prices([prediction.warnings[row] for row in given_rows], for_stock.optima.price, losses)
        risk = shortfall_risk(demand, costs, own.price, stock[given_rows], tolerance[given_rows], request.confidence)
        orders = replace(orders, risk=replaced(orders.risk, given_rows, risk))

    orders = schemas.for_reply(orders)
    answers = [
        _answer(item, orders, row, calibrations[row], prediction.warnings[row]) for row, item in enumerate(items)
    ]
    if request.curve:
        for answer, curve in zip(answers, profit_curves(response, economics, grid), strict=True):
            answer["curve"] = [
                {"price": at, "target_stock": stock, "expected_profit": profit} for at, stock, profit in curve.tolist()
            ]
        if for_stock is not None:
            _replace_curves([answers[row] for row in given_rows], for_stock)
    return served.reply(answers, prediction.interval_warnings(request.confidence))


def _search_for_stock(
    served: ServedModel,
    request: PriceRequest,
    items: Sequence[PriceItem],
    rows: Ints,
    economics: Economics,
    grid: PriceGrid,
    ordinary: BestPrices,
    demand: Demand,
) -> PriceSearch:
    """For the items at `rows`. `demand` is that of all items at their `ordinary` prices."""
    own_items = [items[row] for row in rows]
    response = served.price_response(own_items, request.periods)

    def demand_at(numbers: Ints, prices: Floats) -> Demand:
        priced = at_prices([own_items[number] for number in numbers], response.feature, prices)
        return served.predict(priced, request.periods).demand

    stocks = Stocks(terms.values("on_hand", request, items, 0), terms.lots(request, items, demand.whole))
    return PriceSearch(
        response,
        demand_at,
        economics.take(rows),
        grid.take(rows),
        stocks.take(rows),
        taken(ordinary, rows),
        demand.take(rows),
    )


def _replace_curves(answers: Sequence[Price], for_stock: GivenStockPrices) -> None:
    for answer, curve in zip(answers, for_stock.curves, strict=True):
        answer["curve"] = [
            {"price": at, "target_stock": target, "quantity": schemas.quantity(quantity), "expected_profit": profit}
            for at, target, quantity, profit in curve.tolist()
        ]


def _economics(request: PriceRequest, items: Sequence[PriceItem]) -> Economics:
    costs = Economics(
        unit_cost=terms.values("unit_cost", request, items, math.nan),
        salvage=terms.values("salvage", request, items, 0),
        goodwill=terms.values("goodwill", request, items, 0),
        emergency_cost=terms.values("emergency_cost", request, items, math.nan),
    )
    for wrong, field, detail in (
        (np.isnan(costs.unit_cost), "unit_cost", "Give `unit_cost`, for all items or for each."),
        (costs.overage <= 0, "salvage", "`salvage` must be below `unit_cost`, or the best order has no limit."),
        (
            costs.emergency_cost <= costs.unit_cost,
            "emergency_cost",
            "`emergency_cost` must be above `unit_cost`, or nothing need be stocked.",
        ),
        (
            (costs.emergency_cost > 0) & (costs.goodwill > 0),
            "goodwill",
            "With `emergency_cost` no sale is lost. Leave `goodwill` out.",
        ),
    ):
        if wrong.any():
            raise Invalid("inconsistent_costs", detail, field=f"items.{wrong.argmax()}.{field}")
    return costs


def _grid(
    request: PriceRequest, items: Sequence[PriceItem], response: PriceResponse, economics: Economics, given_stock: Flags
) -> PriceGrid:
    """Each item's ladder of prices, or else a scan of its range, which by default is that of its history."""
    all_prices, continuous = [], []
    for row, item in enumerate(items):
        checkpoint()
        given = item if item.prices or item.price_range else request
        if given.prices:
            prices = sorted(given.prices)
        elif given.price_range:
            prices = np.geomspace(given.price_range.min, given.price_range.max, SCAN).tolist()
        else:
            prices = np.geomspace(response.lowest[row], response.highest[row], SCAN).tolist()
        if given_stock[row] and prices[-1] <= economics.salvage[row] + 1e-9 * prices[-1]:
            detail = (
                f"The highest price, {prices[-1]:g}, is not above `salvage`, so it is better not to sell at all. "
                "Correct one of them."
            )
            raise Invalid("inconsistent_costs", detail, field=f"items.{row}.salvage")
        if not given_stock[row] and prices[-1] <= economics.unit_cost[row]:
            detail = f"The highest price, {prices[-1]:g}, is not above `unit_cost`. Correct one of them."
            raise Invalid("inconsistent_costs", detail, field=f"items.{row}.unit_cost")
        all_prices.append(prices)
        continuous.append(not given.prices)
    return PriceGrid.of(all_prices, continuous)


def _warn_of_doubts(
    warnings: list[list[Notice]], found: PriceDiagnostics, given_stock: Flags, nothing_to_sell: Flags
) -> None:
    detail = "Demand does not fall with price here, so do not act on this. Add what drove the price to `features`."
    add_warning(warnings, found.demand_rises, "demand_rises_with_price", detail)
    detail = "The history cannot tell this item's response to price from none."
    add_warning(warnings, found.effect_unclear, "price_effect_unclear", detail)
    detail = "This item was sold at one price only, so its response is borrowed from others."
    add_warning(warnings, found.never_varied, "price_never_varied", detail)
    detail = (
        "This item's own history says little about its response to price, so that leans on other items'. "
        "The intervals allow for how much items differ. Try a few more prices to learn its own."
    )
    add_warning(warnings, found.borrowed, "elasticity_borrowed", detail)
    detail = "The best price is at an end of those allowed, so one beyond it may be better."
    add_warning(warnings, found.at_edge & ~nothing_to_sell, "price_at_edge", detail)
    detail = "This item was never sold at such a price, so demand there is a guess from the curve's shape."
    is_told = np.array([any(notice["code"] == OUTSIDE_HISTORY for notice in own) for own in warnings])
    add_warning(warnings, found.outside_history & ~is_told, OUTSIDE_HISTORY, detail)
    detail = "Even the best price is expected to lose money."
    add_warning(warnings, found.no_profit & ~given_stock, "no_profit", detail)
    detail = (
        "With the stock valued at `unit_cost`, even the best price is expected to lose money. This one loses least."
    )
    add_warning(warnings, found.no_profit & given_stock & ~nothing_to_sell, "no_profit", detail)
    detail = "Nothing is on hand, and no order is both allowed and worth its cost, so there is nothing to sell."
    add_warning(warnings, nothing_to_sell, "no_stock", detail)
    # Doubts about the price come before one about the stock at that price.
    for own in warnings:
        own.sort(key=lambda notice: notice["code"] == DEEPLY_DISCOUNTED)


def _warn_of_better_prices(warnings: list[list[Notice]], better_prices: Floats, losses: Floats) -> None:
    for row in np.flatnonzero(losses).tolist():
        detail = (
            f"A price of {better_prices[row]:.6g} is expected to earn about {losses[row]:.3g} more. It was passed over "
            "so that the price never rises with the stock."
        )
        warnings[row].append(Notice(code="better_price_exists", detail=detail))


def _answer(item: Item, orders: PricedOrders, row: int, calibration: CalibrationUsed, warnings: list[Notice]) -> Price:
    def interval(bounds: ConfidenceBounds) -> Interval:
        return {"lower": bounds.lower[row], "upper": bounds.upper[row]}

    checkpoint()
    return {
        **schemas.echo(item),  # type: ignore[typeddict-item]
        "price": orders.price[row],
        "quantity": schemas.quantity(orders.quantity[row]),
        "target_stock": orders.target_stock[row],
        "service_level": orders.service_level[row],
        "expected_profit": orders.expected_profit[row],
        "elasticity": orders.elasticity[row],
        "demand": schemas.summary(orders.demand, row),
        "stockout_probability": orders.stockout_probability[row],
        "confidence_intervals": {
            "price": interval(orders.price_bounds),
            "target_stock": interval(orders.stock_bounds),
            "expected_profit": interval(orders.profit_bounds),
        },
        "risk": schemas.risk(orders.risk, row),
        "calibration": calibration,
        "warnings": warnings,
    }
