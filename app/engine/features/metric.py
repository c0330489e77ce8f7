"""A weighted distance between rows, and k-means clusters under it."""

from dataclasses import dataclass

import numpy as np
from sklearn.cluster import KMeans

from app.engine.arrays import Floats, Ints
from app.engine.features.design import Design
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work

MOST_LABELS = 256
GRID = 10_000
"""Coordinates are whole numbers on about this scale. Distances are then exact, and ties are the same in any batch."""


@part("metric")
@dataclass(frozen=True)
class Metric:
    """Euclidean distance, with each column weighted.

    Numbers are standardised. Two different labels are as far apart as two numbers drawn at random, and a missing
    number is one standard deviation from the mean in a direction of its own.
    """

    design: Design
    weights: Floats
    """For each of the design's inputs."""

    @classmethod
    def learn(cls, sample: Sample, weights: Floats) -> "Metric":
        design = Design.learn(sample, curved=False, most_labels=MOST_LABELS)
        weights = weights / weights.max() if weights.any() else np.ones(len(weights))
        return cls(design, GRID * weights[design.sources])

    def points(self, x: Floats) -> Floats:
        return np.asarray(np.rint(self.design.matrix(x).toarray() * self.weights)[:, self.weights > 0])


def squared_distances(points: Floats, others: Floats) -> Floats:
    distances = points @ (-2 * others.T)
    distances += (points**2).sum(axis=1)[:, None]
    distances += (others**2).sum(axis=1)
    return distances


@part("clusters")
@dataclass(frozen=True)
class Clusters:
    metric: Metric
    centres: Floats

    @classmethod
    def find(cls, metric: Metric, x: Floats, count: int, work: Work) -> tuple["Clusters", float]:
        """At most `count` clusters by k-means, and the share of the variance that they explain."""
        work.checkpoint()
        points = metric.points(x)
        means = KMeans(min(count, len(np.unique(points, axis=0))), random_state=work.seed).fit(points)
        total = points.var(axis=0).sum() * len(points)
        return cls(metric, np.rint(means.cluster_centers_)), float(1 - means.inertia_ / total) if total else 1.0

    def distances(self, x: Floats) -> Floats:
        return squared_distances(self.metric.points(x), self.centres)

    def of(self, x: Floats) -> Ints:
        return np.asarray(self.distances(x).argmin(axis=1))
