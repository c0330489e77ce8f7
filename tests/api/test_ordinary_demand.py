"""Kinds of demand that any company has, each with its true quantile worked out by hand."""

from datetime import date, timedelta

import holidays
import numpy as np
import polars as pl
import pytest
from dateutil.easter import easter
from scipy import stats

from tests.caller import codes, ok, refused
from tests.demand import WEEKS, ask, learn, means_ahead, replenish, steady, table_of, times, true_stock


@pytest.mark.parametrize(
    ("seed", "items", "years", "months", "peak", "end"),
    [
        (0, 12, 3, (11, 12), 100, date(2026, 10, 19)),
        (1, 1, 3, (6, 7, 8), 40, date(2026, 5, 18)),
        (2, 60, 2, (3, 4), 300, date(2026, 2, 16)),
    ],
)
def test_a_seasonal_item_is_bought_for_its_season_and_is_not_dormant(api, seed, items, years, months, peak, end):
    weeks = times(end, 52 * years + 6)
    units, _ = steady(seed, items, len(weeks))
    units[0] = np.random.default_rng(seed).poisson([peak * (week.month in months) for week in weeks])
    # As in most exports, a week with no sale has no row. The last row says where the history ends.
    table = table_of(units, weeks).filter((pl.col("units") > 0) | (items == 1))
    assert learn(api, table, horizon=8)["items"]["seasonal"] == 1
    ahead = means_ahead(api, 8)
    assert ahead[0] < 0.4 * peak
    assert ahead[2:] == pytest.approx([peak] * 6, rel=0.15)
    for lead_time in (3, 7):
        order = replenish(api, lead_time=lead_time)
        assert order["quantity"] == pytest.approx(true_stock(peak), rel=0.15)
        assert "dormant_item" not in codes(order)


@pytest.mark.parametrize("frequency", ["day", "month"])
def test_a_season_is_learned_by_day_and_by_month_too(api, frequency):
    when = pl.date_range(date(2023, 1, 1), date(2026, 10, 29), {"day": "1d", "month": "1mo"}[frequency], eager=True)
    units, _ = steady(0, 5, len(when))
    units[0] = np.random.default_rng(0).poisson(400 * when.dt.month().is_in([11, 12]).to_numpy())
    learn(api, table_of(units, when.to_list()), frequency, horizon=4)
    expected = {"day": [0, 0, 400, 400], "month": [400, 400, 0, 0]}[frequency]
    assert means_ahead(api, 4) == pytest.approx(expected, abs=40)


def test_a_seasonal_item_that_sells_out_of_season_or_misses_a_season_is_flagged(api):
    weeks = times(date(2026, 8, 3), 190)
    units, _ = steady(0, 6, 190)
    units[:2] = np.random.default_rng(0).poisson([50 * (week.month in (11, 12)) for week in weeks], (2, 190))
    units[1, -52:] = 0
    learn(api, table_of(units, weeks))
    assert (codes(replenish(api)), codes(replenish(api, "S1"))[0]) == ([], "dormant_item")
    api.append(table_of(np.full((6, 1), 40), [date(2026, 8, 10)]))
    assert "sales_out_of_season" in codes(replenish(api))


@pytest.mark.parametrize(
    ("seed", "items", "moved", "years", "day", "usual", "factor"),
    [
        (0, 3, 3, 3, date(2026, 2, 14), 50, 8),
        (1, 25, 1, 2, date(2026, 10, 31), 30, 5),
        (2, 8, 8, 2, date(2025, 8, 15), 40, 0),
        (3, 1, 1, 1, date(2026, 12, 25), 50, 0),
    ],
)
def test_a_date_that_recurs_is_learned_and_so_is_a_closed_day(api, seed, items, moved, years, day, usual, factor):
    days = times(day - timedelta(days=1), 365 * years + 40, days=1)
    is_the_day = np.array([(one.month, one.day) == (day.month, day.day) for one in days])
    units, means = steady(seed, items, len(days), usual)
    units[:moved] = np.random.default_rng(seed).poisson(means[:moved, None] * np.where(is_the_day, factor, 1))
    report = learn(api, table_of(units, days), "day", horizon=2)
    assert f"{day:%m-%d}" in [effect["event"] for effect in report["calendar"]]
    assert means_ahead(api, 2) == pytest.approx([usual * factor, usual], rel=0.15, abs=0.5)
    assert replenish(api, lead_time=0)["quantity"] == pytest.approx(true_stock(usual * factor), rel=0.15)
    if moved < items:
        assert means_ahead(api, 1, f"S{items - 1}") == pytest.approx([means[-1]], rel=0.2)


