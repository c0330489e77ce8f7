"""What the service tells a caller: problems that stop a request, and notices that do not.

In a `detail`, all that belongs to the API stands in backticks: a field, a setting such as `?replace=Date` or
`"on_hand": 0`, or a request. A remedy that needs one has a sentence of its own. So a page can put its own label in
each one's place, or leave the sentence out.
"""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NotRequired

from typing_extensions import TypedDict


class Mend(TypedDict):
    """The request that mends a finding. One with no `body` takes your corrected rows."""

    method: str
    path: str
    body: NotRequired[dict[str, Any]]


class Notice(TypedDict):
    """Something the caller should know that is no error.

    A finding in a history has its `mend`, and the first 20 of the rows (counted from 1) or items that it concerns.
    """

    code: str
    detail: str
    mend: NotRequired[Mend]
    row_count: NotRequired[int]
    rows: NotRequired[list[int]]
    item_count: NotRequired[int]
    items: NotRequired[list[dict[str, Any]]]


class Pointer(TypedDict, total=False):
    """Where a problem is: a field of the request, or a row (counted from 1) and column of a table.

    `sheet_row` is the row as a spreadsheet numbers it, with the header and all that is above it.
    """

    field: str
    row: int
    sheet_row: int
    column: str
    detail: str


class Problem(Exception):
    """A refusal with a stable `code`, and a `detail` that names the cause and the remedy."""

    status = 500
    finding: Notice | None = None
    """The finding in a history that it refuses."""

    def __init__(
        self, code: str, detail: str, *, field: str = "", errors: Sequence[Pointer] = (), mend: Mend | None = None
    ) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.errors = [Pointer(field=field, detail=detail)] if field else list(errors)
        self.mend = mend

    def as_notice(self) -> Notice:
        notice = Notice(code=self.code, detail=self.detail)
        if self.mend is not None:
            notice["mend"] = self.mend
        if rows := [error["row"] for error in self.errors if "row" in error]:
            notice["rows"] = rows
        return notice


class Unauthorized(Problem):
    status = 401


class Forbidden(Problem):
    status = 403


class NotFound(Problem):
    status = 404


class Conflict(Problem):
    status = 409


class TooLarge(Problem):
    status = 413


class Invalid(Problem):
    status = 422


class InvalidItems(Invalid):
    """It names the first item and knows them all, so that a stock list can hold those and plan the rest."""

    def __init__(self, code: str, term: str, details: Mapping[int, str], field: str = "") -> None:
        """`details` are by each item's place in the request, and `term` is the path within an item."""
        first = next(iter(details))
        super().__init__(code, details[first], field=field or f"items.{first}.{term}")
        self.term = term
        self.details = details


class TooBusy(Problem):
    status = 429


class Unavailable(Problem):
    status = 503


def listing(names: Iterable[str], most: int = 20) -> str:
    """Names for a message.

    >>> listing(["a", "b", "c"], most=2)
    "'a', 'b' and 1 more"
    """
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest or "none"


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Sequence[str]) -> str:
    """The remedy for a name that is not known.

    >>> suggestion("unit", ["units", "store"])
    "Did you mean 'units'?"
    """
    if close := get_close_matches(name, known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {listing(known)}."
