"""How time and memory grow with assets, dates, paths and threads."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import cases
import ilattice as il
import measure
import term_sheets
from measure import Stopwatch
from report import CLOSE_MARGIN, Target
from test_costs import HESTON, WORST_OF_3

MAX_CALL = {k: v for k, v in cases.CASES["max-call-5"].items() if k != "interval"}
# Any interval meets this, so the sizes alone decide the work.
LOOSE = 0.5
# Shorter work than this, in seconds on one thread, is mostly Python's and cannot be shared.
WORTH_A_THREAD = 0.2


@pytest.fixture
def sizes(meter):
    return meter.size(
        il.Settings(n_points=2048, n_descendants=128, n_terms=8, n_paths=4096),
        il.Settings(n_points=256, n_descendants=64, n_terms=4, n_paths=256),
    )


def _row(watch):
    result = watch.result
    assert result.converged
    low, high = result.interval
    return {
        "seconds": watch.seconds,
        "mean terms": float(np.mean([date.n_terms for date in result.diagnostics])),
        "paths": result.n_paths,
        "width": f"{(high - low) / result.price:.3%}",
    }


def _ten_times(work, few, many):
    detail = f"{few.seconds:.3g} s, then {many.seconds:.3g} s"
    ratio = many.seconds / few.seconds
    return Target(work, "at most 12 times the time", ratio, "times", at_most=12, detail=detail)


@pytest.mark.parametrize("market", ["alike, independent", "uneven, correlated"])
def test_assets(meter, report, sizes, market):
    watches = {}
    for d in meter.size((2, 5, 10, 20, 50, 100, 200, 500), (2, 10)):
        case = MAX_CALL | {"spot": [100.0] * d}
        if market.startswith("uneven"):
            drawn = cases.random_geometric(0, d)
            case |= {key: drawn[key] for key in ("spot", "vol", "dividend_yield", "correlation")}
        watches[d] = Stopwatch(measure.price, case, rtol=LOOSE, settings=sizes)
    meter.race(*watches.values())
    meter.race(*list(watches.values())[:4], rounds=2)  # short runs are the noisy ones
    for d, watch in watches.items():
        row = {"market": market, "assets": d, "ms per asset": 1e3 * watch.seconds / d}
        report.add("Growth with assets: a max-call at fixed sizes", row | _row(watch))


def test_dates(meter, report, sizes):
    # The last date needs no fit, so from very few dates the work would grow more than tenfold.
    counts = meter.size((20, 60, 200), (2, 6, 20))
    watches = [
        Stopwatch(measure.price, MAX_CALL | {"exercise": n}, rtol=LOOSE, settings=sizes)
        for n in counts
    ]
    meter.race(*watches, rounds=2)
    for n, watch in zip(counts, watches, strict=True):
        report.add("Growth with dates: `max-call-5` at fixed sizes", {"dates": n} | _row(watch))
    work = f"10 times the dates ({counts[0]} to {counts[-1]}), fixed sizes"
    report.judge(_ten_times(work, watches[0], watches[-1]))


def test_paths(meter, report, sizes):
    """The bounds alone: the fit's time, which paths do not change, would flatter the ratio."""
    counts, watches = (2 * sizes.n_paths, 20 * sizes.n_paths), []
    for n in counts:
        options = {"rtol": LOOSE, "n_threads": measure.N_THREADS, "progress": False}
        lattice = il.fit(*cases.build(MAX_CALL), settings=replace(sizes, n_paths=n), **options)
        watches.append(Stopwatch(lattice.bounds, refine=False, **options))
    meter.race(*watches, rounds=3)
    for n, watch in zip(counts, watches, strict=True):
        assert watch.result.n_paths == pytest.approx(n, rel=0.02)
    work = f"10 times the paths ({counts[0]:,} to {counts[1]:,}), bounds alone"
    report.judge(_ten_times(work, *watches))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["max-call-5", "callable-note-5"])
def test_memory_with_paths(meter, report, sizes, case):
    pytest.importorskip("resource")
    # Past one block of paths, which is what sets the peak.
    counts, built = (4 * sizes.n_paths, 40 * sizes.n_paths), cases.build(case)
    watches = [
        Stopwatch(measure.footprint, *built, rtol=LOOSE, settings=replace(sizes, n_paths=n))
        for n in counts
    ]
    meter.race(*watches)
    few, many = (watch.result for watch in watches)
    report.judge(
        Target(
            f"10 times the paths ({counts[0]:,} to {counts[1]:,}), `{case}`",
            "memory flat: at most 1.05 times",
            many.megabytes / few.megabytes,
            "times",
            at_most=1.05,
            detail=f"{few.megabytes:.0f} MB, then {many.megabytes:.0f} MB",
            fault=measure.fault(case, [few, many]),
            shortfall=measure.shortfall([few, many]),
            margin=CLOSE_MARGIN,
        )
    )


def _two_against_one(meter, report, name, price):
    """Judge the gain of ``price``, a function of the options, and return its result."""
    two, one = (Stopwatch(price, **meter.options(n_threads=n)) for n in (2, 1))
    meter.race(two, one, rounds=3)
    # Equal bits mean equal work, so one seed is enough.
    assert two.result.interval == one.result.interval
    gain = one.seconds / two.seconds
    row = {"contract": name, "1 thread, s": one.seconds, "2 threads, s": two.seconds}
    report.add("Growth with threads, at the defaults", row | {"gain": gain})
    if one.seconds >= WORTH_A_THREAD:
        report.judge(
            Target(
                f"2 threads against 1, {name}",
                "1.7 times faster",
                gain,
                "times",
                at_least=1.7,
                detail=f"{two.seconds:.3g} s against {one.seconds:.3g} s",
                shortfall=measure.shortfall([two.result]),
                margin=CLOSE_MARGIN,
            )
        )
    return two.result


@pytest.mark.parametrize(
    "case",
    [
        "max-call-5",
        "geometric-put-20",
        pytest.param("max-call-100", marks=pytest.mark.slow),
        pytest.param("callable-note-5", marks=pytest.mark.slow),
        pytest.param(
            WORST_OF_3 | {"id": "heston-worst-put-3", "heston": HESTON}, marks=pytest.mark.slow
        ),
    ],
    ids=lambda case: cases.lookup(case)["id"],
)
def test_threads(meter, report, case):
    name = f"`{cases.lookup(case)['id']}`"
    result = _two_against_one(meter, report, name, partial(measure.price, case))
    assert not measure.fault(case, [result])


# One for each model, of under a second: a time limit would spoil the equal work.
@pytest.mark.slow
@pytest.mark.parametrize("index", [7, 15, 22])
def test_threads_on_a_term_sheet(meter, report, index):
    def price(**options):
        _, note, model = term_sheets.contract(0, index)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            return il.price(note, model, progress=False, **options)

    words = term_sheets.contract(0, index)[0].replace("|", ", ")
    _two_against_one(meter, report, f"a term sheet: {words}", price)
