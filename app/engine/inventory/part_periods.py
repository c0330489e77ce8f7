"""How much of a period's demand has come after a part of it.

Within a period, demand is taken to be a gamma process. If the whole has mean m and variance v, the share that falls
in a part f is then Beta(f·a, (1 − f)·a) with a = m² / v, and that part has mean f·m and variance f·v. Steady demand
has a large a and comes evenly. Lumpy demand has a small one, and comes all at once.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.engine.arrays import GOLDEN, Flags, Floats, Ints

SHAPES = 2.0 ** np.arange(-5, 7)
"""The values of a that are drawn. For any other, the draws of the next lower are moved towards their mean."""
PARTS = 140
TURNS = 7
"""Each draw is also used turned by sevenths of the period, so that every day of a week gets exactly its mean."""
DRAWS = 504


def by_path(table: Floats, *index: Ints) -> Floats:
    """`table[index]`, whose last axis is the paths. An index has a value for each path, or one for all."""
    if all(one.shape[-1] == 1 for one in index):
        return np.asarray(table[tuple(one[..., 0] for one in index)])
    return np.asarray(table[(*index, np.arange(table.shape[-1]))])


def realised_share(part: Floats, shape: Floats, period: Ints, paths: int) -> Floats:
    """On each path, the share of the period's demand that falls in its first `part`. It rises with the part."""
    kind = np.maximum(np.searchsorted(SHAPES, shape, side="right") - 1, 0)
    weight = np.sqrt(np.minimum((SHAPES[kind] + 1) / (shape + 1), 1))
    draws = sliding_window_view(_draws(), paths, axis=2)
    share = by_path(draws, kind, np.rint(part * PARTS).astype(np.int64), period * 71 % DRAWS)
    share *= weight
    share += (1 - weight) * part
    return share


def rounded_at_random(amounts: Floats, whole: Flags) -> Floats:
    """For `whole` items, whole numbers with the same mean over the paths. `amounts` are times × items × paths."""
    uniform = np.arange(1, amounts.shape[-1] + 1) * GOLDEN % 1
    shifted = amounts + uniform
    rounded: Floats = np.floor(shifted, out=shifted)
    return rounded if whole.all() else np.where(whole[:, None], rounded, amounts)


@cache
def _draws() -> Floats:
    """Shapes × parts × draws. The draws come twice over, so that each period can start at another."""
    random = np.random.default_rng(0)
    pieces = np.array([random.dirichlet(np.full(PARTS, shape / PARTS), DRAWS // TURNS) for shape in SHAPES])
    turned = np.concatenate([np.roll(pieces, turn * PARTS // TURNS, axis=2) for turn in range(TURNS)], axis=1)
    shares = np.pad(turned[:, random.permutation(DRAWS)].cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    return np.tile(np.minimum(shares, 1).transpose(0, 2, 1), 2).copy()
