"""What a spreadsheet's number format says about a cell, and the text that a table holds for such a cell."""

import re
from datetime import timedelta
from functools import lru_cache
from typing import cast

import polars as pl

from app.tables.numbers import CURRENCY

LITERAL = re.compile(r'"[^"]*"|\\.|[_*].|\[(?![hms]+\])[^\]]*\]')
FIRST_LIKELY_DAY = 20_000
"""Excel's number for a day in 1954."""


@lru_cache
def code_digits(number_format: str) -> int:
    """How many digits a format such as `00000` pads a code to, or 0."""
    return len(number_format) if re.fullmatch("0{3,40}", number_format) else 0


@lru_cache
def currency(number_format: str) -> str | None:
    """
    >>> [currency(one) for one in ("#,##0.00 [$€-407]", '"¥"#,##0', "[$CHF] 0.00", "[$-409]d-mmm")]
    ['€', '¥', 'CHF', None]
    """
    shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]", r" \1 ", number_format).replace("\\", "")
    return cast(str | None, pl.Series([shown]).str.extract(f"({CURRENCY})").item())


@lru_cache
def shows_only_time(number_format: str) -> bool:
    """
    >>> [shows_only_time(one) for one in ("[h]:mm", "mm:ss", "d/m/yy h:mm", '0 "hours"', "mmm")]
    [True, True, False, False, False]
    """
    fields = LITERAL.sub("", number_format.lower())
    return re.search(r"[hs]|\[m", fields) is not None and re.search(r"[dy#]|(?<![.0])0", fields) is None


def is_duration(span: timedelta) -> bool:
    """For a cell that shows only time. It may yet hold a full date, of which the format hides the day."""
    return span.days < FIRST_LIKELY_DAY


def duration_text(span: timedelta) -> str:
    """
    >>> duration_text(timedelta(days=1.5)), duration_text(timedelta(seconds=-90.25))
    ('36:00:00', '-00:01:30.250')
    """
    seconds, milliseconds = divmod(round(abs(span) / timedelta(milliseconds=1)), 1000)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    sign = "-" if span < timedelta(0) else ""
    fraction = f".{milliseconds:03}" if milliseconds else ""
    return f"{sign}{hours:02}:{minutes:02}:{seconds:02}{fraction}"
