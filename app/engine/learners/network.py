"""A small feed-forward network for quantiles, and its training by AdamW."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from app.engine.distribution.curves import LEVELS

Array = NDArray[Any]
Inputs: TypeAlias = sparse.csr_array | Array
Slope = Callable[[Array], Array]
"""The gradient of a loss in the network's outputs."""

BATCH = 256
LEARNING_RATE = 0.004
LEVELS_32 = LEVELS.astype(np.float32)


def forward(layers: Sequence[Array], inputs: Inputs, keep: Array | None = None) -> list[Array]:
    """Each layer's output. A layer's last row is its bias, and `keep` is dropout's mask for the first."""
    outputs = [inputs @ layers[0][:-1]]
    outputs[0] += layers[0][-1]
    if keep is not None:
        outputs[0] *= keep
    for layer in layers[1:]:
        np.maximum(outputs[-1], 0, out=outputs[-1])
        outputs.append(outputs[-1] @ layer[:-1])
        outputs[-1] += layer[-1]
    return outputs


def gradients(layers: Sequence[Array], inputs: Inputs, loss_slope: Slope, keep: Array | None) -> list[Array]:
    """For each layer, by backpropagation."""
    outputs = forward(layers, inputs, keep)
    slope = loss_slope(outputs[-1])
    found = []
    for layer, below in zip(layers[:0:-1], outputs[-2::-1], strict=True):
        found.append(np.vstack([below.T @ slope, slope.sum(axis=0)]))
        slope = slope @ layer[:-1].T
        slope *= below > 0
    if keep is not None:
        slope *= keep
    return [np.vstack([inputs.T @ slope, slope.sum(axis=0)]), *reversed(found)]


def pinball_slope(target: Array, outputs: Array) -> Array:
    """Summed over `LEVELS`, and averaged over rows."""
    return np.asarray(((outputs > target[:, None]) - LEVELS_32) / len(target))


class Trainer:
    """Keeps a running average of the weights, which is a good network whenever training stops."""

    def __init__(
        self,
        widths: Sequence[int],
        start: Array,
        decay: float,
        dropout: float,
        seed: int,
        learning_rate: float = LEARNING_RATE,
    ) -> None:
        self._learning_rate = learning_rate
        self._random = np.random.default_rng(seed)
        self._decay, self._dropout, self._steps = decay, dropout, 0
        self._layers = [
            self._random.normal(0, 1 / np.sqrt(max(below, 16)), (below + 1, above)).astype(np.float32)
            for below, above in pairwise(widths)
        ]
        self._layers[-1] *= 0.1
        self._layers[-1][-1] = start
        self._momentum = [np.zeros_like(layer) for layer in self._layers]
        self._second_moment = [np.zeros_like(layer) for layer in self._layers]
        self.average = [layer.copy() for layer in self._layers]

    def run(self, inputs: Inputs, target: Array, steps: int, *, anneal: bool = False) -> None:
        """With `anneal`, the learning rate falls linearly to zero over these steps."""
        size = min(BATCH, len(target))
        # Drawing a mask takes as long as a layer does, so each is a window on the same few draws.
        draws = self._random.random((2 * BATCH, self._layers[0].shape[1]), dtype=np.float32)
        masks = (draws > self._dropout) / np.float32(1 - self._dropout)
        for step, rows in enumerate(islice(self._batches(len(target), size), steps)):
            keep = masks[self._random.integers(BATCH) :][:size] if self._dropout else None
            self.step(inputs[rows], partial(pinball_slope, target[rows]), 1 - anneal * step / steps, keep)

    def _batches(self, rows: int, size: int) -> Iterator[Array]:
        """Epoch after epoch, each in a new order."""
        while True:
            yield from self._random.permutation(rows)[: rows // size * size].reshape(-1, size)

    def step(self, inputs: Inputs, loss_slope: Slope, rate_factor: float, keep: Array | None = None) -> None:
        found = gradients(self._layers, inputs, loss_slope, keep)
        self._steps += 1
        rate = self._learning_rate * min(self._steps / 20, rate_factor)
        for layer, gradient, momentum, second_moment, average in zip(
            self._layers, found, self._momentum, self._second_moment, self.average, strict=True
        ):
            # The tiny term keeps idle weights out of the subnormal range, where arithmetic is very slow.
            gradient += 1e-15
            momentum += 0.1 * (gradient - momentum)
            second_moment += max(0.01, 1 / self._steps) * (gradient * gradient - second_moment)
            layer[:-1] *= 1 - rate * self._decay
            layer -= rate * momentum / (np.sqrt(second_moment) + 1e-7)
            average += 9 / (self._steps + 8) * (layer - average)
