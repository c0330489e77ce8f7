"""Textbook problems, with the true demand and with demand that is learned from a history."""

from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.features.encoding import Encoder
from app.engine.inventory.policies.policy import replenish
from app.engine.inventory.realised import realised_performance
from app.engine.inventory.simulation import Trajectory
from app.engine.inventory.stock import Stock
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import report
from tests.engine import known_optima
from tests.engine.known_demand import known, problem_of
from tests.engine.panels import panel_of

ONE_OR_FIVE = (0, 0.5, 0, 0, 0, 0.5)
ITEMS, CASES = 60, 400


def known_demand(options: Namespace) -> list[bool]:
    results = [(f"(s, S), mean {mean}", known_optima.min_max(mean), 0.01) for mean in known_optima.ZHENG_AND_FEDERGRUEN]
    results += [
        ("Varying demand", known_optima.wagner_whitin()[0], 0.01),
        ("Price breaks", known_optima.price_breaks()[0], 0.01),
        ("Joint orders", known_optima.joint(), 0.02),
        ("Lead times of 1 or 5, backorders", known_optima.overtaking(ONE_OR_FIVE), 0.02),
        ("Lead times of 1 or 5, lost sales", known_optima.overtaking(ONE_OR_FIVE, lost=True), 0.02),
    ]
    report.table("Cost above the optimum", ["Problem", "Excess"], [[name, f"{one:.2%}"] for name, one, _ in results])
    return [report.target(f"{name}: within {most:.0%}", excess <= most) for name, excess, most in results]


@dataclass(frozen=True)
class Case:
    """Poisson demand with backorders. Each item's means repeat."""

    means: Floats
    terms: dict
    lead_time: tuple[float, ...] = (1,)
    frequency: str = "week"
    learned: int = 156
    replayed: int = 150

    def excess(self, seed: int) -> float:
        """The learned policy's cost over that of the policy with the true demand, on the same sales."""
        horizon, year = 8, 52 if self.frequency == "week" else 12
        periods = self.learned + self.replayed
        means = np.tile(self.means, periods + horizon)[:, : periods + horizon]
        panel = panel_of(np.random.default_rng(seed).poisson(means[:, :periods]), horizon, self.frequency)
        model = train(panel.until(self.learned), Encoder(()), horizon, Work()).model
        backtest = Backtest(model, model.feature_builder(panel), self.learned, Work(), np.zeros(ITEMS, dtype=np.int64))
        problem = problem_of(backtest.planned_demand(0), lead_time=self.lead_time, **self.terms)

        def cost(run: Trajectory) -> float:
            counted = np.broadcast_to(np.arange(self.replayed) >= 2 * len(self.lead_time) - 2, run.demand.shape)
            return realised_performance(problem, run, counted).cost

        def true_policy(period: int, stock: Stock) -> Floats:
            demand = known(means[:, self.learned + period :][:, :horizon], year=year)
            return replenish(replace(problem, demand=demand, stock=stock)).today

        learned, true = (backtest.simulate(one, problem) for one in (backtest.model_policy(problem), true_policy))
        return cost(learned) / cost(true) - 1


def learned_demand(options: Namespace) -> list[bool]:
    def terms(shortage: float, holding: float, **bought: object) -> dict:
        return {"shortage": shortage, "holding": holding, **bought}

    steady, hold = np.ones((ITEMS, 1)), 0.24 / 52
    problems = {
        f"(s, S), mean {mean}": Case(mean * steady, terms(9, 1, order_cost=64))
        for mean in known_optima.ZHENG_AND_FEDERGRUEN
    }
    breaks = {"order_cost": 200, "price": 500, "breaks": [(200, 475), (500, 450)]}
    problems |= {
        "Varying demand": Case(steady * [90, 120, 80, 70], terms(18, 2, order_cost=500), (1,), "month", 60, 48),
        "Price breaks": Case(1000 / 52 * steady, terms(9 * 90 / 52, 90 / 52, **breaks)),
        "Joint orders": Case(
            np.tile(known_optima.JOINT_DEMAND / 52, ITEMS // 4)[:, None],
            terms(9 * hold, hold, order_cost=15, supplier=np.arange(ITEMS) // 4, supplier_cost=40),
        ),
        "Lead times of 1 or 5": Case(10 * steady, terms(9, 1), ONE_OR_FIVE),
    }
    excess = {name: problem.excess(options.first) for name, problem in problems.items()}
    report.table(
        "Cost of learning the demand", ["Problem", "Excess"], [[name, f"{one:.2%}"] for name, one in excess.items()]
    )
    return [report.target(f"{name}, learned: within 4%", one <= 0.04) for name, one in excess.items()]


def supplier_limits(options: Namespace) -> list[bool]:
    seeds = range(options.first + 2000, options.first + 2000 + CASES)
    excess, changed = np.array([known_optima.supplier_limits(seed) for seed in seeds]).T
    header = ["Cases", "Changed by a limit", "Mean excess", "Largest", "Above 1%"]
    row = [CASES, int(changed.sum()), f"{excess.mean():.3%}", f"{excess.max():.2%}", int((excess > 0.01).sum())]
    report.table("Supplier limits and a budget, against brute force", header, [row])
    return [report.target("supplier limits are within 1% of brute force", excess.max() <= 0.01)]
