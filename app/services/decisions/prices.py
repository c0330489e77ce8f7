"""The `price` decision: what to charge and how much to stock, together."""

import math
from collections.abc import Iterator, Sequence
from typing import NotRequired, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats, tidy
from app.engine.decisions import price as optimum
from app.engine.decisions.order import Goals, order_quantity
from app.engine.decisions.price import Economics, PriceResponse
from app.engine.options import LARGEST, Amount, Options, PositiveAmount
from app.engine.risk.stock import of_stock
from app.errors import Invalid, Notice
from app.services.decisions import schemas, terms
from app.services.decisions.orders import Interval
from app.services.decisions.schemas import Answer, CalibrationUsed, DecisionRequest, DemandSummary, Periods, Reply
from app.services.serving.items import Item, at_prices
from app.services.serving.protocols import ServedModel

BLOCK_ITEMS = 20
INTERVALS = ("price", "target_stock", "best_profit")


class PriceRange(Options):
    min: PositiveAmount
    max: PositiveAmount

    @model_validator(mode="after")
    def _rise(self) -> Self:
        if self.min > self.max:
            raise ValueError("min is above max. Correct one of them")
        return self


class PriceTerms(terms.Tolerant, terms.Packs):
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
    """Stock that you already have. It lowers the quantity, and not the price."""

    @model_validator(mode="after")
    def _be_consistent(self) -> Self:
        if self.price_range is not None and self.prices is not None:
            raise ValueError("Give price_range or prices, not both")
        return self


class PriceItem(PriceTerms, Item):
    pass


class PriceRequest(DecisionRequest, PriceTerms):
    items: list[PriceItem] | None = Field(None, min_length=1)
    periods: Periods = 1
    curve: bool = False
    """Whether to give the profit at each price that was scanned."""


class Intervals(TypedDict):
    price: Interval
    target_stock: Interval
    expected_profit: Interval


class CurvePoint(TypedDict):
    price: float
    target_stock: float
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
    scanned = max(len(one.prices or ()) for one in (request, *items))
    served.limits.check("figures", len(items) * max(scanned, optimum.SCAN) * (3 if request.curve else 1), "items")
    economics, offered = _economics(request, items), served.price_response(items, request.periods)
    candidates, free = _candidates(request, items, offered, economics)
    blocks = [slice(start, start + BLOCK_ITEMS) for start in range(0, len(items), BLOCK_ITEMS)]
    searches = [_search(offered, economics, candidates, free, rows, request.confidence) for rows in blocks]
    found = {figure: np.concatenate([one[figure] for one in searches]) for figure in searches[0]}

    # At the chosen price, the stock is an order like any other.
    chosen, level = found["price"], economics.level(found["price"])
    prediction = served.predict(at_prices(items, offered.feature, chosen), request.periods)
    calibrations, demand = prediction.calibrations(level, "unit_cost"), prediction.demand
    goals = Goals(level, economics.underage(chosen), economics.overage, np.full(len(items), math.nan))
    lots, on_hand = terms.lots(request, items, demand.whole), terms.values("on_hand", request, items, 0)
    target = demand.quantile(level) * (level > 0)
    quantity, cut = order_quantity(demand, target, on_hand, goals, lots)
    stock = on_hand + quantity
    figures = found | {
        "quantity": quantity,
        "target_stock": target,
        "service_level": level,
        "expected_profit": economics.profit(chosen, demand.mean, demand.shortage(stock), demand.leftover(stock)),
        "best_profit": economics.profit(chosen, demand.mean, demand.shortage(target), demand.leftover(target)),
        **schemas.summary_figures(demand, request.confidence),
        "stockout_probability": demand.stockout_probability(stock),
        **vars(of_stock(demand, stock, goals, terms.values("tolerance", request, items, math.nan), request.confidence)),
    }
    for row, notice in (*terms.limits_met(tidy(target - on_hand), lots, cut), *_doubts(figures, offered, candidates)):
        prediction.warnings[row].append(notice)
    answers = list(map(_answer, items, schemas.by_item(figures), calibrations, prediction.warnings))
    for rows in blocks if request.curve else ():
        along = optimum.outcomes(offered.estimate(rows), economics.take(rows), candidates[rows, None])
        for answer, points in zip(
            answers[rows], tidy(np.dstack([along.price[:, 0], along.stock[:, 0], along.profit[:, 0]])), strict=True
        ):
            distinct = np.unique(points, axis=0).tolist()
            answer["curve"] = [
                {"price": at, "target_stock": stock, "expected_profit": profit} for at, stock, profit in distinct
            ]
    return served.reply(answers, prediction.interval_warnings(request.confidence))


