"""A first guess at a specification, for a person to correct. What the rows leave open is left empty, to be asked."""

import re
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import polars as pl

from app.engine.series.clock import Frequency
from app.services.context import Context
from app.services.data import table_history
from app.services.data.check.findings import LOCATION_NAMES
from app.storage import datasets
from app.tables import ledgers
from app.tables.numbers import is_named_like_a_code
from app.tables.vocabulary import DESCRIPTION, DOCUMENT, core, names_a_quantity, words

MOST_ROWS = 2_000_000
MONEY = re.compile(
    r"amount|value|revenue|turnover|price|cost|margin|profit|discount|tax|vat$|total$|net$|gross$|umsatz|betrag|wert"
    r"|preis|erlos|montant|prix|valeur|chiffre|importe|precio|valor|importo|prezzo|bedrag|prijs|omzet|preco"
    r"|^(eur|usd|gbp|chf|lcy)$"
)
NOT_SOLD = re.compile(r"^(stock|balance|hand|inventory|bestand|returned|returns?|forecast|pack|per|min|max|in)$")
DEMAND = re.compile(r"^(demand|sold|absatz|bedarf|nachfrage|demande|demanda|cnt|count)$")
SALES = re.compile(r"^(sales?|volume|verkauf|ventes?|ventas?|vendite|verkoop|vendas?)$")
"""It may be units or money."""
ITEM = re.compile(r"^(sku|item|produ[ckit]|arti(c|kel|go)|material|matnr|part|stock ?code|ean|upc|gtin|asin|plu)")
GROUP = re.compile(r"group|gruppe|categor|kategorie|type|format|class|famil|division|department|brand|name$")
COUNTERPARTY = re.compile(r"customer|client|kunde|debitor|invoice|rechnung|voucher|receipt|order|beleg|line")
PERIODS: dict[str, Frequency] = {"week": "week", "woche": "week", "kw": "week", "month": "month", "monat": "month"}
PERIODS |= {"period": "week", "day": "day"}
OF_THE_SALE = ("date", "datum", "fecha", "data", "day", "week", "month", "period", "postingdate", "invoicedate")
HORIZONS = {"hour": 48, "day": 28, "week": 8, "month": 6}
DENSE = 0.3
"""A history of totals has a row for at least so many of its items and periods."""
MOST_GROUPS = 200
RISING_TOGETHER = 0.2


@dataclass(frozen=True)
class Guess:
    target: str = ""
    time: str = ""
    is_series: bool = False
    features: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    attributes: list[str] = field(default_factory=list)
    in_stock: str = ""
    frequency: Frequency = "day"
    horizon: int = HORIZONS["day"]


def guess_specification(context: Context, dataset: str) -> Guess:
    with context.database.read() as connection:
        stored = datasets.get(connection, dataset)
        edition = stored["revision"], stored["updated_at"]
        found = context.reviews.get(
            ("guess", dataset), lambda: guess(datasets.rows(connection, stored, 0, MOST_ROWS)), edition
        )
    return cast(Guess, found)


