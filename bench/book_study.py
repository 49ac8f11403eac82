"""A seeded book of everyday options and notes, with Greeks, run in every way that a desk would.

    python bench/book_study.py [--size 500] [--rtol 0.001] [--checks dask resume bump growth]

The book is first priced serially. Then:

dask     on two workers, one of which is killed, the results and the totals have the same bytes
resume   and so they do after Ctrl-C and --resume
bump     the total delta agrees with the change in value when every spot moves
growth   the book takes about ten times as long as a tenth of it, in the same memory

Exits with 1 if any of these fails.
"""

import argparse
import csv
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from everyday import correlation

CHECKS = ("dask", "resume", "bump", "growth")
ASSETS = ["ACME", "BOLT", "CRUX", "DUNE", "ECHO", "FLUX", "GRIT", "HALO"]
# Wide enough to rise above the prices' errors, and narrow enough for gamma to change little.
BUMP = 0.01
# A central difference of that size misses the slope by about this share of a trade's delta.
CURVATURE = 0.002

# Each book runs in its own process, whose clock starts after the imports.
_CHILD = """
import resource, signal, sys, time
from ilattice.frontends.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
start = time.perf_counter()
status = main(sys.argv[1:])
seconds = time.perf_counter() - start
try:
    # Linux's rusage starts from the parent's peak, which would hide the child's own.
    peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak)
sys.exit(status)
"""


