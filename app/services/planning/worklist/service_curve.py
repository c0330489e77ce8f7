"""The value of the stock that a list would hold at each target, for each item or for all together."""

import random
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

from app.engine.inventory.policies.overall_fill import FillWeight
from app.errors import Problem
from app.services.context import Context
from app.services.planning.purchase_terms import SUPPLIER_TERMS
from app.services.planning.reply import Replenishment
from app.services.planning.request import Supplier
from app.services.planning.worklist.lines import Line
from app.services.planning.worklist.plans import Worklist

LEVELS = (0.8, 0.9, 0.95, 0.98, 0.99)
TARGETS = ("service_level", "fill_rate", "overall_fill_rate")
USUAL_WEIGHT: FillWeight = "value"
"""For a plan that has none. It does not flatter the saving by dropping dear items."""
SAMPLE_LINES = 600


@dataclass(frozen=True)
class ServiceCurve:
    values: dict[float, float]
    """The average stock at cost, if each item has this target. One that the history cannot support is left out."""
    overall: dict[float, float]
    """The same if all items share it as one fill rate."""
    weight: FillWeight
    planned: tuple[float, float]
    """The plan's own target and stock."""
    on_hand: float
    """Today's stock at cost."""
    sampled: int
    """How many lines were planned at each level."""
    lines: int
    """How many it is for: all that are not held."""


def service_curve(context: Context, worklist: Worklist) -> ServiceCurve:
    """A large list is sampled, and the sample is scaled to the whole list's value at the request's own level."""

    def trace() -> ServiceCurve:
        request, weight = worklist.request, worklist.request.fill_weight or USUAL_WEIGHT
        goal = next((name for name in TARGETS if getattr(request, name) is not None), None)
        lines = [one for one in worklist.lines if not one.answer["held"]]
        nothing = ServiceCurve({}, {}, weight, (0, 0), 0, 0, 0)
        if goal is None or not lines or not worklist.adds_up or "transfers" in worklist.reply:
            return nothing
        own_level = getattr(request, goal)
        sample = _sample(lines)
        priced = [line for line in sample if line.answer["unit_cost"] is not None]
        shared = dict.fromkeys(TARGETS) | {"suppliers": _suppliers_of(sample, worklist), "fill_weight": weight}

        def along(target: str) -> dict[float, float]:
            values = {}
            for level in sorted({*LEVELS, own_level}) if priced else ():
                with suppress(Problem):
                    terms = shared | {target: level}
                    planned = priced if target == "overall_fill_rate" else sample
                    answers = worklist.replanned(context, planned, lambda one: one.reply["items"], **terms)
                    values[level] = _stock_value(answers, planned)
            return values

        each, overall = along("service_level" if goal == "service_level" else "fill_rate"), along("overall_fill_rate")
        if not (sampled_value := (overall if goal == "overall_fill_rate" else each).get(own_level)):
            return nothing
        value = _stock_value([line.answer for line in lines], lines)
        each, overall = ({level: one * value / sampled_value for level, one in own.items()} for own in (each, overall))
        on_hand = sum(max(line.on_hand, 0) * (line.answer["unit_cost"] or 0) * line.rate for line in lines)
        return ServiceCurve(each, overall, weight, (own_level, value), on_hand, len(sample), len(lines))

    return cast(ServiceCurve, worklist.details.get("service_curve", trace))


def _stock_value(answers: Sequence[Replenishment], lines: list[Line]) -> float:
    """Stock is taken to fall evenly from what a delivery leaves to the safety stock."""
    value = 0.0
    for answer, line in zip(answers, lines, strict=True):
        highest = max(answer["order_up_to"] - answer["lead_time_demand"]["mean"], 0)
        lowest = min(max(answer["safety_stock"], 0), highest)
        value += (highest + lowest) / 2 * (answer["unit_cost"] or 0) * line.rate
    return value


def _sample(lines: list[Line]) -> list[Line]:
    """Whole suppliers where possible, as their lines are planned together. It is the same on every replica."""
    if len(lines) <= SAMPLE_LINES:
        return lines
    draw = random.Random(0)
    by_supplier: dict[str | int, list[Line]] = {}
    for line in draw.sample(lines, len(lines)):
        by_supplier.setdefault(line.supplier or line.row, []).append(line)
    return [line for own in by_supplier.values() for line in own][:SAMPLE_LINES]


def _suppliers_of(sample: list[Line], worklist: Worklist) -> dict[str, Supplier] | None:
    """A supplier with only some of its lines in the sample gets that share of its order cost and limits."""
    taken, listed = (Counter(line.supplier for line in lines) for lines in (sample, worklist.lines))
    suppliers = {}
    for name, terms in worklist.suppliers.items():
        if taken[name]:
            share = taken[name] / listed[name]
            totals = {term: total * share for term in SUPPLIER_TERMS if (total := getattr(terms, term))}
            suppliers[name] = terms.model_copy(update=totals)
    return suppliers or None
