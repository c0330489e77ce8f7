"""The textbook base-stock rules around a moving average, to compare with."""

import numpy as np
from scipy.special import ndtr, ndtri

from app.engine.arrays import Floats
from app.engine.inventory.order_cycles import economic_order_quantity
from app.engine.inventory.policies.goals import implied_service_level
from app.engine.inventory.problem import Problem
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.shelf import KEEPS
from app.engine.inventory.stock import Stock
from app.engine.series.features.rolling import window_sums

Z = np.linspace(6, -6, 241)
NORMAL_LOSS = np.exp(-(Z**2) / 2) / np.sqrt(2 * np.pi) - Z * ndtr(-Z)
"""G(z) = E(Z − z)⁺ for a standard normal Z."""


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


def by_weekday(demand: Floats, week: int, window: int, steps: int) -> tuple[Floats, Floats]:
    """The mean of each coming step's weekday over the last window, and the deviation around those means."""
    weeks = min(max(window // week, 2), demand.shape[1] // week)
    past = demand[:, -weeks * week :].reshape(len(demand), weeks, week)
    known = (~np.isnan(past)).sum(axis=1)
    means = np.nansum(past, axis=1) / np.maximum(known, 1)
    variance = np.nansum((past - means[:, None]) ** 2, axis=(1, 2)) / np.maximum(known.sum(axis=1) - week, 1)
    return means[:, np.arange(steps) % week], np.sqrt(variance)


def allowing_for_waste(means: Floats, margin: Floats, stock: Stock, problem: Problem) -> Floats:
    """The EWA rule of Broekmeulen and van Donselaar (2009). `margin` is z·σ of a step, and `means` are by step."""
    schedule, rows = problem.schedule, np.arange(len(problem))
    steps = schedule.usual_lead_time + stock.served_steps(schedule.review_period)
    mean = np.pad(means.cumsum(axis=1), ((0, 0), (1, 0)))
    waste = stock.waste(lambda at: np.take_along_axis(mean[:, None], at, axis=2), steps)
    expiring = 0 if waste is None else waste(steps[:, None, None])[:, 0, 0]
    level = mean[rows, steps] + margin * np.sqrt(steps) + expiring
    return order_up_to(level, stock, problem, means.mean(axis=1) * (problem.life == KEEPS))


def normal_demand(mean: Floats, deviation: Floats, schedule: Schedule) -> tuple[Floats, Floats]:
    """The mean μ·(L + R) and the deviation √((L + R)·σ² + Var(L)·μ²) of demand until the next order arrives.

    It assumes that demand is independent from step to step, with a constant mean μ and deviation σ.

    >>> [one.item() for one in normal_demand(np.array([10.0]), np.array([3.0]), Schedule.fixed(1, 3, 1))]
    [40.0, 6.0]
    """
    steps = schedule.mean_lead_time + schedule.review_period
    return mean * steps, np.sqrt(steps * deviation**2 + schedule.lead_time_variance * mean**2)


def safety_factor(problem: Problem, mean: Floats, deviation: Floats) -> Floats:
    """The z of each goal, for the mean demand of a step and the deviation until the next order arrives.

    For a fill rate β it solves deviation·G(z) = (1 − β)·Q, where Q is what an order usually brings.
    """
    goals, review_period = problem.goals, problem.schedule.review_period
    usual_order = np.maximum(
        mean * review_period, np.maximum(economic_lot(problem, mean), problem.purchasing.lots.least)
    )
    for_fill_rate = np.interp((1 - goals.level) * usual_order / np.maximum(deviation, 1e-30), NORMAL_LOSS, Z)
    level = implied_service_level(goals, problem.stock.lost, review_period / problem.timeline.period_length)
    return np.asarray(np.where(goals.by_fill_rate, for_fill_rate, ndtri(level)))


def usual_cover(schedule: Schedule) -> Floats:
    """The steps of mean demand that the cover rule orders up to by default: 4/3·(L + R)."""
    return np.asarray(4 / 3 * (schedule.mean_lead_time + schedule.review_period))


def economic_lot(problem: Problem, rate: Floats) -> Floats:
    """For the line's own order cost."""
    return economic_order_quantity(problem.purchasing.order_cost, np.maximum(rate, 0), problem.holding[:, 0])


def order_up_to(base_stock: Floats, stock: Stock, problem: Problem, rate: Floats) -> Floats:
    """The quantity, to the nearest pack, that brings the inventory position up to the base stock. At least the EOQ."""
    lots = problem.purchasing.lots
    shortfall = base_stock - stock.inventory_position - lots.pack / 2
    return lots.at_least(np.where(shortfall > 0, np.maximum(shortfall, economic_lot(problem, rate)), 0))
