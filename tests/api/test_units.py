"""Whole or measured units are decided for each item."""

import numpy as np
import polars as pl
import pytest

from app.engine.distribution.whole_items import WholeItems
from app.services.erp.import_files import import_file
from app.services.erp.options import Export
from app.services.planning.request import ReplenishmentRequest
from tests.caller import codes, ok


def deli(seed, products=6, weighed=2, rows=600, step=0.01):
    """The first products are sold by weight."""
    random = np.random.default_rng(seed)
    product = random.integers(products, size=rows)
    price = random.uniform(2, 4, rows).round(2)
    amount = random.gamma(9, (12 + product % 5) / price**1.5)
    units = np.where(product < weighed, (amount / step).round() * step, amount.round()).round(2)
    return pl.DataFrame({"product": product, "store": random.choice(["a", "b"], rows), "price": price, "units": units})


def features(product):
    return {"product": product, "store": "a", "price": 3}


@pytest.mark.parametrize(
    ("seed", "categorical", "calibration", "step"),
    [(0, ["product"], {"kind": "global"}, 0.01), (1, [], {"kind": "auto"}, 0.5)],
)
def test_pieces_are_whole_and_weights_are_not_in_one_table_model(api, seed, categorical, calibration, step):
    api.learn(deli(seed, step=step), categorical=categorical, calibration=calibration)
    items = [{"features": features(product)} for product in range(6)]
    orders = ok(api.decide("order", items=items, service_level=0.9))["items"]
    forecasts = ok(api.decide("forecast", items=items))["items"]
    whole = [False, False, True, True, True, True]
    assert [isinstance(order["quantity"], int) for order in orders] == whole
    assert [all(value % 1 == 0 for value in forecast["quantiles"]) for forecast in forecasts] == whole
    for product in (0, 5):
        alone = api.order(features(product), service_level=0.9)
        assert (alone["quantity"], alone["risk"]) == (orders[product]["quantity"], orders[product]["risk"])


def test_a_price_model_orders_each_item_in_its_own_units(api):
    api.learn(deli(2, rows=300), categorical=["product"], price="price", learner={"kind": "auto"})
    items = [{"features": {"product": product, "store": "a"}} for product in (0, 5)]
    answers = ok(api.decide("price", items=items, unit_cost=1))["items"]
    assert [isinstance(answer["quantity"], int) for answer in answers] == [False, True]


@pytest.mark.parametrize(("weighed", "whole"), [(1, True), (5, False)])
def test_an_unseen_label_gets_the_units_of_most(api, weighed, whole):
    api.learn(deli(3, weighed=weighed), categorical=["product"])
    order = api.order(features(99), service_level=0.9)
    assert (isinstance(order["quantity"], int), codes(order)) == (whole, ["unseen_label"])


@pytest.mark.parametrize(("rows", "step"), [(40, 0.5), (300, 0.5), (300, 0.1), (3000, 0.25)])
def test_weights_that_come_out_whole_by_chance_make_no_item_whole(rows, step):
    for seed in range(10):
        random = np.random.default_rng(seed)
        x = np.column_stack([*(random.integers(values, size=rows) for values in (2, 10, 100)), np.arange(rows)])
        demand = (random.gamma(4, 3, rows) / step).round() * step * (x[:, 1] > 0)
        assert WholeItems.learn(x.astype(float), demand, labels=[0, 1, 2], numbers=[3]) is None


@pytest.mark.parametrize("seed", range(3))
def test_units_may_differ_by_store_and_a_new_product_goes_by_its_department(seed):
    random = np.random.default_rng(seed)
    product, store = random.integers(30, size=3000), random.integers(2, size=3000)
    department = product // 10
    weighed = (department == 0) | ((product == 10) & (store == 1))
    demand = random.poisson(9, 3000) + weighed * random.random(3000).round(1)
    x = np.column_stack([product, store, department]).astype(float)
    items = WholeItems.learn(x, demand, labels=[0, 1, 2], numbers=[])
    assert items.of(x).tolist() == (~weighed).tolist()
    assert items.of(np.array([[np.nan, 0, 0], [np.nan, 0, 2]])).tolist() == [False, True]


def test_each_rule_of_an_import_file_has_its_own_unit():
    def answer(sku, level, whole):
        levels = {"reorder_point": level, "order_up_to": 2 * level, "safety_stock": 0.3 * level}
        return {"key": {"sku": sku}, "whole_units": whole, "lot_sized": False, "warnings": [], "held": None, **levels}

    answers = [answer("bolts", 12, True), answer("cheese", 7.25, False), answer("ham", 0, False)]
    rules = pl.read_csv(
        import_file(
            None, Export(format="odoo"), {"model": "shop", "items": answers, "warnings": []}, ReplenishmentRequest()
        )[0]
    )
    assert rules["product_min_qty"].to_list() == [13, 7.25, 0]
    packed = ReplenishmentRequest(items=[{"pack_size": 6}, {}, {}])
    rules = pl.read_csv(
        import_file(None, Export(format="odoo"), {"model": "shop", "items": answers, "warnings": []}, packed)[0]
    )
    assert rules["qty_multiple"].to_list() == [6, 0, 0]
