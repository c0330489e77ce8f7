"""Warehouses and kits with known demand."""

import numpy as np
import pytest

from tests.engine.known_demand import known, problem_of
from tests.engine.networks import INSTANCES, SEASON_BEST, network_of, replayed, season_cost


@pytest.mark.parametrize("instance", [INSTANCES[place] for place in (0, 3, 5, 6)], ids=lambda one: one.name)
def test_the_cost_is_near_the_best_known(instance):
    """So short a replay is itself off by a few hundredths. The benchmark has the close figures."""
    run = instance.with_true_demand(instance.sales(60, 50))
    assert instance.cost(run) == pytest.approx(instance.best, rel=0.05)


def test_stock_that_must_last_a_season_is_held_back():
    assert season_cost(300) == pytest.approx(1.03 * SEASON_BEST, rel=0.05)


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_no_unit_is_made_or_lost(seed, lost):
    """In any graph, with packs, kits that are picked, and sources that sell."""
    random, items = np.random.default_rng(seed), 9
    pairs = [
        (row, source)
        for row in range(6)
        for source in random.choice(range(max(row + 1, 3), items), random.integers(1, 3), False)
    ]
    links, sources = [(*pair, random.integers(1, 4)) for pair in pairs], sorted({source for _, source in pairs})
    network = network_of(items, links, sells=sources[::2], unstocked=[0], correlation=0.2)
    means, lead_time = random.uniform(0.5, 8, items) * network.sells, np.eye(3)[random.integers(0, 3, items)]
    on_hand = random.integers(0, 40, items) * network.is_stocked
    problem = problem_of(
        known(means), lead_time=lead_time, lost=lost, level=0.9, pack=random.choice([1, 4], items), on_hand=on_hand
    )
    run = replayed(problem, network, random.poisson(means[:, None], (items, 15)).astype(float))

    sold = run.demand.sum(axis=1) - run.shortage.sum(axis=1) * lost
    made = np.where(network.is_stocked, run.ordered.sum(axis=1), sold - run.final_stock.backorders)
    assert on_hand + made - sold - network.drawn(made) == pytest.approx(run.final_stock.inventory_position)
    assert not run.shortage[~network.sells].any()
    assert (run.ordered % problem.purchasing.lots.pack[:, None] == 0).all()
    assert run.unserved[:, 8:].sum() < 0.15 * run.demand[:, 8:].sum()


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize("goal", [{"level": 0.9}, {"fill_rate": 0.95}], ids=str)
def test_the_stores_promise_holds_though_the_warehouse_runs_short(goal, lost):
    copies = 25
    means = np.tile([8, 15, 30, 12, 0], copies)
    network = network_of(len(means), [(row, row // 5 * 5 + 4) for row in np.flatnonzero(means)])
    problem = problem_of(known(means), lead_time=np.eye(4)[np.where(means, 1, 3)], lost=lost, **goal)
    run = replayed(problem, network, np.random.default_rng(0).poisson(means[:, None], (len(means), 50)).astype(float))
    unserved, demand = run.unserved[means > 0, 12:], run.demand[means > 0, 12:]
    served = (unserved == 0).mean() if "level" in goal else 1 - unserved.sum() / demand.sum()
    assert served == pytest.approx(*goal.values(), abs=0.03)
    assert (run.leftover[means == 0, 12:] == 0).mean() > 0.1
