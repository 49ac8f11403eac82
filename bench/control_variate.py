"""Would the closed form pay as a control variate for the descendants?

At the middle date, the descendants average the value less an analytic fit of it, whose exact mean
is then added back. It pays if that beats spending the same work on more descendants.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from ilattice.compile.modes.modes import LIVE

import cases
import ilattice as il
from ilattice.method.budget import Budget
from ilattice.method.sampling import points
from ilattice.method.sampling.importance import Tilt

CONTRACTS = ("max-call-2-s100", "basket-put-3", "table3-arithmetic", "max-call-5")
N_PARENTS, SIZE = 1024, 128


def row(key: str) -> str:
    contract = cases.build(key)
    usual = il.fit(*contract)
    exact = il.fit(*contract, rtol=0.1, settings=il.Settings(propagation="analytic"))
    problem = usual._setup.problem
    dynamics = problem.dynamics
    dates = usual._solution.finest
    k = len(dates) // 2
    start, later = dates[k - 1].time, dates[k]
    control = exact._solution.finest[k].smoothed_value
    budget = Budget(1)
    rng = np.random.default_rng(0)
    descendants = usual._setup.descendants.of(problem, dynamics, budget)
    d = dynamics.n_assets
    parents = next(descendants.walk(LIVE, Tilt.plain(d), [start], N_PARENTS, rng)).states

    def noise(size: int, controlled: bool) -> float:
        estimates = []
        for _ in range(2):
            shifts = points.shifts(rng, N_PARENTS, d)
            shocks, weights = descendants.clusters(d, size).shocks(shifts, 1)
            states = dynamics.spawn(parents, start, later.time, shocks)
            values = later.choice_at(problem.features, states, LIVE, 1).value[0]
            if controlled:
                values -= control(exact._setup.problem.features.at(states, later, 1).features, 1)
            estimates.append(np.average(values.reshape(weights.shape), axis=1, weights=weights))
        return float(np.std(estimates[0] - estimates[1]))

    plain = noise(SIZE, False)
    work = 1 + (control.cost + 15 * d) / descendants.cost(start, later)
    fit_work = exact._solution.fit_work / usual._solution.fit_work
    return (
        f"| `{key}` | {noise(SIZE, True) / plain:.2f} | {work:.1f} "
        f"| {noise(2 * SIZE, False) / plain:.2f} | {fit_work:.1f} |"
    )


if __name__ == "__main__":
    print(
        "| contract | noise with the control | its work | noise at twice the descendants | its "
        "fit's work |"
    )
    print("| --- " * 5 + "|")
    for key in CONTRACTS:
        print(row(key), flush=True)
