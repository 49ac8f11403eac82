"""Ten times the trades take about ten times as long, in the same memory."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest

from measure import Stopwatch
from report import Target

pytest.importorskip("resource")

MARKET = Path(__file__).resolve().parents[1] / "examples" / "market.toml"

# Each book runs in its own process, whose clock starts after the imports.
_CHILD = """
import resource, sys, time
from ilattice.frontends.cli import main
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


def _price_book(folder, n_trades):
    """The seconds and the peak memory of ``ilattice book`` on distinct two-asset Bermudans."""
    trades, output = folder / f"trades-{n_trades}.csv", folder / f"prices-{n_trades}.csv"
    rows = [f"t{i},ACME|BOLT,put,min,{95 + 10 * i / n_trades},1,3" for i in range(n_trades)]
    trades.write_text("\n".join(["id,assets,type,on,strike,maturity,exercise", *rows]))
    arguments = ["book", trades, "--market", MARKET, "-o", output, "--overwrite", "--rtol", "0.01"]
    done = subprocess.run(
        [sys.executable, "-c", _CHILD, *arguments], stdout=subprocess.PIPE, text=True, check=True
    )
    with output.open(newline="") as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["ok"] * n_trades
    return [float(figure) for figure in done.stdout.split()]


def test_ten_times_the_trades(meter, report, tmp_path):
    n_trades = meter.size(40, 1)
    watches = [Stopwatch(_price_book, tmp_path, n) for n in (10 * n_trades, n_trades)]
    meter.race(*watches)
    (more_seconds, more_memory), (seconds, memory) = (watch.result for watch in watches)
    work = f"10 times the trades in a book ({n_trades} to {10 * n_trades})"
    detail = f"{seconds:.3g} s, then {more_seconds:.3g} s"
    report.judge(
        Target(
            work, "at most 12 times the time", more_seconds / seconds, "times", 12, detail=detail
        ),
        Target(work, "memory flat: at most 1.1 times", more_memory / memory, "times", 1.1),
    )
