"""Learns from a model's own past what a unit of surplus really costs when sales are lost.

The myopic policy judges an order by the periods that it covers. But its surplus stays in stock, blurs the next
orders, and lingers for long if demand falls away. So the policy is simulated over the calibration set at several
ratios r of shortage to holding cost. Between two neighbouring ratios, the stock added for each sale saved is the
ratio that the policy really paid, and

    factor = (stock added / sales saved) / √(r₁·r₂)

is how much to raise the holding cost. It is clipped, and shrunk towards 1 where few shortages tell the two apart.
"""

import math

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.demand import never_falling
from app.engine.inventory.policies.goals import Costs
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.scenarios import Scenarios
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.simulation import Trajectory, simulate
from app.engine.inventory.stock import Stock
from app.engine.inventory.timeline import Timeline
from app.engine.series.calibration import SeriesCalibration

COST_RATIOS = np.array([2.0, 8.0, 32.0])
"""The ratios simulated, with holding counted over a review period."""
MIDPOINTS = np.sqrt(COST_RATIOS[1:] * COST_RATIOS[:-1])
MOST_ITEMS = 600
PATHS = 99
FACTOR_LIMITS = (0.8, 2.5)
"""The least and the most that are believed. One bad season in the calibration set can suggest far more."""
PRIOR_EVENTS = 50
"""With this many shortages to tell two simulations apart, half of the correction is believed."""


def holding_factors(calibration: SeriesCalibration, lead_time: int, review_period: int) -> Floats:
    """The factor at each of `MIDPOINTS`."""
    protection_period = lead_time + review_period
    if calibration.origins < 3 * protection_period:
        return np.ones(len(MIDPOINTS))
    all_items = len(calibration.outcomes) // calibration.origins
    stride = math.ceil(all_items / MOST_ITEMS)
    rows = np.arange(len(calibration.outcomes)).reshape(calibration.origins, all_items)[:, ::stride]
    demand = calibration.outcomes[rows.T, 0].astype(float)
    trajectory = _simulate_each_ratio(calibration, rows, demand, lead_time, review_period)

    # There is no stock at first, and it takes two orders to settle.
    counted = ~np.isnan(demand) & (np.arange(calibration.origins) >= protection_period)
    by_ratio = (len(COST_RATIOS), *demand.shape)
    leftover_change = np.diff(trajectory.leftover.reshape(by_ratio) * counted, axis=0)
    shortage_change = np.diff(trajectory.shortage.reshape(by_ratio) * counted, axis=0)
    stock_added = leftover_change.sum(axis=(1, 2)) / review_period
    sales_saved = -shortage_change.sum(axis=(1, 2))
    ratio_paid = stock_added / np.where(sales_saved > 0, sales_saved, 1)
    factors = np.where((stock_added > 0) & (sales_saved > 0), ratio_paid / MIDPOINTS, 1)

    events = np.count_nonzero(shortage_change, axis=(1, 2))
    credibility = events / (events + PRIOR_EVENTS)
    return np.asarray(np.clip(factors, *FACTOR_LIMITS) ** credibility)


def _simulate_each_ratio(
    calibration: SeriesCalibration, rows: Ints, demand: Floats, lead_time: int, review_period: int
) -> Trajectory:
    """One simulation, with a copy of every item for each ratio. `rows` of the calibration are origins × items."""
    copies = len(COST_RATIOS)
    shortage_cost = COST_RATIOS.repeat(len(demand))
    costs = Costs(shortage_cost, np.full(len(shortage_cost), 1 / review_period))
    schedule = Schedule.fixed(len(shortage_cost), lead_time, review_period)
    timeline = Timeline.by_period(lead_time + review_period)

    def policy(period: int, stock: Stock) -> Floats:
        paths = calibration.paths(calibration.forecasts.take(rows[period]), timeline.horizon, PATHS)
        scenarios = Scenarios(np.tile(never_falling(paths.transpose(2, 0, 1)), (1, copies, 1)), timeline)
        return np.maximum(costs.need(Requirements.net_of(stock, scenarios, schedule)), 0)

    return simulate(
        policy, schedule, Stock.empty(len(shortage_cost), lost=True), np.tile(np.nan_to_num(demand), (copies, 1))
    )
