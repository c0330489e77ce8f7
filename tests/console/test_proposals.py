"""The training form proposes what a history holds, or asks."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl
import pytest

from app.services.models.guessing import guess

DAYS = [date(2026, 1, 1) + timedelta(day) for day in range(30)]


def history(header):
    """Each name is followed by what its column holds."""
    day, item, site = np.array(list(product(range(30), range(6), range(2 if "=site" in header else 1)))).T
    units = np.random.default_rng(0).poisson(9, len(day))
    columns = {
        "day": [DAYS[one] for one in day],
        "week": day + 1,
        "code": [f"A{one}" for one in item],
        "number": item + 1000,
        "text": [f"Thing {one}" for one in item],
        "group": [f"G{one % 2}" for one in item],
        "site": site + 7,
        "units": units,
        "money": units * 2.5,
        "round_money": units * 20,
        "document": np.arange(len(day)) + 50_000,
        "flag": day % 2,
    }
    return pl.DataFrame({name: columns[kind] for name, kind in (one.split("=") for one in header.split(";"))})


@pytest.mark.parametrize(
    ("header", "target", "keys"),
    [
        ("Date=day;Item No=code;Description=text;Quantity=units;Sales amount=money", "Quantity", ["Item No"]),
        ("Datum=day;Artikel=number;Bezeichnung=text;Menge=units;Umsatz=money", "Menge", ["Artikel"]),
        ("Fecha=day;Tienda=site;Artículo=code;Importe=round_money;Cantidad=units", "Cantidad", ["Tienda", "Artículo"]),
        ("date=day;Invoice No=document;sku=code;sales=round_money;units sold=units", "units sold", ["sku"]),
        ("date=day;store=site;dept=number;sales=money;holiday=flag", "sales", ["store", "dept"]),
        ("store=site;brand=code;week=week;price=money;deal=flag;cartons=units", "cartons", ["store", "brand"]),
        ("restaurant=code;date=day;visitors=units", "visitors", ["restaurant"]),
        ("date=day;Product=number;ProductGroup=group;sales=units;Stock qty=units", "sales", ["Product"]),
        ("date=day;sku=code;Revenue=money", "", ["sku"]),
        ("date=day;sku=code;Qty ordered=units;Qty shipped=units", "", ["sku"]),
        ("date=day;sku=code;Sales=money;Cases=units", "", ["sku"]),
        ("date=day;sku=code;Sales=round_money;Cases=units", "", ["sku"]),
        ("Date=day;Product=code;From=text;To=text;Quantity=units", "", ["Product"]),
    ],
)
def test_demand_is_a_quantity_or_is_asked_for(header, target, keys):
    found = guess(history(header))
    assert (found.target, found.keys, found.is_series) == (target, keys, True)


def test_of_several_dates_that_of_the_sale_is_taken_or_asked_for():
    assert guess(history("Ship date=day;Date=day;sku=code;qty=units")).time == "Date"
    assert guess(history("ordered=day;received=day;sku=code;qty=units")).time == ""


def test_a_category_groups_items_and_money_is_no_feature():
    assert guess(history("date=day;sku=code;category=group;qty=units")).attributes == ["category"]
    assert guess(history("promo=flag;price=money;revenue=money;units=units")).features == ["promo", "price"]
