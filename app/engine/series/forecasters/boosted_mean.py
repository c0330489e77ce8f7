"""A seasonal exponential smoothing forecast, corrected by gradient-boosted trees.

    baseline = level · price factor · Π seasonal factor ^ weight
    mean     = baseline · trees(features)

One set of trees serves all items and steps, so each item learns from the others.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import GOLDEN, Floats, Ints
from app.engine.learners.boosting import Parameters, Trees, grow, grow_with_early_stopping
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rows import Features
from app.engine.series.forecasters.examples import Examples
from app.engine.series.forecasters.moments import GammaQuantiles, Moments
from app.engine.series.forecasters.variance import LEAST_SHARE_OF_VOLATILITY, VarianceRegression, usual_variance
from app.engine.splits import Fold, cross_folds
from app.engine.work import Work

EXAMPLES = (80_000, 1_200_000)
"""The trees learn from a sixteenth of a panel's cells, within these bounds. So training time never falls with size."""
ROUNDS = 60
TWEEDIE_POWER = 1.3
WINSOR_LEVEL = 0.997
"""Residuals count up to this quantile of their size."""
FEWEST_EXAMPLES = 20
FEW_EXAMPLES = 8000
FEWEST_HELD_OUT_ITEMS = 10
VARIANCE_EXAMPLES = 20_000
LUMPY_DISPERSION = 3
"""An item counts as lumpy above so many times the median ratio of variance to mean."""
SEASON_PRIOR_PERIODS = 0.25
"""The prior of the seasonal weights is worth so many periods of all items' sales."""


@part("forecaster", stored_as={"demand_unit": "grain"})
@dataclass(frozen=True)
class BoostedMean:
    demand_unit: float
    season_weights: Floats
    mean: Trees | None
    """None where there was nothing to learn from."""
    variance: VarianceRegression | Trees | None
    """Release 0.1.0 had trees or nothing."""

    def forecast(self, features: Features, horizon: int) -> Moments:
        baseline = _baseline(features, self.season_weights)
        mean = baseline if self.mean is None else baseline * self.mean.predict(features.x)
        if isinstance(self.variance, VarianceRegression):
            return self.variance.moments(features, mean, horizon)

        variance = usual_variance(mean, self.demand_unit)
        if self.variance is not None:
            at_usual_price = mean / features.covariate_factor
            sizes = np.log(at_usual_price / self.demand_unit), at_usual_price / features.level
            variance *= self.variance.predict(np.column_stack([features.own, *sizes]))
        variance = np.maximum(variance, LEAST_SHARE_OF_VOLATILITY * features.volatility * baseline**2)
        return Moments(mean.reshape(-1, horizon), variance.reshape(-1, horizon), features.idle[::horizon])

    def gains(self) -> list[float]:
        return [] if self.mean is None else self.mean.gains()


def fit(builder: FeatureBuilder, periods: int, work: Work) -> GammaQuantiles:
    unit = builder.demand_unit
    most = int(np.clip(builder.demand.size // 16, *EXAMPLES))
    # A model that only gives calibration scores makes do with half as many.
    examples = Examples.draw(builder, periods, most if periods == builder.panel.periods else most // 2, work)
    season_weights = _season_weights(examples, builder.prior_season_weights, periods)
    baseline = _baseline(examples.features, season_weights)
    trees = None
    if len(examples) >= FEWEST_EXAMPLES and examples.demand.any():
        # With these weights, a Tweedie fit of the ratio equals one of demand with the baseline as its offset.
        weights = examples.weights * (baseline / unit) ** (2 - TWEEDIE_POWER)
        ratio = _winsorized(examples.demand, baseline, unit) / baseline + 1e-6
        time = examples.target.astype(float)
        trees = _grown(
            Sample(examples.features.x, ratio, time=time, weights=weights / weights.mean()), examples.item, work
        )

    few = slice(None, None, len(examples) // VARIANCE_EXAMPLES + 1)
    examples = examples.take(few)
    mean = baseline[few] if trees is None else baseline[few] * trees.predict(examples.features.x)
    forecaster = BoostedMean(unit, season_weights, trees, VarianceRegression.fit(examples, mean, unit))
    return GammaQuantiles.around(forecaster, builder, periods, work)


def _winsorized(demand: Floats, baseline: Floats, demand_unit: float) -> Floats:
    """One huge order must not raise the forecast of every item that looks alike. Calibration still sees it whole."""
    deviation = np.sqrt(usual_variance(baseline, demand_unit))
    most_deviations = max(np.quantile((demand - baseline) / deviation, WINSOR_LEVEL), 10)
    return np.asarray(np.minimum(demand, baseline + deviation * most_deviations))


def _grown(sample: Sample, item: Ints, work: Work) -> Trees:
    """With early stopping on a tenth of the items, or where they are few, on blocks of time."""
    parameters = _parameters(len(sample))
    held_out = item * GOLDEN % 1 > 0.9
    if len(np.unique(item[held_out])) >= FEWEST_HELD_OUT_ITEMS and len(sample) >= FEW_EXAMPLES and not held_out.all():
        fold = Fold(np.flatnonzero(~held_out), np.flatnonzero(held_out))
        return grow_with_early_stopping(sample, fold, parameters, ROUNDS, work)[0]
    folds = cross_folds(sample, 4, work)
    if len(sample) >= FEW_EXAMPLES:
        folds = folds[-1:]
    rounds = [grow_with_early_stopping(sample, fold, parameters, ROUNDS, work)[1] for fold in folds]
    return grow(sample, parameters, round(np.median(rounds)), work)


def _parameters(examples: int) -> Parameters:
    leaf = int(np.clip(examples // 100, 8, 200))
    return {
        "objective": "tweedie",
        "tweedie_variance_power": TWEEDIE_POWER,
        "learning_rate": 0.15,
        "num_leaves": 31,
        "min_data_in_leaf": leaf,
        "lambda_l2": leaf / 20,
        "feature_fraction": 0.5,
        "max_bin": 63,
        # All items share a period's shock. Random thresholds keep the trees from learning periods by heart.
        "extra_trees": True,
        "force_col_wise": False,
        "force_row_wise": True,
        "num_threads": 1,
    }


def _baseline(features: Features, season_weights: Floats) -> Floats:
    season = np.exp((features.log_seasons * season_weights).sum(axis=1))
    return np.asarray(features.level * features.covariate_factor * season)


def _season_weights(examples: Examples, prior: Floats, periods: int) -> Floats:
    """A Poisson regression of demand on the log seasonal factors, with the level as offset, by Newton's method.

    Its normal prior decides where the history has few cycles. Lumpy items are weighed down by their dispersion, as
    in a quasi-Poisson model, or one of them would set the seasons of all.
    """
    features, demand = examples.features, examples.demand
    usual_dispersion = LUMPY_DISPERSION * np.nanmedian(features.dispersion) + 1e-9 if len(examples) else 1
    importance = examples.weights / np.fmax(features.dispersion / usual_dispersion, 1)
    logs = features.log_seasons
    prior_precision = SEASON_PRIOR_PERIODS * (importance * features.level).sum() / periods + 1e-30
    weights = prior
    for _ in range(5):
        mean = _baseline(features, weights)
        gradient = logs.T @ (importance * (demand - mean)) - prior_precision * (weights - prior)
        information = (logs.T * (importance * mean)) @ logs + prior_precision * np.eye(len(prior))
        weights = np.clip(weights + np.linalg.solve(information, gradient), -1, 1.5)
    return np.asarray(weights)
