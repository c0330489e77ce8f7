"""Which days without stock hide demand, and which do not."""

import numpy as np

from app.odoo.sales import stockout_days


def test_a_gap_of_months_is_a_dropped_item_and_no_stockout():
    for gap, censored in ((60, 60), (120, 0)):
        sold = np.array([1.0] * 300 + [0.0] * gap)
        assert stockout_days(0, -sold, sold).sum() == censored


def test_an_item_that_is_bought_to_order_is_never_sold_out():
    sold = np.tile([5.0, 0, 0, 0, 0, 0, 0], 20)
    assert not stockout_days(0, np.zeros_like(sold), sold).any()


def test_an_item_that_sells_on_below_zero_is_not_sold_out():
    sold = np.tile([2.0, 0], 50)
    assert not stockout_days(-51, -sold, sold).any()
