"""Warns of the prices at which a forecast cannot be trusted as it can at the usual ones."""

import numpy as np

from app.engine.arrays import Floats
from app.errors import Notice

OUTSIDE_HISTORY = "price_outside_history"
DEEPLY_DISCOUNTED = "deep_discount"
FAR = 1.1
"""A price that is a little beyond all earlier ones is an ordinary rise."""
DEEP_DISCOUNT = 0.1


def warn_of_prices_unseen(warnings: list[list[Notice]], least: Floats, greatest: Floats, past: Floats) -> None:
    """For the least and the greatest price that each item is asked at. `past` has its lowest, usual and highest."""
    lowest, _, highest = past.T
    is_above = greatest > FAR * highest
    for row in np.flatnonzero(is_above | (FAR * least < lowest)).tolist():
        detail = (
            f"This item has sold only at prices from {lowest[row]:.4g} to {highest[row]:.4g}, so demand at "
            f"{(greatest if is_above[row] else least)[row]:.4g} is a guess from the curve's shape."
        )
        warnings[row].append(Notice(code=OUTSIDE_HISTORY, detail=detail))


def warn_of_deep_discounts(warnings: list[list[Notice]], prices: Floats, past: Floats) -> None:
    """For a table model."""
    discounts = 1 - prices / past[:, 1]
    for row in np.flatnonzero(discounts >= DEEP_DISCOUNT).tolist():
        detail = (
            f"The price is {discounts[row]:.0%} below this item's usual one. On real promotions, a table model's "
            "quantiles have been too low at such discounts, so stock may run out more often than stated. To stock for "
            "them, train a series model."
        )
        warnings[row].append(Notice(code=DEEPLY_DISCOUNTED, detail=detail))
