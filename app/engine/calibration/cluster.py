"""Mondrian conformal calibration within k-means clusters of the features (Sousa, Tomé and Moreira).

The clusters come from the tuning rows. So coverage holds within each cluster, if its rows are exchangeable.
"""

from typing import Literal

from pydantic import Field

from app.engine.calibration.base import Calibration, Plan, Tuning
from app.engine.calibration.scores import Normalised
from app.engine.features.metric import Clusters, Metric
from app.engine.options import Level

MOST_ROWS = 5000
SCORES_PER_CLUSTER = 100
"""The least that a cluster should get on average: fewer make its correction noisier than it is useful."""


class Cluster(Calibration):
    """A correction for each k-means cluster of the features, weighted by their importance."""

    kind: Literal["cluster"] = "cluster"
    explained_variance: Level = 0.9
    """Clusters are added until they explain this share of the weighted features' variance."""
    max_clusters: int = Field(30, ge=1, le=200)
    min_size: int = Field(20, ge=1)
    """A cluster with fewer calibration rows falls back on those of all clusters."""

    def plan(self, tuning: Tuning) -> Plan:
        rows = tuning.trial.held_out.sample.at_most(MOST_ROWS, tuning.work)
        metric = Metric.learn(rows, tuning.importance)
        most = max(min(self.max_clusters, tuning.calibration_size // SCORES_PER_CLUSTER), 1)
        for count in range(1, most + 1):
            clusters, explained = Clusters.find(metric, rows.x, count, tuning.work)
            if explained >= self.explained_variance:
                break
        return Plan(
            self.kind,
            lambda held: Normalised.fit(held, tuning.units, clusters, self.min_size),
            segmented=True,
            choices={"clusters": len(clusters.centres), "explained_variance": round(explained, 3)},
        )
