"""The figures of risk against known truths, in the paper's settings and on bike sharing."""

import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

from app.engine.arrays import Floats
from app.engine.risk import joint
from app.engine.risk.plans import Evidence, audit
from app.engine.risk.polyhedron import Polyhedron
from app.engine.risk.stock import of_stock
from app.engine.terms.goals import Goals
from app.engine.work import Work
from benchmarks import command, ours, report
from benchmarks.data import BIKE, hold_out
from tests.engine.programs import TRIANGLE, evidence_of, misled, vertices

Draw = Callable[[np.random.Generator, int], Floats]
OCTAGON = (
    np.array([[-0.5, -1], [0, -1], [-0.5, 1], [0.5, 1], [2, -1], [1, 0], [0, 1], [-1, 0]]),
    np.array([-1, 0, 1, 5, 10, 5.5, 2.5, -1]),
)
# Upgrade at most two of four substations, to avoid the most overload.
KNAPSACK = np.vstack([np.ones(4), np.eye(4), -np.eye(4)]), np.array([2, 1, 1, 1, 1, 0, 0, 0, 0.0])
TRIALS, REPEATS = 20, 400


@dataclass(frozen=True)
class Setting:
    program: tuple[Floats, Floats]
    draw: Draw
    evidence: Callable[[np.random.Generator, int], Evidence] | None = None

    def trial(self, seed: int, rows: int) -> Evidence:
        """From so many rows to learn from, and as many held out."""
        random = np.random.default_rng(seed)
        if self.evidence is not None:
            return self.evidence(random, rows)
        model, _ = joint.train({}, {str(n): one for n, one in enumerate(self.draw(random, 2 * rows).T)}, Work(seed))
        return model.evidence(model.means({}, 1)[0], 100)

    def truth(self) -> tuple[Floats, Floats]:
        """Every vertex, and its true risk."""
        corners = vertices(*self.program)
        best = (self.draw(np.random.default_rng(10**6), 500_000) @ corners.T).argmax(axis=1)
        return corners, 1 - np.bincount(best, minlength=len(corners)) / len(best)


def _first(variance: float) -> Setting:
    return Setting(TRIANGLE, lambda random, rows: random.normal(-1, np.sqrt(variance), (rows, 2)))


def _second(variance: float) -> Setting:
    def draw(random: np.random.Generator, rows: int) -> Floats:
        part = random.choice(3, rows, p=[0.3, 0.4, 0.3])
        means, deviations = np.array([[0, -0.8], [-0.5, 0.25], [0.8, -0.1]]), np.array([[0.01], [0.03], [0.02]])
        return random.normal(means[part], np.sqrt(variance) * deviations[part])

    return Setting(OCTAGON, draw)


SETTINGS = {
    **{f"I, σ = {variance}": _first(variance) for variance in (0.1, 1, 10)},
    **{f"II, σ = {variance}": _second(variance) for variance in (0.1, 1, 10)},
    "misspecified": Setting(TRIANGLE, lambda random, rows: random.normal(-1, 0.2, (rows, 2)), misled),
    "knapsack": Setting(
        KNAPSACK,
        lambda random, rows: expit(0.5 * (random.poisson([9, 7, 6, 3], (rows, 4)) + random.random((rows, 4)) - 6.5)),
    ),
}


def settings(options: Namespace) -> list[bool]:
    rows = []
    for name, setting in SETTINGS.items():
        (corners, truth), region, found = setting.truth(), Polyhedron(*setting.program), []
        rank = (truth[:, None] >= truth).sum(axis=1)
        for seed in range(options.first, options.first + TRIALS):
            evidence = setting.trial(seed, 100)
            mean = evidence.draws.mean(axis=0)
            point = replace(
                evidence, draws=mean[None], distances=np.sort(np.linalg.norm(evidence.outcomes - mean, axis=1))
            )
            risks = audit(region, corners, evidence, 0, 0.9)
            figures = (
                risks.credo,
                risks.credo_e,
                audit(region, corners, point, 0, 0.9).credo,
                risks.estimate,
                risks.upper_bound,
            )
            found.append(
                [
                    [
                        np.mean(one >= truth - 1e-9),
                        np.mean(one[truth < 1] < 1),
                        np.abs(one - truth).mean(),
                        rank[one == one.min()].mean(),
                    ]
                    for one in figures
                ]
                + [[np.nan, np.nan, np.nan, rank[(corners @ mean).argmax()]]]
            )
        methods = "credo", "credo_e", "point", "estimate (naive sampling)", "upper_bound", "predict, then optimise"
        rows += [
            [name, method, *("" if np.isnan(x) else f"{x:.2f}" for x in one)]
            for method, one in zip(methods, np.mean(found, axis=0), strict=True)
        ]
    header = ["Setting", "Figure", "Conservative", "True positive rate", "Mean error", "True rank of its choice"]
    report.table("Over all vertices, with 100 rows to learn from and 100 held out", header, rows)
    return []


