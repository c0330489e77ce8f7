"""Answers that are kept by column, since a large batch would spend a third of its time on a dict for each item."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import to_json

from app.engine.arrays import Floats, tidy
from app.services.decisions.schemas import quantity

Fields = dict[str, Any]
"""By name: an array of figures with NaN for null, `Quantities`, nested `Fields`, or a list of any other values."""

MANY = 300
"""From so many answers on, writing them by column is the faster way."""


@dataclass(frozen=True)
class Quantities:
    """Figures that are integers where they are whole."""

    values: Floats


class ByColumn(Sequence[Any]):
    """A list of answers, which are made when one is first read."""

    def __init__(self, fields: Fields, count: int) -> None:
        self._fields, self._count = fields, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, place: Any) -> Any:
        return self._answers[place]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._answers)

    @cached_property
    def _answers(self) -> list[Any]:
        figures = self._figures().tolist()
        return [_answer(self._fields, iter(own), row) for row, own in enumerate(zip(*figures, strict=True))]

    def json(self) -> bytes:
        if self._count < MANY or "_answers" in self.__dict__:
            return to_json(self._answers)
        figures = pl.DataFrame(list(self._figures()), nan_to_null=True)
        texts = figures.select(pl.all().cast(pl.String).fill_null("null"))
        answers = pl.concat_str(_pieces(self._fields, map(pl.col, texts.columns)))
        return b"[%b]" % texts.select(answers.str.join(",").cast(pl.Binary)).item()

    def _figures(self) -> Floats:
        """All in one step, as for a single item each call to NumPy costs more than its arithmetic."""
        return tidy(np.array(_arrays(self._fields)))


def _arrays(fields: Fields) -> list[Floats]:
    arrays = []
    for column in fields.values():
        if isinstance(column, dict):
            arrays += _arrays(column)
        elif not isinstance(column, list):
            arrays.append(column.values if isinstance(column, Quantities) else column)
    return arrays


def _answer(fields: Fields, figures: Iterator[float], row: int) -> dict[str, Any]:
    answer: dict[str, Any] = {}
    for name, column in fields.items():
        if isinstance(column, list):
            answer[name] = column[row]
        elif isinstance(column, dict):
            answer[name] = _answer(column, figures, row)
        elif isinstance(column, Quantities):
            answer[name] = quantity(next(figures))
        else:
            answer[name] = None if math.isnan(figure := next(figures)) else figure
    return answer


def _pieces(fields: Fields, figures: Iterator[pl.Expr]) -> Iterator[pl.Expr]:
    for place, (name, column) in enumerate(fields.items()):
        yield pl.lit(f'{"," if place else "{"}"{name}":')
        if isinstance(column, list):
            yield _json_of_each(column)
        elif isinstance(column, dict):
            yield from _pieces(column, figures)
        else:
            yield next(figures).str.strip_suffix(".0") if isinstance(column, Quantities) else next(figures)
    yield pl.lit("}")


def _json_of_each(values: list[Any]) -> pl.Expr:
    if values.count(values[0]) == len(values):
        return pl.lit(to_json(values[0]).decode())
    return pl.lit(pl.Series([to_json(value) for value in values])).cast(pl.String)
