"""Partial pooling: each item's coefficient, from its own evidence and that of the items like it.

    coefficient = centre + an effect of each of its groups (its product, its store) + an effect of its own

The effects are estimated one grouping after another, each from the contrasts that the earlier ones leave, and shrunk
towards 0 as in a random-effects meta-analysis. The spread τ of a grouping's effects is integrated out, so a few
products do not make it look certain. The prior has a wide second component, which lets an outlier keep its own value.

Sampling variances come from a jackknife that deletes whole blocks of periods. So they count a surprise once, however
many stores share it.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from app.engine.arrays import Flags, Floats, Ints
from app.engine.parts import part

PRIOR_BLOCKS = 8
"""A jackknife on few blocks is unsteady, so it is moderated by the model's variance, which counts as so many."""
SPREADS = np.geomspace(0.01, 12, 25)
"""The values of τ, as multiples of the scale of its half-Cauchy prior."""
COMPONENT_SHARES = np.array([0.97, 0.03])[:, None, None]
COMPONENT_VARIANCES = np.array([1, 16])[:, None, None]
MOST_GROUPS_FOR_SPREAD = 2000


def indicators(group: Ints, groups: int | None = None) -> sparse.csr_array:
    """Groups × rows, which sums rows by group."""
    shape = int(group.max(initial=0)) + 1 if groups is None else groups, len(group)
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=shape)


@dataclass(frozen=True)
class Evidence:
    """For each item, a weighted regression through the origin, as sums over each block: items × blocks."""

    products: Floats
    """Σ weight·x·y"""
    information: Floats
    """Σ weight·x². The weights are inverse variances."""
    leverage: float = 0
    """The share of the residuals' variance that other coefficients have taken up."""

    @classmethod
    def of(cls, x: Floats, y: Floats, weights: Floats, item: Ints, block: Ints, items: int) -> Self:
        blocks = int(block.max(initial=0)) + 1

        def sums(values: Floats) -> Floats:
            return np.bincount(item * blocks + block, values, items * blocks).reshape(items, blocks).astype(float)

        return cls(sums(weights * x * y), sums(weights * x * x))

    def jackknife(self) -> tuple[Floats, Floats]:
        """Each item's estimate, and each block's influence on it. The squares of those sum to its variance."""
        total = np.maximum(self.information.sum(axis=1, keepdims=True), 1e-300)
        estimate = self.products.sum(axis=1, keepdims=True) / total
        leverage = np.minimum(self.information / total, 0.99)
        return estimate[:, 0], (self.products - self.information * estimate) / total / np.sqrt(
            (1 - leverage) * (1 - self.leverage)
        )


@part("pooled_effects")
@dataclass(frozen=True)
class Effects:
    """The posterior of one grouping's effects. Each array has a last entry for a group that is new."""

    grouping: int
    mean: Floats
    variance: Floats
    sampling_variance: Floats
    """That of the group's own estimate, which is infinite without evidence."""
    credibility: Floats
    """The weight of that estimate in the mean."""


@part("pooled")
@dataclass(frozen=True)
class Pooled:
    """Its methods take rows × groupings, as `pool` did, with -1 for a new group."""

    effects: tuple[Effects, ...]

    def mean(self, groups: Ints) -> Floats:
        return np.asarray(sum(one.mean[groups[:, one.grouping]] for one in self.effects))

    def variance(self, groups: Ints) -> Floats:
        return np.asarray(sum(one.variance[groups[:, one.grouping]] for one in self.effects))


def pool(evidence: Evidence, groups: Ints, scale: float, *, centred: bool = False, slack: float = 0) -> Pooled:
    """`groups` is items × groupings, and its last column numbers the items themselves.

    `scale` is a plausible spread between items. With `centred`, the centre is known to be 0. `slack` is added to the
    first grouping's τ², so that its groups are shrunk less.
    """
    remainder, influence = evidence.jackknife()
    precision = evidence.information.sum(axis=1)
    effects: list[Effects] = []
    for grouping in _order(remainder, precision, groups):
        group = groups[:, grouping]
        members = indicators(group)
        information = members @ evidence.information
        share = precision / np.maximum(information.sum(axis=1), 1e-300)[group]
        estimate = members @ (share * remainder)
        group_influence = members @ (share[:, None] * influence)

        variance = _sampling_variance(group_influence, information)
        # A group that is all of an earlier one has nothing left to differ from.
        is_settled = np.isfinite(variance) & (np.abs(estimate) + np.abs(group_influence).sum(axis=1) < 1e-10)
        is_settled &= bool(effects)
        shrunk = _shrunk(
            grouping, estimate, variance, is_settled, scale, 0 if effects else slack, centred=centred or bool(effects)
        )
        effects.append(shrunk)
        remainder = remainder - estimate[group]
        influence = influence - group_influence[group]
    return Pooled(tuple(effects))


