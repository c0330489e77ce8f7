"""A generator of several outcomes at once: a regression for each, and a Gaussian mixture of their errors."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from typing_extensions import TypedDict

from app.engine.arrays import Floats
from app.engine.features.columns import Columns
from app.engine.features.design import Design
from app.engine.features.encoding import Encoder
from app.engine.learners.ridge import MOST_ROWS, penalised
from app.engine.parts import part
from app.engine.risk.plans import Evidence
from app.engine.sample import Sample
from app.engine.work import Work

MOST_COMPONENTS = 5
MOST_HELD_OUT = 5000
MOST_DRAWS = 2000
FEWEST_ALIKE = 500


class JointReport(TypedDict):
    """`explained` is the share of each outcome's held-out variance that the features account for."""

    rows: int
    calibration_rows: int
    components: int
    explained: dict[str, float]


@part("joint_model")
@dataclass(frozen=True)
class JointModel:
    encoder: Encoder
    outcomes: tuple[str, ...]
    design: Design
    weights: Floats
    """Inputs × outcomes, the constant first."""
    draws: Floats
    """Of the errors. They are drawn once, in training, so every request repeats exactly."""
    held_out_means: Floats
    held_out_errors: Floats
    distances: Floats
    unused_columns: tuple[str, ...] = ()

    def means(self, columns: Columns, rows: int) -> Floats:
        return np.asarray(self.design.matrix(self.encoder.encode(columns, rows), constant=True) @ self.weights)

    def evidence(self, mean: Floats, draws: int) -> Evidence:
        """The outcomes are those of the held-out rows with the most similar means, moved to this one's."""
        apart = (((self.held_out_means - mean) / (self.held_out_errors.std(axis=0) + 1e-30)) ** 2).sum(axis=1)
        # Means that differ by a small part of the noise are as good as equal.
        radius = max(np.quantile(apart, min(max(FEWEST_ALIKE / len(apart), 0.25), 1)), 0.1)
        return Evidence(mean + self.draws[:draws], mean + self.held_out_errors[apart <= radius], self.distances)


def train(columns: Columns, outcomes: dict[str, Floats], work: Work) -> tuple[JointModel, JointReport]:
    """Half the rows, at random, are held out."""
    y, encoder = np.column_stack([*outcomes.values()]), Encoder.learn(columns)
    x, order = encoder.encode(columns, len(y)), work.random().permutation(len(y))
    held_out, learn = np.split(order, [min(len(y) // 2, MOST_HELD_OUT)])
    learn = learn[:MOST_ROWS]
    design = Design.learn(Sample(x[learn], y[learn, 0], encoder.label_places), curved=True)
    inputs = design.matrix(x[learn], constant=True)
    weights = np.empty((inputs.shape[1], y.shape[1]))
    for place, values in enumerate(y[learn].T):
        work.checkpoint()
        weights[:, place], constant = penalised(inputs, values, np.ones(len(learn)))
        weights[0, place] += constant

    errors = (y[learn] - inputs @ weights)[: 4 * MOST_HELD_OUT]
    unit = errors.std(axis=0)
    standard = np.divide(errors, unit, out=np.zeros(errors.shape), where=unit > 0)
    mixture = min(
        (
            _mixture(standard, count, work)
            for count in range(1, MOST_COMPONENTS + 1)
            if count == 1 or 5 * count <= len(errors)
        ),
        key=lambda one: one.bic(standard),
    )
    draws = unit * work.random().permutation(mixture.sample(MOST_DRAWS + len(held_out))[0])

    means = design.matrix(x[held_out], constant=True) @ weights
    errors, spread = y[held_out] - means, y[held_out].var(axis=0)
    distances = np.sort(np.linalg.norm(errors - draws[MOST_DRAWS:], axis=1))
    explained = 1 - np.divide((errors**2).mean(axis=0), spread, out=np.ones(len(spread)), where=spread > 0)
    return JointModel(
        encoder, tuple(outcomes), design, weights, draws[:MOST_DRAWS], means, errors, distances
    ), JointReport(
        rows=len(y),
        calibration_rows=len(held_out),
        components=mixture.n_components,
        explained=dict(zip(outcomes, explained.tolist(), strict=True)),
    )


def _mixture(errors: Floats, components: int, work: Work) -> GaussianMixture:
    work.checkpoint()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return GaussianMixture(components, random_state=work.seed).fit(errors)
