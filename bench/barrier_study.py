"""Prices random continuous barriers with rebates, beside formulas or finite differences."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import barrier_values
import ilattice as il
import measure


class Row(NamedTuple):
    case: barrier_values.Case
    result: il.Result
    seconds: float
    value: float
    accuracy: float

    @property
    def holds(self):
        low, high = self.result.interval
        return low - self.accuracy <= self.value <= high + self.accuracy


def run(seed, index, is_american=False, **options):
    case = barrier_values.random_case(seed, index)

    def price():
        option = case.option(il.American(case.maturity) if is_american else None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            return il.price(option, case.model(), seed=index, **options)

    watch = measure.timed(price)
    if is_american:
        return Row(case, watch.result, watch.seconds, *barrier_values.by_differences(case))
    return Row(case, watch.result, watch.seconds, barrier_values.by_formula(case), 0.0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--limit", type=float, default=10, help="seconds a contract")
    parser.add_argument("--american", action="store_true")
    arguments = parser.parse_args()
    options = measure.OPTIONS | {"time_limit": arguments.limit}
    rows = []
    for index in range(arguments.count):
        rows.append(row := run(arguments.seed, index, arguments.american, **options))
        words = [index, row.case.kind, "call" if row.case.sign > 0 else "put"]
        words += [f"{row.seconds:.2f} s", "{:.6g} to {:.6g}".format(*row.result.interval)]
        words += [f"{row.value:.6g}"]
        words += ["NOT CONVERGED"] * (not row.result.converged) + ["MISS"] * (not row.holds)
        print(*words, sep="|", flush=True)
    seconds = [row.seconds for row in rows]
    print(
        f"of {len(rows)}, {sum(row.result.converged for row in rows)} converged and "
        f"{sum(row.holds for row in rows)} hold their value; "
        f"median {np.median(seconds):.3g} s, longest {max(seconds):.3g} s"
    )


if __name__ == "__main__":
    main()