def bounds(options: Namespace) -> list[bool]:
    """The generator plays no part in the bound, so the true one stands in for a fitted one."""
    rows, met = [], []
    for name, plan in (("I, σ = 1", [0, 0]), ("II, σ = 1", None), ("knapsack", None), ("misspecified", [1, 0])):
        setting, found = SETTINGS[name], []
        (corners, truths), region = setting.truth(), Polyhedron(*setting.program)
        number = truths.argmin() if plan is None else np.abs(corners - plan).sum(axis=1).argmin()
        for random in map(np.random.default_rng, range(options.first, options.first + REPEATS)):
            draw = partial(setting.draw, random)
            evidence = setting.evidence(random, 1000) if setting.evidence else evidence_of(draw, draw(1000))
            risks = audit(region, corners[[number]], evidence, 0, 0.9)
            found.append([risks.upper_bound.item(), risks.credo.item()])
        holds, (bound, credo) = np.mean(np.array(found) >= truths[number], axis=0), np.mean(found, axis=0)
        rows.append([name, truths[number], bound, holds[0], credo, holds[1]])
        met.append(
            report.target(
                f"{name}: the bound holds 90% of the time, within two standard errors",
                holds[0] >= 0.9 - 0.6 / np.sqrt(REPEATS),
            )
        )
    header = ["Setting", "True risk", "Mean upper_bound", "It holds", "Mean credo", "It holds"]
    report.table(f"One plan, 1,000 held-out rows, {REPEATS} repeats", header, rows)
    return [*met, report.target("in Setting I it is within 0.05 of the truth", rows[0][2] - rows[0][1] <= 0.05)]


def orders(options: Namespace) -> list[bool]:
    found = []
    for seed in options.seeds:
        history, test = hold_out(BIKE.read(options.data), seed)
        demand, none = ours.fit(history, BIKE.target).demand(test), np.full(len(test), np.nan)
        stock, goals = demand.quantile(0.75), Goals.of_costs(np.full(len(test), 3.0), np.ones(len(test)))
        risks, short = of_stock(demand, stock, goals, none, 0.9), test[BIKE.target].to_numpy() - stock
        found.append([risks.estimate, np.maximum(3 * short, -short) > risks.tolerance, risks.upper_bound, risks.credo])
    table = np.hstack(found).T
    fifths = np.array([one.mean(axis=0) for one in np.array_split(table[table[:, 0].argsort(kind="stable")], 5)])
    header = ["Fifth", "estimate", "Really failed", "upper_bound", "credo"]
    report.table("Orders at costs of 3 and 1, bike sharing", header, ([n, *one] for n, one in enumerate(fifths, 1)))
    estimate, failed, bound, _ = fifths.T
    error = np.sqrt(failed * (1 - failed) / (len(table) / 5))
    return [
        report.target("each fifth fails within 0.05 of its estimate", np.abs(failed - estimate).max() <= 0.05),
        report.target("and under its bound, within two standard errors", (failed <= bound + 2 * error).all()),
    ]


def speed(options: Namespace) -> list[bool]:
    random = np.random.default_rng(options.first)
    a, b, centre = (
        np.vstack([random.random((30, 30)), -np.eye(30)]),
        np.append(np.full(30, 10), np.zeros(30)),
        random.random(30),
    )
    evidence = evidence_of(
        lambda rows: random.normal(centre, 0.02, (rows, 30)), random.normal(centre, 0.02, (1000, 30)), 500
    )
    plan, times = Polyhedron(a, b).best(centre), []
    for work in (
        lambda: [linprog(-draw, a, b, bounds=(None, None)) for draw in evidence.draws],
        lambda: audit(Polyhedron(a, b), plan[None], evidence, 0, 0.9),
        lambda: audit(Polyhedron(a, b), plan[None], evidence, 0.01 * plan @ centre, 0.9),
    ):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    report.table(
        "Seconds for 30 variables and 60 constraints",
        ["Solving 500 draws", "An audit", "With a tolerance of 1%"],
        [times],
    )
    return [report.target("an audit is quicker than solving each draw", max(times[1:]) < times[0])]


if __name__ == "__main__":
    command.run(__doc__, settings, bounds, speed, orders)
