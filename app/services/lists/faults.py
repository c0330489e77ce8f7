"""Why a line cannot be trusted, and when so many cannot that their file is wrong."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from app.errors import Invalid, Notice, Pointer, counted
from app.tables.cells import MOST_POINTERS

FEWEST_MISTAKES = 3
"""Fewer say nothing of a file, however short it is."""
CAUSES = {
    "missing": "is needed",
    "float_parsing": "is not a number",
    "float_type": "is not a number",
    "finite_number": "is not a number",
    "int_parsing": "is not a number",
    "int_from_float": "is not a whole number",
    "bool_parsing": "is neither yes nor no",
    "date_from_datetime_parsing": "is not a date",
    "greater_than_equal": "is below {ge:g}",
    "greater_than": "is not above {gt:g}",
    "less_than_equal": "is above {le:g}",
    "less_than": "is not below {lt:g}",
}


@dataclass(frozen=True)
class Fault:
    code: str
    detail: str
    """Where it is, the cause and the remedy."""
    pointer: Pointer = field(default_factory=Pointer)
    is_mistake: bool = True
    """Otherwise the row may be as it should be, and only leaves the order in doubt."""

    def as_doubt(self) -> "Fault":
        return replace(self, is_mistake=False)

    def refusal(self, more: str = "") -> Invalid:
        return Invalid(self.code, f"{self.detail} {more}".strip(), errors=[self.pointer])


def are_most(count: int, rows: int) -> bool:
    return count >= FEWEST_MISTAKES and 2 * count > rows


def refuse_if_most(mistakes: Sequence[Fault], rows: int) -> None:
    """`mistakes` has one for each row that has any."""
    if are_most(len(mistakes), rows):
        raise mistakes[0].refusal(f"As {len(mistakes):,} of {rows:,} entries have a fault, nothing was planned.")


def of_rows(code: str, faults: Sequence[Fault], effect: str) -> Iterator[Notice]:
    """One warning for rows that cost no line, and so would not be named on one."""
    if faults:
        more = f" The same goes for {counted(len(faults) - 1, 'more row')}." if len(faults) > 1 else ""
        rows = [fault.pointer["row"] for fault in faults[:MOST_POINTERS]]
        yield Notice(code=code, detail=f"{faults[0].detail} {effect}{more}", row_count=len(faults), rows=rows)


def cause_of(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors, as the end of a sentence about a cell."""
    if error["type"] in CAUSES:
        return f"which {CAUSES[error['type']].format_map(error.get('ctx', {}))}. Correct it."
    return f"which cannot be used. {error['msg'].removeprefix('Value error, ')}."
