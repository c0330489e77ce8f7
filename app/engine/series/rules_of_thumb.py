"""The textbook base-stock rules around a moving average, to compare with."""

import numpy as np

from app.engine.arrays import Floats
from app.engine.inventory.supply import Supply
from app.engine.lots import Lots
from app.engine.series.features.rolling import window_sums


def moving_average(demand: Floats, window: int) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the known periods in the window that ends at each period.

    >>> moving_average(np.array([[2.0, 4.0, np.nan, 9.0]]), window=2)[0].tolist()
    [[2.0, 3.0, 4.0, 9.0]]
    """
    values = np.nan_to_num(demand)
    count = window_sums(~np.isnan(demand), window)
    total = window_sums(values, window)
    squares = window_sums(values**2, window)
    mean = total / np.maximum(count, 1)
    variance = np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1)
    return mean, np.sqrt(variance)


def normal_base_stock(mean: Floats, deviation: Floats, z: Floats | float, supply: Supply) -> Floats:
    """S = μ·(L + R) + z·√((L + R)·σ² + Var(L)·μ²), with L at its mean.

    It assumes that demand is normal and independent from period to period, with a constant mean μ and deviation σ.

    >>> normal_base_stock(np.array([10.0]), np.array([3.0]), 2, Supply.steady(1, 3, 1, lost=False)).item()
    52.0
    """
    periods = supply.mean_lead_time + supply.review_period
    return np.asarray(mean * periods + z * np.sqrt(periods * deviation**2 + supply.lead_time_variance * mean**2))


def usual_cover(supply: Supply) -> Floats:
    """The periods of mean demand that the cover rule orders up to by default: 4/3·(L + R)."""
    return np.asarray(4 / 3 * (supply.mean_lead_time + supply.review_period))


def order_up_to(base_stock: Floats, supply: Supply, lots: Lots, lot: Floats | float = 0) -> Floats:
    """The quantity, to the nearest pack, that brings the inventory position up to the base stock.

    An order is of at least `lot`.
    """
    shortfall = base_stock - supply.inventory_position - lots.pack / 2
    return lots.at_least(np.where(shortfall > 0, np.maximum(shortfall, lot), 0))
