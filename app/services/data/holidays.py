"""The public holidays of each item of a series, from the `holidays` package.

It is imported only when a model asks for holidays, so that no other process pays for it at its start.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import MAXYEAR, MINYEAR
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Annotated, NamedTuple

import numpy as np
import polars as pl

from app.engine.arrays import Ints
from app.engine.options import Options
from app.engine.series.clock import EPOCH
from app.engine.series.panel import Holidays, Panel
from app.errors import Invalid, Notice, listing
from app.services.serving.items import one_error
from app.tables.types import as_text

FIELD = "series.holidays"
LANGUAGE = "en_US"
"""Left to itself, the package names holidays in the language of the process's locale."""
OF_ONE_YEAR = re.compile(r" \(estimated\)|, estimated(?=\))| \(substituted from [^)]*\)")
"""The package marks a lunar holiday whose date is not confirmed, and names a bridge day for the day worked instead."""
MOST_REGIONS = 2 / 3
"""A holiday of so many of a country's regions is one that its buyers expect."""


class HolidayColumn(Options):
    column: str
    """It holds codes such as `DE` or `US-CA`. An item has the holidays of the latest that it was given."""


HolidaySource = Annotated[
    str | HolidayColumn, one_error('Give a code such as "DE" or "US-CA", or a column as in `{"column": "country"}`')
]


class Region(NamedTuple):
    country: str
    subdivision: str = ""


def refuse_unknown_region(code: str, place: str = "") -> None:
    if _region(code) is None:
        detail = f"{code!r}{place} is no country or region whose holidays are known. {_remedy(code)}"
        raise Invalid("unknown_region", detail, field=FIELD)


def holidays_of(
    source: str | HolidayColumn, items: pl.DataFrame, panel: Panel, *, training: bool
) -> tuple[Holidays, list[Notice]]:
    """After training an unknown code only warns, as one mistyped row must not stop the orders of all items."""
    if not panel.clock.dated:
        detail = "Holidays fall on dates, and `time` holds period numbers. Use dates, or leave `holidays` out."
        raise Invalid("holidays_need_dates", detail, field=FIELD)
    if isinstance(source, str):
        codes = pl.Series([source] * len(items))
        place = ""
    else:
        codes = as_text(items[source.column]).fill_null("")
        place = f" in column {source.column!r}"
    distinct, code_number = np.unique(codes.to_numpy(), return_inverse=True)
    region_of = {code: _region(code) for code in distinct.tolist()}
    unknown = [code for code, region in region_of.items() if code and region is None]
    if unknown and training:
        refuse_unknown_region(unknown[0], place)

    warnings = []
    if without := int((codes == "").sum()):
        detail = f"{without} items have no code{place}, so no holidays count for them. Give each one such as 'DE'."
        warnings.append(Notice(code="no_holidays", detail=detail))
    if unknown:
        detail = f"No holidays are known for {listing(unknown)}{place}, so none count there. {_remedy(unknown[0])}"
        warnings.append(Notice(code="no_holidays", detail=detail))

    regions = list(dict.fromkeys(region_of.values()))
    region_number = np.array([regions.index(region) for region in region_of.values()])
    years = _years(panel)
    days = tuple({} if region is None else _days(region, years) for region in regions)
    for region in filter(None, regions):
        warnings += _gaps(region, years, training=training)
    return Holidays(region_number[code_number], days), warnings


