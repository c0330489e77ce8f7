"""How a choice among methods is made, and told."""

from collections.abc import Iterable, Sequence

import numpy as np
from typing_extensions import TypedDict

from app.engine.arrays import Floats

LEAST_GAIN = 0.005
STANDARD_ERRORS = 2


class Entry(TypedDict):
    """`loss` is the mean pinball loss on the tuning rows, and `weight` the share in what was chosen."""

    name: str
    loss: float
    weight: float


class Contest(TypedDict):
    tried: list[Entry]
    reason: str


def is_clearly_better(losses: Floats, than: Floats) -> bool:
    """Whether a method's losses, row by row, are lower by more than chance, and by enough to be worth having."""
    gain = than - losses
    return bool(gain.mean() > max(LEAST_GAIN * than.mean(), STANDARD_ERRORS * gain.std() / np.sqrt(len(gain))))


def winner(losses: Sequence[Floats], quantile_residual: int) -> int:
    """The cheapest of the methods that are clearly better than the standing one, or else that one."""
    clear = [number for number, loss in enumerate(losses) if is_clearly_better(loss, losses[quantile_residual])]
    return min(clear, key=lambda number: losses[number].mean(), default=quantile_residual)


def entries(names: Iterable[str], losses: Iterable[Floats], weights: Iterable[float]) -> list[Entry]:
    return [
        Entry(name=name, loss=float(loss.mean()), weight=float(weight))
        for name, loss, weight in zip(names, losses, weights, strict=True)
    ]
