"""How a choice among methods is made and reported."""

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


def is_clearly_better(losses: Floats, than: Floats, standard_errors: float = STANDARD_ERRORS) -> bool:
    """A paired test on the rows' losses: the mean gain must be both significant and large enough to be worth having."""
    gain = than - losses
    return bool(gain.mean() > max(LEAST_GAIN * than.mean(), standard_errors * gain.std() / np.sqrt(len(gain))))


def winner(losses: Sequence[Floats], incumbent: int, standard_errors: float = STANDARD_ERRORS) -> int:
    """The index of the method with the least loss among those clearly better than `incumbent`, or else `incumbent`."""
    clear = [
        number for number, loss in enumerate(losses) if is_clearly_better(loss, losses[incumbent], standard_errors)
    ]
    return min(clear, key=lambda number: losses[number].mean(), default=incumbent)


def entries(names: Iterable[str], losses: Iterable[Floats], weights: Iterable[float]) -> list[Entry]:
    return [
        Entry(name=name, loss=float(loss.mean()), weight=float(weight))
        for name, loss, weight in zip(names, losses, weights, strict=True)
    ]
