"""Would the closed form pay as a control variate for the descendants?

At the middle date, the descendants average the value less an analytic fit of it, whose exact mean
is then added back. It pays if that beats spending the same work on more descendants.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import cases
import ilattice as il
from ilattice.method import points
from ilattice.method.bounds import walk
from ilattice.method.descendants import Descendants, spawn
from ilattice.method.run import Run
from ilattice.method.tilt import Tilt

CONTRACTS = ("max-call-2-s100", "basket-put-3", "table3-arithmetic", "max-call-5")
N_PARENTS, SIZE = 1024, 128


def row(key: str) -> str:
    contract, rng = cases.build(key), np.random.default_rng(0)
    settings = il.Settings(propagation="analytic")
    usual, exact = (
        il.fit(*contract)._solution,
        il.fit(*contract, rtol=0.1, settings=settings)._solution,
    )
    claim, stages = usual.claim, usual.levels[0]
    k, d = len(stages) // 2, claim.dynamics.n_assets
    start, stage, control = stages[k - 1].time, stages[k], exact.levels[0][k].value
    descendants = Descendants.of(claim, claim.dynamics, Run(1))
    parents = next(walk(descendants, Tilt.plain(d), [start], N_PARENTS, rng)).states

    def noise(size: int, controlled: bool) -> float:
        estimates = []
        for _ in range(2):
            shocks, weights = descendants.rules(d, size).shocks(points.shifts(rng, N_PARENTS, d), 1)
            states = spawn(claim.dynamics, parents, start, stage.time, shocks)
            values = claim.value(stage, states, 1)
            if controlled:
                values -= control(exact.claim.view(states, stage.time, True, 1).features, 1)
            estimates.append(np.average(values.reshape(weights.shape), axis=1, weights=weights))
        return float(np.std(estimates[0] - estimates[1]))

    plain, cost = noise(SIZE, False), descendants.cost(start, stage)
    return (
        f"| `{key}` | {noise(SIZE, True) / plain:.2f} | {1 + (control.cost + 15 * d) / cost:.1f} "
        f"| {noise(2 * SIZE, False) / plain:.2f} | {exact.fit_work / usual.fit_work:.1f} |"
    )


if __name__ == "__main__":
    print(
        "| contract | noise with the control | its work | noise at twice the descendants | its "
        "fit's work |"
    )
    print("| --- " * 5 + "|")
    for key in CONTRACTS:
        print(row(key), flush=True)
