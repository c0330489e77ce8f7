"""The `plan-risk` decision: audits plans for a linear program whose objective is uncertain."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from app.engine.arrays import Floats, tidy
from app.engine.options import Amount
from app.engine.risk.joint import MOST_DRAWS, JointModel
from app.engine.risk.plans import audit, contenders
from app.engine.risk.polyhedron import Polyhedron
from app.engine.work import Effort
from app.errors import Invalid, Notice, listing
from app.services.decisions import schemas
from app.services.decisions.schemas import Answer, DecisionRequest, Risk
from app.services.serving.items import Item, read_features
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import Reply
from app.services.turns import LONG

Vector = list[Annotated[float, Field(ge=-1e12, le=1e12)]]


class PlanItem(Item):
    plans: list[Vector] | None = Field(None, min_length=1, max_length=1000)
    """The plans to audit. Without any: those that may be best, safest first."""


class PlanRequest(DecisionRequest):
    """The model's outcomes, in order, are the objective's coefficients. Variables are free unless `a` binds them."""

    sense: Literal["max", "min"]
    a: list[Vector] = Field(min_length=1, max_length=5000)
    """With `b`, the constraints a · plan <= b."""
    b: Vector
    a_eq: list[Vector] = Field([], max_length=5000)
    """With `b_eq`, the constraints a_eq · plan = b_eq."""
    b_eq: Vector = []
    tolerance: Amount = 0
    """A plan fails if it is worse than the best by more than this."""
    draws: int = Field(500, ge=1, le=MOST_DRAWS)
    """How many outcomes to draw from the model."""
    limit: int = Field(10, ge=1, le=1000)
    """The most plans to list for an item that gives none."""
    items: list[PlanItem] | None = Field(None, min_length=1)

    def effort(self, items: int) -> Effort:
        """How many programs must be solved shows only as they are."""
        return LONG

    @model_validator(mode="after")
    def _match(self) -> Self:
        if len(self.a) != len(self.b) or len(self.a_eq) != len(self.b_eq):
            raise ValueError("Give one number in b for each row of a, and one in `b_eq` for each row of `a_eq`")
        return self


class PlanCandidate(TypedDict):
    """`expected` is the mean of the plan's objective."""

    plan: list[float]
    risk: Risk
    expected: float
    warnings: list[Notice]


class PlanAudit(Answer):
    candidates: list[PlanCandidate]
    warnings: list[Notice]


def plan_risk(served: ServedModel, request: PlanRequest) -> Reply[PlanAudit]:
    model = served.joint_outcomes()
    items = request.items or [PlanItem()]
    plan_count = sum(len(item.plans) if item.plans else request.limit for item in items)
    served.limits.check("program", (len(request.a) + 2 * len(request.a_eq)) * len(model.outcomes), "a")
    served.limits.check("figures", plan_count * request.draws, "items")
    region = _feasible_region(request, model)
    columns, warnings = read_features(items, model.encoder, model.unused_columns)
    audits = []
    for row, (item, mean) in enumerate(zip(items, model.means(columns, len(items)), strict=True)):
        plans = None if item.plans is None else _matrix(item.plans, model, f"items.{row}.plans")
        candidates = _candidates(plans, mean, model, region, request)
        audits.append(PlanAudit(**schemas.echo(item), candidates=candidates, warnings=warnings[row]))
    detail = "The constraints leave plans without limit. Where the objective gains without limit too, every plan fails."
    unbounded = [] if region.is_bounded else [Notice(code="unbounded_region", detail=detail)]
    return served.reply(audits, unbounded)


def _feasible_region(request: PlanRequest, model: JointModel) -> Polyhedron:
    """Each equation is a pair of inequalities."""
    a_eq = _matrix(request.a_eq, model, "a_eq")
    b_eq = np.array(request.b_eq)
    a = _matrix(request.a, model, "a")
    region = Polyhedron(np.vstack([a, a_eq, -a_eq]), np.concatenate([request.b, b_eq, -b_eq]))
    if region.is_empty:
        detail = "No plan meets all the constraints. Loosen them, or check their signs."
        raise Invalid("empty_region", detail, field="b")
    return region


def _candidates(
    given: Floats | None, mean: Floats, model: JointModel, region: Polyhedron, request: PlanRequest
) -> list[PlanCandidate]:
    """Audits the plans given for one item, or else those that may be best. `mean` is that of its outcomes."""
    sign = 1 if request.sense == "max" else -1
    evidence = model.evidence(mean, request.draws)
    evidence = replace(evidence, draws=sign * evidence.draws, outcomes=sign * evidence.outcomes)
    if given is None:
        plans = tidy(contenders(region, evidence.draws)[: request.limit].round(12))
        # The safest of several is picked by the very rows that bound it, so all the bounds must hold together.
        confidence = 1 - (1 - request.confidence) / max(len(plans), 1)
    else:
        plans = given
        confidence = request.confidence
    risks = schemas.for_reply(audit(region, plans, evidence, request.tolerance, confidence))
    candidates = [
        PlanCandidate(
            plan=plan.tolist(),
            risk=schemas.risk(risks, row),
            expected=tidy(plan @ mean).item(),
            warnings=list(_faults(region, plan, request)),
        )
        for row, plan in enumerate(plans)
    ]
    if given is None:
        candidates.sort(key=lambda candidate: (candidate["risk"]["upper_bound"], candidate["risk"]["estimate"]))
    return candidates


def _matrix(rows: list[Vector], model: JointModel, field: str) -> Floats:
    for number, row in enumerate(rows):
        if len(row) != len(model.outcomes):
            detail = f"Give one number for each of the outcomes {listing(model.outcomes)}, not {len(row)}."
            raise Invalid("wrong_length", detail, field=f"{field}.{number}")
    return np.array(rows, dtype=float).reshape(-1, len(model.outcomes))


def _faults(region: Polyhedron, plan: Floats, request: PlanRequest) -> Iterator[Notice]:
    if (broken := region.broken(plan)).any():
        row = int(broken.argmax())
        where = f"a[{row}]" if row < len(request.a) else f"a_eq[{(row - len(request.a)) % len(request.a_eq)}]"
        yield Notice(code="infeasible_plan", detail=f"The plan breaks the constraint {where}, so it always fails.")
    elif not request.tolerance and not region.corner(plan).is_vertex:
        detail = "The plan is no corner of the constraints, so it is almost never exactly best. Give a `tolerance`."
        yield Notice(code="not_a_vertex", detail=detail)
