"""Reprints Tables 1 to 3 of Kargin (2005), with our intervals and times beside its columns.

Usage: python bench/paper_tables.py

Exit status 1 means that a price did not converge, or disagrees with the true value.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import cases
import measure
from report import markdown

TITLES = {
    1: "puts on the minimum of 2 assets",
    2: "puts on 3 assets",
    3: "puts on 5 assets, 10 exercise dates",
}


def tolerance(case):
    """Bermudans approach an American put on the max only like 1/sqrt(n), so it gets more room."""
    return 1e-2 if (case["exercise"], case["on"]) == ("american", "max") else 1e-3


def row_of(case, small):
    """The row of one case, and its fault if it has one."""
    options = {"rtol": tolerance(case)}
    options = measure.shrunk(options) if small else options
    watch = measure.timed(measure.price, case, **options)
    fault = measure.flaw(case, [watch.result])
    published = {
        k: f"{v:,}" if "seconds" in k else f"{v:.3f}" for k, v in case["published"].items()
    }
    row = {
        "contract": case["id"].partition("-")[2].replace("-k", ", strike ").replace("-", ", "),
        "price": f"{watch.result.price:.4f}",
        "95% interval": "{:.4f} to {:.4f}".format(*watch.result.interval) + " (!)" * bool(fault),
        "rtol": f"{options['rtol']:g}",
        "seconds": f"{watch.seconds:.2f}",
        "true value": f"{case['value']:.4f}" if "value" in case else "",
    }
    return row | published, fault and f"{case['id']}: {fault}"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--table", type=int, choices=TITLES, action="append", help="only this one")
    parser.add_argument("--small", action="store_true", help="loose prices, to check the script")
    args = parser.parse_args(arguments)
    measure.price("max-call-2-s100", rtol=0.1)  # starts the threads
    faults = []
    for table in args.table or TITLES:
        keys = [key for key in cases.group("paper") if key.startswith(f"table{table}-")]
        rows, found = zip(*(row_of(cases.CASES[key], args.small) for key in keys), strict=True)
        print(f"## Table {table}: {TITLES[table]}\n\n{markdown(rows)}\n", flush=True)
        faults += filter(None, found)
    print(
        f"Our times are on {measure.N_THREADS} threads. Columns after the true value are published."
    )
    for fault in faults:
        print(f"(!) {fault}")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
