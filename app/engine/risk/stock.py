"""The risk of an amount of stock.

Any exact amount is almost surely not the best in hindsight, so a decision fails only if it costs more than a
tolerance above the best. For stock q, that leaves demand from q − tolerance/overage to q + tolerance/underage.
"""

from dataclasses import fields, replace

import numpy as np

from app.engine.arrays import Floats, Ints, mixed_order
from app.engine.decisions.order import Goals
from app.engine.decisions.replenishment import Replenishment
from app.engine.decisions.requirements import Requirements
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import EVERYONE
from app.engine.risk.figures import Risks, credo, upper_bound

DRAWS = 100
USUAL_TOLERANCE = 0.1
"""As a share of the cost of stocking nothing."""


def of_stock(demand: Demand, stock: Floats, goals: Goals, tolerance: Floats, confidence: float) -> Risks:
    """Distances are measured along each row's own curve, so that large and small items can share scores."""
    record, pools = demand.record, demand.pools
    assert record is not None
    tolerance, *ends = _region(stock, demand.mean, goals, tolerance, demand.whole)
    low, high = (demand.curves.position_of(end) for end in ends)
    draws = pools.evenly(DRAWS)[demand.pool if len(pools.sizes) > 1 else EVERYONE]
    band = record.band_of(demand.size)
    trials = record.bands.sizes[band]
    failures = np.rint(trials * record.bands.share_outside(band, low, high)).astype(int)
    return Risks(
        tolerance,
        *credo(_depths(draws, low, high), record.distances[None]),
        estimate=pools.share_outside(demand.pool, low, high),
        upper_bound=upper_bound(failures, trials, confidence),
    )


def of_replenishment(
    plan: Replenishment, goals: Goals, tolerance: Floats, whole: bool, evidence: Ints, confidence: float
) -> Risks:
    """The need of the covered periods takes the place of demand. It is known only along paths, which were made
    from `evidence` held-out errors."""
    figures = np.empty((len(fields(Risks)), len(tolerance)))
    for block in plan.needs.blocks:
        rows, needs, own = block.rows, block.needs, goals.take(block.rows)
        own = replace(own, overage=own.overage * (needs.need.shape[2] if needs.lost else 1))
        ends = _region(plan.quantity[rows], needs.mean, own, tolerance[rows], whole)
        figures[:, rows] = list(vars(_along_paths(needs, ends, evidence[rows], confidence)).values())
    return Risks(*figures)


def _region(stock: Floats, mean: Floats, goals: Goals, tolerance: Floats, whole: bool) -> tuple[Floats, Floats, Floats]:
    """The tolerance, where NaN asks for the usual one, and the ends of the demand that stays within it."""
    goals = goals.priced(np.ones(len(stock)))
    underage = np.maximum(goals.underage, 1e-30)
    tolerance = np.where(np.isnan(tolerance), USUAL_TOLERANCE * underage * mean, tolerance)
    low, high = stock - tolerance / goals.overage, np.minimum(stock + tolerance / underage, 1e30)
    edgeless = low <= 1e-9 * stock
    if whole:
        low, high = np.ceil(low - 1e-9) - 0.5, np.floor(high + 1e-9) + 0.5
    return tolerance, np.where(edgeless, -np.inf, low), high + 1e-10 * np.abs(high) + 1e-12


def _along_paths(needs: Requirements, ends: tuple[Floats, Floats, Floats], evidence: Ints, confidence: float) -> Risks:
    tolerance, low, high = ends
    peaks, count = needs.peaks, needs.peaks.shape[1]
    estimate = np.count_nonzero((peaks < low[:, None]) | (peaks > high[:, None]), axis=1) / count
    distances, trials = np.abs(peaks - peaks.take(mixed_order(count), axis=1)), np.minimum(evidence, count)
    distances.sort(axis=1)
    draws = needs.sorted_peaks[:, ((np.arange(DRAWS) + 0.5) / DRAWS * count).astype(int)]
    failures = np.ceil(estimate * trials - 1e-9).astype(int)
    return Risks(
        tolerance, *credo(_depths(draws, low, high), distances), estimate, upper_bound(failures, trials, confidence)
    )


def _depths(draws: Floats, low: Floats, high: Floats) -> Floats:
    return np.asarray(np.minimum(draws - low[:, None], high[:, None] - draws))
