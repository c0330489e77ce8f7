"""The rows of a stored dataset, as a request would have had them in JSON."""

from typing import Any

import polars as pl

from app.errors import Invalid, NotFound
from app.services.context import Context
from app.storage import datasets
from app.tables.cells import where
from app.tables.types import as_text


def stored_table(context: Context, name: str, field: str) -> pl.DataFrame:
    """`field` is where the request names it."""
    with context.database.read() as connection:
        try:
            dataset = datasets.get(connection, name)
        except NotFound as absent:
            raise Invalid(absent.code, absent.detail, field=field) from None
        if field == "dataset":
            context.settings.check("items", dataset["rows"], field)
        context.settings.check("figures", dataset["rows"] * len(dataset["columns"]), field)
        return datasets.rows(connection, dataset)


def cells_by_name(table: pl.DataFrame, sources: dict[str, str], zero_as_empty: set[str]) -> list[dict[str, Any]]:
    """The cells by name, with the types that JSON would give them."""
    columns = []
    for name, source in sources.items():
        column = table[source].alias(name)
        if name in zero_as_empty:
            column = where(column, as_text(column).cast(pl.Float64, strict=False).ne_missing(0))
        is_text = column.dtype.is_temporal() or (name == "id" and column.dtype != pl.Int64)
        columns.append(as_text(column) if is_text else column)
    return pl.DataFrame(columns).to_dicts() if columns else [{}] * len(table)
