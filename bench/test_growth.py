"""How time and memory grow with assets, dates, paths and threads."""

from dataclasses import replace

import numpy as np
import pytest

import cases
import ilattice as il
import measure
from measure import Stopwatch
from report import Target
from test_costs import HESTON, WORST_OF_3

MAX_CALL = {k: v for k, v in cases.CASES["max-call-5"].items() if k != "interval"}
# Any interval meets this, so the sizes alone decide the work.
LOOSE = 0.5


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
def test_memory_with_paths(meter, report, sizes):
    pytest.importorskip("resource")
    # Past one block of paths, which is what sets the peak.
    counts = 4 * sizes.n_paths, 40 * sizes.n_paths
    watches = [
        Stopwatch(measure.footprint, MAX_CALL, rtol=LOOSE, settings=replace(sizes, n_paths=n))
        for n in counts
    ]
    meter.race(*watches)
    few, many = (watch.result for watch in watches)
    report.judge(
        Target(
            f"10 times the paths ({counts[0]:,} to {counts[1]:,})",
            "memory flat: at most 1.05 times",
            many.megabytes / few.megabytes,
            "times",
            at_most=1.05,
            detail=f"{few.megabytes:.0f} MB, then {many.megabytes:.0f} MB",
            fault=measure.fault("max-call-5", [few, many]),
        )
    )


def _two_against_one(meter, report, case, rounds):
    two, one = (Stopwatch(measure.price, case, **meter.options(n_threads=n)) for n in (2, 1))
    meter.race(two, one, rounds=rounds)
    # Equal bits mean equal work, so one seed is enough.
    assert two.result.interval == one.result.interval
    name = cases.lookup(case)["id"]
    row = {"contract": f"`{name}`", "1 thread, s": one.seconds, "2 threads, s": two.seconds}
    report.add("Growth with threads, at the defaults", row | {"gain": one.seconds / two.seconds})
    return one, two


@pytest.mark.parametrize("case", ["max-call-5", "geometric-put-20"])
def test_threads_on_a_short_run(meter, report, case):
    _, two = _two_against_one(meter, report, case, rounds=3)
    assert not measure.flaw(case, [two.result])


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    ["max-call-100", WORST_OF_3 | {"id": "heston-worst-put-3", "heston": HESTON}],
    ids=lambda case: cases.lookup(case)["id"],
)
def test_threads_on_a_longer_run(meter, report, case):
    one, two = _two_against_one(meter, report, case, rounds=3)
    report.judge(
        Target(
            f"2 threads against 1, `{cases.lookup(case)['id']}`",
            "1.7 times faster",
            one.seconds / two.seconds,
            "times",
            at_least=1.7,
            detail=f"{two.seconds:.3g} s against {one.seconds:.3g} s",
            fault=measure.fault(case, [two.result]),
            shortfall=measure.shortfall([two.result]),
        )
    )