def _economics(request: PriceRequest, items: Sequence[PriceItem]) -> Economics:
    defaults = {"unit_cost": math.nan, "salvage": 0, "goodwill": 0, "emergency_cost": math.nan}
    costs = Economics(*(terms.values(name, request, items, default) for name, default in defaults.items()))
    for wrong, field, detail in (
        (np.isnan(costs.unit_cost), "unit_cost", "Give `unit_cost`, on the request or on each item."),
        (costs.overage <= 0, "salvage", "salvage must be below unit_cost, or the best order has no limit."),
        (
            costs.emergency_cost <= costs.unit_cost,
            "emergency_cost",
            "emergency_cost must be above unit_cost, or nothing need be stocked.",
        ),
        (
            (costs.emergency_cost > 0) & (costs.goodwill > 0),
            "goodwill",
            "With emergency_cost no sale is lost. Leave goodwill out.",
        ),
    ):
        if wrong.any():
            raise Invalid("inconsistent_costs", detail, field=f"items.{wrong.argmax()}.{field}")
    return costs


def _candidates(
    request: PriceRequest, items: Sequence[PriceItem], offered: PriceResponse, economics: Economics
) -> tuple[Floats, Flags]:
    """Each item's prices to scan, in rising order, and whether it may take any price between them."""
    scans, free = [], []
    for row, item in enumerate(items):
        given = item if item.prices or item.price_range else request
        low, high = (
            (given.price_range.min, given.price_range.max)
            if given.price_range
            else (offered.lowest[row], offered.highest[row])
        )
        scans.append(sorted(given.prices) if given.prices else np.geomspace(low, high, optimum.SCAN).tolist())
        free.append(not given.prices)
        if scans[-1][-1] <= economics.unit_cost[row]:
            detail = f"The highest price, {scans[-1][-1]:g}, is not above unit_cost. Correct one of them."
            raise Invalid("inconsistent_costs", detail, field=f"items.{row}.unit_cost")
    width = max(map(len, scans))
    return np.array([scan + scan[-1:] * (width - len(scan)) for scan in scans]), np.array(free)


def _search(
    offered: PriceResponse, economics: Economics, candidates: Floats, free: Flags, rows: slice, confidence: float
) -> dict[str, Floats]:
    """The best price, and percentile intervals from the same search on each bootstrap replicate."""
    surfaces = offered.estimate(rows), offered.replicates(rows)
    best, others = (optimum.best(one, economics.take(rows), candidates[rows], free[rows]) for one in surfaces)
    chosen = tidy(best.price[:, 0])
    elasticity, elasticities = (optimum.elasticity(one, chosen) for one in surfaces)
    found, tails = {"price": chosen, "elasticity": elasticity[:, 0]}, [(1 - confidence) / 2, (1 + confidence) / 2]
    pairs = (
        (best.price, others.price),
        (best.stock, others.stock),
        (best.profit, others.profit),
        (elasticity, elasticities),
    )
    for name, (estimate, replicates) in zip((*INTERVALS, "elasticity"), pairs, strict=True):
        ends = np.quantile(estimate + offered.narrowing * (replicates - estimate), tails, axis=1, method="weibull")
        found[f"{name} lower"], found[f"{name} upper"] = ends
    return found


def _doubts(figures: dict[str, Floats], offered: PriceResponse, candidates: Floats) -> Iterator[tuple[int, Notice]]:
    chosen, rises = figures["price"], figures["elasticity"] >= 0
    at_edge = np.isclose(chosen[:, None], candidates[:, [0, -1]]).any(axis=1) & (candidates[:, 0] < candidates[:, -1])
    outside = (chosen < offered.lowest * (1 - 1e-9)) | (chosen > offered.highest * (1 + 1e-9))
    for rows, code, detail in (
        (
            rises,
            "demand_rises_with_price",
            "Demand does not fall with price here, so do not act on this. Add what drove the price to the features.",
        ),
        (
            ~rises & (figures["elasticity upper"] >= 0),
            "price_effect_unclear",
            "The history cannot tell this item's response to price from none.",
        ),
        (
            offered.lowest == offered.highest,
            "price_never_varied",
            "This item was sold at one price only, so its response is borrowed from others.",
        ),
        (at_edge, "price_at_edge", "The best price is at an end of those allowed, so one beyond it may be better."),
        (
            outside,
            "price_outside_history",
            "This item was never sold at such a price, so demand there is a guess from the curve's shape.",
        ),
        (figures["best_profit"] < 0, "no_profit", "Even the best price is expected to lose money."),
    ):
        yield from ((row, Notice(code=code, detail=detail)) for row in np.flatnonzero(rows).tolist())


def _answer(item: Item, row: dict[str, float], calibration: CalibrationUsed, warnings: list[Notice]) -> Price:
    def interval(name: str) -> Interval:
        return {"lower": min(row[f"{name} lower"], row[name]), "upper": max(row[f"{name} upper"], row[name])}

    return {
        **schemas.echo(item),  # type: ignore[typeddict-item]
        "price": row["price"],
        "quantity": terms.quantity(row),
        "target_stock": row["target_stock"],
        "service_level": row["service_level"],
        "expected_profit": row["expected_profit"],
        "elasticity": row["elasticity"],
        "demand": schemas.summary(row),
        "stockout_probability": row["stockout_probability"],
        "confidence_intervals": {
            "price": interval("price"),
            "target_stock": interval("target_stock"),
            "expected_profit": interval("best_profit"),
        },
        "risk": schemas.risk(row),
        "calibration": calibration,
        "warnings": warnings,
    }
