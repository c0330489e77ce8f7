"""Numbers as people and programs write them."""

import re

import polars as pl

from app.tables.cells import EXACT, where
from app.tables.options import Decimal

# A leading zero or a bare exponent marks a code such as 00123 or 1E5, which must stay text.
WHOLE = r"(?:0|[1-9][0-9]{0,14})"
PLAIN = rf"^-?{WHOLE}(?:\.[0-9]+)?(?:e[+-][0-9]+)?$"
CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|MXN|ZAR|AED|SAR|TRY|RUB|SGD|HKD"
CURRENCY = rf"(?:US|R|A|C|NZ|HK)?\p{{Sc}}|\b(?:{CODES}|kr|Kč|zł|Ft|Fr|Rs|lei)\b\.?"
CODE_NAME = re.compile(
    r"(?i)(^|[ _.-])(sku|code|item|part|article|product|id|no\.?|nr\.?|number|material|ref\.?|r[eé]f[eé]rence)$"
    r"|^(artikel|matnr|produit|c[oó]digo|referencia|art[ií]culo|producto|codice|articolo|artigo|produto)$|\wnummer$"
)


def is_named_like_a_code(name: str) -> bool:
    return CODE_NAME.search(name) is not None


def are_dotted_codes(text: pl.Series) -> bool:
    """Whether cells such as 90.750 are codes, whatever the file's decimal mark. A bare "number" may be a count."""
    if not is_named_like_a_code(text.name) or text.name.lower() == "number":
        return False
    return text.str.contains(r"^[0-9]+\.[0-9]{3}$").any()


def parse(text: pl.Series, decimal: Decimal) -> pl.Series:
    """Null for each cell that is no number with this decimal mark.

    >>> parse(pl.Series(["1.234,5 €", "(7)", "12-", "15 %", "1.5", "007"]), ",").to_list()
    [1234.5, -7.0, -12.0, 0.15, None, None]
    """
    if decimal == "." and text.str.contains(PLAIN).all():
        return text.cast(pl.Float64)
    bare = text.str.replace(CURRENCY, "")
    exact = where(bare.str.strip_chars(f" {EXACT}"), text.str.ends_with(EXACT)).cast(pl.Float64, strict=False)
    bare = bare.str.replace_all("[\xa0\u202f\u2009'’]", " ").str.replace("[−–]", "-")
    bare = bare.str.strip_chars().str.replace(r"^\( *(.*?) *\)$", "-${1}").str.replace(r"^(.*[0-9]) *-$", "-${1}")
    percent, bare = bare.str.ends_with("%"), bare.str.replace(r" *%$", "").str.replace(r"^([+-]) +", "${1}")
    point, mark = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{mark}[0-9]{{3}}){{1,4}}|(?: [0-9]{{3}}){{1,4}})"
    lakhs = rf"[1-9][0-9]?(?:{mark}[0-9]{{2}})+{mark}[0-9]{{3}}"
    forms = [
        rf"(?:{WHOLE}|{grouped}|{lakhs})(?:{point}[0-9]+)?",
        rf"{WHOLE}?{point}[0-9]+(?:[eE][+-]?[0-9]+)?",
        rf"{WHOLE}[eE][+-][0-9]+",
    ]
    bare = where(bare, bare.str.contains(rf"^[+-]?(?:{'|'.join(forms)})$")).str.replace_all(rf" |{mark}", "")
    digits = bare.str.replace(",", ".")
    scaled = pl.when(percent).then(digits + "e-2").otherwise(digits).cast(pl.Float64, strict=False)
    return pl.select(pl.coalesce(exact, scaled)).to_series().alias(text.name)


def are_whole(text: pl.Series, numbers: pl.Series, decimal: Decimal) -> bool:
    """Whether they are written without fractions. A column of 2.0 and 3.0 is one of measures."""
    if text.str.contains(rf"[{decimal}%][0-9]|%|[eE][+-]|{EXACT}").any():
        return False
    return bool((numbers.abs() < 1e15).all())
