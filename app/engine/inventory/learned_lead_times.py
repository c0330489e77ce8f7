"""Lead-time distributions by supplier, from past purchase orders.

Each is a weighted Kaplan–Meier estimate, shrunk towards a smooth prior (Susarla and Van Ryzin's estimator). The prior
is the supplier's posterior predictive under a lognormal model, whose median and spread are pooled over suppliers by
empirical Bayes. So a supplier with few orders borrows how much lead times vary, and not another supplier's days.

An open order is right-censored, or else cancelled (a mixture cure model). The result is the lead time of an order
that does arrive. Orders are taken to be independent of each other, and the lines of one order are not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from app.engine.arrays import ByRow, Flags, Floats, Ints

MOST_DAYS = 3 * 365
"""No lead time is longer."""
HALF_LIFE_DAYS = 365
PRIOR_ORDERS = 12.0
"""The number of its own orders that weigh as much as a supplier's prior."""
FIXED_SHARE = 0.1
"""The prior probability that a supplier always takes the same number of days."""
SURELY_FIXED = 0.9
"""From this posterior probability on, a lead time is taken as fixed: a faint tail costs stock for little."""
CANCELLED_SHARE = 0.01
"""The prior probability that an order never arrives."""
PATIENCE_DAYS = 180
"""An order that has been open for no longer is never ruled out."""
TAIL_REACH = 4.0
"""After n orders, a tail ends at 1 + TAIL_REACH / n times the longest wait."""
LEAST_TAIL = 0.002

SPREADS = np.geomspace(0.03, 1.2, 10)
"""The grid's standard deviations of log(1 + days)."""
USUAL_SPREAD = 0.4
SPREAD_VARIANCE = 0.5
"""Of the log of the spread, before any orders are seen."""
MOST_ON_ONE_DAY = 0.75
BIN_STEP = 0.02
LOCATION_STEP = 0.06
LOCATION_BANDWIDTH = 0.3
EM_STEPS = 4
BLOCK = 500
"""Suppliers are worked on in blocks of this many, to bound memory."""
TINY = 1e-30


@dataclass(frozen=True)
class OrderLines(ByRow):
    supplier: Ints
    """Numbered from 0."""
    age: Ints
    """Days since the order. The lines of one supplier and age are one order."""
    days: Ints
    """The lead time, from 0 to MOST_DAYS. Of an open line, its age."""
    is_open: Flags


@dataclass(frozen=True)
class LeadTimeEstimates:
    """Each distribution holds the probability of 0, 1, 2… days."""

    by_supplier: dict[int, Floats]
    """A supplier whose orders were all cancelled is absent."""
    pooled: Floats
    orders: dict[int, int]
    cancelled: Flags
    """The lines that have been open for too long to count."""


@dataclass(frozen=True)
class Evidence:
    """The weight of orders, by supplier and days."""

    received: Floats
    still_open: Floats

    @classmethod
    def of(cls, suppliers: Ints, lines: OrderLines, weights: Floats, length: int) -> Self:
        row_of = np.full(lines.supplier.max() + 1, -1)
        row_of[suppliers] = np.arange(len(suppliers))
        rows = row_of[lines.supplier]
        cells = (2 * rows + lines.is_open) * length + lines.days
        totals = np.bincount(cells[rows >= 0], weights[rows >= 0], 2 * len(suppliers) * length)
        by_status = np.asarray(totals, dtype=np.float64).reshape(-1, 2, length)
        return cls(received=by_status[:, 0], still_open=by_status[:, 1])


@dataclass(frozen=True)
class LognormalGrid:
    """Lognormal distributions of 1 + days: one for each location and spread. For speed, late days share bins."""

    locations: Floats
    first_days: Ints
    widths: Ints
    probabilities: Floats
    """Of each day in a bin."""
    log_received: Floats
    log_still_open: Floats

    @classmethod
    def of(cls, length: int, cancelled_share: float) -> Self:
        locations = np.arange(0, np.log(length), LOCATION_STEP)
        first_days = np.unique(np.expm1(np.arange(0, np.log(length), BIN_STEP)).astype(np.int64))
        widths = np.diff(first_days, append=length)
        scores = (np.log(first_days + widths + 0.5) - locations[:, None, None]) / SPREADS[:, None]
        survival = ndtr(-scores).reshape(-1, len(widths))
        survival[:, -1] = 0
        probabilities = np.maximum(-np.diff(survival, prepend=1) / widths, TINY)
        survival_at_middle = survival + probabilities * (widths - 1) / 2
        still_open = cancelled_share + (1 - cancelled_share) * survival_at_middle
        return cls(locations, first_days, widths, probabilities, np.log(probabilities), np.log(still_open))

    def log_likelihood(self, evidence: Evidence) -> Floats:
        received = np.add.reduceat(evidence.received, self.first_days, axis=1)
        still_open = np.add.reduceat(evidence.still_open, self.first_days, axis=1)
        return np.asarray(received @ self.log_received.T + still_open @ self.log_still_open.T)

    def mixture(self, weights: Floats) -> Floats:
        """By day."""
        return np.repeat(weights @ self.probabilities, self.widths, axis=-1)

    def log_prior(self, evidence: Evidence) -> Floats:
        """Empirical Bayes, by EM. One made-up supplier, who may be anywhere on the grid, keeps it open to surprises."""
        log_likelihood = self.log_likelihood(evidence)
        kernel = softmax(-0.5 * ((self.locations[:, None] - self.locations) / LOCATION_BANDWIDTH) ** 2, axis=1)
        any_location = np.full(len(self.locations), 1 / len(self.locations))
        usual_spread = softmax(-0.5 * np.log(SPREADS / USUAL_SPREAD) ** 2 / SPREAD_VARIANCE)
        log_prior = self._log_product(any_location, usual_spread)
        for _ in range(EM_STEPS):
            suppliers = _posterior(log_likelihood + log_prior).sum(axis=0).reshape(-1, len(SPREADS))
            by_location = suppliers.sum(axis=1) @ kernel + any_location
            by_spread = suppliers.sum(axis=0) + usual_spread
            log_prior = self._log_product(by_location, by_spread)
        return log_prior

    def _log_product(self, by_location: Floats, by_spread: Floats) -> Floats:
        # A lognormal that is nearly all on one day would rival a fixed lead time forever, and blur it.
        varies = self.probabilities.max(axis=1) < MOST_ON_ONE_DAY
        prior = np.outer(by_location, by_spread).ravel() * varies
        return np.asarray(np.log(prior / prior.sum(), where=varies, out=np.full(len(prior), -np.inf)))


