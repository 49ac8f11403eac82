"""Fixtures of the benchmarks, and the report at the end of a run.

With ``--benchmark-disable`` or ``--small`` everything runs once at a small size: prices must still
be right, but no time or memory is judged.
"""

from pathlib import Path

import pytest

import measure
from ilcore import simd
from meter import Meter
from peer_runs import PeerRuns
from report import Baseline, Report

BASELINE = Path(__file__).with_name("baseline.json")
_REPORT = pytest.StashKey[Report]()


def pytest_addoption(parser):
    parser.addoption("--small", action="store_true", help="time small sizes, and judge no target")
    parser.addoption("--record", action="store_true", help=f"write the figures to {BASELINE.name}")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes many seconds at its full size")
    is_disabled = config.getoption("benchmark_disable") and not config.getoption("benchmark_enable")
    is_judged = not (is_disabled or config.getoption("small", False))
    if config.getoption("record", False) and not is_judged:
        raise pytest.UsageError("--record needs a timed run at full size")
    config.stash[_REPORT] = Report(is_judged, Baseline(BASELINE, simd.active()).figures)


@pytest.fixture(scope="session")
def report(pytestconfig):
    return pytestconfig.stash[_REPORT]


@pytest.fixture(scope="session")
def peer_runs(report):
    return PeerRuns(report.is_judged)


@pytest.fixture(scope="session")
def _warm():
    """A process's first price also starts the threads and reads Sobol's tables."""
    measure.price("max-call-2-s100", rtol=0.1)


@pytest.fixture
def meter(request, benchmark, report, _warm):
    benchmark.group = request.path.stem.removeprefix("test_")
    return Meter(benchmark, report.is_judged)


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    report = config.stash[_REPORT]
    if not (report.targets or report.tables) or not (report.is_judged or config.option.verbose > 0):
        return
    # A test that broke before it had a figure would otherwise leave no trace in the tables.
    for outcome in ("failed", "error"):
        for test in terminalreporter.stats.get(outcome, ()):
            report.add("Failed tests", {"test": test.nodeid})
    terminalreporter.section("report")
    terminalreporter.write_line(report.markdown())
    if report.is_judged:
        path = report.save(config.rootpath / ".benchmarks")
        terminalreporter.write_line(f"\nSaved as {path}, with the Markdown beside it.")
    if config.getoption("record", False):
        Baseline(BASELINE, simd.active()).record(report.targets)
        terminalreporter.write_line(f"Recorded in {BASELINE}, for {simd.active()}.")
