"""Dates and times as people and programs write them."""

import re

import polars as pl

from app.tables.cells import EXACT, where
from app.tables.options import DateOrder

MONTHS = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
MONTH_NUMBERS = {
    name[:length]: number for number, names in enumerate(MONTHS, 1) for name in names.split() for length in (3, 4, 5, 9)
}
del MONTH_NUMBERS["jui"]

TIME = (
    r"(?:t|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|(?:utc|gmt)?[+-][0-9]{1,2}(?::?[0-9]{2})?|[a-z]{3,4})?$"
)
WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
YEAR, ANY_YEAR, TWO = r"(?P<year>[1-9][0-9]{3})", r"(?P<year>[1-9][0-9]{3}|[0-9]{2})", "[0-9]{1,2}"
DAY, MONTH, NAME = rf"(?P<day>{TWO})(?:st|nd|rd|th|er)?", rf"(?P<month>{TWO})", r"(?P<month>\p{L}{3,9})\.?"
WEEK, MARK = rf"(?:w|wk|week|kw|cw) ?(?P<week>{TWO})", r"(?:[-/]|\. ?)"
LIKELY_YEAR = r"(?P<year>19[5-9][0-9]|20[0-9]{2})"
CLEAR = (
    rf"{YEAR}(?:{MARK}|年){MONTH}(?:{MARK}|月){DAY}[日.]?",
    rf"{DAY}(?:\.? |[-/.]| de ){NAME}(?:,? |[-/]| de ){ANY_YEAR}",
    rf"{NAME}[ -]{DAY}(?:,? |-){YEAR}",
    rf"{LIKELY_YEAR}(?:-|/|m|-m)(?P<month>[0-9]{{2}})",
    rf"(?P<month>[0-9]{{2}})/{LIKELY_YEAR}",
    rf"{NAME}[ /-]{LIKELY_YEAR}",
    rf"{LIKELY_YEAR}[ /-]?{WEEK}(?:-(?P<weekday>[1-7]))?",
    rf"{WEEK}[ /.-]{LIKELY_YEAR}",
)
ORDERED: dict[DateOrder, str] = {
    "dmy": rf"{DAY}{MARK}{MONTH}{MARK}{ANY_YEAR}",
    "mdy": rf"{MONTH}{MARK}{DAY}{MARK}{ANY_YEAR}",
    "ymd": rf"(?P<year>[0-9]{{2}}){MARK}(?P<month>[0-9]{{2}}){MARK}(?P<day>[0-9]{{2}})",
}
LOOKALIKES = (
    rf"{LIKELY_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}})",
    rf"{NAME}(?:-| ?')(?P<year>[0-9]{{2}})",
    rf"(?P<month>[0-9]{{1,2}})[./-]{LIKELY_YEAR}",
)
"""These could as well be codes or amounts, so they count only where dates are expected."""
PERIOD_MARK = r"(?:w|wk|week|kw|cw|s|m|p|per)"
PERIOD_CODES = (
    rf"(?:fy ?)?{LIKELY_YEAR}(?:[-/._ ]? ?{PERIOD_MARK} ?|[-/._ ])0?(?P<number>{TWO})",
    rf"fy ?(?P<year>[0-9]{{2}})[-/._ ]?{PERIOD_MARK} ?(?P<number>{TWO})",
    rf"(?:{PERIOD_MARK} ?)?0?(?P<number>{TWO})[-/._ ](?:fy ?)?{LIKELY_YEAR}",
    rf"{LIKELY_YEAR}0?(?P<number>[0-9]{{2}})",
)
"""A week or a month of a year. Only a model's frequency tells which."""
MONTH_ONLY = r"^(?:[0-9]{4}[-/][0-9]{2}|[0-9]{1,2}[-/.][0-9]{4}|\p{L}+\.?[ /'-]+[0-9]{2,4})$"
WEEK_NAME = re.compile(r"(?i)week|woche|semaine|semana|settimana|\b(wk|kw|cw|uge|uke|vecka)\b")
QUICK_FORMS = ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S%.f")
SERIALS = (20_000, 73_000)
"""Excel's numbers for the days from 1954 to 2099."""
DATE_NAME = re.compile(r"(?i:\b(date|datum|fecha)\b|^(day|week|month|period|time|timestamp)$)|[a-z]Date$")


def is_named_like_one(name: str) -> bool:
    return DATE_NAME.search(name.replace("_", " ")) is not None


