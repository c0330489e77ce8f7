"""What a run tells its user: progress on standard error, and the result on standard output."""

import sys
from collections.abc import Iterable, Sequence

from app.errors import Notice, listing

MOST_NAMED = 10


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def say(message: str = "") -> None:
    print(message, flush=True)


def amount(quantity: float) -> str:
    """
    >>> amount(1200.0), amount(0.1 + 0.2)
    ('1200', '0.3')
    """
    return f"{round(quantity, 6):.12g}"


def table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


class Warnings:
    """Gathers what is held and what is warned of, to print each code once with the items that it concerns."""

    def __init__(self) -> None:
        self._general: dict[tuple[str, str], None] = {}
        self._by_item: dict[str, dict[str, str]] = {}
        self._held: dict[str, dict[str, str]] = {}

    def add(self, code: str, detail: str, item: str | None = None) -> None:
        if item is None:
            self._general[code, detail] = None
        else:
            self._by_item.setdefault(code, {})[item] = detail

    def extend(self, notices: Iterable[Notice], item: str | None = None) -> None:
        for notice in notices:
            self.add(notice["code"], notice["detail"], item)

    def hold(self, code: str, detail: str, item: str) -> None:
        self._held.setdefault(code, {})[item] = detail

    def show(self) -> None:
        if self._held:
            say("\nHeld, and not written")
        _show_by_code(self._held)
        if self._general or self._by_item:
            say("\nWarnings")
        for code, detail in self._general:
            say(f"  {code}: {detail}")
        _show_by_code(self._by_item)


def _show_by_code(by_code: dict[str, dict[str, str]]) -> None:
    for code, details in by_code.items():
        items_by_detail: dict[str, list[str]] = {}
        for item, detail in details.items():
            items_by_detail.setdefault(detail, []).append(item)
        groups = list(items_by_detail.items())
        for detail, items in groups[:MOST_NAMED]:
            say(f"  {code}: {listing(items, MOST_NAMED)}: {detail}")
        if rest := [item for _, items in groups[MOST_NAMED:] for item in items]:
            say(f"  {code}: also {listing(rest, MOST_NAMED)}.")
