"""Demand in periods when the shelf was empty, of which sales are only a lower bound."""

import numpy as np
from scipy.special import gammaincc, gammainccinv

from app.engine.arrays import GOLDEN, Floats
from app.engine.series.panel import Panel


def demand_of(panel: Panel) -> Floats:
    """Sales, with sold-out periods made good from each item's own past.

    One that sold nothing says nothing, and is unknown. One that sold some cannot just be dropped, as shelves empty
    when demand is high. It gets a draw from the item's running distribution, above what was sold.
    """
    demand = np.where(panel.sold_out & ~(panel.sales > 0), np.nan, panel.sales)
    cut_short = panel.sold_out & (panel.sales > 0)
    items = np.flatnonzero(cut_short.any(axis=1))
    if not len(items):
        return demand
    # Each item steps through the draws at its own pace, from a start that only its own past decides.
    starts = panel.first + cut_short[items].argmax(axis=1, keepdims=True) * 2**0.5
    draws = (starts + np.cumsum(cut_short[items], axis=1) * GOLDEN) % 1
    fade = 0.5 ** (1 / panel.clock.rhythm.half_lives[-1])
    weight, total, squares = np.zeros((3, len(items)))
    for period in range(panel.periods):
        values = demand[items, period]
        if (rows := cut_short[items, period]).any():
            # The sale itself joins in as one more period, with a wide spread, for items that have no past yet.
            count, sold = weight[rows] + 1, values[rows]
            mean = (total[rows] + sold) / count
            scale = ((squares[rows] + 1.25 * sold**2) / count - mean**2) / mean
            beyond = gammaincc(mean / scale, sold / scale) * (0.005 + 0.99 * draws[rows, period])
            drawn = scale * gammainccinv(mean / scale, np.maximum(beyond, 1e-12))
            values[rows] = np.maximum(np.where(sold % 1, drawn, np.rint(drawn)), sold)
            demand[items, period] = values
        seen = (values > 0) | ((values == 0) & (weight > 0))
        values = np.where(seen, values, 0)
        weight, total, squares = fade * weight + seen, fade * total + values, fade * squares + values**2
    return demand
