"""The mean and the variance of each item's demand in each coming period.

The mean is the item's level, times its seasonal factors, times a correction from boosted trees. One set of trees
serves all items and steps, so each item learns from the others.
"""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from app.engine.arrays import GOLDEN, Floats, Ints
from app.engine.learners.boosting import Parameters, Trees, grow, grow_while_better
from app.engine.parts import part
from app.engine.sample import Sample, some
from app.engine.series.calibration import Moments
from app.engine.series.features.builder import FeatureBuilder, Rows
from app.engine.splits import Fold, cross_folds
from app.engine.work import Work

LARGE = 500_000
"""In cells of the panel."""
STEPS_PER_PERIOD = 2
"""Each period is a target at up to so many steps ahead."""
MEMORY = 3
"""An example's weight halves in this many of the slowest level's half-lives."""
TWEEDIE_POWER = 1.3
WILDEST = 0.997
"""Errors count up to this quantile of their size."""
FEW_EXAMPLES = 40_000
FEWEST_ITEMS_ASIDE = 10
LEAST_SHARE_OF_UNREST = 0.25
SPREAD_ROUNDS = 50
SPREAD = {
    "objective": "tweedie",
    "tweedie_variance_power": 1.7,
    "num_leaves": 8,
    "min_data_in_leaf": 300,
    "max_bin": 63,
}
SEASON_PRIOR_PERIODS = 0.25
"""The evidence that the seasonal factors' priors are worth."""


