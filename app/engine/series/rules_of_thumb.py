"""The usual ways to order, to compare with."""

import numpy as np

from app.engine.arrays import Floats
from app.engine.decisions.lots import Lots
from app.engine.decisions.supply import Supply
from app.engine.series.features.rolling import window_sums


def moving_average(demand: Floats, window: int) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the known periods in the window that ends at each period."""
    values = np.nan_to_num(demand)
    count, total, squares = (window_sums(one, window) for one in (~np.isnan(demand), values, values**2))
    mean = total / np.maximum(count, 1)
    return mean, np.sqrt(np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1))


def safety_stock_level(mean: Floats, deviation: Floats, z: Floats | float, supply: Supply) -> Floats:
    """Mean demand over the lead time and the review period, plus z·σ·√L."""
    span, lead = supply.mean_lead_time + supply.review_period, np.arange(supply.lead_time.shape[1])
    lead_variance = np.maximum(supply.lead_time @ lead**2 - supply.mean_lead_time**2, 0)
    return np.asarray(mean * span + z * np.sqrt(span * deviation**2 + lead_variance * mean**2))


def order_up_to(level: Floats, supply: Supply, lots: Lots) -> Floats:
    """The quantity, to the nearest pack, that brings stock on hand and on order up to the level."""
    return lots.at_least(level - supply.position - lots.pack / 2)
