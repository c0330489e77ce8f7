"""What rolling windows of recent outcomes say that the quantiles should be.

An outcome counts by its *standing*: where it fell in the distribution that training's calibration gave its row, on
the scale of a standard normal. While nothing changes, standings have their quantiles at `POSITIONS`.
"""

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.distribution.curves import LEVELS, MEDIAN, POSITIONS

LENGTHS = np.array([1, 2, 4, 8, 16, 32, 64])
"""In periods."""
EDGES = 2 * np.sinh(np.linspace(-4, 4, 161))
"""Standings are counted in bins, which are a tenth of a deviation wide near the middle."""
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
TAIL_ROWS = 20
"""With this many outcomes beyond a quantile, a window's own shape counts as much as the calibration's."""
WILDEST = 3.5
"""In deviations."""
SPREAD_ROWS = 1
"""The calibration's spread counts as this many outcomes of a window."""


def counted(period: Ints, segment: Ints, quantile_residual: Floats, periods: int, segments: int) -> Floats:
    """Outcomes by period, segment and bin."""
    place = (period * segments + segment) * len(CENTRES) + np.searchsorted(EDGES[1:-1], quantile_residual)
    return np.bincount(place, minlength=periods * segments * len(CENTRES)).reshape(periods, segments, -1).astype(float)


def tamed(counts: Floats) -> Floats:
    """With outcomes far from the rest of their segment and period drawn in. One item that takes off is no drift."""
    quantiles = _quantiles(counts)
    reach = WILDEST * np.maximum(
        (quantiles[..., MEDIAN + 1] - quantiles[..., MEDIAN - 1]) / (2 * POSITIONS[MEDIAN + 1]), 1
    )
    low, high = (np.searchsorted(EDGES[1:-1], quantiles[..., MEDIAN] + side * reach)[..., None] for side in (-1, 1))
    place = np.clip(np.arange(len(CENTRES)), low, high) + len(CENTRES) * np.arange(low.size).reshape(low.shape)
    return np.bincount(place.ravel(), counts.ravel(), counts.size).reshape(counts.shape).astype(float)


def proposals(counts: Floats) -> Floats:
    """Three guesses from each window: that demand has moved, that it has spread out, and that anything has changed.

    `counts` is segments × windows × bins, and the answer segments × guesses × levels.
    """
    size = counts.sum(axis=2, keepdims=True)
    centre = (counts * CENTRES).sum(axis=2, keepdims=True) / np.maximum(size, 1)

    def spread(around: Floats | float, freedom: Floats) -> Floats:
        total = np.sqrt(np.pi / 2) * (counts * np.abs(CENTRES - around)).sum(axis=2, keepdims=True)
        return np.asarray((total + SPREAD_ROWS) / (freedom + SPREAD_ROWS))

    # A centre and a spread from few outcomes are themselves unsure, which widens the quantiles as Student's t does.
    unsure = (size > 0) / np.maximum(size, 1)
    tails = POSITIONS * (1 + (POSITIONS**2 + 1) * (size > 0) / (4 * size + 4 * SPREAD_ROWS))
    moved = centre + np.sqrt(1 + unsure) * POSITIONS
    spread_out = spread(0, size) * tails
    changed = centre + np.sqrt(1 + unsure) * spread(centre, np.sqrt(size * np.maximum(size - 1, 0))) * tails
    beyond = size * np.minimum(LEVELS, 1 - LEVELS)
    changed += beyond / (beyond + TAIL_ROWS) * (_quantiles(counts) - changed)
    return np.concatenate([moved, spread_out, changed], axis=1)


def share_under(counts: Floats, quantiles: Floats) -> Floats:
    """Of each segment's outcomes, for quantiles as segments × levels."""
    inside = np.clip((quantiles[:, :, None] - EDGES[:-1]) / np.diff(EDGES), 0, 1)
    return np.asarray((inside * counts[:, None]).sum(axis=2) / np.maximum(counts.sum(axis=1, keepdims=True), 1))


def mean_loss(counts: Floats, quantiles: Floats) -> Floats:
    """The pinball loss on each segment's outcomes, for quantiles as segments × guesses × levels."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    rows, under = np.arange(len(counts))[:, None, None], np.searchsorted(CENTRES, quantiles)
    share, total = (np.pad(np.cumsum(one, axis=1), ((0, 0), (1, 0))) for one in (shares, shares * CENTRES))
    leftover = quantiles * share[rows, under] - total[rows, under]
    return np.asarray(leftover + LEVELS * (total[:, -1:, None] - quantiles * share[:, -1:, None]))


def _quantiles(counts: Floats) -> Floats:
    running = np.cumsum(counts, axis=2)
    wanted = running[:, :, -1:] * LEVELS
    place = (running[:, :, None, :-1] < wanted[..., None]).sum(axis=3)
    excess = np.take_along_axis(running, place, axis=2) - wanted
    share = excess / np.maximum(np.take_along_axis(counts, place, axis=2), 1)
    return np.asarray(EDGES[place + 1] - share * np.diff(EDGES)[place])
