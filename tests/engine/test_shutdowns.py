"""A week in which nearly nothing sells must not move the weeks after it."""

import numpy as np
import pytest

from app.engine.features.encoding import Encoder
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from tests.engine.panels import panel_of


@pytest.mark.parametrize("seed", [1, 3])
def test_forecasts_keep_their_level_after_a_yearly_shutdown(seed):
    random = np.random.default_rng(seed)
    mean = np.geomspace(0.3, 30, 300)[:, None] * np.ones(130)
    mean[:, [0, 52, 104]] *= 0.005
    panel = panel_of(random.poisson(mean * random.gamma(1, 1, mean.shape)), 8)
    model = train(panel.until(75), Encoder(()), 8, Work()).model
    backtest = Backtest(model, model.feature_builder(panel), 75, Work())
    forecasts = [backtest.joint_demand(week - 75).total(range(8)).mean.sum() for week in (105, 107, 110, 115)]
    assert forecasts == pytest.approx([8 * mean[:, -1].sum()] * 4, rel=0.07)
