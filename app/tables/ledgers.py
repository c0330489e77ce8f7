"""An ERP system's stock ledger as sales net of returns, and its stock lists by warehouse."""

import polars as pl

from app.errors import Invalid, listing
from app.tables import odoo_words
from app.tables.cells import matching
from app.tables.options import ReadingContext
from app.tables.types import as_text

SOLD, WAREHOUSE = "sold", "warehouse"
PASSAGES = r"^([^/]+)/(Input|Output|Packing Zone|Quality Control)$"
"""Where Odoo's goods wait on their way in or out. They count with the warehouse's stock."""
SALES_VOUCHERS = ["Delivery Note", "Sales Invoice", "POS Invoice"]


def as_sales(table: pl.DataFrame, system: str, context: ReadingContext) -> pl.DataFrame:
    """Adds `sold` to a ledger, and `warehouse` to an Odoo export. A ledger's other movements are left out."""
    context.read_as["erp"] = system
    sales = _odoo(table, context) if system == "odoo" else _erpnext(table)
    if sales.is_empty() and "erp" not in context.settled:
        detail = "None of these movements is a finished delivery to a customer. Export those, with English labels."
        raise Invalid("empty_file", detail, field="erp")
    if left_out := len(table) - len(sales):
        context.warn("rows_skipped", f"{left_out} movements were left out, as they are no finished sale or return.")
    return sales


def system_of(table: pl.DataFrame) -> str | None:
    """That whose ledger it seems to be, by its columns."""
    if all(_find(table, name) is not None for name in ("Voucher Type", "Out Qty")):
        return "erpnext"
    places = [_find(table, *names) for names in (odoo_words.FROM, odoo_words.TO)]
    has_places = all(one is not None and one.dtype == pl.String for one in places)
    return "odoo" if has_places and _find(table, *odoo_words.PRODUCT) is not None else None


def _odoo(table: pl.DataFrame, context: ReadingContext) -> pl.DataFrame:
    table = table.drop(matching(WAREHOUSE, table.columns) or [])
    if _find(table, *odoo_words.TO) is None:
        return table.with_columns(_warehouse(_column(table, *odoo_words.LOCATION)))
    source, destination = (as_text(_column(table, *names)) for names in (odoo_words.FROM, odoo_words.TO))
    # What comes from a sister company is a purchase, and no return.
    is_sale = _is_named(destination, f"{odoo_words.CUSTOMERS}|{odoo_words.SISTER_COMPANIES}")
    is_return = _is_named(source, odoo_words.CUSTOMERS)
    own_place = source.zip_with(is_sale, destination)
    # A drop shipment goes from a vendor to the customer, and never touches stock.
    is_kept = (
        (is_sale ^ is_return) & own_place.str.contains("/") & ~own_place.str.contains(r"^(Partners|Virtual Locations)/")
    )
    if (status := _find(table, *odoo_words.STATUS)) is not None:
        is_kept &= _is_named(as_text(status), odoo_words.DONE)
    in_own_unit = _find(table, *odoo_words.IN_OWN_UNIT)
    quantity = _numbers(_column(table, *odoo_words.QUANTITY) if in_own_unit is None else in_own_unit)
    sold = (quantity * (2 * is_sale.cast(pl.Int64) - 1)).alias(SOLD)
    sales = table.with_columns(_warehouse(own_place), sold).filter(is_kept.fill_null(False))

    unit = _find(sales, *odoo_words.UNIT)
    if unit is None:
        return sales
    if in_own_unit is not None:
        return sales.drop(unit.name)
    product = _column(sales, *odoo_words.PRODUCT)
    units = pl.DataFrame({"product": product, "unit": unit}).unique()
    if len(mixed := units.filter(pl.col("product").is_duplicated())["product"].unique().sort()):
        context.warn(
            "mixed_units",
            f"{listing(mixed, 5)} sold in several units, which {quantity.name!r} does not convert. "
            "Export the field 'quantity_product_uom' too.",
        )
    return sales


def _is_named(paths: pl.Series, names: str) -> pl.Series:
    return paths.str.contains(f"(?i)(^|/)({names})$").fill_null(False)


def _warehouse(location: pl.Series) -> pl.Series:
    """
    >>> _warehouse(pl.Series(["WH/Stock/Shelf 1", "NW/Output"])).to_list()
    ['WH/Stock', 'NW/Stock']
    """
    return as_text(location).str.extract(r"^([^/]+(?:/[^/]+)?)").str.replace(PASSAGES, "${1}/Stock").alias(WAREHOUSE)


def _erpnext(table: pl.DataFrame) -> pl.DataFrame:
    """Its Out Qty is negative."""
    came, went = (_numbers(_column(table, name)).fill_null(0) for name in ("In Qty", "Out Qty"))
    is_sale = as_text(_column(table, "Voucher Type")).is_in(SALES_VOUCHERS)
    return table.with_columns((went.abs() - came).alias(SOLD)).filter(is_sale)


def _find(table: pl.DataFrame, *names: str) -> pl.Series | None:
    return next((table[found] for name in names if (found := matching(name, table.columns))), None)


def _column(table: pl.DataFrame, *names: str) -> pl.Series:
    if (column := _find(table, *names)) is None:
        detail = f"The export has no column {' or '.join(map(repr, names[:3]))}. Export that field, or leave out `erp`."
        raise Invalid("unknown_column", detail, field="erp")
    return column


def _numbers(column: pl.Series) -> pl.Series:
    if not column.dtype.is_numeric():
        raise Invalid("wrong_column_type", f"Column {column.name!r} does not hold numbers. Correct it.", field="erp")
    return column.cast(pl.Float64)
