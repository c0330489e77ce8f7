"""From a column for each period, or for each item, to a row for each quantity. An empty cell gives no row."""

import re

import numpy as np
import polars as pl

from app.errors import Invalid, listing
from app.tables import cells, dates, header, numbers, totals
from app.tables.cells import EXACT, folded, refuse_cells
from app.tables.layout import Sheet
from app.tables.options import ReadingContext
from app.tables.spellings import is_placeholder, looks_typed
from app.tables.totals import TOTAL
from app.tables.types import as_text

NUMBERED = r"(?i)^(?:d_|d|p|w|wk|week|period|day|month)? ?0*([0-9]{1,9})$"
CALENDAR_NAME = re.compile(r"(?i)year|quarter|month|week|weekday|day|jahr|monat|woche|kw")
PLACE_NAME = re.compile(r"(?i)(store|shop|site|branch|plant|location|warehouse|region|filiale|werk)(id|no|code)?")
LONG_FILE_NAME = re.compile(r"(?i)quantity|qty|units|menge|sku|item|product|article|artikel|material")
SAMPLE_ROWS = 50
ITEMS_HINT = "If there is a row for each date and a column for each item, give `layout=items`."


def by_period(sheet: Sheet, context: ReadingContext) -> Sheet:
    period = context.asked.period_column or context.settled.get("period_column", "period")
    context.read_as.update({"layout": "wide", "period_column": period})
    names = pl.Series(period, _as_written(sheet.table.columns, context))
    is_week = header.are_weeks(names, expected=context.columns.get(folded(period)) == "text")
    if is_week.any():
        _keep_as_codes(names.filter(is_week), context)
    periods = _periods(names, is_week)
    own_names = pl.Series(sheet.table.columns)
    wide = own_names.filter(periods.is_not_null()).to_list()
    sums = own_names.filter(names.str.contains(TOTAL)).to_list()
    keys = sheet.table.drop(*wide, *sums)
    if sums:
        context.warn("columns_skipped", f"Column {listing(sums)} was left out as a total.")
    if keys.width == 1 and dates.is_named_like_one(keys.columns[0]):
        context.warn("looks_like_items", f"Columns such as {wide[0]!r} were taken for periods. {ITEMS_HINT}")
    return _unpivoted(sheet, keys, wide, periods.drop_nulls(), "period_column", context)


def by_item(sheet: Sheet, context: ReadingContext) -> Sheet:
    item = context.asked.item_column or context.settled.get("item_column", "item")
    context.read_as.update({"layout": "items", "item_column": item})
    # Codes that are all numbers today may be joined by 007 or A1 in the next file.
    context.made_columns[item] = "text"
    table = sheet.table
    holds_numbers, holds_dates = _contents(table, context)
    time = _time_column(table, holds_dates, context)
    items = _item_columns(table.columns, time, holds_numbers, context)
    sums = totals.find_columns(table, items, _as_written(items, context)) if context.tidies() else []
    if sums:
        detail = f"Column {listing(sums)} was left out as a total."
        context.warn("columns_skipped", f"{detail} If it is an item, give `tidy=false`.")
    keys = table.drop(items)
    items = [name for name in items if name not in sums]
    if not items:
        detail = f"With `layout=items`, each item needs a column of numbers, and {listing(table.columns, 5)} are none."
        raise Invalid("no_items", f"{detail} Correct the cells, or leave out `layout`.", field="layout")
    if long := [name for name in items if LONG_FILE_NAME.fullmatch(name) or folded(name) in context.columns]:
        detail = f"Column {long[0]!r} is no item, so the file seems to have a row for each sale."
        raise Invalid("no_items", f"{detail} Give `layout=long`, or rename or remove the column.", field="layout")
    _warn_of_keys(keys, [name for name in keys.columns if name in holds_numbers and name != time], context)

    period = context.asked.period_column or context.settled.get("period_column", time)
    if period != time and period in keys.schema:
        raise Invalid("name_taken", f"The name {period!r} must be new. Give `period_column`.", field="period_column")
    context.read_as["period_column"] = period
    return _unpivoted(sheet, keys.rename({time: period}), items, pl.Series(item, items), "item_column", context)


