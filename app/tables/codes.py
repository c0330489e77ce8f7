"""The codes of items and suppliers, and which one a code means that another file has written differently."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import product

from app.tables.cells import INVISIBLE

Code = tuple[str, ...]
"""The labels of a key's parts. A supplier's name is a code of one part."""
Index = dict[Code, list[Code]]

SPACES = re.compile(rf"[\s{INVISIBLE}]+")
DECIMAL = re.compile(r"([0-9]+)(?:[.,]([0-9]+))?")
GROUPED = re.compile(r"[0-9]{1,3}(?:[.,'][0-9]{3})+")
ROUNDED = re.compile(r"[1-9](?:[.,]([0-9]+))?e\+[0-9]+")
"""How a spreadsheet shows a long number, as in 4.00638E+12."""


class Codes:
    """The codes that one file has.

    >>> known = Codes([("00101",), ("P013",), ("7.10",), ("7.100",)])
    >>> [known.matching((code,)) for code in ("101", "p 013", "7.10", "7.1", "P13")]
    [[('00101',)], [('P013',)], [('7.10',)], [('7.10',), ('7.100',)], []]
    """

    def __init__(self, codes: Iterable[Code]) -> None:
        self._codes = dict.fromkeys(codes)

    def __contains__(self, code: Code) -> bool:
        return code in self._codes

    def matching(self, code: Code) -> list[Code]:
        """Itself, or else those that differ only in case and spaces, or else also in a number's zeros."""
        if code in self._codes:
            return [code]
        return _found(self._by_spelling, _spellings, code) or _found(self._by_number, _numbers, code)

    def only(self, code: Code) -> Code | None:
        found = self.matching(code)
        return found[0] if len(found) == 1 else None

    def resembling(self, code: Code) -> list[Code]:
        """For a code that matches none: those that it may be. That is too little to take it for one of them."""
        if not all(code):
            return self._sharing_the_rest(code)
        if found := _found(self._by_outline, _mentions, code):
            return found
        if not any(ROUNDED.fullmatch(spelling(part)) for part in code):
            return []
        return [known for known in self._codes if all(map(_rounds_to, known, code))]

    def _sharing_the_rest(self, code: Code) -> list[Code]:
        """For a code with an empty part. If that is the part which tells most, it could be nearly any."""
        variety = [len(set(parts)) for parts in zip(*self._codes, strict=True)]
        if not variety or not code[variety.index(max(variety))]:
            return []
        return [known for known in self._codes if all(part in ("", own) for part, own in zip(code, known, strict=True))]

    @cached_property
    def _by_spelling(self) -> Index:
        return self._index(_spellings)

    @cached_property
    def _by_number(self) -> Index:
        return self._index(_numbers)

    @cached_property
    def _by_outline(self) -> Index:
        return self._index(lambda part: {_outline(part)})

    def _index(self, forms: Callable[[str], set[str]]) -> Index:
        index = defaultdict(list)
        for code in self._codes:
            for form in product(*map(forms, code)):
                index[form].append(code)
        return index


def in_words(code: Code) -> str:
    return " / ".join(filter(None, code))


def spelling(part: str) -> str:
    """Without case and spaces."""
    return SPACES.sub("", unicodedata.normalize("NFKC", part).casefold())


def _found(index: Index, forms: Callable[[str], set[str]], code: Code) -> list[Code]:
    return sorted({known for form in product(*map(forms, code)) for known in index.get(form, ())})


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


def _outline(part: str) -> str:
    return re.sub(r"[\W_]+|(?<![0-9])0+(?=[0-9])", "", spelling(part))


def _mentions(part: str) -> set[str]:
    """Its outline, and that of a code before a name, as in "[A1] Desk"."""
    return {_outline(part), *map(_outline, part.split()[:1])}


def _rounds_to(known: str, part: str) -> bool:
    rounded = ROUNDED.fullmatch(text := spelling(part))
    if rounded is None or not known.isdecimal():
        return spelling(known) == text
    return f"{float(known):.{len(rounded[1] or '')}e}" == text.replace(",", ".")
