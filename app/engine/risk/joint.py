"""A generative model of several outcomes at once: a ridge regression for each, and a Gaussian mixture of the residuals.

    outcomes = inputs · weights + ε

The vector ε is assumed to have one distribution for all rows. The number of its components is chosen by BIC.
"""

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


@part("joint_model", stored_as={"held_out_residuals": "held_out_errors"})
@dataclass(frozen=True)
class JointModel:
    encoder: Encoder
    outcomes: tuple[str, ...]
    design: Design
    weights: Floats
    """Inputs × outcomes, the constant first."""
    draws: Floats
    """Of the residuals. They are drawn once, in training, so every request repeats exactly."""
    held_out_means: Floats
    held_out_residuals: Floats
    distances: Floats
    """The conformal scores, sorted: from each held-out outcome to a draw for its row."""
    unused_columns: tuple[str, ...] = ()

    def means(self, columns: Columns, rows: int) -> Floats:
        return np.asarray(self.design.matrix(self.encoder.encode(columns, rows), constant=True) @ self.weights)

    def evidence(self, mean: Floats, draws: int) -> Evidence:
        """The outcomes are `mean` plus the residuals of the held-out rows with the most similar means."""
        scale = self.held_out_residuals.std(axis=0) + 1e-30
        squared_distances = (((self.held_out_means - mean) / scale) ** 2).sum(axis=1)
        share = min(max(FEWEST_ALIKE / len(squared_distances), 0.25), 1)
        # Means that differ by a small part of the noise are as good as equal.
        limit = max(np.quantile(squared_distances, share), 0.1)
        outcomes = mean + self.held_out_residuals[squared_distances <= limit]
        return Evidence(mean + self.draws[:draws], outcomes, self.distances)


def train(columns: Columns, outcomes: dict[str, Floats], work: Work) -> tuple[JointModel, JointReport]:
    """Half the rows, at random, are held out."""
    y = np.column_stack([*outcomes.values()])
    encoder = Encoder.learn(columns)
    x = encoder.encode(columns, len(y))
    order = work.random().permutation(len(y))
    held_out, learn = np.split(order, [min(len(y) // 2, MOST_HELD_OUT)])
    learn = learn[:MOST_ROWS]
    design = Design.learn(Sample(x[learn], y[learn, 0], encoder.label_places), curved=True)
    inputs = design.matrix(x[learn], constant=True)
    weights = np.empty((inputs.shape[1], y.shape[1]))
    for place, values in enumerate(y[learn].T):
        work.checkpoint()
        weights[:, place], constant = penalised(inputs, values, np.ones(len(learn)))
        weights[0, place] += constant

    residuals = (y[learn] - inputs @ weights)[: 4 * MOST_HELD_OUT]
    unit = residuals.std(axis=0)
    standardised = np.divide(residuals, unit, out=np.zeros(residuals.shape), where=unit > 0)
    counts = [count for count in range(1, MOST_COMPONENTS + 1) if count == 1 or 5 * count <= len(residuals)]
    mixtures = (_mixture(standardised, count, work) for count in counts)
    mixture = min(mixtures, key=lambda one: one.bic(standardised))
    draws = unit * work.random().permutation(mixture.sample(MOST_DRAWS + len(held_out))[0])

    means = design.matrix(x[held_out], constant=True) @ weights
    residuals = y[held_out] - means
    variance = y[held_out].var(axis=0)
    distances = np.sort(np.linalg.norm(residuals - draws[MOST_DRAWS:], axis=1))
    explained = 1 - np.divide((residuals**2).mean(axis=0), variance, out=np.ones(len(variance)), where=variance > 0)
    model = JointModel(encoder, tuple(outcomes), design, weights, draws[:MOST_DRAWS], means, residuals, distances)
    return model, JointReport(
        rows=len(y),
        calibration_rows=len(held_out),
        components=mixture.n_components,
        explained=dict(zip(outcomes, explained.tolist(), strict=True)),
    )


def _mixture(residuals: Floats, components: int, work: Work) -> GaussianMixture:
    work.checkpoint()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return GaussianMixture(components, random_state=work.seed).fit(residuals)
