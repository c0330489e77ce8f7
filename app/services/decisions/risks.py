"""The `risk` decision: audits quantities that a person chose."""

import math
from itertools import islice

from pydantic import Field
from typing_extensions import TypedDict

from app.engine.newsvendor.costs import Costs
from app.engine.newsvendor.orders import AuditedQuantities, audit_quantities
from app.engine.options import Amount
from app.engine.work import Effort, checkpoint
from app.errors import Invalid, Notice
from app.services.decisions import schemas, terms
from app.services.decisions.schemas import Answer, DecisionRequest, Periods, Risk
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import Reply


class RiskTerms(terms.AuditTerms):
    costs: Costs | None = None
    on_hand: Amount | None = None
    """Stock that each quantity adds to. By default 0."""


class RiskItem(RiskTerms, Item):
    quantities: list[Amount] = Field(min_length=1, max_length=1000)


class RiskRequest(DecisionRequest, RiskTerms):
    items: list[RiskItem] | None = Field(None, min_length=1)
    periods: Periods = 1

    def effort(self, items: int) -> Effort:
        return schemas.effort_of(sum(len(item.quantities) for item in self.items or ()), items * (self.periods - 1))


class Candidate(TypedDict):
    """`rank` is 1 for the lowest estimate of risk, and among equals for the lowest expected cost."""

    quantity: int | float
    rank: int
    risk: Risk
    expected: schemas.Expected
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
    goals = terms.goals(request, items)
    prediction = served.predict(items, request.periods)
    audited = audit_quantities(
        prediction.demand,
        goals,
        [item.quantities for item in items],
        on_hand=terms.values("on_hand", request, items, 0),
        tolerance=terms.values("tolerance", request, items, math.nan),
        confidence=request.confidence,
    )
    audited = schemas.for_reply(audited)
    candidates = (_candidate(audited, row) for row in range(sum(counts)))
    audits: list[Audit] = [
        {**schemas.echo(item), "candidates": list(islice(candidates, count)), "warnings": warnings}
        for item, count, warnings in zip(items, counts, prediction.warnings, strict=True)
    ]
    return served.reply(audits)


def _candidate(audited: AuditedQuantities, row: int) -> Candidate:
    checkpoint()
    return {
        "quantity": schemas.quantity(audited.quantity[row]),
        "rank": int(audited.rank[row]),
        "risk": schemas.risk(audited.risk, row),
        "expected": schemas.expected(audited.expected, row),
        "stockout_probability": audited.expected.stockout_probability[row],
    }
