"""The risk of an amount of stock.

Any exact amount is almost surely not the best in hindsight, so a decision fails only if it costs more than a
tolerance above the best. For stock q, that leaves demand from q − tolerance/overage to q + tolerance/underage.
"""

from typing import NamedTuple

import numpy as np

from app.engine.arrays import Flags, Floats, Ints, mixed_order
from app.engine.distribution.demand import Demand, by_units
from app.engine.distribution.pools import EVERYONE
from app.engine.risk.figures import Risks, credo, upper_bound
from app.engine.terms.goals import Goals

DRAWS = 100
USUAL_TOLERANCE = 0.1
"""As a share of the cost of stocking nothing."""


class ToleratedDemand(NamedTuple):
    """Demand from `low` to `high` leaves a decision within `tolerance` of the best."""

    tolerance: Floats
    low: Floats
    high: Floats


def of_stock(demand: Demand, stock: Floats, goals: Goals, tolerance: Floats, confidence: float) -> Risks:
    return _of_region(demand, _tolerated_demand(stock, demand.mean, goals, tolerance, demand.whole), confidence)


def of_demand_between(demand: Demand, least: Floats, most: Floats, tolerance: Floats, confidence: float) -> Risks:
    """For a decision that stays within `tolerance` as long as demand is from `least` to `most`."""
    return _of_region(demand, _between(least, most, least <= 1e-9 * demand.mean, tolerance, demand.whole), confidence)


def _of_region(demand: Demand, region: ToleratedDemand, confidence: float) -> Risks:
    """The estimate comes from the calibration scores, and the bound from held-out rows of about the same size.

    Distances are measured along each row's own curve, so that large and small items can share scores.
    """
    record = demand.record
    assert record is not None
    pools = demand.pools
    low = demand.curves.position_of(region.low)
    high = demand.curves.position_of(region.high)
    draws = pools.evenly(DRAWS)[demand.pool if len(pools.sizes) > 1 else EVERYONE]
    band = record.band_of(demand.size)
    trials = record.bands.sizes[band]
    failures = np.rint(trials * record.bands.share_outside(band, low, high)).astype(int)
    return Risks(
        region.tolerance,
        *credo(_depths(draws, low, high), record.distances[None]),
        estimate=pools.share_outside(demand.pool, low, high),
        upper_bound=upper_bound(failures, trials, confidence),
    )


def along_paths(
    peaks: Floats,
    mean_demand: Floats,
    quantity: Floats,
    goals: Goals,
    *,
    tolerance: Floats,
    whole: Flags,
    calibration_size: Ints,
    confidence: float,
) -> Risks:
    """For a replenishment, where the largest net requirement of its cycle takes the place of demand.

    That is known only along paths, as the items × paths of `peaks`. They were made from `calibration_size` held-out
    residuals, and so count as no more trials than that.
    """
    region = _tolerated_demand(quantity, mean_demand, goals, tolerance, whole)
    path_count = peaks.shape[1]
    is_outside = (peaks < region.low[:, None]) | (peaks > region.high[:, None])
    estimate = np.count_nonzero(is_outside, axis=1) / path_count
    trials = np.minimum(calibration_size, path_count)
    failures = np.ceil(estimate * trials - 1e-9).astype(int)

    # Each path stands in for an outcome, and another path for the model's draw of it.
    distances = np.abs(peaks - peaks.take(mixed_order(path_count), axis=1))
    distances.sort(axis=1)
    draws = np.sort(peaks, axis=1)[:, ((np.arange(DRAWS) + 0.5) / DRAWS * path_count).astype(int)]
    return Risks(
        region.tolerance,
        *credo(_depths(draws, region.low, region.high), distances),
        estimate=estimate,
        upper_bound=upper_bound(failures, trials, confidence),
    )


def _tolerated_demand(
    stock: Floats, mean: Floats, goals: Goals, tolerance: Floats, whole: bool | Flags
) -> ToleratedDemand:
    """A `tolerance` of NaN asks for the usual one."""
    underage = np.maximum(goals.underage, 1e-30)
    tolerance = np.where(np.isnan(tolerance), USUAL_TOLERANCE * underage * mean, tolerance)
    least = stock - tolerance / goals.overage
    return _between(least, stock + tolerance / underage, least <= 1e-9 * stock, tolerance, whole)


def _between(
    least: Floats, most: Floats, reaches_zero: Flags, tolerance: Floats, whole: bool | Flags
) -> ToleratedDemand:
    """Demand is never negative, so a region that reaches 0 has no lower end to be near."""
    most = np.minimum(most, 1e30)
    low = by_units(whole, whole=lambda: np.ceil(least - 1e-9) - 0.5, measured=lambda: least)
    high = by_units(whole, whole=lambda: np.floor(most + 1e-9) + 0.5, measured=lambda: most)
    return ToleratedDemand(tolerance, np.where(reaches_zero, -np.inf, low), high + 1e-10 * np.abs(high) + 1e-12)


def _depths(draws: Floats, low: Floats, high: Floats) -> Floats:
    """How far inside the region each draw lies. It is negative outside."""
    return np.asarray(np.minimum(draws - low[:, None], high[:, None] - draws))