def period_codes(values: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The year and the number of each code, or null. As a decimal, a code may have lost its last zeros.

    >>> [one.to_list() for one in period_codes(pl.Series(["202601", "2026/48", "048.2026", "FY26 P3", "2026-54"]))]
    [[2026, 2026, 2026, 2026, None], [1, 48, 48, 3, None]]
    """
    if values.dtype.is_float():
        forms = ("{:.0f}" if one % 1 == 0 else "{:.2f}" if one > 100 else "{:.4f}" for one in values)
        values = pl.Series([form.format(one) for form, one in zip(forms, values, strict=True)], dtype=pl.String)
    text = values.cast(pl.String).str.to_lowercase().str.strip_suffix(EXACT)
    groups = [text.str.extract_groups(f"^{form}$").struct for form in PERIOD_CODES]
    year, number = (
        pl.select(pl.coalesce(group.field(part) for group in groups)).to_series().cast(pl.Int64)
        for part in ("year", "number")
    )
    is_code = (number <= 53).fill_null(False)
    return where(year + 2000 * (year < 100).cast(pl.Int64), is_code), where(number, is_code)


def are_week_codes(text: pl.Series) -> bool:
    """Whether cells such as 2026-01 or 48.2026 are weeks, by their column's name or a number that no month has."""
    if not text.head(20).str.contains(r"^(?:[0-9]{4}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{4})\W?$").all():
        return False
    _, number = period_codes(text)
    is_named = WEEK_NAME.search(text.name.replace("_", " ")) is not None
    # An amount such as 2019.25 has the same form, so decimals must also come in a row.
    in_a_row = number.n_unique() > 12 or not text.str.contains(".", literal=True).all()
    return not number.null_count() and (is_named or ((number > 12).any() and in_a_row))


def parse(text: pl.Series, order: DateOrder | None, *, expected: bool = False) -> pl.Series:
    """Null for each cell that is no time. Without an `order`, one such as 03/04/2025 is none.

    The clock time stays as written and its zone is dropped, since demand follows the local hour.

    >>> [str(one) for one in parse(pl.Series(["3 Feb 25", "2025-W02", "2/3/2025 1:05 PM +01:00", "1E5"]), "mdy")]
    ['2025-02-03 00:00:00', '2025-01-06 00:00:00', '2025-02-03 13:05:00', 'None']
    """
    if text.str.contains(r"^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}([ T][0-9:.]{8,})?$").all():
        for form in QUICK_FORMS:
            if (quick := text.str.to_datetime(form, time_unit="us", strict=False)).null_count() == text.null_count():
                return quick
    lower = text.str.to_lowercase().str.replace_all("[\xa0\u202f]", " ").str.strip_suffix(EXACT)
    day = lower.str.replace(TIME, "").str.replace(WEEKDAY, "")
    forms = [*CLEAR, *([ORDERED[order]] if order else []), *(LOOKALIKES if expected else [])]
    found = [_days(day.str.extract_groups(f"^{form}$")) for form in forms if day.str.contains(f"^{form}$").any()]
    if expected:
        serial = day.str.replace(",", ".").cast(pl.Float64, strict=False)
        seconds = ((where(serial, serial.is_between(*SERIALS)) - 25_569) * 86_400).round().cast(pl.Int64)
        found.append((seconds * 1_000_000).cast(pl.Datetime("us")))
    days = pl.select(pl.coalesce(pl.Series([None] * len(text), dtype=pl.Datetime("us")), *found)).to_series()
    return (days + _time_of_day(lower) if lower.str.contains(":").any() else days).alias(text.name)


def has_zone(text: pl.Series) -> bool:
    timed = text.filter(text.str.contains(":", literal=True)).str.to_lowercase()
    return len(timed) > 0 and timed.str.extract_groups(TIME).struct.field("zone").count() > 0


def offsets(text: pl.Series) -> pl.Series:
    """The seconds by which each time is ahead of UTC. Null where it does not say, or gives only a zone's letters.

    >>> offsets(pl.Series(["2026-01-05T10:00Z", "5.1.2026 10:00 -03:30", "2026-01-05 10:00 CST"])).to_list()
    [0, -12600, None]
    """
    zone = text.str.to_lowercase().str.extract_groups(TIME).struct.field("zone").replace(["z", "utc", "gmt"], "+0")
    sign, hours, minutes = zone.str.extract_groups(r"([+-])([0-9]{1,2}?):?([0-9]{2})?$").struct.unnest()
    seconds = 3600 * hours.cast(pl.Int64) + 60 * minutes.cast(pl.Int64).fill_null(0)
    return seconds * (sign + "1").cast(pl.Int64)


def _days(groups: pl.Series) -> pl.Series:
    parts = groups.struct.unnest()
    year = pl.col("year").cast(pl.Int32)
    year = pl.when(year < 70).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    if "week" in parts.columns:
        weekday = pl.col("weekday").fill_null("1") if "weekday" in parts.columns else pl.lit("1")
        day = pl.format("{}-{}-{}", year, "week", weekday).str.to_date("%G-%V-%u", strict=False)
    else:
        month = pl.col("month").replace({name: str(number) for name, number in MONTH_NUMBERS.items()})
        written = pl.format("{}-{}-{}", year, month, "day" if "day" in parts.columns else pl.lit("1"))
        day = written.str.to_date("%Y-%m-%d", strict=False)
    return parts.select(day.cast(pl.Datetime("us"))).to_series()


def _time_of_day(text: pl.Series) -> pl.Series:
    hour, minute, second = (pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hour", "minute", "second"))
    valid = (hour < pl.when(pl.col("half").is_null()).then(24).otherwise(13)) & (minute < 60) & (second < 60)
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * pl.col("half").str.starts_with("p"))
    micro = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    since = pl.duration(hours=hour, minutes=minute, seconds=second, microseconds=micro, time_unit="us")
    return text.str.extract_groups(TIME).struct.unnest().select(pl.when(valid).then(since)).to_series()