def estimate(lines: OrderLines) -> LeadTimeEstimates:
    """At least one line must have been received.

    >>> weekly = OrderLines(np.full(20, 0), 7 * np.arange(1, 21), np.full(20, 3), np.full(20, False))
    >>> estimate(weekly).by_supplier[0].tolist()
    [0.0, 0.0, 0.0, 1.0]
    """
    twice_longest = 2 * _longest(lines)[lines.supplier]
    latest = _latest_arrived(lines)[lines.supplier]
    is_old = lines.age > np.clip(twice_longest, PATIENCE_DAYS, MOST_DAYS)
    cancelled = is_old & lines.is_open
    # Open orders that later ones have overtaken hint at cancellations. If nothing arrives at all, it is a delay.
    is_settled = is_old | (lines.age > latest + twice_longest)

    order = np.unique(lines.age * (lines.supplier.max() + 1) + lines.supplier, return_inverse=True)[1]
    share_of_order = 1 / np.bincount(order)[order]
    # Age counts from the latest order to have arrived, so that a pause does not erase what is known of a supplier.
    weights = share_of_order * _recency(np.maximum(lines.age - latest, 0))
    overall_cancelled, cancelled_shares = _cancelled_shares(lines, weights, is_settled)

    live = np.flatnonzero(~cancelled)
    lines, weights, share_of_order = lines.take(live), weights[live], share_of_order[live]
    one_line_of_each = np.unique(order[live], return_index=True)[1]
    orders = np.bincount(lines.supplier[one_line_of_each])
    busiest_first = np.argsort(-orders, kind="stable")[: np.count_nonzero(orders)]
    blocks = np.split(busiest_first, range(BLOCK, len(busiest_first), BLOCK))

    length = min(2 * int(lines.days.max()) + 7, MOST_DAYS + 1) + 1
    grid = LognormalGrid.of(length, overall_cancelled)
    log_prior = grid.log_prior(Evidence.of(blocks[0], lines, weights, length))
    pooling_weights = _pooling_weights(lines, share_of_order)
    by_supplier: dict[int, Floats] = {}
    pooled = np.zeros(length)
    for block in blocks:
        evidence = Evidence.of(block, lines, weights, length)
        distributions = _distributions(evidence, grid, log_prior, cancelled_shares[block, None], overall_cancelled)
        by_supplier |= dict(zip(block.tolist(), map(fold_tail, distributions), strict=True))
        pooled += pooling_weights[block] @ distributions
    counts = {supplier: int(orders[supplier]) for supplier in by_supplier}
    return LeadTimeEstimates(by_supplier, fold_tail(pooled), counts, cancelled)


def fold_tail(weights: Floats) -> Floats:
    """Probabilities whose tail of under LEAST_TAIL is folded into the day before it.

    >>> fold_tail(np.array([0, 0.5, 0.499, 0, 0.001, 0])).tolist()
    [0.0, 0.5, 0.5]
    """
    probabilities = weights / weights.sum()
    last = int(np.argmax(_survival(probabilities) < LEAST_TAIL))
    folded = np.append(probabilities[:last], probabilities[last:].sum())
    folded[folded < 1e-6] = 0
    return np.asarray(folded / folded.sum())


def _longest(lines: OrderLines) -> Ints:
    """Each supplier's longest lead time, or anyone's if nothing has arrived from it."""
    longest = np.full(lines.supplier.max() + 1, -1)
    np.maximum.at(longest, lines.supplier[~lines.is_open], lines.days[~lines.is_open])
    longest[longest < 0] = longest.max()
    return longest


