"""A forecaster plugs in, and a stored version's features cannot change unseen."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from app.engine.features.encoding import Encoder
from app.engine.inventory.demand import PlannedDemand
from app.engine.series import pooled_calibration
from app.engine.series.features import specification
from app.engine.series.forecasters.base import FORECAST_POSITIONS, Forecast
from app.engine.series.model import JointDemand
from app.engine.series.training import train
from app.engine.work import Work
from app.errors import Conflict
from app.storage import artifacts
from tests.engine.known_demand import ordered
from tests.engine.panels import panel_of

PANEL = panel_of(np.random.default_rng(0).poisson(20, (30, 120)), 3)


@dataclass(frozen=True)
class Overconfident:
    """The mean of all past sales for every item, with a quarter of the true variance."""

    mean: float

    @classmethod
    def fit(cls, builder, periods, work):
        return cls(builder.demand[:, :periods].mean())

    def forecast(self, features, horizon):
        def quantiles(mean):
            return mean[:, :, None] + np.sqrt(mean / 4)[:, :, None] * FORECAST_POSITIONS

        mean = np.full((len(features) // horizon, horizon), self.mean)
        return Forecast.of(quantiles(mean.cumsum(axis=1)), quantiles(mean), features)

    def gains(self):
        return []


@pytest.fixture(scope="module")
def model():
    return train(PANEL, Encoder(()), 3, Work()).model


def forecast(model):
    return model.forecast(model.panel_state(model.feature_builder(PANEL)).features)


def test_a_toy_forecaster_gives_a_calibrated_replenishment():
    model, *_ = train(PANEL, Encoder(()), 3, Work(), forecasters={"toy": Overconfident.fit})
    quantity = ordered(PlannedDemand.of(JointDemand(model, forecast(model))), lead_time=2, level=0.95)
    assert quantity == pytest.approx(stats.poisson.ppf(0.95, 60), abs=1)


def test_a_new_version_keeps_its_features_when_the_settings_for_training_change(model, monkeypatch):
    stored, before = artifacts.dump(model), forecast(model)
    monkeypatch.setitem(specification.HALF_LIVES, "week", (1, 2, 3, 4))
    np.testing.assert_array_equal(forecast(artifacts.load(stored)).totals, before.totals)
    assert not np.allclose(forecast(train(PANEL, Encoder(()), 3, Work()).model).totals, before.totals)


def test_a_version_whose_columns_are_not_the_built_ones_is_refused(model):
    assert {"step", "log_level", "lag_3", "group_0_fast_trend", "year"} < set(model.features.columns)
    with pytest.raises(Conflict, match="'lag_4'"):
        forecast(replace(model, features=replace(model.features, lags=4)))


def test_trees_refuse_another_count_of_columns_however_often_they_are_asked(model):
    trees = model.forecaster.members[model.forecaster.kinds.index("boosted_mean")]
    unnamed = replace(model, forecaster=trees, features=replace(model.features, lags=4, columns=()))
    for _ in range(6):
        with pytest.raises(Conflict, match="Train again"):
            forecast(unnamed)


def test_the_bands_of_a_stored_calibration_stay_as_they_are():
    """The pinned stores have too few scores for a band to be as narrow as is allowed."""
    edges = pooled_calibration._band_edges(np.geomspace(1, 4, 20_000))
    assert edges == pytest.approx([4 / 1.5**3, 4 / 1.5**2, 4 / 1.5], rel=1e-3)
