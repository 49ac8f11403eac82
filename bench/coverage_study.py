"""How often the interval holds a known price, and whether the standard errors are right.

Each seed prices from scratch, and also bounds one fixed lattice. Exits with 1 if coverage is under
95%, or if the mean standard error is more than 25% from the spread across seeds.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import cases
import ilattice as il

TOLERANCES = {
    "max-call-2-s100": 1e-3,
    "max-call-3-uneven": 1e-3,
    "basket-put-3": 1e-3,
    "second-best-put-3": 1e-3,
    "geometric-put-5": 1e-3,
    "european-min-put-3": 1e-3,
    "long-and-volatile": 1e-3,
    "american-put-1": 1e-3,
    "american-max-put-2": 2e-2,
    "american-min-call-2": 2e-2,
    "seasoned-note-2": 1e-3,
    "down-and-in-min-put-2": 3e-3,
    "swing-max-call-2": 1e-3,
}


class Study(NamedTuple):
    held: int  # seeds whose interval held the price
    held_fixed: int  # the same on the fixed lattice
    width: float  # mean, as a share of the price
    lower_ratio: float  # mean reported standard error over the spread across seeds
    upper_ratio: float


def _ratio(bounds: list[il.Bound]) -> float:
    return float(np.mean([b.stderr for b in bounds]) / np.std([b.value for b in bounds], ddof=1))


def study(key: str, n_seeds: int, rtol: float) -> Study:
    contract, truth = cases.build(key), cases.CASES[key]["value"]
    # Stricter than the reference's stated accuracy would allow.
    exact = cases.CASES[key] | {"accuracy": 0.0}
    held, widths, fixed = 0, [], []
    lattice = il.fit(*contract, rtol=rtol, seed=n_seeds)
    for seed in range(n_seeds):
        result = il.price(*contract, rtol=rtol, seed=seed, progress=False)
        held += cases.agrees(result, exact)
        widths.append((result.interval[1] - result.interval[0]) / truth)
        with warnings.catch_warnings(action="ignore", category=il.ConvergenceWarning):
            fixed.append(lattice.bounds(rtol=rtol, seed=seed, refine=False, progress=False))
    return Study(
        held,
        sum(cases.agrees(result, exact) for result in fixed),
        float(np.mean(widths)),
        _ratio([result.lower for result in fixed]),
        _ratio([result.upper for result in fixed]),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contracts", nargs="*", default=list(TOLERANCES))
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    print(
        "| contract | rtol | held | held, fixed lattice | width | error / spread: lower | upper |"
    )
    print("| --- " * 7 + "|")
    passed = True
    for key in arguments.contracts:
        rtol, n = TOLERANCES.get(key, 1e-3), arguments.seeds
        found = study(key, n, rtol)
        print(
            f"| `{key}` | {rtol:g} | {found.held}/{n} | {found.held_fixed}/{n} | {found.width:.3%} "
            f"| {found.lower_ratio:.2f} | {found.upper_ratio:.2f} |",
            flush=True,
        )
        passed &= min(found.held, found.held_fixed) >= 0.95 * n
        passed &= all(0.75 <= ratio <= 1.25 for ratio in (found.lower_ratio, found.upper_ratio))
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
