"""One fill rate for all of a request's items: who shares it, and what the reply says of it."""

from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from app.engine.arrays import Flags, tidy
from app.engine.inventory.policies.overall_fill import FillWeight, OverallFill, fill_weights
from app.engine.inventory.problem import Problem
from app.engine.terms.goals import UNSTOCKED
from app.errors import Notice
from app.services.decisions import terms
from app.services.planning.purchase_terms import Given
from app.services.planning.reply import ExpectedFill, Replenishment
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.items import refuse_items

NOT_STOCKED = "not_stocked"


def overall_fill(
    request: ReplenishmentRequest, items: Sequence[ReplenishmentItem], given: Given, is_held: Flags
) -> OverallFill | None:
    """Items with a goal of their own or their supplier's keep it. A held line's demand cannot be trusted."""
    if request.overall_fill_rate is None or request.fill_weight is None:
        return None
    has_goal = np.array([any(getattr(item, goal, None) is not None for goal in terms.GOALS) for item in items])
    members = ~has_goal & ~is_held & ~given.is_discontinued
    detail = "`overall_fill_rate` weighs each item's stock at its `unit_cost`. Give it for the item, or for all."
    refuse_items(members & ~given.has_price, "unit_cost_needed", "unit_cost", detail)
    currencies = [currency for currency, is_member in zip(given.exchange.of_lines, members, strict=True) if is_member]
    given.exchange.refuse_unless_added(currencies, "The overall_fill_rate", "overall_fill_rate")
    floor = terms.values("min_fill_rate", request, items, 0)
    return OverallFill(request.overall_fill_rate, request.fill_weight, members, floor)


def add_targets(answers: list[Replenishment], problem: Problem, overall: OverallFill) -> list[Notice]:
    """Gives each member's answer its share of the target. Those that get none are also counted for the reply."""
    level, rate = problem.goals.level, problem.demand.rate
    figures = tidy(np.array([np.round(level, 4), rate * problem.timeline.period_length])).T.tolist()
    is_dropped = overall.members & (level <= UNSTOCKED) & (rate > 1e-9)
    for row in np.flatnonzero(overall.members).tolist():
        answers[row]["fill_target"], answers[row]["mean_demand"] = figures[row]
        if is_dropped[row] and answers[row]["status"] != "dead":
            detail = "Other items reach the overall fill rate for less, so this one is bought only for what is owed."
            answers[row]["warnings"].append(Notice(code=NOT_STOCKED, detail=detail))
    dropped = sum(notice["code"] == NOT_STOCKED for answer in answers for notice in answer["warnings"])
    detail = (
        f"Items that are not stocked, as others reach the overall fill rate for less: {dropped:,} of "
        f"{overall.members.sum():,}. To stock every item, give a `min_fill_rate`."
    )
    return [Notice(code=NOT_STOCKED, detail=detail)] if dropped else []


def expected_fill(answers: Sequence[Replenishment], rates: Mapping[str | None, float]) -> ExpectedFill:
    """Of the items that share the target, at their quantities."""
    figures = [
        (one["expected"]["fill_rate"], one["mean_demand"], (one["unit_cost"] or 0) * rates.get(one.get("currency"), 1))
        for one in answers
        if "mean_demand" in one
    ]
    fill_rate, demand, price = np.array(figures).reshape(-1, 3).T
    weights = (fill_weights(weight, demand, price) for weight in get_args(FillWeight))
    units, value, items = (round(float(fill_rate @ own / own.sum()), 6) if own.any() else 1.0 for own in weights)
    return {"units": units, "value": value, "items": items}
