import numpy as np
import pytest

from app.engine.series.clock import Clock
from app.engine.series.panel import Rules, SalesRows, assemble
from app.engine.series.returns import matched


def sales_of(lines, returns="net", match_returns=True):
    """One item sells 20 in each of 30 weeks, and has these further lines of (week, quantity)."""
    time, quantity = np.array([*((week, 20) for week in range(30)), *lines], dtype=float).T
    count = len(time)
    rows = SalesRows(np.zeros(count, int), time, quantity, np.ones(count, bool), np.empty((count, 0)), ())
    panel, adjustments = assemble(
        rows,
        np.empty((1, 0), int),
        Clock("week", dated=False),
        Rules(returns=returns),
        2,
        1000,
        match_returns=match_returns,
    )
    return {week: sold for week, sold in enumerate(panel.sales[0].tolist()) if sold != 20}, adjustments


@pytest.mark.parametrize(
    ("lines", "unusual_weeks", "moved"),
    [
        pytest.param([(27, 1000), (28, -1000)], {}, 1, id="a week later"),
        pytest.param([(15, 1000), (28, -1000)], {}, 1, id="at the end of the look-back"),
        pytest.param([(14, 1000), (28, -1000)], {14: 1020, 28: 0}, 0, id="beyond it"),
        pytest.param([(28, -1000), (28, 1000)], {}, 0, id="at the same time"),
        pytest.param([(27, -1000), (28, 1000)], {27: 0, 28: 1020}, 0, id="before the sale"),
        pytest.param([(20, 500), (24, 500), (26, -500)], {20: 520}, 1, id="the latest of two"),
        pytest.param([(20, 500), (26, -500), (27, -500)], {27: 0}, 1, id="one sale only once"),
        pytest.param([(20, 500), (24, 900), (26, -500)], {24: 920}, 1, id="the same size first"),
        pytest.param([(20, 1000), (26, -600), (26, -3)], {20: 420, 26: 17}, 1, id="a part return"),
        pytest.param([(20, 1000), (24, -600), (26, -600)], {20: 420, 26: 0}, 1, id="no more than was sold"),
        pytest.param([(20, 0.1), (20, 72.3), (26, -72.3), (27, -0.1)], {}, 2, id="weights"),
    ],
)
def test_a_return_cancels_the_sale_that_it_reverses(lines, unusual_weeks, moved):
    sales, adjustments = sales_of(lines)
    assert (sales, adjustments["returns_matched"]) == (unusual_weeks, moved)


def test_returns_stay_as_they_were_for_an_older_version_and_where_they_are_ignored():
    lines = [(27, 1000), (28, -1000)]
    older, adjustments = sales_of(lines, match_returns=False)
    assert older == {27: 1020, 28: 0}
    assert "returns_matched" not in adjustments
    assert sales_of(lines, returns="ignore")[0] == {27: 1020}


def one_by_one(item, time, period, quantity, look_back, shape):
    """The same rules, as plain loops."""
    quantity = quantity.copy()
    unmatched = {}
    for row in sorted(range(len(item)), key=lambda row: (time[row], quantity[row] < 0)):
        sales = unmatched.setdefault((item[row], abs(quantity[row])), [])
        if quantity[row] > 0:
            sales.append(row)
        elif quantity[row] < 0 and sales and period[row] - period[sales[-1]] <= look_back:
            quantity[[row, sales.pop()]] = 0
    net = np.zeros(shape)
    np.add.at(net, (item, period), np.maximum(quantity, 0))
    for row in sorted(np.flatnonzero(quantity < 0), key=lambda row: (period[row], -quantity[row])):
        reach = range(period[row], max(period[row] - look_back, 0) - 1, -1)
        able = [one for one in reach if net[item[row], one] >= -quantity[row]]
        if able:
            net[item[row], able[0]] += quantity[row]
        else:
            quantity[row] = np.nan
    lost = np.isnan(quantity)
    return net, lost


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("items", "lines", "sizes", "share"), [(1, 30, 3, 0.5), (5, 400, 30, 0.3), (40, 900, 6, 0.1)])
def test_all_items_at_once_give_what_a_loop_over_the_rows_does(seed, items, lines, sizes, share):
    random = np.random.default_rng(seed)
    item = random.integers(items, size=lines)
    time = random.integers(140, size=lines).astype(float)
    period = (time // 7).astype(int)
    quantity = random.integers(sizes, size=lines) * np.where(random.random(lines) < share, -1.0, 1.0)
    expected, lost = one_by_one(item, time, period, quantity, 4, (items, 20))

    rows = matched(item, time, period, quantity, 4)
    net = np.zeros((items, 20))
    np.add.at(net, (item[~lost], rows.period[~lost]), rows.quantity[~lost])
    assert net.tolist() == expected.tolist()
    assert rows.period[lost].tolist() == period[lost].tolist()
