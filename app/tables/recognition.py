"""Gives each column of text its type. One decimal mark and one order of dates should serve a whole file."""

from dataclasses import dataclass
from typing import cast

import polars as pl

from app.errors import Invalid, Pointer, listing
from app.tables import asides, cells, dates, numbers, vocabulary
from app.tables.cells import EXACT, refuse_cells, where
from app.tables.options import Decimal, ReadingContext
from app.tables.spellings import KINDS, Spelling, ValueKind, is_placeholder, spellings
from app.tables.types import DTYPES, ColumnType, as_text, type_of

PROBE = 200
MOSTLY = 0.75
DOTTED = r"^[0-9]{1,2}\.[0-9 ]+\."
UNSURE_DATE = rf"^[0-9]+(?:[.,][0-9]+)?{EXACT}?$|^\p{{L}}+\.?-[0-9]{{2}}$"
"""It might be something else in any column."""
CODE_LIKE = r"^[0-9]{4}-[0-9]{2}$|^[0-9]{1,2}[-.][0-9]{1,2}[-.][0-9]{2}$"
"""It might be a code, in a column that is not named like a date."""
OPTIONS = {"number": "decimal", "time": "date_order"}
WORDS = {"boolean": "true or false", "number": "a number", "time": "a date"}


@dataclass(frozen=True)
class Found:
    """The spellings of one kind that read the most of a column. More than one means that it is ambiguous."""

    best: list[Spelling]
    share: float
    telling: bool
    """Whether another spelling would have read less, so that this column shows the file's convention."""


def recognised(
    columns: list[pl.Series], wanted: dict[str, ColumnType | None], rows: pl.Series, context: ReadingContext
) -> pl.DataFrame:
    """`wanted` has the types that are already known. It empties `columns` as it goes, to save memory.

    The table ends with its asides.
    """
    missing = context.listed("missing")
    for place, column in enumerate(columns):
        if not cells.is_raw(column) and _must_change(column, wanted.get(column.name)):
            exact = as_text(column) + (EXACT if column.dtype.is_float() else "")
            columns[place] = column = exact.alias(column.name)
        if missing and cells.is_raw(column):
            columns[place] = where(column, ~cells.each(column, lambda text: text.is_in(missing)))
        elif missing:
            columns[place] = where(column, ~as_text(column).is_in(missing))
    found = {c.name: _surveyed(c, wanted.get(c.name), context) for c in columns if cells.is_raw(c)}
    for kind, option in OPTIONS.items():
        shown = {one.best[0].convention for one in found.values() if one and one.telling and one.best[0].kind == kind}
        shown |= {context.read_as["decimal"]} if option == "decimal" and context.read_as.get("decimal") else set()
        context.read_as.pop(option, None)  # type: ignore[misc]
        if convention := _asked(kind, context) or (shown.pop() if len(shown) == 1 else None):
            context.read_as[option] = convention  # type: ignore[literal-required]
    is_list = any(one and one.share < 1 for one in found.values()) and vocabulary.is_list(columns)
    typed, lost = [], asides.of_rows(rows, context.uneven_rows)
    while columns:
        column = columns.pop(0)
        if column.name in found:
            converted = _converted(column, found[column.name], wanted.get(column.name), rows, context, is_list=is_list)
            lost += asides.of_column(column, converted)
            column = converted
        typed.append(_fitted(column, wanted.get(column.name), rows, context))
    return pl.DataFrame([*typed, *lost])


def _must_change(column: pl.Series, wanted: ColumnType | None) -> bool:
    if wanted is None:
        return column.dtype.is_integer() and dates.is_named_like_one(column.name)
    return KINDS.get(wanted) != KINDS[type_of(column)]


def _asked(kind: str, context: ReadingContext) -> str | None:
    given: str | None = getattr(context.asked, OPTIONS[kind]) if kind in OPTIONS else None
    if kind == "time":
        return given or context.settled.get("date_order")
    return given and {"point": ".", "comma": ","}.get(given, given)


