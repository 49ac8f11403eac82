"""Prices written contracts with random terms and markets, beside independent values."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import ilattice as il
import measure
import written_cases


def price(case, **options):
    """The `Stopwatch` of tracing and pricing it."""

    def run():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            return il.price(*written_cases.build(case), atol=case.get("atol"), **options)

    return measure.timed(run)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--limit", type=float, default=10, help="seconds a contract")
    parser.add_argument(
        "--factors", action="store_true", help="under mean reversion and random rates"
    )
    arguments = parser.parse_args()
    draw = written_cases.random_factor_case if arguments.factors else written_cases.random_case
    seconds, n_converged, n_known, n_held = [], 0, 0, 0
    for index in range(arguments.count):
        case = written_cases.with_value(draw(arguments.seed, index))
        watch = price(case, time_limit=arguments.limit, **measure.OPTIONS)
        result, holds = watch.result, written_cases.holds(watch.result, case)
        seconds.append(watch.seconds)
        n_converged += result.converged
        n_known += "value" in case
        n_held += "value" in case and holds
        words = [
            index,
            case["id"],
            f"{watch.seconds:.2f} s",
            "{:.6g} to {:.6g}".format(*result.interval),
        ]
        words += [f"{case['value']:.6g} +- {case['accuracy']:.1g}"] if "value" in case else []
        words += ["NOT CONVERGED"] * (not result.converged) + ["MISS"] * (not holds)
        print(*words, sep="|", flush=True)
    print(
        f"{n_converged} of {arguments.count} converged, and {n_held} of {n_known} hold their "
        f"value; median {np.median(seconds):.3g} s, longest {max(seconds):.3g} s"
    )


if __name__ == "__main__":
    main()
