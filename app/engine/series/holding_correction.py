"""Learns from a model's own past what a unit of surplus really costs when sales are lost.

An order is judged by the periods that it covers. But its surplus stays on the shelf, blurs the next orders, and
lingers for long if demand falls away. So the rule is replayed over the calibration set at several ratios of shortage
to holding cost. Where two replays differ, the stock added for each sale saved is the ratio that the rule really
bought, and that over the ratio it was given is the factor by which to raise the holding cost.
"""

import numpy as np

from app.engine.arrays import Floats
from app.engine.decisions.requirements import Requirements
from app.engine.decisions.simulation import simulate
from app.engine.decisions.supply import Supply
from app.engine.series.calibration import Calibration

ODDS = np.array([2.0, 8.0, 32.0])
"""The ratios replayed, with holding counted over a review period."""
MIDPOINTS = np.sqrt(ODDS[1:] * ODDS[:-1])
MOST_ITEMS = 600
PATHS = 99
FACTORS = (0.8, 2.5)
"""The least and the most that are believed. One bad season in the calibration set can suggest far more."""
PRIOR_EVENTS = 50
"""With this many shortages to tell two replays apart, half of the correction is believed."""


def holding_factors(calibration: Calibration, lead_time: int, review_period: int) -> Floats:
    """The factor at each of `MIDPOINTS`."""
    span, everyone = lead_time + review_period, len(calibration.outcomes) // calibration.origins
    if calibration.origins < 3 * span:
        return np.ones(len(MIDPOINTS))
    rows = np.arange(len(calibration.outcomes)).reshape(calibration.origins, everyone)[:, :: -(-everyone // MOST_ITEMS)]
    items, demand = rows.shape[1], calibration.outcomes[rows.T, 0].astype(float)

    def policy(period: int, supply: Supply) -> Floats:
        paths = np.concatenate([calibration.paths(calibration.forecasts.take(rows[period]), span, PATHS)] * len(ODDS))
        holding = np.full(len(paths), 1 / review_period)
        return np.maximum(Requirements.along(paths, supply).cheapest(ODDS.repeat(items), holding), 0)

    supply = Supply.steady(items * len(ODDS), lead_time, review_period, lost=True)
    ledger = simulate(policy, supply, np.tile(np.nan_to_num(demand), (len(ODDS), 1)))
    # The shelves start empty, and take two orders to settle.
    counted = ~np.isnan(demand) & (np.arange(calibration.origins) >= span)
    held, lost = (values.reshape(len(ODDS), items, -1) * counted for values in (ledger.held, ledger.short))
    added, saved = np.diff(held, axis=0).sum(axis=(1, 2)) / review_period, -np.diff(lost, axis=0).sum(axis=(1, 2))
    events = np.count_nonzero(np.diff(lost, axis=0), axis=(1, 2))
    factors = np.where((added > 0) & (saved > 0), added / np.where(saved > 0, saved, 1) / MIDPOINTS, 1)
    return np.asarray(np.clip(factors, *FACTORS) ** (events / (events + PRIOR_EVENTS)))