def _unpivoted(
    sheet: Sheet, keys: pl.DataFrame, names: list[str], labels: pl.Series, option: str, context: ReadingContext
) -> Sheet:
    """`labels` has what each of the columns in `names` stands for, and `option` is the one that names it."""
    value = context.asked.value_column or context.settled.get("value_column", "quantity")
    context.read_as["value_column"] = value
    context.made_columns[value] = "integer"
    header.checked([labels.name, value])
    if labels.name == value or {labels.name, value} & set(keys.columns):
        detail = f"The names {labels.name!r} and {value!r} must be new. Give `{option}` or `value_column`."
        raise Invalid("name_taken", detail, field="value_column")
    renamed = context.read_as.get("renamed", {})
    if repeated := [renamed[name] for name in names if name in renamed]:
        raise cells.unreadable(f"The header has {listing(repeated)} more than once. Give each column its own name.")
    context.limits.check_table(len(sheet.table) * len(names), keys.width + 2)

    columns = [sheet.table[name] for name in names]
    values = pl.concat([_text(column).alias(value) for column in columns]).cast(pl.Categorical(pl.Categories.random()))
    missing, height = context.listed("missing"), len(sheet.table)
    bad = cells.each(values, lambda text: ~(looks_typed(text) | is_placeholder(text) | text.is_in(missing)))
    if bad.any():
        place = bad.arg_true()[0] // height
        remedy = "Correct it, or give `missing` for a word that means no value."
        if option == "item_column":
            remedy += f" If the column is no item, give `text={names[place]}`."
        own = bad.slice(place * height, height)
        refuse_cells(columns[place], own, "is not a number", remedy, sheet.rows, context.sheet_row(0))
    cell = np.arange(len(values)).reshape(len(names), height).T.ravel()
    cell = cell[values.is_not_null().to_numpy()[cell]]
    if not len(cell):
        raise Invalid("empty_file", "Every column of quantities is empty. Send at least one quantity.")
    if empty := len(values) - len(cell):
        context.warn("cells_skipped", f"{empty} empty cells gave no row. A series model takes that for no sales.")
    labels = labels.cast(pl.Categorical(pl.Categories.random())).gather(cell // height)
    table = pl.DataFrame([*(column.gather(cell % height) for column in keys), labels, values.gather(cell)])
    return Sheet(table, sheet.rows.gather(cell % height))


def _text(column: pl.Series) -> pl.Series:
    raw = column if cells.is_raw(column) else as_text(column) + EXACT * column.dtype.is_float()
    return cells.each(raw, lambda text: text)


def _as_written(names: list[str], context: ReadingContext) -> list[str]:
    return [context.read_as.get("renamed", {}).get(name, name) for name in names]


def _warn_of_keys(keys: pl.DataFrame, numeric: list[str], context: ReadingContext) -> None:
    """A column of store numbers looks like one of quantities."""
    settled = {*context.columns, *map(folded, context.listed("text"))}
    if guessed := [name for name in numeric if folded(name) not in settled and not cells.blank(keys[name]).all()]:
        detail = f"Column {listing(guessed)} holds numbers, and was kept as a column because of its name or place."
        context.warn("not_an_item", f"{detail} If it is an item, rename it, or move it to the right of the dates.")
    if keys.is_duplicated().any():
        detail = f"Several rows have the same {listing(keys.columns)}, and each was kept."
        context.warn("periods_repeated", f"{detail} If a column of numbers is a store or the like, name it in `text`.")


def _are_dates(text: pl.Series, *, expected: bool) -> pl.Series:
    readings = (dates.parse(text, order, expected=expected).is_not_null() for order in ("dmy", "mdy"))
    return pl.select(pl.any_horizontal(readings)).to_series()


def _keep_as_codes(weeks: pl.Series, context: ReadingContext) -> None:
    """The first twelve would pass for months, and may be the only ones that have quantities."""
    if context.columns.get(folded(weeks.name)) not in (None, "text"):
        detail = (
            f"Columns such as {weeks[-1]!r} are weeks, and the dataset has no such codes in {weeks.name!r}. "
            f"If its earlier columns were weeks too, upload them again with `text={weeks.name}`."
        )
        raise Invalid("columns_differ", detail)
    context.made_columns[weeks.name] = "text"


def _periods(names: pl.Series, is_week: pl.Series) -> pl.Series:
    """The text of the period that each name stands for, or null."""
    is_date = is_week | _are_dates(names, expected=True)
    periods = cells.where(names, is_date) if is_date.any() else names.str.extract(NUMBERED)
    if not periods.count():
        detail = f"With `layout=wide`, columns must be named by dates or period numbers, not {listing(names, 5)}."
        raise Invalid("no_periods", f"{detail} Correct the header, or give `header_row`. {ITEMS_HINT}", field="layout")
    first, last = periods.is_not_null().arg_true()[[0, -1]]
    among = names.slice(first, last - first).filter(periods.slice(first, last - first).is_null())
    if odd := among.filter(~among.str.contains(TOTAL)).to_list():
        detail = f"Column {odd[0]!r} stands among the periods, and is none. Correct or remove it."
        raise Invalid("no_periods", f"{detail} {ITEMS_HINT}")
    return periods


def _contents(table: pl.DataFrame, context: ReadingContext) -> tuple[set[str], list[str]]:
    """The columns that are empty or have numbers at either end, and those that have mostly dates there."""
    samples = [_text(_ends(column.drop_nulls())).drop_nulls().alias("text") for column in table]
    owners = pl.Series(table.columns).gather(np.repeat(np.arange(table.width), [len(one) for one in samples]))
    sample = pl.DataFrame({"name": owners, "text": pl.concat(samples)})
    sample = sample.filter(~is_placeholder(sample["text"]) & ~sample["text"].is_in(context.listed("missing")))
    text = sample["text"]
    is_number = numbers.parse(text, ".").is_not_null() | numbers.parse(text, ",").is_not_null()
    is_date = _are_dates(text, expected=False) & ~is_number
    shares = sample.select("name", number=is_number, date=is_date).group_by("name", maintain_order=True).mean()
    without_numbers = set(shares.filter(pl.col("number") == 0)["name"])
    return set(table.columns) - without_numbers, shares.filter(pl.col("date") > 0.5)["name"].to_list()


def _ends(column: pl.Series) -> pl.Series:
    """A new item may have a word such as `unlisted` until its first sale."""
    return pl.concat([column.head(SAMPLE_ROWS), column.slice(SAMPLE_ROWS).tail(SAMPLE_ROWS)])


def _time_column(table: pl.DataFrame, holds_dates: list[str], context: ReadingContext) -> str:
    given = context.asked.period_column or context.settled.get("period_column")
    if given and (found := cells.matching(given, table.columns)):
        return found
    named = [name for name in table.columns if dates.is_named_like_one(name) or CALENDAR_NAME.fullmatch(name)]
    # Of a year and a week, the finer is the period.
    named.sort(key=lambda name: -table[name].n_unique())
    if candidates := [*holds_dates, *named]:
        return candidates[0]
    first = _text(table[:, 0]).drop_nulls()
    counts_up = len(first) > 2 and (first.cast(pl.Int64, strict=False).diff().slice(1) == 1).fill_null(False).all()
    if counts_up or (_are_dates(first, expected=True) | header.are_weeks(first)).all():
        return first.name
    detail = f"With `layout=items`, one column must hold the dates, and none of {listing(table.columns, 5)} does."
    raise Invalid("no_periods", f"{detail} Name it in `period_column`.", field="period_column")


def _item_columns(names: list[str], time: str, holds_numbers: set[str], context: ReadingContext) -> list[str]:
    """The columns of numbers, less those that say where or when."""
    named_keys = {folded(name) for name in [time, *context.listed("text"), *context.listed("dates")]}
    made = {folded(context.read_as["item_column"]), folded(context.settled.get("value_column", ""))}
    named_keys |= context.columns.keys() - made

    def is_item(name: str) -> bool:
        plain = folded(name)
        is_key = plain in named_keys or CALENDAR_NAME.fullmatch(plain) or PLACE_NAME.fullmatch(plain)
        return name in holds_numbers and not is_key

    after_time = [name for name in names[names.index(time) :] if is_item(name)]
    return after_time or [name for name in names if is_item(name)]
