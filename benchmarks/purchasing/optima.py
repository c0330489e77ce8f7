"""Textbook problems, with the true demand and with demand that is learned from a history."""

from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.features.encoding import Encoder
from app.engine.inventory.realised import realised_performance
from app.engine.inventory.replenishment import PolicyParameters, replenish
from app.engine.inventory.simulation import Trajectory, simulate
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import report
from tests.engine import known_optima
from tests.engine.known_demand import goals_of, known, purchasing, units, with_stock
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
class Problem:
    """Poisson demand with backorders. Each item's means repeat."""

    means: Floats
    parameters: PolicyParameters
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
        supply = replace(with_stock([0] * ITEMS), lead_time=np.tile(self.lead_time, (ITEMS, 1)))

        def cost(run: Trajectory) -> float:
            counted = np.broadcast_to(np.arange(self.replayed) >= 2 * len(self.lead_time) - 2, run.demand.shape)
            bought = self.parameters.purchasing or purchasing(ITEMS)
            realised = realised_performance(run, counted, supply, self.parameters.goals, bought, 1)
            premium = bought.lines.value_of(run.ordered) - run.ordered * bought.lines.price[:, -1:]
            return realised.cost + premium.sum()

        def true_policy(period: int, now: object) -> Floats:
            return replenish(
                known(means[:, self.learned + period :][:, :horizon], year=year), now, self.parameters
            ).quantity

        true = simulate(true_policy, supply, panel.sales[:, self.learned :])
        return cost(backtest.simulate(backtest.model_policy(self.parameters), supply)) / cost(true) - 1


def learned_demand(options: Namespace) -> list[bool]:
    def terms(shortage: float, holding: float, **bought: object) -> PolicyParameters:
        return PolicyParameters(
            goals_of(ITEMS, shortage=shortage, holding=holding), units(ITEMS), purchasing(ITEMS, **bought)
        )

    steady, hold = np.ones((ITEMS, 1)), 0.24 / 52
    problems = {
        f"(s, S), mean {mean}": Problem(mean * steady, terms(9, 1, order_cost=64))
        for mean in known_optima.ZHENG_AND_FEDERGRUEN
    }
    breaks = {"order_cost": 200, "price": 500, "breaks": [(200, 475), (500, 450)]}
    problems |= {
        "Varying demand": Problem(steady * [90, 120, 80, 70], terms(18, 2, order_cost=500), (1,), "month", 60, 48),
        "Price breaks": Problem(1000 / 52 * steady, terms(9 * 90 / 52, 90 / 52, **breaks)),
        "Joint orders": Problem(
            np.tile(known_optima.JOINT_DEMAND / 52, ITEMS // 4)[:, None],
            terms(9 * hold, hold, order_cost=15, supplier=np.arange(ITEMS) // 4, supplier_cost=40),
        ),
        "Lead times of 1 or 5": Problem(10 * steady, terms(9, 1), ONE_OR_FIVE),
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
