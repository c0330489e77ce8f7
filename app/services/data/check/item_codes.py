"""Checks of what names an item, and of the unit that it is counted in."""

import re

import numpy as np
import polars as pl

from app.engine.arrays import Floats, Ints
from app.errors import counted, listing
from app.services.data.check.findings import Check, Finding

MOST_ROWS = 100_000
FEWEST_DOCUMENTS = 20
ONE_OFF_SHARE = 0.9
DOCUMENT_DAYS = 7
"""The lines of one order may be shipped over so many days."""
FEWEST_LIFETIMES = 3
"""The history must be so many times as long as that, for short lives to mean anything."""
UNIT_NAMES = re.compile(
    r"(?i)uom|\b(u/?m|me|bme|vme|meins|vrkme|unit of measure\w*( code)?)$|\bunit$|einheit|unit[éeà]$|unidad|eenheid"
)
OTHER_UNITS = re.compile(r"(?i)business|org|handling|currency")
UNIT_WORDS = re.compile(
    r"pcs?|pce|pieces?|ea|each|units?|nos|st|stk|stück|uds?|pz|un|box(es)?|bx|case|cs|ctn|carton|kar|pack|pk|pal(let)?"
    r"|dozens?|dz|kg|g|lb|oz|ml|l|ltr|m"
)
FEWEST_UNIT_WORDS = 0.6


def names_one_document(values: pl.Series, time: Floats, lifetime: float) -> bool:
    """Whether nearly every value is used at one time only, as an order number is."""
    rows = pl.DataFrame({"value": values, "time": time})
    if len(rows) > MOST_ROWS:
        rows = rows.filter(pl.col("value").hash() % (len(rows) // MOST_ROWS + 1) == 0)
    lives = rows.group_by("value").agg(pl.col("time").max() - pl.col("time").min())["time"].to_numpy()
    return len(lives) >= FEWEST_DOCUMENTS and bool((lives <= lifetime).mean() >= ONE_OFF_SHARE)


def check_keys(check: Check, table: pl.DataFrame, time: Floats, *, dated: bool) -> None:
    lifetime = DOCUMENT_DAYS if dated else 0
    if not check.wants("key_is_document") or np.ptp(time) < FEWEST_LIFETIMES * max(lifetime, 1):
        return
    keys = check.series.keys
    if found := [name for name in keys if names_one_document(table[name], time, lifetime)]:
        detail = (
            f"Nearly every value of the key {listing(found)} is used only once or within a few days, as an order "
            "number is. Each would be an item of its own. Take it out of `keys`, and name the product's column."
        )
        mend = check.by_training(keys=[name for name in keys if name not in found])
        check.report(Finding("key_is_document", detail, mend, refuses=True))


def check_case(check: Check, items: pl.DataFrame, latest_time: Floats) -> None:
    """Items whose keys differ only in case, spaces or leading zeros. They stay apart, as some systems mean them so."""
    keys = check.series.keys
    texts = [name for name in keys if items[name].dtype == pl.String]
    if not texts or not check.wants("codes_differ_in_case"):
        return
    folded = items.select(keys).with_columns(pl.col(texts).str.to_lowercase().str.replace_all(r"\s", ""))
    folded = folded.with_columns(pl.col(texts).str.replace(r"^0+([0-9]+)$", "${1}"))
    numbers = np.flatnonzero(folded.is_duplicated())
    if not len(numbers):
        return
    numbers = numbers[np.argsort(latest_time[numbers], kind="stable")]
    own_keys = items[numbers].select(pl.col(keys).exclude(pl.Date, pl.Datetime)).to_dicts()
    newest = dict(zip(folded[numbers].rows(), own_keys, strict=True))
    pairs = [(key, newest[alike]) for key, alike in zip(own_keys, folded[numbers].rows(), strict=True)]
    successors = [{"old": old, "new": new} for old, new in pairs if old != new]
    example = " and ".join(repr(" ".join(map(str, key.values()))) for key in successors[0].values())
    detail = (
        f"{len(numbers)} items have keys that differ only in case, spaces or leading zeros, such as {example}. Each is "
        "bought apart. If they are one item, make the latest spelling the others' successor with `series.successors`."
    )
    earlier = [one.model_dump(mode="json") for one in check.series.successors]
    mend = check.by_training(successors=[*earlier, *successors])
    check.report(Finding("codes_differ_in_case", detail, mend, items=np.sort(numbers)))


def check_units(check: Check, table: pl.DataFrame, item: Ints) -> None:
    """Quantities are summed as they stand, so each item needs one unit."""
    if not check.wants("mixed_units"):
        return
    for column in table.drop(check.time, *check.series.keys):
        if column.dtype != pl.String or not _holds_units(column):
            continue
        pairs = pl.LazyFrame({"item": item, "unit": column}).drop_nulls().unique().collect()
        pairs = pairs.with_columns(folded=pl.col("unit").str.to_lowercase()).unique(["item", "folded"])
        mixed = pairs.filter(pl.col("item").is_duplicated()).sort("item", "unit")
        if len(mixed):
            items = mixed["item"].unique(maintain_order=True).to_numpy()
            detail = (
                f"The {column.name!r} varies within {counted(len(items), 'item')}, as in "
                f"{listing(mixed.filter(item=items[0])['unit'], 3)}, and the quantities are summed as they stand. "
                "Upload the history with each item's quantities in the unit that you stock it in."
            )
            check.report(Finding("mixed_units", detail, check.by_uploading(), items=items))
            return


def _holds_units(column: pl.Series) -> bool:
    """By its name, or by its words. Single letters are as likely sizes."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", column.name)
    if UNIT_NAMES.search(name) and not OTHER_UNITS.search(name):
        return True
    words = set(column.gather_every(len(column) // 1000 + 1).drop_nulls().str.to_lowercase().str.extract(r"^(\p{L}*)"))
    known = [word for word in words if UNIT_WORDS.fullmatch(word)]
    return len(known) >= FEWEST_UNIT_WORDS * len(words) and any(len(word) > 1 for word in known)
