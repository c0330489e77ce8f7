"""Other ways to a conformal quantile. Each learns on five sixths of the history and calibrates on the rest."""

import logging
import warnings
from functools import cached_property

import numpy as np
import polars as pl
from crepes import WrapRegressor
from crepes.extras import MondrianCategorizer
from joblib import Parallel, delayed
from lightgbm import LGBMRegressor
from mapie.regression import ConformalizedQuantileRegressor, SplitConformalRegressor

from app.engine.arrays import Floats
from app.engine.distribution.loss import JUDGED_LEVELS
from app.engine.distribution.ranks import conformal_rank
from benchmarks.data import Table

warnings.filterwarnings("ignore", module="sklearn|crepes|mapie")
logging.disable(logging.INFO)


class Peers:
    def __init__(self, table: Table, history: pl.DataFrame, test: pl.DataFrame) -> None:
        rows = pl.concat([history, test]).select(table.features)
        labels = [name for name in table.features if name in table.categorical or rows[name].dtype == pl.String]
        x = rows.with_columns(pl.col(labels).rank("dense")).to_numpy().astype(float)
        y, cut = history[table.target].to_numpy().astype(float), len(history) * 5 // 6
        self._labels = [table.features.index(name) for name in labels]
        self._learn, self._calibrate = (x[:cut], y[:cut]), (x[cut : len(y)], y[cut:])
        self._test = x[len(y) :]

    def _fit(self, **objective: object) -> LGBMRegressor:
        model = LGBMRegressor(n_estimators=500, learning_rate=0.05, verbose=-1, n_jobs=1, **objective)
        return model.fit(*self._learn, categorical_feature=self._labels)

    @cached_property
    def _mean(self) -> LGBMRegressor:
        return self._fit()

    @cached_property
    def _quantile(self) -> dict[float, LGBMRegressor]:
        levels = [0.05, 0.1, *JUDGED_LEVELS.tolist()]
        fits = Parallel(-1, "threading")(delayed(self._fit)(objective="quantile", alpha=level) for level in levels)
        return dict(zip(levels, fits, strict=True))

    def reference(self) -> Floats:
        """LightGBM on the pinball loss, with each level shifted by the conformal rank of its errors."""
        (x, y), columns = self._calibrate, []
        for level in JUDGED_LEVELS.tolist():
            shift = np.sort(y - self._quantile[level].predict(x))[conformal_rank(len(y), level) - 1]
            columns.append(self._quantile[level].predict(self._test) + shift)
        return np.maximum(np.column_stack(columns), 0)

    def _mapie(self, confidence: float) -> tuple[Floats, Floats]:
        models = [self._quantile[round(level, 3)] for level in ((1 - confidence) / 2, (1 + confidence) / 2, 0.5)]
        regressor = ConformalizedQuantileRegressor(models, confidence_level=confidence, prefit=True)
        median, bounds = regressor.conformalize(*self._calibrate).predict_interval(self._test)
        return np.maximum(median, 0), np.maximum(bounds[:, :, 0], 0)

    def mapie(self) -> Floats:
        """Each level is an end of a conformalized quantile regression's interval, whose ends are corrected apart."""
        median, middle = self._mapie(0.5)
        return np.column_stack([middle[:, 0], median, middle[:, 1], *(self._mapie(c)[1][:, 1] for c in (0.8, 0.9))])

    def mapie_interval(self) -> Floats:
        return self._mapie(0.9)[1]

    def naive_interval(self) -> Floats:
        """The mean, give or take the same amount on every row."""
        regressor = SplitConformalRegressor(self._mean, confidence_level=0.9).conformalize(*self._calibrate)
        return np.maximum(regressor.predict_interval(self._test)[1][:, :, 0], 0)

    def crepes(self) -> Floats:
        """A conformal predictive system in 10 bins of the predicted mean."""
        bins = MondrianCategorizer()
        bins.fit(self._calibrate[0], f=self._mean.predict, no_bins=10)
        regressor = WrapRegressor(self._mean).calibrate(*self._calibrate, mc=bins, cps=True, seed=0)
        return regressor.predict_percentiles(self._test, higher_percentiles=list(100 * JUDGED_LEVELS), y_min=0)