def test_a_weekday_that_is_always_closed_gets_nothing(api):
    days = times(date(2026, 6, 5), 150, days=1)
    units = np.random.default_rng(0).poisson([40 * (day.weekday() != 6) for day in days], (2, 150))
    learn(api, table_of(units, days), "day")
    assert means_ahead(api, 3) == pytest.approx([40, 0, 40], rel=0.12, abs=0.5)


@pytest.mark.parametrize(("seed", "items", "years", "days"), [(0, 10, 4, 7), (1, 2, 2, 7), (2, 6, 2, 1)])
def test_easter_is_learned_though_it_moves(api, seed, items, years, days):
    """The week of Easter, or the Saturday before it, sells four times the usual."""

    def is_peak(day):
        return (easter(day.year) - day).days == (6 if days == 7 else 1)

    peak = easter(2026) - timedelta(days=6 if days == 7 else 1)
    when = times(peak - timedelta(days=2 * days), (365 * years + 60) // days, days)
    means = steady(seed, items)[1][:, None] * np.where(list(map(is_peak, when)), 4, 1)
    learn(api, table_of(np.random.default_rng(seed).poisson(means), when), "week" if days == 7 else "day")
    assert means_ahead(api, 3) == pytest.approx([20, 80, 20], rel=0.15)
    assert replenish(api, lead_time=1)["quantity"] == pytest.approx(true_stock(80), rel=0.15)


@pytest.mark.parametrize(("region", "days"), [("DE", 400), ("US-CA", 200)])
def test_public_holidays_and_the_day_before_are_learned_even_if_this_one_is_new(api, region, days):
    country, _, subdivision = region.partition("-")
    closed = holidays.country_holidays(country, subdivision or None, years=[2025, 2026])
    end = date(2026, 10, 1) if region == "DE" else date(2026, 9, 5)
    when = times(end, days, days=1)
    factor = [0 if day in closed else 2 if day + timedelta(days=1) in closed else 1 for day in when]
    units = np.random.default_rng(0).poisson(steady(0, 6, first=30)[1][:, None] * factor)
    learn(api, table_of(units, when), "day", holidays=region)
    assert means_ahead(api, 3) == pytest.approx([60, 0, 30], rel=0.2, abs=1)


@pytest.mark.parametrize(
    ("seed", "items", "usual", "bulk", "weeks_ago"),
    [(0, 10, 20, 1000, 1), (1, 1, 20, 150, 12), (2, 40, 0.8, 300, 2), (3, 10, 300, 5000, 51)],
)
def test_a_bulk_order_moves_no_forecast_and_is_named(api, seed, items, usual, bulk, weeks_ago):
    units, means = steady(seed, items, first=usual)
    units[0, -weeks_ago] += bulk
    listed = learn(api, table_of(units, WEEKS))["bulk_orders"]["latest"]
    assert listed == [{"key": {"sku": "S0"}, "period": str(WEEKS[-weeks_ago]), "quantity": units[0, -weeks_ago]}]
    assert codes(replenish(api)) == ["bulk_order"]
    for item in range(min(items, 5)):
        stock = replenish(api, f"S{item}")["order_up_to"]
        assert stock == pytest.approx(true_stock(3 * means[item]), rel=0.1, abs=2)


def test_a_bulk_order_that_is_appended_moves_nothing_unless_outliers_are_kept(api):
    units, _ = steady(0, 10, 105)
    units[0, -1] += 1000
    table = table_of(units, [*WEEKS, WEEKS[-1] + timedelta(weeks=1)])
    learn(api, table.filter(pl.col("date") <= WEEKS[-1]))
    api.append(table.filter(pl.col("date") > WEEKS[-1]))
    assert replenish(api)["order_up_to"] == pytest.approx(73, abs=6)
    assert learn(api, table, outliers="keep")["bulk_orders"]["count"] == 0
    assert replenish(api)["order_up_to"] > 100


def test_a_bulk_order_that_is_returned_leaves_no_trace(api):
    table = table_of(steady(0, 10)[0], WEEKS)
    learn(api, table)
    before = replenish(api)
    learn(api, pl.concat([table, pl.DataFrame({"sku": "S0", "date": WEEKS[-3:-1], "units": [1000, -1000]})]))
    assert replenish(api) == before


@pytest.mark.parametrize(
    ("seed", "items", "factor", "appended"), [(0, 10, 3, True), (1, 40, 6, False), (2, 1, 2, True)]
)
def test_a_lasting_rise_is_followed_within_a_few_periods(api, seed, items, factor, appended):
    units, _ = steady(seed, items)
    units[0, -4:] = np.random.default_rng(seed).poisson(20 * factor, 4)
    table = table_of(units, WEEKS)
    assert learn(api, table.filter((pl.col("date") < WEEKS[-4]) | (not appended)))["bulk_orders"]["count"] == 0
    if appended:
        api.append(table.filter(pl.col("date") >= WEEKS[-4]))
    order = replenish(api)
    assert "bulk_order" not in codes(order)
    assert means_ahead(api, 1)[0] == pytest.approx(20 * factor, rel=0.2)
    assert 0.9 < order["order_up_to"] / true_stock(60 * factor) < 1.6


@pytest.mark.parametrize(("seed", "items"), [(0, 30), (1, 100)])
def test_lumpy_items_keep_their_tail(api, seed, items):
    """Mostly a few units, and in one week of eight a pallet."""

    def draw(shape, random=np.random.default_rng(seed)):  # noqa: B008
        return random.poisson(3, shape) + random.integers(40, 160, shape) * (random.random(shape) < 0.125)

    learn(api, table_of(draw((items, 104)), WEEKS))
    orders = ok(api.post("/v1/models/shop/replenishment", json={"lead_time": 2, "service_level": 0.9}))["items"]
    stock = np.array([order["order_up_to"] for order in orders])
    assert np.mean(draw((items, 2000, 3)).sum(axis=2) <= stock[:, None]) == pytest.approx(0.9, abs=0.06)


def test_a_promotion_is_no_bulk_order(api):
    promo = np.random.default_rng(0).random((12, 104)) < 0.03
    units = np.random.default_rng(1).poisson(np.where(promo, 160, 20))
    report = learn(api, table_of(units, WEEKS).with_columns(promo=promo.ravel()), features=["promo"])
    assert report["bulk_orders"]["count"] == 0
    planned = [ask(api, "forecast", features={"promo": one})["mean"] for one in (False, True)]
    assert planned == pytest.approx([20, 160], rel=0.2)


@pytest.mark.parametrize(
    ("seed", "usual", "periods", "days", "flagged"), [(0, 20, 104, 7, 2), (1, 6, 40, 7, 2), (2, 1, 200, 1, 9)]
)
def test_a_steady_seller_that_stops_is_flagged_once_that_is_beyond_chance(api, seed, usual, periods, days, flagged):
    when = times(WEEKS[-1], periods, days)
    units, _ = steady(seed, 8, periods, usual)
    units[0, -flagged - 1 :] = [usual, *[0] * flagged]
    table = table_of(units, when)
    learn(api, table.filter(pl.col("date") <= when[-flagged]), "week" if days == 7 else "day")
    assert "dormant_item" not in codes(replenish(api))
    api.append(table.filter(pl.col("date") > when[-flagged]))
    assert "dormant_item" in codes(replenish(api))


@pytest.mark.parametrize("weighed", [1, 5])
def test_pieces_stay_whole_beside_items_sold_by_weight(api, weighed):
    units = steady(0, 6)[0].astype(float)
    units[-weighed:] *= 0.37
    learn(api, table_of(units, WEEKS))
    for route, terms in (("replenishment", {"lead_time": 1}), ("order", {})):
        orders = ok(api.post(f"/v1/models/shop/{route}", json={"service_level": 0.9, **terms}))["items"]
        assert [order["quantity"] % 1 == 0 for order in orders] == [True] * (6 - weighed) + [False] * weighed
    assert api.finish(api.post("/v1/models/shop/backtest", json={"periods": 4}))["status"] == "succeeded"


@pytest.mark.parametrize(
    ("seed", "items", "periods", "growth"),
    [(0, 60, 60, 0.02), (1, 60, 60, 0.03), (2, 15, 70, 0.02), (3, 60, 110, 0.01)],
)
def test_growth_is_not_read_as_season(api, seed, items, periods, growth):
    random = np.random.default_rng(seed)
    means = random.uniform(10, 40, (items, 1)) * (1 + growth) ** np.arange(periods + 3)
    learn(api, table_of(random.poisson(means[:, :periods]), times(WEEKS[-1], periods)))
    orders = ok(api.post("/v1/models/shop/order", json={"periods": 3, "service_level": 0.9}))["items"]
    truth = stats.poisson.ppf(0.9, means[:, periods:].sum(axis=1))
    assert sum(order["quantity"] for order in orders) == pytest.approx(truth.sum(), rel=0.05)


def test_a_successor_inherits_the_demand_and_the_old_item_is_not_bought(api):
    table = table_of(steady(0, 5)[0], WEEKS)
    is_new = (pl.col("sku") == "S0") & (pl.col("date") >= WEEKS[-2])
    table = table.with_columns(sku=pl.when(is_new).then(pl.lit("N0")).otherwise("sku"))
    learn(api, table, successors=[{"old": {"sku": "S0"}, "new": {"sku": "N0"}}])
    old, new = replenish(api), replenish(api, "N0")
    assert (old["quantity"], old["order_up_to"], codes(old)) == (0, 0, ["superseded_item"])
    assert (new["order_up_to"], codes(new)) == (pytest.approx(73, abs=5), [])


def test_the_report_tells_what_each_forecaster_adds_and_one_can_be_chosen_alone(api):
    table = table_of(steady(0, 10)[0], WEEKS)
    tried = learn(api, table)["forecasters"]
    assert [one["kind"] for one in tried] == ["smoothing", "boosted_mean", "direct_quantiles"]
    assert sum(one["weight"] for one in tried) == pytest.approx(1)
    for one in tried:
        [alone] = learn(api, table, learner=one["kind"])["forecasters"]
        assert alone == one | {"weight": 1, "adds": None}
        assert replenish(api)["order_up_to"] == pytest.approx(73, abs=7)
    assert "forecasts series" in refused(api.submit(learner={"kind": "smoothing"}), 422, "invalid_request")["detail"]


def test_idle_items_do_not_adapt_the_orders_of_the_others_down(api):
    units, _ = steady(0, 60, 124)
    units[6:, 96:] = 0
    table = table_of(units, times(WEEKS[-1], 124))
    learn(api, table.filter(pl.col("date") < WEEKS[-24]))
    api.append(table.filter(pl.col("date") >= WEEKS[-24]))
    assert replenish(api)["order_up_to"] == pytest.approx(73, rel=0.1)


@pytest.mark.parametrize(("seed", "before", "after"), [(0, 1, 1000), (1, 10, 300)])
def test_a_step_up_does_not_come_again_a_year_later(api, seed, before, after):
    """The other items each have a pattern of their own over the year, so last year's sales are trusted."""
    random = np.random.default_rng(seed)
    means = 200 * np.tile(random.lognormal(0, 0.4, (30, 52)), 2)
    means[0] = np.where(np.arange(104) < 60, before, after) * random.lognormal(0, 0.2, 104)
    learn(api, table_of(random.poisson(means), WEEKS), horizon=16)
    assert np.mean(means_ahead(api, 16)[-6:]) == pytest.approx(after, rel=0.3)


def test_a_few_items_that_took_off_do_not_raise_the_orders_of_small_ones(api):
    random = np.random.default_rng(0)
    units = random.poisson(np.append([0.3] * 60, [3000] * 40)[:, None], (100, 104))
    units[1:4, 80:] = random.poisson(3000, (3, 24))
    learn(api, table_of(units, WEEKS), horizon=12)
    assert replenish(api, lead_time=11)["order_up_to"] < 2 * true_stock(0.3 * 12)
