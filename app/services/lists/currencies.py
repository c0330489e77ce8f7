"""Which currency a row's amounts are in."""

from collections.abc import Iterable

import polars as pl

from app.services.lists.columns import Meaning
from app.services.lists.stored import StoredList
from app.tables import vocabulary

Totals = dict[str | None, float]
"""By currency. None is the buyer's own, where amounts name none."""

CURRENCY = Meaning(
    "the currency", vocabulary.CURRENCY, fits=lambda stored, column: stored.table[column].dtype == pl.String
)
CODES = {"€": "EUR", "EURO": "EUR", "£": "GBP", "₹": "INR", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "LEI": "RON"}
CODES |= {"US$": "USD", "R$": "BRL", "A$": "AUD", "C$": "CAD", "NZ$": "NZD", "HK$": "HKD", "RMB": "CNY"}
SHARED_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN"),
    "¥": ("JPY", "CNY"),
    "KR": ("SEK", "NOK", "DKK"),
    "FR": ("CHF",),
    "RS": ("INR",),
}


def normalised(currency: str) -> str:
    """
    >>> [normalised(one) for one in ("€", " eur", "kr.", "$")]
    ['EUR', 'EUR', 'KR', '$']
    """
    written = currency.strip().upper().removesuffix(".")
    return CODES.get(written, written)


def meant_by(sign: str, codes: Iterable[str | None]) -> str:
    """A sign that several currencies share stands for the first of these that has it, or else for itself."""
    return next((code for code in codes if code and code in SHARED_SIGNS.get(sign, ())), sign)


def of_rows(stored: StoredList, column: str | None, amounts: Iterable[str]) -> pl.Series | None:
    """From the column of currencies, or else from the signs in the columns of amounts. None if no row has one."""
    found = [*([stored.text(column)] if column else []), *map(stored.currencies, amounts)]
    if not any(one.count() for one in found):
        return None
    written = pl.select(pl.coalesce(found)).to_series()
    return written.replace({one: normalised(one) for one in written.drop_nulls().unique()})


def totals(amounts: Iterable[tuple[float, str | None]]) -> Totals:
    """Amounts in different currencies are never added."""
    found: Totals = {}
    for amount, currency in amounts:
        if amount:
            found[currency] = found.get(currency, 0) + amount
    return found


def in_words(sums: Totals, decimals: int = 0) -> str:
    """
    >>> in_words({"EUR": 1234.5, "JPY": 7200}), in_words({None: 0.4}), in_words({})
    ('1,234 EUR + 7,200 JPY', '0.40', '0')
    """
    amounts = (f"{total:,.{2 if abs(total) < 1 else decimals}f} {currency or ''}" for currency, total in sums.items())
    return " + ".join(map(str.strip, amounts)) or "0"


def refusal_to_add(what: str, currencies: Iterable[str | None]) -> str:
    names = sorted(currency or "no named currency" for currency in currencies)
    return f"{what} would add up amounts in {', '.join(names[:-1])} and {names[-1]}."
