"""Local training: a learner for each region of the features (Cao, section 5.2.1)."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS
from app.engine.features.metric import Clusters, Metric
from app.engine.learners.base import Learner, Predictor
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work

OVERLAP = 1.5
"""A region's learner sees a ball of this many times the region's rows, so that its edges have support."""
MOST_ROWS_TO_CLUSTER = 20_000


@part("regions")
@dataclass(frozen=True)
class Regions:
    clusters: Clusters
    predictors: tuple[Predictor, ...]

    def quantiles(self, x: Floats) -> Floats:
        region, quantiles = self.clusters.of(x), np.empty((len(x), len(LEVELS)))
        for number in np.unique(region):
            quantiles[region == number] = self.predictors[number].quantiles(x[region == number])
        return quantiles


class Regional(Learner):
    kind: str = "regional"
    learner: Learner
    regions: int
    weights: tuple[float, ...]

    @property
    def title(self) -> str:
        return f"{self.learner.title}, in {self.regions} regions"

    def _fit(self, sample: Sample, work: Work) -> Regions:
        metric = Metric.learn(sample, np.array(self.weights))
        clusters, _ = Clusters.find(metric, sample.at_most(MOST_ROWS_TO_CLUSTER, work).x, self.regions, work)
        distances = clusters.distances(sample.x)
        region = distances.argmin(axis=1)

        def fit_region(number: int) -> Predictor:
            own = region == number
            radius = np.quantile(distances[:, number], min(OVERLAP * own.mean(), 1))
            return self.learner.fit(sample.take(np.flatnonzero(own | (distances[:, number] <= radius))), work)

        return Regions(clusters, tuple(work.each(fit_region, range(len(clusters.centres)))))
