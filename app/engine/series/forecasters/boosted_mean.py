"""A seasonal exponential smoothing forecast, corrected by gradient-boosted trees.

    baseline = level · price factor · Π seasonal factor ^ weight
    mean     = baseline · trees(features)
    variance = (u·mean + 0.1·mean²) · other trees(features),  where u is the demand unit

One set of trees serves all items and steps, so each item learns from the others.
"""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from app.engine.arrays import GOLDEN, Floats, Ints
from app.engine.learners.boosting import Parameters, Trees, grow, grow_with_early_stopping
from app.engine.parts import part
from app.engine.sample import Sample, some
from app.engine.series.features.builder import FeatureBuilder, Features
from app.engine.series.features.levels import QUADRATIC_VARIANCE
from app.engine.series.forecasters.base import Moments
from app.engine.splits import Fold, cross_folds
from app.engine.work import Work

LARGE = 500_000
"""In cells of the panel."""
STEPS_PER_TARGET = 2
"""Each period is an example at up to so many steps ahead."""
MEMORY = 3
"""An example's weight halves in this many of the slowest mean's half-lives."""
TWEEDIE_POWER = 1.3
WINSOR_LEVEL = 0.997
"""Residuals count up to this quantile of their size."""
FEWEST_EXAMPLES = 20
FEW_EXAMPLES = 40_000
FEWEST_HELD_OUT_ITEMS = 10
LEAST_SHARE_OF_VOLATILITY = 0.25
VARIANCE_ROUNDS = 50
VARIANCE_TREES = {
    "objective": "tweedie",
    "tweedie_variance_power": 1.7,
    "num_leaves": 8,
    "min_data_in_leaf": 300,
    "max_bin": 63,
}
SEASON_PRIOR_PERIODS = 0.25
"""The prior of the seasonal weights is worth so many periods of all items' sales."""


@part("forecaster", stored_as={"demand_unit": "grain"})
@dataclass(frozen=True)
class BoostedMean:
    demand_unit: float
    season_weights: Floats
    mean: Trees | None
    """None where there was nothing to learn from."""
    variance: Trees | None

    def forecast(self, features: Features, horizon: int) -> Moments:
        baseline = _baseline(features, self.season_weights)
        mean = baseline if self.mean is None else baseline * self.mean.predict(features.x)
        variance = _usual_variance(mean, self.demand_unit)
        if self.variance is not None:
            variance *= self.variance.predict(_variance_features(features, mean, self.demand_unit))
        # An item whose demand has just jumped is uncertain, though the trees may never have seen a jump.
        variance = np.maximum(variance, LEAST_SHARE_OF_VOLATILITY * features.volatility * baseline**2)
        return Moments(mean.reshape(-1, horizon), variance.reshape(-1, horizon), features.idle[::horizon])

    def gains(self) -> list[float]:
        return [] if self.mean is None else self.mean.gains()