def start(*arguments):
    """``ilattice book`` with these arguments, running."""
    command = [sys.executable, "-c", _CHILD, "book", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    """The seconds and the peak memory of a run that prices every row."""
    out, err = process.communicate()
    if process.returncode not in (0, 3):
        raise RuntimeError(f"exit status {process.returncode}: {err}")
    return [float(figure) for figure in out.splitlines()[-1].split()]


def market(rng):
    spots = rng.uniform(20, 400, len(ASSETS)).round(2)
    vols = rng.uniform(0.15, 0.45, len(ASSETS))
    return {
        "valuation_date": "2027-01-04",
        "day_count": "ACT/365F",
        "assets": ASSETS,
        "spot": spots.tolist(),
        "vol": [{"times": ["6M", "2Y"], "implied_vols": [1.05 * vol, vol]} for vol in vols],
        "dividend_yield": [0, 0, *rng.uniform(0, 0.05, len(ASSETS) - 2)],
        "cash_dividends": [[i, f"{m}M", spots[i] / 80] for i in (0, 1) for m in (2, 8, 14, 20)],
        "correlation": correlation(rng, len(ASSETS)).tolist(),
        "rate": {"times": ["6M", "1Y", "2Y"], "zero_rates": [0.041, 0.039, 0.037]},
    }


def _listed(numbers):
    return "|".join(f"{number:.5e}" for number in numbers)


def _option(rng, spots):
    style = rng.choice(["E", "A", "quarterly", "monthly"], p=[0.3, 0.3, 0.25, 0.15])
    row = {"type": rng.choice(["C", "P"]), "exercise": style}
    level = spots[0]
    if len(spots) > 1:
        # A put on the worst, a call on the best, or either on a basket; all on performances.
        on = rng.choice(["basket", "min" if row["type"] == "P" else "max"])
        row |= {"on": on, "weights": _listed(100 / spots / (len(spots) if on == "basket" else 1))}
        level = 100
    return row | {"strike": f"{level * rng.uniform(0.85, 1.15):.2f}"}


def _note(rng, spots):
    early_end = {"autocall": "100%"} if rng.random() < 0.6 else {"issuer_call": "all"}
    return early_end | {
        "type": "note",
        "initial": _listed(spots * rng.uniform(0.95, 1.05, len(spots))),
        "times": "quarterly",
        "coupon": f"{rng.uniform(1, 3):.2f}%",
        "coupon_barrier": "70%",
        "memory": rng.choice(["yes", "no"]),
        "knock_in": "60%",
        "watch": rng.choice(["", "daily"]),
    }


def trade(seed, index, spots):
    rng = np.random.default_rng([seed, index])
    is_note = rng.random() < 0.2
    n_assets = rng.choice([1, 2, 3]) if is_note else rng.choice([1, 1, 1, 1, 2, 2, 3, 5])
    assets = rng.choice(len(ASSETS), n_assets, replace=False)
    return (_note if is_note else _option)(rng, np.array(spots)[assets]) | {
        "id": f"T{index}",
        "assets": "|".join(ASSETS[asset] for asset in assets),
        "maturity": rng.choice(["3M", "6M", "1Y", "2Y"]),
        "quantity": rng.choice([-1, 1, 1]) * rng.integers(1, 50) * 10,
    }


def write_inputs(stem, trades, keys):
    """The paths of the book and of the market."""
    paths = Path(f"{stem}-book.csv"), Path(f"{stem}-market.json")
    with paths[0].open("w", newline="") as file:
        writer = csv.DictWriter(file, dict.fromkeys(key for row in trades for key in row))
        writer.writeheader()
        writer.writerows(trades)
    paths[1].write_text(json.dumps(keys))
    return paths


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


class Study:
    """The book and its serial run. Each check returns whether it passed, and its figures."""

    def __init__(self, folder, size, rtol, seed):
        self.folder = folder
        self.rtol = rtol
        self.market = market(np.random.default_rng(seed))
        self.trades = [trade(seed, index, self.market["spot"]) for index in range(size)]
        self.seconds, self.memory = finish(self._start("serial", "--greeks"))

    def _start(self, name, *flags, trades=None, shift=0.0):
        moved = self.market | {"spot": [spot * (1 + shift) for spot in self.market["spot"]]}
        book, market = write_inputs(self.folder / name, trades or self.trades, moved)
        outputs = ("-o", self.results(name), "--totals", self.totals(name))
        return start(book, "--market", market, *outputs, "--rtol", self.rtol, *flags)

    def results(self, name):
        return self.folder / f"{name}.csv"

    def totals(self, name):
        return self.folder / f"{name}-totals.csv"

    def _is_as_serial(self, name):
        files = (self.results, self.totals)
        return all(file(name).read_bytes() == file("serial").read_bytes() for file in files)

    def _wait_for_a_third(self, name, process):
        """How many rows are written by then."""
        while process.poll() is None:
            path = self.results(name)
            n_rows = path.read_bytes().count(b"\n") - 1 if path.exists() else 0
            if n_rows >= len(self.trades) / 3:
                return n_rows
            time.sleep(0.01)
        raise RuntimeError(f"the run ended too soon: {process.communicate()[1]}")

    def dask(self):
        from distributed import LocalCluster

        os.environ["MALLOC_TOP_PAD_"] = str(2**26)  # as the manual advises
        with LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(self.folder),
        ) as cluster:
            process = self._start("dask", "--greeks", "--scheduler", cluster.scheduler_address)
            n_rows = self._wait_for_a_third("dask", process)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            seconds, _ = finish(process)
        del os.environ["MALLOC_TOP_PAD_"]
        return self._is_as_serial("dask"), f"worker killed after {n_rows} rows; {seconds:.0f} s"

    def resume(self):
        process = self._start("resume", "--greeks")
        n_rows = self._wait_for_a_third("resume", process)
        process.send_signal(signal.SIGINT)
        process.communicate()
        seconds, _ = finish(self._start("resume", "--greeks", "--resume"))
        figures = f"exit status {process.returncode} after {n_rows} rows; then {seconds:.0f} s"
        return process.returncode == 130 and self._is_as_serial("resume"), figures

    def bump(self):
        spots = dict(zip(ASSETS, self.market["spot"], strict=True))
        deltas = [row for row in read_rows(self.totals("serial")) if row["measure"] == "delta"]
        delta, stderr = (
            sum(float(row[column]) * spots[row["assets"]] for row in deltas)
            for column in ("total", "stderr")
        )
        for name, shift in (("up", BUMP), ("down", -BUMP)):
            finish(self._start(name, shift=shift))
        up, down = (read_rows(self.totals(name))[0] for name in ("up", "down"))
        slope = (float(up["total"]) - float(down["total"])) / (2 * BUMP)
        # Longs and shorts cancel, so the gap is measured against the trades' own slopes too.
        rows = zip(read_rows(self.results("up")), read_rows(self.results("down")), strict=True)
        pairs = [[float(row["value"]) for row in pair] for pair in rows]
        gross = sum(abs(high - low) for high, low in pairs) / (2 * BUMP)
        # The two runs' noise is independent from row to row, unlike a bias, which they share.
        widths = [
            float(row["value_high"]) - float(row["value_low"])
            for name in ("up", "down")
            for row in read_rows(self.results(name))
        ]
        allowed = 3 * stderr + np.linalg.norm(widths) / 2 / (2 * BUMP) + CURVATURE * gross
        return abs(delta - slope) <= allowed, (
            f"delta times spot is {delta:,.0f} ({stderr:,.0f}), and the bump gives {slope:,.0f}; "
            f"the gap is {abs(delta - slope) / gross:.3%} of the gross {gross:,.0f}, "
            f"where {allowed / gross:.3%} is allowed"
        )

    def growth(self):
        # Trades differ widely in cost, so every tenth is run, and not one that may be lucky.
        tenths = [self.trades[first::10] for first in range(10)]
        runs = [finish(self._start(f"{i}", "--greeks", trades=x)) for i, x in enumerate(tenths)]
        slower = self.seconds / np.mean([seconds for seconds, _ in runs])
        larger = self.memory / max(memory for _, memory in runs)
        return slower <= 12 and larger <= 1.1, (
            f"{slower:.2f} times the mean time of a tenth (at most 12), and {larger:.3f} times "
            "the largest one's memory (at most 1.1)"
        )


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--size", type=int, default=500, help="rows, from 10")
    parser.add_argument("--rtol", type=float, default=1e-3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--checks", nargs="*", choices=CHECKS, default=CHECKS)
    arguments = parser.parse_args(argv)
    if arguments.size < 10:
        parser.error(f"--size is {arguments.size}, which has no tenth; give at least 10")
    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        study = Study(Path(folder), arguments.size, arguments.rtol, arguments.seed)
        n_ok = sum(row["status"] == "ok" for row in read_rows(study.results("serial")))
        print(
            f"serial: {n_ok} of {arguments.size} converged, in {study.seconds:.0f} s and "
            f"{study.memory / 1024:.0f} MiB",
            flush=True,
        )
        for name in arguments.checks:
            has_passed, figures = getattr(study, name)()
            print(f"{name}: {'pass' if has_passed else 'FAIL'}; {figures}", flush=True)
            verdicts.append(has_passed)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
