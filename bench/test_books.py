"""Ten times the trades take about ten times as long, in the same memory."""

import csv
from pathlib import Path

import pytest

import book_study
from measure import Stopwatch
from report import Target

pytest.importorskip("resource")

MARKET = Path(__file__).resolve().parents[1] / "examples" / "market.toml"


def _price_book(folder, n_trades):
    """The seconds and the peak memory of ``ilattice book`` on distinct two-asset Bermudans."""
    trades, output = folder / f"trades-{n_trades}.csv", folder / f"prices-{n_trades}.csv"
    rows = [f"t{i},ACME|BOLT,put,min,{95 + 10 * i / n_trades},1,3" for i in range(n_trades)]
    trades.write_text("\n".join(["id,assets,type,on,strike,maturity,exercise", *rows]))
    run = book_study.start(trades, "--market", MARKET, "-o", output, "--overwrite", "--rtol", 0.01)
    figures = book_study.finish(run)
    with output.open(newline="") as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["ok"] * n_trades
    return figures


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
