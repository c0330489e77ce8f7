import math
from fractions import Fraction

import numpy as np
import pytest

from app.engine.distribution.ranks import conformal_rank, highest_level, scores_needed


def test_rank_equals_exact_arithmetic_at_every_small_size():
    for size in range(1, 201):
        ranks = conformal_rank(size, np.arange(1, 1000) / 1000)
        assert ranks.tolist() == [math.ceil((size + 1) * Fraction(n, 1000)) for n in range(1, 1000)]


@pytest.mark.parametrize("level", [0.55, 0.75, 0.8, 0.9, 0.95, 0.975, 0.99, 0.999, 2 / 3, 5 / 6])
def test_scores_needed_are_enough_and_no_fewer_are(level):
    size = scores_needed(level)
    assert conformal_rank(size, level) <= size
    assert conformal_rank(size - 1, level) > size - 1


def test_the_level_that_an_error_suggests_is_supported():
    assert all(conformal_rank(size, highest_level(size)) <= size for size in range(1, 3000))
