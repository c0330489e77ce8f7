"""What every answer of a model version says of the version itself."""

from typing import Generic, NotRequired, TypeVar

from typing_extensions import TypedDict

from app.engine.splits import Guarantee
from app.errors import Notice

T = TypeVar("T")


class Reply(TypedDict, Generic[T]):
    """For a series model, `first_period` tells which period is period 1.

    `adapted_through` is the latest period whose outcomes have moved the calibration since training.
    """

    model: str
    version: int
    first_period: NotRequired[str | int]
    adapted_through: NotRequired[str | int | float]
    items: list[T]
    warnings: list[Notice]


class CalibrationUsed(TypedDict):
    kind: str
    size: int
    guarantee: Guarantee
