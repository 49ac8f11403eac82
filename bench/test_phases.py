"""The fit and the bounds on their own, and where the time goes in a whole price."""

import time
from collections import Counter

import pytest

import cases
import ilattice as il
import measure
from ilattice.method.bounds.sampler import Sampler
from ilattice.method.fitting.induction import Induction
from ilattice.method.fitting.search import Fitter
from ilattice.method.sampling.descendants import Descendants
from ilcore import paths
from measure import Stopwatch

PHASES = {
    "fit": (Induction, ["run"]),
    "bounds": (Sampler, ["sample_first_step", "sample_paths"]),
}
# Methods of compiled classes cannot be wrapped, so two of these are the few lines that call them.
KERNELS = {
    "descendants": (Descendants, ["weighted_means"]),
    "search": (Fitter, ["fit"]),
    "paths": (paths, ["follow"]),
}
CONTRACTS = ["max-call-5", "table3-arithmetic"]
COMMON = {"n_threads": measure.N_THREADS, "progress": False}


def _add(report, case, phase, watch, outcome):
    row = {"contract": f"`{case}`", "phase": phase, "seconds": watch.seconds, "outcome": outcome}
    report.add("Phases, at the defaults", row)


@pytest.mark.parametrize("case", CONTRACTS)
def test_fit(meter, report, case):
    watch = Stopwatch(il.fit, *cases.build(case), **meter.options(**COMMON))
    meter.race(watch, rounds=3)
    terms = [date.n_terms for date in watch.result.diagnostics]
    assert len(terms) == cases.CASES[case]["exercise"] - 1
    _add(report, case, "`fit`", watch, f"{min(terms)} to {max(terms)} terms a date")


@pytest.mark.parametrize("case", CONTRACTS)
def test_bounds(meter, report, case):
    lattice = il.fit(*cases.build(case), **meter.options(**COMMON))
    watch = Stopwatch(lattice.bounds, rtol=meter.size(1e-3, 0.1), refine=False, **COMMON)
    meter.race(watch, rounds=3)
    assert not measure.flaw(case, [watch.result])
    _add(report, case, "`bounds`", watch, f"{watch.result.n_paths:,} paths")


@pytest.fixture
def spent(monkeypatch):
    """Seconds by phase and by kernel. A profiler cannot see into Cython, and slows the rest."""
    seconds = Counter()

    def clock(owner, name, label):
        function = getattr(owner, name)

        def clocked(*args, **options):
            start = time.perf_counter()
            result = function(*args, **options)
            seconds[label] += time.perf_counter() - start
            return result

        monkeypatch.setattr(owner, name, clocked)

    for label, (owner, names) in (PHASES | KERNELS).items():
        for name in names:
            clock(owner, name, label)
    return seconds


@pytest.mark.parametrize(
    "case",
    [
        *CONTRACTS,
        "max-call-2-s100",
        pytest.param("american-geometric-put-5", marks=pytest.mark.slow),
        pytest.param("max-call-100", marks=pytest.mark.slow),
    ],
)
def test_where_the_time_goes(meter, report, spent, case):
    watch = Stopwatch(measure.price, case, **meter.options())
    meter.race(watch, rounds=3 if case in CONTRACTS else 1)
    assert not measure.flaw(case, [watch.result])
    total, row = sum(watch.times), {"contract": f"`{case}`", "seconds": watch.seconds}
    for parts, suffix, rest in ((PHASES, "", "set-up"), (KERNELS, " kernel", "Python and NumPy")):
        shares = {label + suffix: spent[label] / total for label in parts}
        shares[rest] = 1 - sum(shares.values())
        # A part that was never clocked, or clocked twice, would break this.
        assert min(shares.values()) > 0
        row |= {label: f"{share:.0%}" for label, share in shares.items()}
    report.add("Where the time goes: by phase, then by kernel", row)
