"""The `risk` decision: audits quantities that a person chose."""

import math

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.decisions.costs import Costs
from app.engine.options import Amount
from app.engine.risk.stock import of_stock
from app.errors import Invalid, Notice
from app.services.decisions import schemas, terms
from app.services.decisions.schemas import Answer, DecisionRequest, Periods, Reply, Risk
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel


class RiskTerms(terms.Judging):
    costs: Costs | None = None
    on_hand: Amount | None = None
    """Stock that each quantity adds to. By default 0."""


class RiskItem(RiskTerms, Item):
    quantities: list[Amount] = Field(min_length=1, max_length=1000)


class RiskRequest(DecisionRequest, RiskTerms):
    items: list[RiskItem] | None = Field(None, min_length=1)
    periods: Periods = 1


class Candidate(TypedDict):
    """`rank` is 1 for the lowest estimate of risk, and among equals for the lowest expected cost."""

    quantity: int | float
    rank: int
    risk: Risk
    expected: terms.Expected
    stockout_probability: float


class Audit(Answer):
    candidates: list[Candidate]
    warnings: list[Notice]


def risk(served: ServedModel, request: RiskRequest) -> Reply[Audit]:
    items = request.items
    if items is None:
        raise Invalid("items_needed", "Give `items`, each with its `quantities`, or a `dataset`.", field="items")
    counts = [len(item.quantities) for item in items]
    served.limits.check("items", sum(counts), "items")
    goals, prediction = terms.goals(request, items), served.predict(items, request.periods)
    owner = np.arange(len(items)).repeat(counts)
    demand, goals = prediction.demand.take(owner), goals.take(owner)
    quantity = np.concatenate([item.quantities for item in items])
    stock = quantity + terms.values("on_hand", request, items, 0)[owner]
    tolerance = terms.values("tolerance", request, items, math.nan)[owner]
    risks, outlook = of_stock(demand, stock, goals, tolerance, request.confidence), terms.outlook(demand, stock, goals)
    rank = np.lexsort((np.nan_to_num(outlook["cost"]), risks.estimate, owner)).argsort() - np.searchsorted(owner, owner)
    candidates = (
        Candidate(
            quantity=terms.quantity(row),
            rank=int(row["rank"]),
            risk=schemas.risk(row),
            expected=terms.expected(row),
            stockout_probability=row["stockout_probability"],
        )
        for row in schemas.by_item({"quantity": quantity, "rank": rank + 1.0, **outlook, **vars(risks)})
    )
    return served.reply(
        [
            {**schemas.echo(item), "candidates": [next(candidates) for _ in range(count)], "warnings": warnings}
            for item, count, warnings in zip(items, counts, prediction.warnings, strict=True)
        ]
    )
