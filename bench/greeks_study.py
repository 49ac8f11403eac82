"""The Greeks of random one-asset Americans, against QuantLib's.

    python bench/greeks_study.py [--seed 0] [--count 40]

Every second contract has its spot within 10% of the exercise boundary. Each Greek must be within 4
stated errors or 1% of QuantLib's, and the stated errors of delta and vega under 2% of their values.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import cases
import ilattice as il
import quantlib_reference

# What QuantLib's bumps give for a Greek that is exactly 0.
REFERENCE_NOISE = 1e-4


def contract(seed, index):
    """A case, and its spot's distance from the boundary in logs."""
    rng = np.random.default_rng([seed, index])
    is_put = rng.random() < 0.7
    # Exercise earns the first of these, and forgoes the second.
    earned, forgone = rng.uniform(0.01, 0.08), rng.uniform(0, 0.05) * (rng.random() < 0.6)
    case = {
        "spot": [100.0],
        "strike": 100.0,
        "type": "put" if is_put else "call",
        "on": "basket",
        "exercise": "american",
        "maturity": float(rng.choice([0.1, 0.25, 0.5, 1, 2, 3])),
        "vol": rng.uniform(0.15, 0.6),
        "rate": earned if is_put else forgone,
        "dividend_yield": forgone if is_put else earned,
    }
    boundary = quantlib_reference.exercise_boundary(case)
    outward = 1 if is_put else -1
    if index % 2:
        spot = boundary * np.exp(outward * rng.uniform(0, 0.1))
    else:
        spot = 100 * np.exp(rng.uniform(-0.6, 0.6) * case["vol"] * case["maturity"] ** 0.5)
    return case | {"spot": [float(spot)]}, outward * np.log(spot / boundary)


def compare(case, **options):
    """For each Greek: ours, its stated error, and QuantLib's."""
    greeks = il.price(*cases.build(case), **options).greeks()
    return {
        name: (np.ravel(getattr(greeks, name))[0], np.ravel(getattr(greeks.stderr, name))[0], truth)
        for name, truth in quantlib_reference.american_greeks(case).items()
    }


def faults(rows):
    found = []
    for name, (value, error, truth) in rows.items():
        if abs(value - truth) > max(4 * error, 0.01 * abs(truth), REFERENCE_NOISE):
            found.append(f"{name} is {value:.5g} +- {error:.2g}, not {truth:.5g}")
        if name in ("delta", "vega") and error > 0.02 * abs(value):
            found.append(f"{name} is only known to {error / abs(value):.1%}")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", il.ConvergenceWarning)
    n_faulty = 0
    for index in range(arguments.count):
        case, distance = contract(arguments.seed, index)
        start = time.perf_counter()
        rows = compare(case)
        seconds = time.perf_counter() - start
        cells = [
            f"{name} {(value - truth) / (abs(truth) or 1):+.2%} ({error / (abs(truth) or 1):.2%})"
            for name, (value, error, truth) in rows.items()
        ]
        n_faulty += bool(faults(rows))
        words = f"{index}|{case['type']} {case['maturity']:g}y|{distance:.2%} away|{seconds:.1f} s"
        print("|".join([words, *cells, *faults(rows)]), flush=True)
    print(f"{n_faulty} of {arguments.count} contracts have a fault")
    return int(n_faulty > 0)


if __name__ == "__main__":
    sys.exit(main())
