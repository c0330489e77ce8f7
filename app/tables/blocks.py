"""Reads a large CSV a block at a time, so that its cells are never all in memory as text."""

from collections.abc import Collection, Iterator

import polars as pl

from app.tables import asides, dates
from app.tables.numbers import is_named_like_a_code

BLOCK_BYTES = 1 << 24
SLICE_AFTER_READING = pl.QueryOptFlags(slice_pushdown=False)
"""So that rows are counted as they were when the header was found, empty ones included."""
WHOLE = r"^-?(?:0|[1-9][0-9]{0,14})$"
FRACTION = r"^-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:e[+-][0-9]{1,2})?$"
PLAIN_POINT = r"^-?0\.|\.(?:[0-9]{1,2}|[0-9]{4,})$"
"""A point that cannot be one that sets off thousands."""


def kinds_of(sample: pl.DataFrame, names: list[str], as_written: Collection[str]) -> dict[str, pl.DataType]:
    """Numbers where the sample has only the plainest. Other columns stay text, as categories where they repeat."""
    kinds: dict[str, pl.DataType] = {}
    for column, name in zip(sample, names, strict=True):
        may_be_plain = column.count() > 0 and name not in as_written and not dates.is_named_like_one(name)
        if may_be_plain and column.str.contains(WHOLE).all():
            kinds[column.name] = pl.Int64()
        elif (
            may_be_plain
            and not is_named_like_a_code(name)
            and column.str.contains(FRACTION).all()
            and column.str.contains(PLAIN_POINT).any()
            and not asides.merges_spellings(column, column.cast(pl.Float64))
        ):
            kinds[column.name] = pl.Float64()
        else:
            kinds[column.name] = _text_kind(column)
    return kinds


def read(text: bytes, delimiter: str, skip: int, kinds: dict[str, pl.DataType]) -> pl.DataFrame:
    """All rows but the first `skip`. A column whose numbers are not all plain after all is read again as text."""
    numbers = {name: kind for name, kind in kinds.items() if kind.is_numeric()}
    typed = [pl.col(name).cast(kind, strict=False) for name, kind in kinds.items()]
    checks = [_is_odd(pl.col(name), kind).alias(f"odd {name}") for name, kind in numbers.items()]
    parts, odd = [], dict[str, pl.DataType]()
    for block in _blocks(text, BLOCK_BYTES):
        cells = _scanned(memoryview(text)[block], delimiter, len(kinds)).slice(0 if block.start else skip)
        part = cells.select(*typed, *checks).collect(engine="streaming", optimizations=SLICE_AFTER_READING)
        parts.append(part.select(*kinds))
        if names := [name for name in numbers if name not in odd and part[f"odd {name}"].any()]:
            odd |= {c.name: _text_kind(c) for c in cells.select(names).collect(optimizations=SLICE_AFTER_READING)}
    if not odd:
        return pl.concat(parts)
    del parts
    return read(text, delimiter, skip, kinds | odd)


def cells_of(text: bytes, delimiter: str, width: int) -> pl.DataFrame:
    return _scanned(memoryview(text), delimiter, width).collect()


def _scanned(text: memoryview, delimiter: str, width: int) -> pl.LazyFrame:
    # Polars takes the number of columns from the first row, so one that is wide enough is put before the rest.
    schema = {f"c{place}": pl.String for place in range(width)}
    names = delimiter.join(f'"{name}"' for name in schema).encode()
    return pl.scan_csv(b"\n".join([names, text]), separator=delimiter, schema=schema)


def head(text: bytes, size: int) -> bytes:
    return text[next(_blocks(text, size))]


def _blocks(text: bytes, size: int) -> Iterator[slice]:
    """Each ends with a row, and so has an even number of quotes."""
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + size) + 1 or len(text)
        quotes = text.count(b'"', start, end) if text.find(b'"', start, end) >= 0 else 0
        while quotes % 2 and end < len(text):
            last, end = end, text.find(b"\n", end) + 1 or len(text)
            quotes += text.count(b'"', last, end)
        yield slice(start, end)
        start = end


def _is_odd(text: pl.Expr, kind: pl.DataType) -> pl.Expr:
    """Whole numbers could yet turn out to be codes, such as 007. A pattern would take several times as long to tell."""
    number = text.cast(kind, strict=False)
    padded = (text.str.starts_with("0") & (text.str.len_bytes() > 1)) | text.str.starts_with("-0")
    is_plain = number.is_finite() if kind.is_float() else ~padded & number.is_between(-(10**15), 10**15, "none")
    return text.is_not_null() & ~is_plain.fill_null(False)


def _text_kind(column: pl.Series) -> pl.DataType:
    return pl.Categorical(pl.Categories.random()) if 2 * column.n_unique() < len(column) else pl.String()
