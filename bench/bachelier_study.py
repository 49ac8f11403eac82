"""Random contracts under Bachelier at the default tolerance, against prices from grids.

    python bench/bachelier_study.py [--seed 0] [--count 105] [--limit 10] [--ridges]

The interval must hold the truth 97 times in 100, give or take the grid's own accuracy.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import cases
import ilattice as il
import normal_cases
import ridge_tree


class Trial(NamedTuple):
    style: str
    seconds: float
    converged: bool
    agrees: bool
    error: float  # in half-widths, with the grid's accuracy added to them


def trial(case, limit):
    truth = normal_cases.price(case)
    started = time.perf_counter()
    result = il.price(*normal_cases.build(case), time_limit=limit)
    seconds = time.perf_counter() - started
    width = result.interval[1] - result.interval[0]
    error = (result.price - truth.value) / (width / 2 + truth.accuracy)
    print(
        f"{case['id']:<22}{case['type']:<5}{truth.value:11.5g}{error:+7.2f}"
        f"{width / truth.value:9.3%} wide{seconds:6.2f} s",
        flush=True,
    )
    style = case["id"].split("-")[0]
    if ridge_tree.is_on_a_ridge(case):
        style = "american, on a ridge"
    agrees = cases.agrees(result, case | truth._asdict())
    return Trial(style, seconds, result.converged, agrees, error)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=105)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for one price")
    parser.add_argument("--ridges", action="store_true", help="only Americans on a ridge")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", il.ConvergenceWarning)
    draw = normal_cases.random_ridge if arguments.ridges else normal_cases.random_case
    trials = [
        trial(draw(arguments.seed, index), arguments.limit) for index in range(arguments.count)
    ]
    print("\n| style | count | held | converged | mean error | median seconds | most |")
    for style in dict.fromkeys(each.style for each in trials):
        _, seconds, converged, held, errors = zip(
            *(each for each in trials if each.style == style), strict=True
        )
        print(
            f"| {style} | {len(held)} | {sum(held)} | {sum(converged)} | {np.mean(errors):+.2f} "
            f"| {np.median(seconds):.2f} | {max(seconds):.1f} |"
        )
    return int(np.mean([each.agrees for each in trials]) < 0.97)


if __name__ == "__main__":
    sys.exit(main())
