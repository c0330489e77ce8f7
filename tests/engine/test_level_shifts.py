import numpy as np
import pytest

from app.engine.tabular.level_shifts import last_shift

TIME = np.arange(120.0).repeat(5)


def found(pattern, seed):
    random = np.random.default_rng(seed)
    return last_shift(pattern + random.normal(size=len(TIME)) + random.normal(0, 0.5, 120).repeat(5), TIME)


@pytest.mark.parametrize("since", [6, 20, 60])
def test_a_step_is_found_where_it_is(since):
    assert np.mean([found(4 * (120 - since <= TIME), seed) == 5 * (120 - since) for seed in range(50)]) > 0.9


@pytest.mark.parametrize(
    "pattern",
    [0 * TIME, TIME / 20, 2 * np.sin(TIME / 5), 6 * (TIME >= 118), 4 * ((TIME >= 100) & (TIME < 115))],
    ids=["noise", "trend", "seasons", "two odd periods", "a peak that is over"],
)
def test_other_patterns_are_rarely_taken_for_one(pattern):
    assert np.mean([found(pattern, seed) is not None for seed in range(100)]) < 0.05
