"""A quantile neural network.

It has an output for each level, and minimises the sum of their pinball losses on standardised log demand.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS
from app.engine.distribution.loss import pinball
from app.engine.features.design import Design
from app.engine.learners.base import Learner
from app.engine.learners.network import BATCH, LEARNING_RATE, Array, Inputs, Trainer, forward
from app.engine.parts import part
from app.engine.sample import Sample, some
from app.engine.splits import cross_folds
from app.engine.work import Work

MOST_ROWS = 500_000
MOST_CHECK_ROWS = 4000
PATIENCE = 6


@part("compression")
@dataclass(frozen=True)
class Compression:
    """Standardised log demand. The quantiles of a rising function of demand are that function of its quantiles."""

    offset: float
    centre: float
    deviation: float
    ceiling: float

    @classmethod
    def learn(cls, demand: Floats, offset: float) -> "Compression":
        logs = np.log(demand + offset)
        return cls(offset, logs.mean(), logs.std(), np.log(3 * demand.max() + offset))

    def apply(self, demand: Floats) -> Floats:
        return np.asarray((np.log(demand + self.offset) - self.centre) / self.deviation)

    def undo(self, outputs: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(self.centre + self.deviation * outputs, self.ceiling)) - self.offset)


@part("networks")
@dataclass(frozen=True)
class Networks:
    """The average of some networks on the same inputs."""

    design: Design
    members: tuple[tuple[Array, ...], ...]
    """The layers of each."""
    compression: Compression

    def quantiles(self, x: Floats) -> Floats:
        inputs = self.design.fastest_matrix(x)
        # A matrix product's last digits depend on the size of the batch. Rounding to single precision drops them.
        outputs = np.array([forward(layers, inputs)[-1] for layers in self._exact], dtype=np.float32)
        return np.asarray(self.compression.undo(np.sort(outputs.astype(float))).sum(axis=0) / len(outputs))

    @cached_property
    def _exact(self) -> list[list[Array]]:
        """In the inputs' double precision, to which they would otherwise be converted at every call."""
        return [[layer.astype(float) for layer in layers] for layers in self.members]


class Neural(Learner):
    """A small network that gives all levels at once."""

    kind: Literal["neural"] = "neural"
    hidden: list[Annotated[int, Field(ge=1, le=512)]] = Field([128, 64], min_length=1, max_length=4)
    """The widths of the hidden layers."""
    curved: bool = True
    """Whether numbers also enter through a linear spline basis. That suits sharp effects, such as of the hour."""
    steps: int = Field(4000, ge=1, le=100_000)
    """The most batches to train on. Training stops sooner when held-out rows stop improving."""
    learning_rate: float = Field(LEARNING_RATE, ge=1e-5, le=0.1)
    decay: float = Field(0.5, ge=0, le=100)
    dropout: float = Field(0.1, ge=0, le=0.9)
    networks: int = Field(2, ge=1, le=10)
    """How many to train, from different starts, and average."""

    def _fit(self, sample: Sample, work: Work) -> Networks:
        sample = sample.at_most(MOST_ROWS, work)
        design = Design.learn(sample, curved=self.curved)
        compression = Compression.learn(sample.y, sample.y.mean() / 2)
        inputs = design.fastest_matrix(sample.x, np.float32)
        target = compression.apply(sample.y).astype(np.float32)
        starts = (replace(work, seed=work.seed + number) for number in range(self.networks))
        return Networks(design, tuple(self._layers(sample, inputs, target, start) for start in starts), compression)

    def _layers(self, sample: Sample, inputs: Inputs, target: Array, work: Work) -> tuple[Array, ...]:
        fold = cross_folds(sample, 8, work)[-1]
        learn = inputs[fold.learn], target[fold.learn]
        check = some(fold.test, MOST_CHECK_ROWS, work)

        widths = [inputs.shape[1], *self.hidden, len(LEVELS)]
        trainer = Trainer(widths, np.quantile(target, LEVELS), self.decay, self.dropout, work.seed, self.learning_rate)
        stride = min(int(np.clip(3 * len(sample) // BATCH, 15, 200)), self.steps)
        best, best_loss, best_steps = trainer, np.inf, 0
        for steps in range(stride, self.steps + 1, stride):
            work.checkpoint()
            trainer.run(*learn, stride)
            loss = pinball(forward(trainer.average, inputs[check])[-1], target[check].astype(float), LEVELS).mean()
            if loss < best_loss:
                best, best_loss, best_steps = deepcopy(trainer), loss, steps
            elif steps - best_steps >= PATIENCE * stride:
                break
        # The last steps also learn from the rows that were held out for early stopping.
        best.run(inputs, target, best_steps // 2, anneal=True)
        return tuple(best.average)
