"""Implied vols of random one-asset Americans, and fair coupons of random notes.

    python bench/solve_study.py [--seed 0] [--count 50] [--coupons]

Each American is priced by QuantLib at a known vol, which the interval must hold. One that is worth
its intrinsic value must be refused instead. A fair coupon must give a price, on another seed, whose
interval comes within the tolerance of par. Costs are in processor time on one thread.
"""

import argparse
import statistics
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import everyday
import ilattice as il
import random_americans

OPTIONS = {"n_threads": 1, "progress": False}


class Row(NamedTuple):
    words: str
    is_right: bool
    root: il.Root | None = None
    cost: float = 0.0  # in prices


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **OPTIONS, **options), time.process_time() - start


def implied_vol(seed, index):
    american = random_americans.draw(seed, index)
    option, model = american.option, american.model
    try:
        root, seconds = timed(il.implied_vol, option, replace(model, vol=0.0), american.price)
    except ValueError as error:
        is_right = american.is_intrinsic and "a whole range" in str(error)
        return Row(f"{american.words}|{error}", is_right)
    low, high = root.interval
    words = f"{american.words}|{low:.5f} to {high:.5f}"
    return Row(words, american.is_held_by(root), root, seconds / timed(il.price, option, model)[1])


def random_note(seed, index):
    """With no coupon; then its model, and a bracket for the coupon of up to 40% a year."""
    rng = np.random.default_rng([seed, index])
    d = int(rng.integers(1, 5))
    n_a_year, maturity = int(rng.choice([4, 12])), int(rng.choice([1, 1, 2]))
    times = np.arange(1, n_a_year * maturity + 1) / n_a_year
    terms = {"knock_in": rng.uniform(0.5, 0.7)}
    if rng.random() < 0.6:
        terms["issuer_call"] = times[n_a_year // 4 : -1]
    else:
        terms["autocall"] = 1.0
    if rng.random() < 0.5:
        terms["coupon_barrier"] = 0.7
    if rng.random() < 0.4:
        terms["watch"] = np.arange(1, 252 * maturity + 1) / 252
    spot = np.full(d, 100.0)
    model = everyday.market(rng, "flat", spot, rng.uniform(0.15, 0.35, d), maturity)
    return il.Note(spot, times, **terms), model, (0.0, 0.4 / n_a_year)


def fair_coupon(seed, index):
    note, model, bracket = random_note(seed, index)

    def build(coupon):
        return replace(note, coupon=coupon), model

    kind = "callable" if note.issuer_call else "autocallable"
    words = (
        f"{model.n_assets} assets|{kind}|{len(note.times)} dates|{len(note.watch or [0])} watched"
    )
    root, seconds = timed(il.solve, build, 100, bracket)
    result, base = timed(il.price, *build(root.value), seed=1)
    is_right = result.interval[0] - 0.1 <= 100 <= result.interval[1] + 0.1
    low, high = root.interval
    return Row(
        f"{words}|{low:.5f} to {high:.5f}|{base:.2f} s a price", is_right, root, seconds / base
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--coupons", action="store_true", help="solve notes, and not Americans")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", il.ConvergenceWarning)
    il.price(il.Option(il.Put(1), il.American(1)), il.BlackScholes(1, 0.2, 0.05))  # to warm up
    rows = []
    for index in range(arguments.count):
        row = (fair_coupon if arguments.coupons else implied_vol)(arguments.seed, index)
        advice = row.root.advice if row.root else ""
        verdict = advice if row.is_right else "WRONG"
        print(f"{index}|{row.words}|{row.cost:.1f} prices|{verdict}", flush=True)
        rows.append(row)
    solved = [row for row in rows if row.root]
    costs = [row.cost for row in solved]
    widths = [(row.root.interval[1] - row.root.interval[0]) / row.root.value for row in solved]
    print(
        f"{sum(row.is_right for row in rows)} of {len(rows)} right, "
        f"{len(rows) - len(solved)} refused, "
        f"{sum(row.root.converged for row in solved)} converged; "
        f"median width {statistics.median(widths):.2%} of the value; "
        f"median cost {statistics.median(costs):.1f} prices, "
        f"{sum(cost <= 4 for cost in costs)} at most 4, the highest {max(costs):.1f}"
    )
    return int(not all(row.is_right for row in rows))


if __name__ == "__main__":
    sys.exit(main())