def _surveyed(column: pl.Series, wanted: ColumnType | None, context: ReadingContext) -> Found | None:
    if wanted == "text":
        return None
    text = cells.values(column)
    if text.head(PROBE).is_empty() or (text := text.filter(~_placeholders(text))).is_empty():
        return (
            None
            if wanted is None
            else Found([Spelling(KINDS[wanted], "." if KINDS[wanted] == "number" else None)], 1, False)
        )
    if wanted is not None:
        return _fit(KINDS[wanted], text, context, expected=True)
    if dates.are_week_codes(text) or numbers.are_dotted_codes(text):
        return None
    probe = text.gather_every(len(text) // PROBE + 1)
    tries: list[tuple[ValueKind, bool]] = [("boolean", False), ("number", False), ("time", False)]
    if not probe.str.contains("[0-9]").any():
        del tries[1:]
    elif dates.is_named_like_one(column.name) or column.name == context.read_as.get("period_column"):
        tries.insert(0, ("time", True))
    partial = None
    for kind, expected in tries:
        if _fit(kind, probe, context, expected=expected).share >= MOSTLY / 2:
            if (found := _fit(kind, text, context, expected=expected)).share == 1:
                return found
            if not expected and (partial is None or found.share > partial.share):
                partial = found
    return partial if partial and partial.best else None


def _placeholders(text: pl.Series) -> pl.Series:
    may_be = text.str.starts_with("000") | ((text.str.len_bytes() <= 7) & ~text.str.contains("[0-9]$"))
    return is_placeholder(text) if may_be.any() else may_be


def _fit(kind: ValueKind, text: pl.Series, context: ReadingContext, *, expected: bool) -> Found:
    ways = list(spellings(kind, text, expected=expected))
    if (asked := _asked(kind, context)) and ways[0].convention:
        ways = [Spelling(kind, asked, expected and kind == "time")]
    results = {way: way.parse(text) for way in ways}
    most = max((result.count() for result in results.values()), default=0)
    best = [way for way, result in results.items() if result.count() == most]
    telling = len(best) < len(ways) or (kind == "number" and text.head(1000).str.contains(r"\.[0-9]+$").any())
    if kind == "time" and len(best) > 1:
        best = _likeliest_orders(text, {way: results[way] for way in best})
    if best and all(results[way].equals(results[best[0]]) for way in best[1:]):
        return Found(best[:1], most / len(text), telling and len(best) == 1 and most == len(text))
    return Found(best, most / len(text), False)


def _likeliest_orders(text: pl.Series, results: dict[Spelling, pl.Series]) -> list[Spelling]:
    """Only the day comes first with points. The year rarely does, unless any other reading spreads over decades."""
    years = {way: result.dt.year().n_unique() for way, result in results.items()}
    usual = [way for way in results if way.convention != "ymd"]
    if text.str.contains(DOTTED).all():
        return usual[:1]
    return (
        list(results)
        if years[usual[0]] >= 3 * min(years.values()) and years[usual[0]] > years[[*results][-1]]
        else usual
    )


def _chosen(found: Found, column: pl.Series, rows: pl.Series, context: ReadingContext) -> Spelling:
    first = found.best[0]
    if len(found.best) == 1:
        return first
    option = OPTIONS[first.kind]
    convention = context.read_as.get(option)
    if convention is None and context.settled.get("delimiter") == context.read_as.get("delimiter"):
        convention = context.settled.get(option)
    if way := next((way for way in found.best if way.convention == convention), None):
        context.read_as[option] = convention  # type: ignore[literal-required]
        return way
    one, *others = (cells.each(column, way.parse) for way in found.best)
    other = next(other for other in others if not other.equals(one))
    place = int((one != other).arg_true()[0])
    cell = f"Column {column.name!r} has {column[place]!r} in row {context.sheet_row(rows[place])}"
    if first.kind == "time":
        code, remedy = "ambiguous_date", " or ".join(f"date_order={way.convention}" for way in found.best)
        one, other = one.dt.date(), other.dt.date()
    else:
        code, remedy = "ambiguous_number", "`decimal=.` or `decimal=,`"
        text = cells.values(column)
        # No program writes both 950 and 1.400 unless the point sets off thousands.
        mixed = text.str.contains(r"\.[0-9]{2}0").any() and not text.str.contains(".", literal=True).all()
        if context.read_as.get("delimiter", ",") == "," and not mixed and not text.str.contains(",").any():
            context.warn(
                "decimal_assumed", f"{cell}, read as {one[place]}. If that is {other[place]:.0f}, give `decimal=,`."
            )
            return first
    detail = f"{cell}, which could be {one[place]} or {other[place]}. Say which with {remedy}."
    pointer = Pointer(field=option, row=rows[place], sheet_row=context.sheet_row(rows[place]), column=column.name)
    raise Invalid(code, detail, errors=[pointer | {"detail": detail}])


def _converted(
    column: pl.Series,
    found: Found | None,
    wanted: ColumnType | None,
    rows: pl.Series,
    context: ReadingContext,
    *,
    is_list: bool,
) -> pl.Series:
    def unchanged() -> pl.Series:
        return cells.each(column, lambda text: text.str.strip_suffix(EXACT))

    if found is None:
        return unchanged()
    # A column that is not all of one kind need not be settled: it will be refused, or stay text.
    way = _chosen(found, column, rows, context) if found.share == 1 else found.best[0]
    typed = cells.each(column, way.parse)
    whole = way.kind == "number" and numbers.are_whole(cells.values(column), typed, cast(Decimal, way.convention))
    # Among codes, 1.1 and 1.10 are two. But 7.0 is what some programs make of 7.
    is_code = wanted is None and way.kind == "number" and not whole and numbers.is_named_like_a_code(column.name)
    if is_code and ((typed % 1 != 0).any() or asides.merges_spellings(column, typed)):
        return unchanged()
    if typed.null_count() > column.null_count() and (unread := typed.is_null() & ~cells.blank(column)).any():
        # Among whole numbers, which may be codes, NA may be one too.
        may_be_codes = wanted is None and whole
        placeholders = cells.each(column, lambda text: is_placeholder(text) & ~((text == "NA") & may_be_codes))
        missing = placeholders.fill_null(False)
        if (bad := unread & ~missing).any():
            if wanted is None and typed.count() < MOSTLY * (typed.count() + int(bad.sum())):
                return unchanged()
            if may_be_codes or (is_list and wanted is None):
                _warn_of_words(column, bad, rows, context)
                return unchanged()
            other = {"number": "or give `decimal`, ", "time": "or give `date_order`, "}.get(way.kind, "")
            remedy = f"Correct it, {other}or give `missing` for a word that means no value, or `text={column.name}`."
            refuse_cells(column, bad, f"is not {WORDS[way.kind]}", remedy, rows, context.sheet_row(0))
        words = listing(cells.values(column.filter(missing)).unique().sort(), 3)
        context.warn("read_as_missing", f"Column {column.name!r} has {words} in {missing.sum()} cells, read as empty.")
    if way.kind == "time":
        _warn_of_dates(cells.values(column.head(1000)), typed, way, context)
    return typed.cast(pl.Int64) if whole else typed


def _warn_of_words(column: pl.Series, bad: pl.Series, rows: pl.Series, context: ReadingContext) -> None:
    if not cells.values(column.filter(bad)).str.contains("^[0-9]+$").all():
        place = bad.arg_true()[0]
        context.warn(
            "read_as_text",
            f"Column {column.name!r} was read as text because of {bad.sum()} of its cells, such as "
            f"{column[place][:80]!r} in row {context.sheet_row(rows[place])}. If it holds amounts or dates, correct "
            "them or give `missing`.",
        )


def _warn_of_dates(text: pl.Series, typed: pl.Series, way: Spelling, context: ReadingContext) -> None:
    if dates.has_zone(text):
        detail = f"Times in {text.name!r} keep their clock time. If that is not local, train with `series.timezone`."
        context.warn("zone_dropped", detail)
    surprises = [UNSURE_DATE, *([] if way.expected else [CODE_LIKE]), *([DOTTED] if way.convention == "mdy" else [])]
    if len(unsure := text.filter(text.str.contains("|".join(surprises)))):
        context.warn(
            "read_as_dates",
            f"Column {text.name!r} has cells like {unsure[0].removesuffix(EXACT)!r}, read as dates from "
            f"{typed.min()!s:.10} to {typed.max()!s:.10}. If that is wrong, give `date_order` or `text={text.name}`.",
        )


def _fitted(column: pl.Series, wanted: ColumnType | None, rows: pl.Series, context: ReadingContext) -> pl.Series:
    """A column that has been whole so far may go on with fractions. One of dates stays so."""
    if column.dtype.is_float():
        remedy = "Correct it, or leave the cell empty."
        refuse_cells(column, column.is_infinite(), "is not finite", remedy, rows, context.sheet_row(0))
        if wanted == "integer" and ((column % 1 == 0) & (column.abs() < 1e15)).all():
            return column.cast(pl.Int64)
    if column.dtype == pl.Datetime and wanted != "datetime":
        at_midnight = (column.to_physical() % 86_400_000_000 == 0).all()
        if wanted == "date" and not at_midnight:
            context.warn("time_dropped", f"Column {column.name!r} holds dates, so the new rows lose their time of day.")
        return column.dt.date() if at_midnight or wanted == "date" else column
    return column.cast(DTYPES[wanted]) if wanted in ("number", "datetime") else column
