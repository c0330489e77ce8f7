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
