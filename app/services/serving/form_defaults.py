"""What a person needs to fill in a request: a model's inputs with their usual values, and its items."""

from dataclasses import dataclass
from typing import Any, Self

from app.engine.features.encoding import Feature
from app.services.data import table_history


@dataclass(frozen=True)
class FormInput:
    name: str
    kind: str
    usual: str
    labels: tuple[str, ...] = ()
    is_flag: bool = False
    is_planned: bool = False
    """Whether the history has it for the item's next period."""

    @classmethod
    def of(cls, feature: Feature, *, is_planned: bool = False) -> Self:
        if feature.kind == "label":
            return cls(feature.name, "label", next(iter(feature.labels), ""), feature.labels, is_planned=is_planned)
        usual = feature.usual
        text = "" if usual is None else str(table_history.written(usual, feature.kind))
        is_flag = (feature.lowest, feature.highest) == (0, 1) and text in "01"
        return cls(feature.name, feature.kind, text, is_flag=is_flag, is_planned=is_planned)


@dataclass(frozen=True)
class FormDefaults:
    """Those of a model, and for a series model those of one of its items."""

    inputs: list[FormInput]
    price: str | None
    """The feature that is the price."""
    horizon: int = 1
    frequency: str = ""
    key: dict[str, Any] | None = None
    matches: tuple[dict[str, Any], ...] = ()
    """The keys of the best sellers that match a search."""
    match_count: int = 0
    recent_sales: tuple[tuple[str | int, float | None], ...] = ()
