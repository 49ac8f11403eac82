"""Random term sheets, on a seed that nothing was tuned on. Times include making the market."""

import time
import warnings

import pytest

import goals
import ilattice as il
import measure
import term_sheets
from measure import Stopwatch

SEED, COUNT = 7302, 120
WORK = f"{COUNT} term sheets"


def _run(meter, run, limit, **options):
    options = meter.options(time_limit=limit, **measure.OPTIONS, **options)
    watch = Stopwatch(lambda: list(run(SEED, meter.size(COUNT, 1), **options)))
    meter.race(watch)
    return watch.result


def _with_greeks(seed, count, **options):
    """Only the price gets the time limit, as a short one makes the Greeks cut corners."""
    for index in range(count):
        start = time.perf_counter()
        words, note, model = term_sheets.contract(seed, index)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            result = il.price(note, model, **options)
            if result.converged:
                result.greeks()
        yield goals.row(words, result, time.perf_counter() - start)


def test_at_the_defaults(meter, report, peer_runs):
    q = peer_runs.q
    limit = meter.size(q, goals.SMALL_LIMIT)
    rows = _run(meter, term_sheets.run, limit)
    for line in term_sheets.table(rows):
        report.add(f"Term sheets, with a limit of Q = {q:.3g} s", line)
    report.judge(
        goals.converging(WORK, "95% converge within Q", rows, limit, percent=95),
        goals.quantile(WORK, "median at most Q/25", rows, limit, q, 0.5, at_most=1 / 25),
        goals.quantile(WORK, "9 in 10 at most Q/5", rows, limit, q, 0.9, at_most=1 / 5),
    )


@pytest.mark.parametrize(
    ("name", "run", "rtol", "divisor"),
    [("with all Greeks", _with_greeks, 1e-3, 5), ("rtol=2e-4", term_sheets.run, 2e-4, 2)],
    ids=["greeks", "tight"],
)
def test_the_median(meter, report, peer_runs, name, run, rtol, divisor):
    q, work, goal = peer_runs.q, f"{WORK}, {name}", f"median at most Q/{divisor}"
    limit = meter.size(goals.PATIENCE * q / divisor, goals.SMALL_LIMIT)
    rows = _run(meter, run, limit, rtol=rtol)
    report.judge(goals.quantile(work, goal, rows, limit, q, 0.5, at_most=1 / divisor))


@pytest.mark.slow
def test_memory(meter, report, peer_runs):
    """The sheet with the most assets times years, for each model and kind of knock-in."""
    pytest.importorskip("resource")
    sheets = [term_sheets.contract(SEED, index) for index in range(meter.size(COUNT, 1))]
    largest = {}
    for words, note, model in sorted(sheets, key=lambda s: len(s[2].spot) * s[1].maturity):
        kind = [w for w in words.split("|") if w in term_sheets.MODELS + term_sheets.KNOCK_INS]
        largest[", ".join(kind)] = words, note, model
    options = meter.options(time_limit=meter.size(peer_runs.q, goals.SMALL_LIMIT))
    watches = {
        kind: Stopwatch(measure.footprint, note, model, **options)
        for kind, (_, note, model) in largest.items()
    }
    meter.race(*watches.values())
    targets = [
        goals.memory(
            f"the largest term sheet, {kind}",
            watch.result.megabytes,
            detail=largest[kind][0].replace("|", ", "),
        )
        for kind, watch in watches.items()
    ]
    report.judge(*targets)