def _latest_arrived(lines: OrderLines) -> Ints:
    """The age of each supplier's latest order to have arrived, or the greatest age if none has."""
    latest = np.full(lines.supplier.max() + 1, lines.age.max())
    np.minimum.at(latest, lines.supplier[~lines.is_open], lines.age[~lines.is_open])
    return latest


def _recency(ages: Ints) -> Floats:
    return np.maximum(np.exp2(-ages / HALF_LIFE_DAYS), TINY)


def _pooling_weights(lines: OrderLines, share_of_order: Floats) -> Floats:
    """The pooled distribution is that of a typical supplier of today, and not that of the largest."""
    recency = _recency(lines.age - lines.age.min())
    recent_orders = np.bincount(lines.supplier, share_of_order * recency)
    return recent_orders / (recent_orders + PRIOR_ORDERS)


def _cancelled_shares(lines: OrderLines, weights: Floats, is_settled: Flags) -> tuple[float, Floats]:
    """The share of orders that never arrive, among those old enough to tell: overall, and by supplier."""
    settled = np.bincount(lines.supplier, weights * is_settled)
    cancelled = np.bincount(lines.supplier, weights * (is_settled & lines.is_open))
    overall = float((cancelled.sum() + PRIOR_ORDERS * CANCELLED_SHARE) / (settled.sum() + PRIOR_ORDERS))
    # However clean the record, the next order may be the first to be cancelled.
    overall = max(overall, CANCELLED_SHARE)
    by_supplier = (cancelled + PRIOR_ORDERS * overall) / (settled + PRIOR_ORDERS)
    return overall, np.maximum(by_supplier, CANCELLED_SHARE / 10)


def _distributions(
    evidence: Evidence, grid: LognormalGrid, log_prior: Floats, cancelled_shares: Floats, overall_cancelled: float
) -> Floats:
    log_joint = grid.log_likelihood(evidence) + log_prior
    prior = grid.mixture(_posterior(log_joint))

    # EM: an open order is at risk only as far as it is likely to be still coming.
    distributions = prior
    for _ in range(EM_STEPS):
        late = (1 - cancelled_shares) * _survival(distributions)
        coming = late / (late + cancelled_shares)
        distributions = _kaplan_meier(evidence.received, coming * evidence.still_open, prior)
    distributions = _bounded(distributions, evidence.received, evidence.still_open * (coming > 0.5))

    prior_predictive = grid.mixture(np.exp(log_prior))
    fixed = _chance_of_fixed(evidence, logsumexp(log_joint, axis=1), prior_predictive, overall_cancelled)
    fixed[fixed >= SURELY_FIXED] = 1
    return (1 - fixed[:, None]) * distributions + fixed[:, None] * (evidence.received > 0)


def _kaplan_meier(received: Floats, still_open: Floats, prior: Floats) -> Floats:
    """The product-limit estimate, with PRIOR_ORDERS more orders that arrive as `prior` says.

    An order that is open at an age of a days takes more than a, so it is at risk up to and including that day.
    """
    arrivals = received + PRIOR_ORDERS * prior
    at_risk = np.cumsum((arrivals + still_open)[:, ::-1], axis=1)[:, ::-1]
    survival = np.cumprod(1 - arrivals / at_risk, axis=1)
    return -np.diff(survival, prepend=1)


def _bounded(distributions: Floats, received: Floats, still_open: Floats) -> Floats:
    """Ends each tail within reach of the supplier's longest wait: the lognormal's own goes on without evidence."""
    days = np.arange(distributions.shape[1])
    longest = np.where(received + still_open > 0, days, 0).max(axis=1, keepdims=True)
    reach = 1 + TAIL_REACH / np.maximum(received.sum(axis=1, keepdims=True), TINY)
    last = np.minimum(np.ceil((longest + 1) * reach), days[-1])
    return np.where(days < last, distributions, (days == last) * (distributions + _survival(distributions)))


def _chance_of_fixed(
    evidence: Evidence, log_marginal: Floats, prior_predictive: Floats, cancelled_share: float
) -> Floats:
    """The posterior probability that a supplier always takes the same days, against the lognormal model."""
    is_constant = np.count_nonzero(evidence.received, axis=1) == 1
    day = evidence.received.argmax(axis=1)
    overdue = (evidence.still_open * (np.arange(len(prior_predictive)) >= day[:, None])).sum(axis=1)
    log_fixed = np.log(FIXED_SHARE * prior_predictive[day]) + overdue * np.log(cancelled_share)
    log_varying = np.log(1 - FIXED_SHARE) + log_marginal
    return np.asarray(is_constant * np.exp(log_fixed - np.logaddexp(log_fixed, log_varying)))


def _posterior(log_joint: Floats) -> Floats:
    # Without the floor, subnormal numbers slow the matrix products that follow.
    joint = np.exp(np.maximum(log_joint - log_joint.max(axis=1, keepdims=True), np.log(TINY)))
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def _survival(probabilities: Floats) -> Floats:
    """The chance of taking more than each number of days."""
    return np.cumsum(probabilities[..., ::-1], axis=-1)[..., ::-1] - probabilities
