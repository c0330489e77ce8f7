import numpy as np
import pytest
from scipy.stats import norm

from app.engine.adaptation.alarms import Alarms
from app.engine.adaptation.coverage_counts import CoverageCounts, Results
from app.engine.adaptation.tracking import track
from app.engine.distribution.curves import LEVELS, POSITIONS
from app.engine.distribution.loss import JUDGED_LEVELS


def tracked(quantile_residuals, shared=0.01, delay=1):
    periods, rows = quantile_residuals.shape
    return track(
        np.arange(periods).repeat(rows),
        np.zeros(quantile_residuals.size, int),
        quantile_residuals.ravel(),
        (periods, 1),
        shared,
        delay,
    )[:, 0]


def loss(quantiles):
    """On a standard normal."""
    return (norm.pdf(quantiles) + quantiles * (norm.cdf(quantiles) - LEVELS)).mean()


@pytest.mark.parametrize(("rows", "shared"), [(1, 0), (20, 0), (200, 0.2)])
def test_with_no_drift_adaptation_adds_under_two_percent(rows, shared):
    random = np.random.default_rng(0)
    streams = random.normal(size=(8, 60, rows)) * (1 - shared) ** 0.5 + random.normal(size=(8, 60, 1)) * shared**0.5
    assert np.mean([loss(tracked(one, max(shared, 0.01))) for one in streams]) < 1.02 * loss(POSITIONS)


def test_one_wild_period_moves_the_next_by_under_a_tenth_as_much():
    quantile_residuals = np.random.default_rng(0).normal(size=(20, 100))
    quantile_residuals[-1] += 5
    assert np.abs(tracked(quantile_residuals)[-1] - POSITIONS)[2:7].max() < 0.5


def test_a_change_of_shape_is_followed():
    skewed = np.random.default_rng(0).exponential(size=(40, 100))
    assert 1 - np.exp(-tracked(skewed)[-1][2:]) == pytest.approx(LEVELS[2:], abs=0.025)


@pytest.mark.parametrize("delay", [1, 4])
def test_quantiles_never_cross_and_use_no_outcome_that_is_not_yet_known(delay):
    quantile_residuals = np.random.default_rng(0).standard_cauchy(size=(30, 5))
    first = tracked(quantile_residuals, delay=delay)
    quantile_residuals[20:] += 9
    second = tracked(quantile_residuals, delay=delay)
    assert (np.diff(first) >= 0).all()
    assert (first == second).all(axis=1).tolist() == [True] * (20 + delay) + [False] * (11 - delay)


@pytest.mark.parametrize(("rows", "periods", "shared"), [(1, 13, 0), (30, 2, 0), (30, 13, 0), (500, 13, 0.1)])
def test_few_segments_are_flagged_by_chance_and_nearly_all_that_have_drifted(rows, periods, shared):
    random, shape = np.random.default_rng(0), (2000, periods)

    def flagged(shift):
        centre = shift + shared**0.5 * random.normal(size=(*shape, 1))
        chances = np.diff(norm.cdf(norm.ppf([0, *JUDGED_LEVELS, 1]), centre, (1 - shared) ** 0.5))
        met = random.multinomial(rows, chances).cumsum(axis=2)[:, :, :-1].astype(float)
        results, counts = Results(met, met, met), np.full(shape, float(rows))
        alarms = Alarms.of(
            CoverageCounts((), (), counts, counts, met, results, results, max(shared, 0.01), 10_000), 3, periods
        )
        return np.mean([bool(alarms.flags(segment)) for segment in range(shape[0])])

    assert flagged(0) < 0.02
    assert min(flagged(3), flagged(-3)) > 0.9