def _gaps(region: Region, years: range, *, training: bool) -> Iterator[Notice]:
    """What the package lacks for the years in use, and what a country's code leaves to its regions."""
    name, own = "-".join(filter(None, region)), _days(region, years)
    covered = {
        EPOCH.year + int(year) for days in own.values() for year in days.astype("M8[D]").astype("M8[Y]").view(int)
    }
    if empty := [str(year) for year in years[1:-1] if year not in covered]:
        detail = f"No holidays are known for {name!r} in {', '.join(empty)}. Give those that matter as a feature."
        yield Notice(code="no_holidays", detail=detail)
    if training and not region.subdivision and (parts := _subdivisions(region.country)):
        last = years[-2:-1]
        shared = {day for days in _days(region, last).values() for day in days.tolist()}
        regional = Counter(
            holiday
            for part in parts
            for holiday, days in _days(Region(region.country, part), last).items()
            if shared.isdisjoint(days.tolist())
        )
        if lacking := [holiday for holiday, count in regional.items() if count >= MOST_REGIONS * len(parts)]:
            detail = (
                f"{name!r} has only the holidays of the whole country, and lacks {listing(lacking, 5)}, which most "
                f"of its regions keep. Give one of them: {listing((f'{name}-{part}' for part in parts), 6)}."
            )
            yield Notice(code="regional_holidays", detail=detail)


def _years(panel: Panel) -> range:
    """Those of the history and the horizon, and one more at each end."""
    ends = panel.clock.start_of(panel.first + np.array([0, panel.supplied.shape[1]]))
    first, last = np.floor(ends).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + EPOCH.year
    return range(max(first - 1, MINYEAR), min(last + 1, MAXYEAR) + 1)


@lru_cache(1024)
def _days(region: Region, years: range) -> dict[str, Ints]:
    import holidays

    calendar = holidays.country_holidays(region.country, region.subdivision or None, years, language=LANGUAGE)
    days = defaultdict(set)
    for day in calendar:
        for name in calendar.get_list(day):
            days[OF_ONE_YEAR.sub("", name)].add((day - EPOCH).days)
    return {name: np.array(sorted(days[name]), dtype=np.int64) for name in sorted(days)}


def _region(code: str) -> Region | None:
    """Case does not matter, and a country may go by its code of three letters.

    >>> _region("us-ca"), _region("DEU"), _region("DE-XX")
    (Region(country='US', subdivision='CA'), Region(country='DE', subdivision=''), None)
    """
    country, dash, subdivision = code.strip().upper().partition("-")
    if country not in _countries():
        return None
    country = _countries()[country]
    if not dash:
        return Region(country)
    return next((Region(country, own) for own in _subdivisions(country) if own.upper() == subdivision), None)


def _remedy(code: str) -> str:
    """The code that was likely meant, or else those to choose from.

    >>> _remedy("Germany"), _remedy("US-Californa"), _remedy("en_GB")
    ("Did you mean 'DE'?", "Did you mean 'US-CA'?", "Did you mean 'GB'?")
    """
    import holidays
    from holidays.registry import COUNTRIES

    text = code.strip().upper()
    country, _, subdivision = re.sub(r"[_/ ]", "-", text, count=1).partition("-")
    if country in _countries():
        country = _countries()[country]
        names = {own: own for own in _subdivisions(country)} | getattr(holidays, country).subdivisions_aliases
        meanings = {name.upper(): f"{country}-{own}" for name, own in names.items()}
        close = get_close_matches(subdivision, meanings, n=1)
        choices = [country, *(f"{country}-{own}" for own in _subdivisions(country))]
        return f"Did you mean {meanings[close[0]]!r}?" if close else f"Choose from: {listing(choices, most=60)}."
    meanings = _countries() | {name.upper(): own for name, own, *_ in COUNTRIES.values()}
    close = [subdivision] if subdivision in meanings else get_close_matches(text, meanings, n=1)
    return f"Did you mean {meanings[close[0]]!r}?" if close else "Give an ISO 3166 code, such as 'DE' or 'US-CA'."


@cache
def _countries() -> dict[str, str]:
    """From each code that a country goes by, to that of two letters."""
    from holidays.registry import COUNTRIES

    return {code: codes[0] for _, *codes in COUNTRIES.values() for code in codes}


def _subdivisions(country: str) -> tuple[str, ...]:
    import holidays

    return tuple(getattr(holidays, country).subdivisions)
