"""The codes of items and suppliers, and which one a code means that another file has written differently."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import product

from app.tables.cells import INVISIBLE

Code = tuple[str, ...]
"""The labels of a key's parts. A supplier's name is a code of one part."""
Index = dict[Code, list[Code]]
Forms = Callable[[str], set[str]]
"""The ways in which one part of a code may be written."""

SPACES = re.compile(rf"[\s{INVISIBLE}]+")
DECIMAL = re.compile(r"([0-9]+)(?:[.,]([0-9]+))?")
GROUPED = re.compile(r"[0-9]{1,3}(?:[.,'][0-9]{3})+")
ROUNDED = re.compile(r"[1-9](?:[.,]([0-9]{1,15}))?e\+[0-9]+")
"""How a spreadsheet shows a long number, as in 4.00638E+12."""


class Codes:
    """The codes that one file has.

    >>> known = Codes([("00101",), ("P013",), ("7.10",), ("7.100",)])
    >>> [known.matching((code,)) for code in ("101", "p 013", "7.10", "7.1", "P13")]
    [[('00101',)], [('P013',)], [('7.10',)], [('7.10',), ('7.100',)], []]
    """

    def __init__(self, codes: Iterable[Code]) -> None:
        self._codes = dict.fromkeys(codes)
        self._indexes: dict[tuple[Forms, ...], Index] = {}

    def __contains__(self, code: Code) -> bool:
        return code in self._codes

    def matching(self, code: Code) -> list[Code]:
        """Itself, or else those that differ only in case and spaces, or else also in a number's zeros."""
        if code in self._codes:
            return [code]
        return self._found(code, (_spellings,) * len(code)) or self._found(code, (_numbers,) * len(code))

    def only(self, code: Code) -> Code | None:
        found = self.matching(code)
        return found[0] if len(found) == 1 else None

    def resembling(self, code: Code) -> list[Code]:
        """For a code that matches none: those that it may be. That is too little to take it for one of them.

        An empty part may be anything, unless it is the part that tells most.

        >>> known = Codes([("N", "A-01"), ("S", "A-01"), ("N", "B2"), ("N", "4006381333931")])
        >>> [len(known.resembling(code)) for code in (("N", "[A1] Desk"), ("", "A-01"), ("N", ""), ("N", "4.0064E+12"))]
        [1, 2, 0, 1]
        """
        if not self._codes or not code[self._most_telling_part]:
            return []
        forms = tuple(map(_forms_like, code))
        first_words = tuple(part.split()[0] if part else part for part in code)
        return self._found(code, forms) or self._found(first_words, forms)

    @cached_property
    def _most_telling_part(self) -> int:
        variety = [len(set(parts)) for parts in zip(*self._codes, strict=True)]
        return variety.index(max(variety))

    def _found(self, code: Code, forms: tuple[Forms, ...]) -> list[Code]:
        """Those whose every part shares a form with this code's."""

        def keys(one: Code) -> Iterator[Code]:
            return product(*(of(part) for of, part in zip(forms, one, strict=True)))

        if forms not in self._indexes:
            index = defaultdict(list)
            for known in self._codes:
                for key in keys(known):
                    index[key].append(known)
            self._indexes[forms] = index
        return sorted({known for key in keys(code) for known in self._indexes[forms].get(key, ())})


def in_words(code: Code) -> str:
    return " / ".join(filter(None, code))


def spelling(part: str) -> str:
    """Without case and spaces."""
    return SPACES.sub("", unicodedata.normalize("NFKC", part).casefold())


def _spellings(part: str) -> set[str]:
    return {spelling(part)}


def _numbers(part: str) -> set[str]:
    """What a spreadsheet would make of it, with either decimal mark."""
    text = spelling(part)
    forms = {text}
    if number := DECIMAL.fullmatch(text):
        forms.add(f"{number[1].lstrip('0') or 0}.{(number[2] or '').rstrip('0')}".removesuffix("."))
    if GROUPED.fullmatch(text):
        forms.add(re.sub("[.,']", "", text))
    return forms


def _forms_like(part: str) -> Forms:
    if rounded := ROUNDED.fullmatch(spelling(part)):
        return _rounded_to(len(rounded[1] or ""))
    return _outlines if part else _anything


def _outlines(part: str) -> set[str]:
    """Without punctuation, and without the zeros before any number."""
    return {re.sub(r"[\W_]+|(?<![0-9])0+(?=[0-9])", "", spelling(part))}


def _anything(part: str) -> set[str]:
    return {""}


@cache
def _rounded_to(decimals: int) -> Forms:
    def rounded(part: str) -> set[str]:
        text = spelling(part)
        return {f"{float(text):.{decimals}e}" if text.isdecimal() else text.replace(",", ".")}

    return rounded
