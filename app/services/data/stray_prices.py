"""Prices that are far from what their item usually costs, as a slip of the decimal point or a free sample is."""

import polars as pl

from app.errors import Notice

STRAY_RATIO = 8


def stray_prices(table: pl.DataFrame, price: str | None, keys: list[str]) -> list[Notice]:
    """One such row outweighs all the real changes of price, and makes the item's demand seem not to respond."""
    if price is None:
        return []
    usual = pl.col(price).median().over(keys) if keys else pl.col(price).median()
    is_stray = (pl.col(price) > STRAY_RATIO * usual) | (pl.col(price) * STRAY_RATIO < usual)
    strays = table.select(given=price, usual=usual, key=pl.concat_list(pl.col(keys).cast(str), pl.lit(None, pl.String)))
    strays = strays.filter(table.select(is_stray).to_series())
    if strays.is_empty():
        return []
    given, median, key = strays.row(0)
    item = ", ".join(part for part in key if part is not None) or "the item"
    detail = (
        f"In {len(strays)} rows, {price!r} is over {STRAY_RATIO} times above or below the item's usual one, such as "
        f"{given:g} where {item} usually costs {median:g}. A wrong price distorts the elasticity. If these are slips "
        "or free samples, correct or empty them, and train again."
    )
    return [Notice(code="stray_price", detail=detail)]