def guess(table: pl.DataFrame) -> Guess:
    times = _times(table)
    time, target = times[0] if len(times) == 1 else "", _target(table.drop(times))
    others = table.drop(*times, target, strict=False)
    features = [name for name in others.columns if not _is_money(name) or "price" in words(name)]
    if not times:
        return Guess(target, features=features)
    keys = _keys(others, table[times[0]])
    in_stock = next((one.name for one in others if core(one.name) == "instock" and _is_flag(one)), "")
    frequency = _frequency(table[times[0]])
    horizon = max(min(HORIZONS[frequency], table[times[0]].n_unique() // 3), 1)
    is_series = bool(keys) or not features
    return Guess(target, time, is_series, features, keys, _attributes(others, keys), in_stock, frequency, horizon)


def names_an_item(name: str) -> bool:
    """Or its place."""
    return _is_named_like_an_item(name) or _is_named_like_a_place(name)


def _times(table: pl.DataFrame) -> list[str]:
    """Several where it is not clear which is that of the sale."""
    dated = [column.name for column in table if column.dtype.is_temporal()]
    if dated:
        return [name for name in dated if core(name) in OF_THE_SALE] or dated
    numbered = [one.name for one in table if one.dtype in (pl.Int64, pl.String) and core(one.name) in PERIODS]
    return [name for name in numbered if table[name].n_unique() > 7]


def _target(table: pl.DataFrame) -> str:
    """The only column of the best kind: a quantity, else sales, else any count. It is never money."""
    if ledgers.system_of(table) and ledgers.SOLD not in table.columns:
        return ""
    amounts = [one for one in table if one.dtype.is_numeric() and one.count()]
    names = [one.name for one in amounts if not (_is_money(one.name) or _has_word(one.name, NOT_SOLD))]
    kinds = (
        [name for name in names if name == ledgers.SOLD],
        [name for name in names if names_a_quantity(name) or _has_word(name, DEMAND)],
        [name for name in names if _has_word(name, SALES)],
        [name for name in names if not (is_named_like_a_code(name) or names_an_item(name) or _is_flag(table[name]))],
    )
    best = next(filter(None, kinds), [])
    # A further count that has no telling name may be the units that those sales are the money of.
    is_unclear = best is kinds[2] and any(_divides(table[one], table[best[0]]) for one in kinds[3] if one not in best)
    return best[0] if len(best) == 1 and not is_unclear else ""


def _divides(units: pl.Series, sales: pl.Series) -> bool:
    """Whether the two are 0 together and rise together, as a count and its worth do."""
    pairs = pl.DataFrame([units, sales]).drop_nulls().cast(pl.Float64)
    count, worth = pairs.get_columns()
    return (
        bool(((count == 0) == (worth == 0)).all())
        and (pairs.select(pl.corr(*pairs.columns)).item() or 0) > RISING_TOGETHER
    )


def _keys(table: pl.DataFrame, time: pl.Series) -> list[str]:
    """The finest column that is named like an item, that of a place, and what else it takes to tell rows apart."""
    labels = [
        one.name
        for one in table
        if (one.dtype in (pl.String, pl.Int64) or is_named_like_a_code(one.name))
        and not (_is_flag(one) and not names_an_item(one.name))
        and not (_is_money(one.name) or names_a_quantity(one.name) or _has_word(one.name, COUNTERPARTY))
        and core(one.name) not in set(DOCUMENT) - set(DESCRIPTION)
    ]
    items = [name for name in labels if _is_named_like_an_item(name)]
    places = [name for name in labels if _is_named_like_a_place(name)]
    keys = [max(named, key=lambda name: table[name].n_unique()) for named in (items, places) if named]
    if not items:
        keys += [name for name in labels if core(name) in DESCRIPTION][:1]

    def tells_apart(names: list[str]) -> bool:
        return bool(table.select(*names, time).n_unique() == len(table))

    def completes(name: str) -> bool:
        items = table.select(*keys, name).n_unique()
        splits_them = not keys or items >= 2 * table.select(keys).n_unique()
        return splits_them and len(table) >= DENSE * items * time.n_unique() and tells_apart([*keys, name])

    if not tells_apart(keys) and not ledgers.system_of(table):
        further = [name for name in labels if name not in keys and core(name) not in DESCRIPTION]
        keys += [name for name in further if (keys or table[name].dtype == pl.String) and completes(name)][:1]
    return [name for name in table.columns if name in keys]


def _attributes(table: pl.DataFrame, keys: list[str]) -> list[str]:
    """The few groups that items keep to."""
    items = table.select(keys).n_unique() if keys else 0
    return [
        column.name
        for column in table
        if column.name not in keys
        and (_has_word(column.name, GROUP) or "dept" in words(column.name))
        and core(column.name) not in DESCRIPTION
        and 1 < column.n_unique() <= min(MOST_GROUPS, items // 2)
        and table.select(*keys, column).n_unique() == items
    ]


def _frequency(time: pl.Series) -> Frequency:
    if not time.dtype.is_temporal():
        return PERIODS[core(time.name)]
    days = np.unique(np.floor(table_history.column(time.drop_nulls().unique()).values))
    days_apart = np.median(np.diff(days)) if len(days) > 1 else 1
    if days_apart < 7:
        return "day"
    return "week" if days_apart < 28 else "month"


def _has_word(name: str, pattern: re.Pattern[str]) -> bool:
    return any(pattern.search(word) for word in words(name))


def _is_money(name: str) -> bool:
    return not names_a_quantity(name) and (_has_word(name, MONEY) or any(sign in name for sign in "$€£¥%"))


def _is_flag(column: pl.Series) -> bool:
    """Or a share."""
    return column.dtype == pl.Boolean or (column.dtype.is_numeric() and bool(column.is_between(0, 1).all()))


def _is_named_like_an_item(name: str) -> bool:
    is_item = ITEM.search(" ".join(words(name))) or (is_named_like_a_code(name) and len(words(name)) == 1)
    return bool(is_item) and core(name) != "id" and not _has_word(name, GROUP) and core(name) not in DESCRIPTION


def _is_named_like_a_place(name: str) -> bool:
    return bool(LOCATION_NAMES.search(name)) and not _has_word(name, GROUP) and not _has_word(name, NOT_SOLD)