@dataclass(frozen=True)
class Effort:
    examples: int = 200_000
    spread_examples: int = 60_000
    rounds: int = 200
    trees: Parameters = field(default_factory=lambda: {"learning_rate": 0.08, "num_leaves": 48})
    refits: bool = True
    """Whether the trees are grown again with the rows that told when to stop."""

    @classmethod
    def on(cls, cells: int, *, serves: bool) -> "Effort":
        """A large panel gets fewer and larger steps on a tenth of its cells: 1% to 2% more error, in a sixth of the
        time. A model that only gives calibration scores then makes do with half as many."""
        if cells < LARGE:
            return cls()
        examples = int(np.clip(cells // 10, 100_000, 1_200_000)) // (1 if serves else 2)
        trees = {"learning_rate": 0.2, "num_leaves": 31, "force_col_wise": False, "force_row_wise": True}
        return cls(examples, 30_000, 60, trees | {"num_threads": 1}, refits=False)


@part("forecaster", stored_as={"demand_unit": "grain"})
@dataclass(frozen=True)
class Forecaster:
    demand_unit: float
    season_weights: Floats
    mean: Trees | None
    """None where there was nothing to learn from."""
    variance: Trees | None

    def moments(self, rows: Rows, horizon: int) -> Moments:
        baseline = _baseline(rows, self.season_weights)
        mean = baseline if self.mean is None else baseline * self.mean.predict(rows.x)
        variance = _usual_variance(mean, self.demand_unit)
        if self.variance is not None:
            variance *= self.variance.predict(_spread_features(rows, mean, self.demand_unit))
        # An item whose demand has just jumped is unsure, though the trees may never have seen a jump.
        variance = np.maximum(variance, LEAST_SHARE_OF_UNREST * rows.unrest * baseline**2)
        return Moments(mean.reshape(-1, horizon), variance.reshape(-1, horizon), rows.asleep[::horizon])


def fit(builder: FeatureBuilder, periods: int, work: Work) -> Forecaster:
    """Learns from the first so many periods."""
    effort = Effort.on(builder.demand.size, serves=periods == builder.panel.periods)
    item, origin, step = _examples(builder, periods, effort.examples, work)
    rows, target, demand_unit = builder.rows(item, origin, step), origin + step, builder.demand_unit
    demand = builder.demand[item, target]
    recency = 0.5 ** ((periods - target) / (MEMORY * builder.panel.clock.rhythm.half_lives[-1])) + 1e-3
    season_weights = _season_weights(rows, demand, recency, builder.seasons.priors, periods)
    if len(rows) < 20 or not demand.any():
        return Forecaster(demand_unit, season_weights, None, None)

    # With these weights, learning the ratio is the same as learning demand from an offset: large items count more.
    baseline = _baseline(rows, season_weights)
    weights = recency * (baseline / demand_unit) ** (2 - TWEEDIE_POWER)
    # One wild order must not raise the forecast of every item that looks alike. Calibration still sees it whole.
    deviation = np.sqrt(_usual_variance(baseline, demand_unit))
    tamed = np.minimum(demand, baseline + deviation * max(np.quantile((demand - baseline) / deviation, WILDEST), 10))
    sample = Sample(rows.x, tamed / baseline + 1e-6, time=target.astype(float), weights=weights / weights.mean())
    trees = _grown(sample, item, effort, work)

    few = some(np.arange(len(rows)), effort.spread_examples, work)
    rows = rows.take(few)
    mean = baseline[few] * trees.predict(rows.x)
    squares = (demand[few] - mean) ** 2 / _usual_variance(mean, demand_unit)
    squares = np.minimum(squares, np.quantile(squares, WILDEST)) + 1e-6
    spread = Sample(_spread_features(rows, mean, demand_unit), squares, weights=recency[few] / recency.mean())
    return Forecaster(demand_unit, season_weights, trees, grow(spread, SPREAD, SPREAD_ROUNDS, work))


def _grown(sample: Sample, item: Ints, effort: Effort, work: Work) -> Trees:
    """Trees are added while held-out rows improve: a tenth of the items, or on little data, stretches of time."""
    parameters, aside = _parameters(len(sample)) | effort.trees, item * GOLDEN % 1 > 0.9
    if len(sample) >= FEW_EXAMPLES and len(np.unique(item[aside])) >= FEWEST_ITEMS_ASIDE and not aside.all():
        folds = [Fold(np.flatnonzero(~aside), np.flatnonzero(aside))]
    else:
        folds = cross_folds(sample, 4, work)
    trees, stops = zip(
        *(grow_while_better(sample, fold, parameters, effort.rounds, work) for fold in folds), strict=True
    )
    if len(folds) == 1 and not effort.refits:
        return cast(Trees, trees[0])
    return grow(sample, parameters, round(np.median(stops)), work)


def _parameters(examples: int) -> Parameters:
    leaf = int(np.clip(examples // 100, 8, 200))
    return {
        "objective": "tweedie",
        "tweedie_variance_power": TWEEDIE_POWER,
        "min_data_in_leaf": leaf,
        "lambda_l2": leaf / 20,
        "feature_fraction": 0.5,
        "max_bin": 63,
        # All items share a period's surprise. Random thresholds keep the trees from learning periods by heart.
        "extra_trees": True,
    }


def _examples(builder: FeatureBuilder, periods: int, most: int, work: Work) -> tuple[Ints, Ints, Ints]:
    """Items, origins and steps whose demand is known. A launch is not among them, as nothing foretells it."""
    horizon, cells = builder.horizon, np.flatnonzero(~np.isnan(builder.demand[:, :periods]))
    item, target = np.divmod(some(cells, most, work), periods)
    repeats = int(np.clip(most // max(len(item), 1), 1, min(horizon, STEPS_PER_PERIOD)))
    step = (
        work.random().integers(horizon, size=(len(item), 1)) + np.arange(repeats) * horizon // repeats
    ) % horizon + 1
    item, origin, step = item.repeat(repeats), (target[:, None] - step).ravel(), step.ravel()
    usable = (origin >= 0) & builder.launched[item, np.maximum(origin, 0)]
    return item[usable], origin[usable], step[usable]


def _baseline(rows: Rows, weights: Floats) -> Floats:
    return np.asarray(rows.level * rows.price_factor * np.exp((rows.seasons * weights).sum(axis=1)))


def _season_weights(rows: Rows, demand: Floats, recency: Floats, prior: Floats, periods: int) -> Floats:
    """How far to believe each seasonal factor: a Poisson regression, with a prior for when history has few cycles."""
    weights, strength = prior, SEASON_PRIOR_PERIODS * (recency * rows.level).sum() / periods + 1e-30
    for _ in range(5):
        mean = _baseline(rows, weights)
        slope = rows.seasons.T @ (recency * (demand - mean)) - strength * (weights - prior)
        curvature = (rows.seasons.T * (recency * mean)) @ rows.seasons + strength * np.eye(len(prior))
        weights = np.clip(weights + np.linalg.solve(curvature, slope), -1, 1.5)
    return np.asarray(weights)


def _usual_variance(mean: Floats, demand_unit: float) -> Floats:
    """Chance for slow sellers, and a share of the level for fast ones. The trees scale it."""
    return demand_unit * mean + 0.1 * mean**2


def _spread_features(rows: Rows, mean: Floats, demand_unit: float) -> Floats:
    usual = mean / rows.price_factor
    return np.column_stack([rows.own, np.log(usual / demand_unit), usual / rows.level])
