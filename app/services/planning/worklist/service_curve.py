"""The value of the stock that a list would hold at each service level."""

import random
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

from app.errors import Problem
from app.services.context import Context
from app.services.planning.purchase_terms import SUPPLIER_TERMS
from app.services.planning.reply import Replenishment
from app.services.planning.request import Supplier
from app.services.planning.worklist.lines import Line
from app.services.planning.worklist.plans import Worklist

LEVELS = (0.8, 0.9, 0.95, 0.98, 0.99)
SAMPLE_LINES = 600


@dataclass(frozen=True)
class ServiceCurve:
    values: dict[float, float]
    """The average stock at cost, by service level. A level that the history cannot support is left out."""
    on_hand: float
    """Today's stock at cost."""
    sampled: int
    """How many lines were planned at each level."""
    lines: int
    """How many it is for: all that are not held."""


def service_curve(context: Context, worklist: Worklist) -> ServiceCurve:
    """A large list is sampled, and the sample is scaled to the whole list's value at the request's own level."""

    def trace() -> ServiceCurve:
        own_level = worklist.request.service_level
        lines = [one for one in worklist.lines if not one.answer["held"]]
        if own_level is None or not lines or not worklist.adds_up:
            return ServiceCurve({}, 0, 0, 0)
        sample = _sample(lines)
        suppliers = _suppliers_of(sample, worklist)
        values = {}
        for level in sorted({*LEVELS, own_level}):
            with suppress(Problem):
                terms = {"service_level": level, "suppliers": suppliers}
                answers = worklist.replanned(context, sample, lambda planned: planned.reply["items"], **terms)
                values[level] = _stock_value(answers, sample)
        if sampled_value := values.get(own_level):
            scale = _stock_value([line.answer for line in lines], lines) / sampled_value
            values = {level: value * scale for level, value in values.items()}
        else:
            values = {}
        on_hand = sum(max(line.on_hand, 0) * (line.answer["unit_cost"] or 0) * line.rate for line in lines)
        return ServiceCurve(values, on_hand, len(sample), len(lines))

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
