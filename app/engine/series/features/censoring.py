"""Censored demand: in a period when the shelf emptied, sales are only a lower bound on demand."""

import numpy as np
from scipy.special import gammaincc, gammainccinv

from app.engine.arrays import GOLDEN, Floats
from app.engine.series.panel import Panel


def uncensored_demand(panel: Panel, half_life: float) -> Floats:
    """Sales, with the demand of sold-out periods imputed from each item's own past.

    A sold-out period with no sales says nothing, and becomes unknown. One with some sales cannot just be dropped:
    shelves empty when demand is high, so the mean would fall. It gets a draw from D | D > sales, where D is a gamma
    with the exponentially weighted mean and variance of the item's demand so far.
    """
    demand = np.where(panel.sold_out & ~(panel.sales > 0), np.nan, panel.sales)
    censored = panel.sold_out & (panel.sales > 0)
    items = np.flatnonzero(censored.any(axis=1))
    if not len(items):
        return demand

    # The draws are quasi-random, from a start that only the item's own past decides. So later rows change none.
    starts = panel.first + censored[items].argmax(axis=1, keepdims=True) * 2**0.5
    uniforms = (starts + np.cumsum(censored[items], axis=1) * GOLDEN) % 1
    discount = 0.5 ** (1 / half_life)
    count, total, squares = np.zeros((3, len(items)))
    for period in range(panel.periods):
        values = demand[items, period]
        if (rows := censored[items, period]).any():
            values[rows] = _draw_above(values[rows], count[rows], total[rows], squares[rows], uniforms[rows, period])
            demand[items, period] = values
        # Zeros count only once the item has sold.
        counts = (values > 0) | ((values == 0) & (count > 0))
        values = np.where(counts, values, 0)
        count = discount * count + counts
        total = discount * total + values
        squares = discount * squares + values**2
    return demand


def _draw_above(sales: Floats, count: Floats, total: Floats, squares: Floats, uniform: Floats) -> Floats:
    """`count`, `total` and `squares` are the discounted sums of 1, demand and its square."""
    # The sale itself joins in as one more period, with a deviation of half its size, for items with no past yet.
    mean = (total + sales) / (count + 1)
    variance = (squares + 1.25 * sales**2) / (count + 1) - mean**2
    scale = variance / mean
    shape = mean / scale
    tail = gammaincc(shape, sales / scale) * (0.005 + 0.99 * uniform)
    drawn = scale * gammainccinv(shape, np.maximum(tail, 1e-12))
    return np.asarray(np.maximum(np.where(sales % 1, drawn, np.rint(drawn)), sales))
