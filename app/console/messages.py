"""Errors and warnings in a page's own words. `app.errors` says how a message marks those of the API."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import parse_qsl

from app.console.labels import CHOICES, label_of, plainly
from app.tables.writing import flattened

MARKS = re.compile(r"""`(?P<term>[^`]+)`|(?<!\w)'[^']*'(?!\w)|"[^"]*"|(?P<end>(?<=[.?]) (?=[A-Z0-9`]))""")
"""A term, a quoted name within which nothing is a mark, or the space between two sentences."""
NAME = re.compile(r"[a-z_][\w.]*")


class Term(NamedTuple):
    """Fields, each with the values that it is to get. A request has none."""

    fields: dict[str, list[str]]

    @classmethod
    def of(cls, text: str) -> "Term":
        """
        >>> Term.of("?replace=Date&replace=Item").fields, Term.of('"columns": {"status": null}').fields
        ({'replace': ['Date', 'Item']}, {'columns.status': ['None']})
        """
        if NAME.fullmatch(text):
            return cls({text: []})
        name, _, value = text.partition("=")
        pairs = parse_qsl(text[1:]) if text.startswith("?") else [(name, value)] * bool(NAME.fullmatch(name))
        with suppress(ValueError):
            pairs = [(re.sub(r"\.\d+$", "", path), str(one)) for path, one in flattened(json.loads(f"{{{text}}}"))]
        fields: dict[str, list[str]] = {}
        for name, value in pairs:
            fields.setdefault(name, []).append(value)
        return cls(fields)

    def in_words(self, forms: Sequence[str]) -> str | None:
        """None if the forms lack one of its fields."""
        said = []
        for name, values in self.fields.items():
            if (label := label_of(name, forms, is_set=bool(values))) is None:
                return None
            chosen = ", ".join(f"“{CHOICES.get(name, {}).get(value, value)}”" for value in values)
            said.append(f"{chosen} under “{label}”" if values else f"“{label}”")
        return " and ".join(said) or None


def sentences(detail: str) -> Iterator[list[str | Term]]:
    parts: list[str | Term] = []
    start = 0
    for mark in MARKS.finditer(detail):
        if mark.lastgroup:
            parts.append(detail[start : mark.start()])
            start = mark.end()
        if mark["term"]:
            parts.append(Term.of(mark["term"]))
        elif mark["end"]:
            yield parts
            parts = []
    yield [*parts, detail[start:]]


def on_page(detail: str, forms: Sequence[str]) -> str:
    """A remedy that the forms cannot give is left out. The first sentence tells the cause, and always stays.

    >>> on_page("It needs a `lead_time` of 2. Raise `series.horizon`. See `GET /v1/jobs`.", ["train"])
    'It needs a lead time of 2. Raise “Periods ahead”.'
    """
    kept: list[str] = []
    for parts in sentences(detail):
        said = [part if isinstance(part, str) else part.in_words(forms) for part in parts]
        if None not in said or not kept:
            sentence = "".join(_unlabelled(part) if one is None else one for part, one in zip(parts, said, strict=True))
            kept.append(sentence[:1].upper() + sentence[1:] if isinstance(parts[0], str) and not parts[0] else sentence)
    return " ".join(kept)


def _unlabelled(part: str | Term) -> str:
    assert isinstance(part, Term)
    return " and ".join(plainly(name).lower() for name in part.fields) or "the API"