def _order(estimates: Floats, precision: Floats, groups: Ints) -> list[int]:
    """The grouping that explains most comes first, after any that contain it. Of two equal ones, one is kept."""
    columns = range(groups.shape[1])
    counts = [len(np.unique(group)) for group in groups.T]

    def contains(outer: int, inner: int) -> bool:
        return bool(len(np.unique(groups[:, inner] * (groups[:, outer].max() + 1) + groups[:, outer])) == counts[inner])

    def mean_square(column: int) -> float:
        deviations = precision * (estimates - precision @ estimates / max(precision.sum(), 1e-300))
        squares = np.bincount(groups[:, column], deviations) ** 2
        return float((squares / np.maximum(np.bincount(groups[:, column], precision), 1e-300)).sum() / counts[column])

    def is_repeat(column: int) -> bool:
        return any(counts[other] == counts[column] and contains(other, column) for other in columns[column + 1 :])

    *shared, item = (column for column in columns if not is_repeat(column))
    strength = {outer: max(mean_square(inner) for inner in shared if contains(outer, inner)) for outer in shared}
    return [*sorted(shared, key=lambda column: (-strength[column], counts[column])), item]


def _sampling_variance(influence: Floats, information: Floats) -> Floats:
    """The jackknife's variance, moderated towards the model's times the groups' common design effect."""
    total = information.sum(axis=1)
    has_evidence = total > 1e-9
    total = np.where(has_evidence, total, 1)
    # Satterthwaite's degrees of freedom: few where a few blocks hold all of the information.
    freedom = np.maximum(total**2 / np.maximum((information**2).sum(axis=1), 1e-300) - 1, 0)
    freedom = np.where(has_evidence, freedom, 0)
    design_effect = (influence**2).sum(axis=1) * total
    common = (freedom @ design_effect + 1) / (freedom.sum() + 1)
    moderated = (freedom * design_effect + PRIOR_BLOCKS * common) / (freedom + PRIOR_BLOCKS)
    return np.where(has_evidence, moderated / total + 1e-12, np.inf)


class _Spreads(NamedTuple):
    """Values of τ², their posterior probabilities, and the centre's mean and variance at each."""

    variance: Floats
    probability: Floats
    centre: Floats
    centre_variance: Floats


def _shrunk(
    grouping: int, estimate: Floats, variance: Floats, is_settled: Flags, scale: float, slack: float, *, centred: bool
) -> Effects:
    """The moments of the posterior, which is a mixture of normals over the prior's components and τ."""
    estimate, variance, is_settled = np.append(estimate, 0), np.append(variance, np.inf), np.append(is_settled, False)
    informative = np.isfinite(variance) & ~is_settled
    spreads = _spreads(estimate[informative], variance[informative], scale, centred=centred)

    # The arrays are components × groups × values of τ.
    noise = np.minimum(variance, 1e30)[:, None]
    prior = COMPONENT_VARIANCES * spreads.variance + slack
    deviation = estimate[:, None] - spreads.centre
    log_density = _log_density(deviation, prior + noise)
    probability = spreads.probability * np.exp(log_density - np.logaddexp(*log_density))
    weight = prior / (prior + noise)
    means = spreads.centre + weight * deviation
    variances = weight * noise + (1 - weight) ** 2 * spreads.centre_variance

    def expected(values: Floats) -> Floats:
        return np.asarray((probability * values).sum(axis=(0, 2)))

    mean = expected(means)
    posterior_variance = expected(variances + (means - mean[:, None]) ** 2)
    share_of_centre = np.minimum(spreads.centre_variance / (spreads.variance + noise), 1)
    credibility = np.where(is_settled, 1, expected(weight + (1 - weight) * share_of_centre))
    return Effects(grouping, mean * ~is_settled, posterior_variance * ~is_settled, variance, credibility)


def _spreads(estimate: Floats, variance: Floats, scale: float, *, centred: bool) -> _Spreads:
    """The posterior of τ on a grid, from the restricted likelihood. Values that it rules out are dropped."""
    some = slice(None, None, len(estimate) // MOST_GROUPS_FOR_SPREAD + 1)
    estimate, variance = estimate[some], variance[some]
    between = (scale * SPREADS) ** 2
    # The grid is even in log τ, so each point stands for a width in proportion to τ.
    log_posterior = np.log(SPREADS / (1 + SPREADS**2))
    centre, centre_variance = np.zeros((2, len(SPREADS)))
    if not centred and len(estimate):
        weights = 1 / (between + variance[:, None])
        centre_variance = 1 / weights.sum(axis=0)
        centre = estimate @ weights * centre_variance
        log_posterior += np.log(centre_variance) / 2
    log_density = _log_density(estimate[:, None] - centre, COMPONENT_VARIANCES * between + variance[:, None])
    log_posterior += np.logaddexp(*log_density).sum(axis=0)
    odds = np.exp(log_posterior - log_posterior.max())
    kept = odds > 1e-4
    return _Spreads(between[kept], odds[kept] / odds[kept].sum(), centre[kept], centre_variance[kept])


def _log_density(deviation: Floats, variance: Floats) -> Floats:
    """Of each component, times its share and up to a constant."""
    return np.asarray(np.log(COMPONENT_SHARES) - (np.log(variance) + deviation**2 / variance) / 2)