@dataclass(frozen=True)
class Effort:
    examples: int = 200_000
    variance_examples: int = 60_000
    rounds: int = 200
    trees: Parameters = field(default_factory=lambda: {"learning_rate": 0.08, "num_leaves": 48})
    refits: bool = True
    """Whether the trees are grown again on all rows after early stopping."""

    @classmethod
    def on(cls, cells: int, *, serves: bool) -> "Effort":
        """A large panel gets fewer and larger steps on a tenth of its cells: 1% to 2% more error, in a sixth of the
        time. A model that only gives calibration scores then makes do with half as many."""
        if cells < LARGE:
            return cls()
        examples = int(np.clip(cells // 10, 100_000, 1_200_000)) // (1 if serves else 2)
        trees = {"learning_rate": 0.2, "num_leaves": 31, "force_col_wise": False, "force_row_wise": True}
        return cls(examples, 30_000, 60, trees | {"num_threads": 1}, refits=False)


def fit(builder: FeatureBuilder, periods: int, work: Work) -> BoostedMean:
    unit = builder.demand_unit
    effort = Effort.on(builder.demand.size, serves=periods == builder.panel.periods)
    item, origin, step = _examples(builder, periods, effort.examples, work)
    features = builder.features(item, origin, step)
    target = origin + step
    demand = builder.demand[item, target]
    recency = 0.5 ** ((periods - target) / (MEMORY * builder.specification.half_lives[-1])) + 1e-3
    season_weights = _season_weights(features, demand, recency, builder.seasonality.prior_weights, periods)
    if len(features) < FEWEST_EXAMPLES or not demand.any():
        return BoostedMean(unit, season_weights, None, None)

    baseline = _baseline(features, season_weights)
    # With these weights, a Tweedie fit of the ratio equals one of demand with the baseline as its offset.
    weights = recency * (baseline / unit) ** (2 - TWEEDIE_POWER)
    ratio = _winsorized(demand, baseline, unit) / baseline + 1e-6
    sample = Sample(features.x, ratio, time=target.astype(float), weights=weights / weights.mean())
    mean_trees = _grown(sample, item, effort, work)

    few = some(np.arange(len(features)), effort.variance_examples, work)
    features = features.take(few)
    mean = baseline[few] * mean_trees.predict(features.x)
    squares = (demand[few] - mean) ** 2 / _usual_variance(mean, unit)
    squares = np.minimum(squares, np.quantile(squares, WINSOR_LEVEL)) + 1e-6
    sample = Sample(_variance_features(features, mean, unit), squares, weights=recency[few] / recency.mean())
    return BoostedMean(unit, season_weights, mean_trees, grow(sample, VARIANCE_TREES, VARIANCE_ROUNDS, work))


def _winsorized(demand: Floats, baseline: Floats, demand_unit: float) -> Floats:
    """One huge order must not raise the forecast of every item that looks alike. Calibration still sees it whole."""
    deviation = np.sqrt(_usual_variance(baseline, demand_unit))
    most_deviations = max(np.quantile((demand - baseline) / deviation, WINSOR_LEVEL), 10)
    return np.asarray(np.minimum(demand, baseline + deviation * most_deviations))


def _grown(sample: Sample, item: Ints, effort: Effort, work: Work) -> Trees:
    """With early stopping on a tenth of the items, or on little data, by cross-validation over blocks of time."""
    parameters = _parameters(len(sample)) | effort.trees
    held_out = item * GOLDEN % 1 > 0.9
    has_items_to_spare = len(np.unique(item[held_out])) >= FEWEST_HELD_OUT_ITEMS and not held_out.all()
    if len(sample) >= FEW_EXAMPLES and has_items_to_spare:
        folds = [Fold(np.flatnonzero(~held_out), np.flatnonzero(held_out))]
    else:
        folds = cross_folds(sample, 4, work)
    fits = [grow_with_early_stopping(sample, fold, parameters, effort.rounds, work) for fold in folds]
    trees, rounds = zip(*fits, strict=True)
    if len(folds) == 1 and not effort.refits:
        return cast(Trees, trees[0])
    return grow(sample, parameters, round(np.median(rounds)), work)


def _parameters(examples: int) -> Parameters:
    leaf = int(np.clip(examples // 100, 8, 200))
    return {
        "objective": "tweedie",
        "tweedie_variance_power": TWEEDIE_POWER,
        "min_data_in_leaf": leaf,
        "lambda_l2": leaf / 20,
        "feature_fraction": 0.5,
        "max_bin": 63,
        # All items share a period's shock. Random thresholds keep the trees from learning periods by heart.
        "extra_trees": True,
    }


def _examples(builder: FeatureBuilder, periods: int, most: int, work: Work) -> tuple[Ints, Ints, Ints]:
    """Items, origins and steps whose demand is known. A launch is not among them, as nothing foretells it."""
    horizon = builder.horizon
    known_cells = np.flatnonzero(~np.isnan(builder.demand[:, :periods]))
    item, target = np.divmod(some(known_cells, most, work), periods)
    repeats = int(np.clip(most // max(len(item), 1), 1, min(horizon, STEPS_PER_TARGET)))
    # A target's steps are evenly spread over the horizon, from a random start.
    start = work.random().integers(horizon, size=(len(item), 1))
    step = (start + np.arange(repeats) * horizon // repeats) % horizon + 1
    item = item.repeat(repeats)
    origin = (target[:, None] - step).ravel()
    usable = (origin >= 0) & builder.launched[item, np.maximum(origin, 0)]
    return item[usable], origin[usable], step.ravel()[usable]


def _baseline(features: Features, season_weights: Floats) -> Floats:
    season = np.exp((features.log_seasons * season_weights).sum(axis=1))
    return np.asarray(features.level * features.price_factor * season)


def _season_weights(features: Features, demand: Floats, recency: Floats, prior: Floats, periods: int) -> Floats:
    """A Poisson regression of demand on the log seasonal factors, with the level as offset, by Newton's method.

    Its normal prior decides where the history has few cycles.
    """
    logs = features.log_seasons
    prior_precision = SEASON_PRIOR_PERIODS * (recency * features.level).sum() / periods + 1e-30
    weights = prior
    for _ in range(5):
        mean = _baseline(features, weights)
        gradient = logs.T @ (recency * (demand - mean)) - prior_precision * (weights - prior)
        information = (logs.T * (recency * mean)) @ logs + prior_precision * np.eye(len(prior))
        weights = np.clip(weights + np.linalg.solve(information, gradient), -1, 1.5)
    return np.asarray(weights)


def _usual_variance(mean: Floats, demand_unit: float) -> Floats:
    """That of a negative binomial: Poisson for slow sellers, and a steady share of the mean for fast ones."""
    return demand_unit * mean + QUADRATIC_VARIANCE * mean**2


def _variance_features(features: Features, mean: Floats, demand_unit: float) -> Floats:
    at_usual_price = mean / features.price_factor
    return np.column_stack([features.own, np.log(at_usual_price / demand_unit), at_usual_price / features.level])
