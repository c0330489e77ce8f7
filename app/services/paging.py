"""The shape of every list."""

from typing import Generic, TypeVar

from pydantic import Field
from typing_extensions import TypedDict

from app.engine.options import Options

T = TypeVar("T")


class Paging(Options):
    limit: int = Field(100, ge=1, le=100_000, description="The most items to give.")
    offset: int = Field(0, ge=0, le=10**15, description="How many items to skip.")


class Page(TypedDict, Generic[T]):
    items: list[T]
    total: int


def page(items: list[T], total: int) -> Page[T]:
    return {"items": items, "total": total}
