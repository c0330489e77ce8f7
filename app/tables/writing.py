"""Tables as CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_csv(rows: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> bytes:
    """Text that a spreadsheet would run gets a leading apostrophe, which an upload takes off again.

    >>> as_csv([{"item": "=A1", "change": -2.0}, {"ok": True}])
    b"item,change,ok\\r\\n'=A1,-2,\\r\\n,,true\\r\\n"
    """
    rows = list(rows)
    names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return file.getvalue().encode()


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested objects and lists, named by their paths.

    >>> dict(flattened({"risk": {"credo": 1}, "plan": [3, 4]}))
    {'risk.credo': 1, 'plan.1': 3, 'plan.2': 4}
    """
    if isinstance(value, dict | list):
        for key, member in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from flattened(member, f"{name}.{key}" if name else str(key))
    else:
        yield name, value


def is_guarded(text: str) -> bool:
    """Whether CSV would hold it with an apostrophe."""
    return bool(_cell(text) != text)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        guarded = f"'{value}" if value.lstrip(" \n").startswith(FORMULA_STARTS) else value
        # Where Excel splits on semicolons or tabs, a formula could also begin after one.
        return _after_separators(guarded) if ";" in value or "\t" in value else guarded
    if isinstance(value, bool):
        return str(value).lower()
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _after_separators(text: str) -> str:
    return re.sub(r"([;\t]\"? *)(?=[=+@-])", r"\1'", text)
