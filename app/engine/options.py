"""The base of everything that a caller can ask for."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

LARGEST = 1e15
"""Whole numbers are exact in floating point up to about here."""

Level = Annotated[float, Field(gt=0, lt=1)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
PositiveAmount = Annotated[float, Field(ge=1e-9, le=LARGEST)]


class Options(BaseModel):
    """Refuses unknown fields, NaN and infinity. A field's docstring is its description in OpenAPI."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)


class Method(Options):
    """A learner or a calibration."""

    kind: str

    @property
    def title(self) -> str:
        """The kind, with the options that differ from the defaults."""
        options = self.model_dump(exclude_defaults=True, exclude={"kind"})
        return (
            f"{self.kind} ({', '.join(f'{name}={value}' for name, value in options.items())})" if options else self.kind
        )

    @property
    def inputs(self) -> dict[str, list[str]]:
        """The columns that it cannot do without, by the option that names them."""
        return {}

    @property
    def required(self) -> list[str]:
        """Those of them without which there is no answer."""
        return []
