"""The layout of Frappe's Data Export, and so of ERPNext's.

Notes stand above the header, and rows that describe the fields below it. Those have a label in the first column,
which the data leaves empty. Each ID is wrapped in quotes that are no part of it.
"""

import polars as pl

from app.tables import cells

HEADER = "Column Labels:"


def is_header(names: list[str]) -> bool:
    return names[:1] == [HEADER]


def data_of(body: pl.DataFrame, names: list[str], rows: pl.Series) -> tuple[pl.DataFrame, list[str], pl.Series]:
    """The body, names and row numbers of the data alone."""
    is_data = cells.blank(body[:, 0])
    named = [place for place, name in enumerate(names) if place and name]
    columns = [body[:, place].filter(is_data) for place in named]
    columns = [
        cells.each(column, unquoted) if names[place] == "ID" and cells.is_raw(column) else column
        for place, column in zip(named, columns, strict=True)
    ]
    return pl.DataFrame(columns), [names[place] for place in named], rows.filter(is_data)


def unquoted(ids: pl.Series) -> pl.Series:
    return ids.str.replace('^"(.*)"$', "${1}")
