"""What Greeks, Heston's model, analytic propagation and starting up cost."""

import statistics

import numpy as np
import pytest

import cases
import dense_grid
import ilattice as il
import measure
from measure import Stopwatch
from report import Target

WORST_OF_3 = {
    "spot": [100.0] * 3,
    "vol": 0.2,
    "correlation": 0.5,
    "rate": 0.05,
    "maturity": 1.0,
    "exercise": 10,
    "type": "put",
    "on": "min",
    "strike": 100.0,
}
HESTON = {
    "variance": 0.04,
    "mean_reversion": 2.0,
    "long_variance": 0.04,
    "vol_of_variance": 0.4,
    "spot_variance_correlation": -0.6,
}

_LIST_DEPENDENCIES = """
import json, re, sys
from ilattice import price
public = re.compile("(numpy|scipy)([.][a-z]+)?")
print(json.dumps([name for name in sys.modules if public.fullmatch(name)]))
"""
_TIME_IMPORT = """
import importlib, sys, time
start = time.perf_counter()
for name in sys.argv[1:]:
    importlib.import_module(name)
middle = time.perf_counter()
from ilattice import price
print([time.perf_counter() - middle, middle - start])
"""
_RUN_COMMAND = """
import contextlib, io, json, runpy
with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
    runpy.run_module("ilattice", run_name="__main__")
print(json.dumps(text.getvalue()))
"""


def test_greeks(meter, report):
    ours = meter.price("max-call-5")
    options = meter.size({}, {"rtol": 0.2})
    watches = [Stopwatch(result.greeks, **options) for result in ours.results[:3]]
    meter.race(*watches)
    for watch in watches:
        # The assets are alike, so their deltas must be.
        delta, stderr = watch.result.delta, watch.result.stderr.delta
        assert np.all(np.abs(delta - delta.mean()) <= 5 * stderr + 1e-6)
    seconds = statistics.median(watch.seconds for watch in watches)
    report.judge(
        Target(
            "all Greeks of `max-call-5`",
            "at most 5 times its price",
            seconds / ours.seconds,
            "times",
            at_most=5,
            detail=f"{seconds:.3g} s against {ours.seconds:.3g} s",
            fault=ours.fault,
            shortfall=ours.shortfall,
        )
    )


def _skew(prices, time):
    return 0.2 * (1 - 0.6 * np.tanh(np.log(prices / 100)))


@pytest.mark.slow
@pytest.mark.parametrize("exercise", [10, "american"])
@pytest.mark.parametrize("n_assets", [1, 3])
@pytest.mark.parametrize("name", ["Heston", "local vol"])
def test_greeks_by_bumps(meter, report, name, n_assets, exercise):
    case = WORST_OF_3 | {"spot": [100.0] * n_assets, "on": "basket", "exercise": exercise}
    option, model = cases.build(case | {"heston": HESTON})
    if name == "local vol":
        model = il.LocalVol(model.spot, _skew, model.rate, correlation=model.correlation)
    price = Stopwatch(il.price, option, model, **meter.options(**measure.OPTIONS))
    meter.race(price)
    greeks = Stopwatch(price.result.greeks)
    meter.race(price, greeks, rounds=2)
    delta, stderr = greeks.result.delta, greeks.result.stderr.delta
    assert np.all(np.abs(delta - delta.mean()) <= 5 * stderr)
    style = "American" if exercise == "american" else f"{exercise} dates"
    report.judge(
        Target(
            f"all Greeks of a put on the mean of {n_assets}, {name}, {style}",
            "at most 5 times its price",
            greeks.seconds / price.seconds,
            "times",
            at_most=5,
            detail=f"{greeks.seconds:.3g} s against {price.seconds:.3g} s",
            shortfall=price.result.advice,
        )
    )


def test_heston(meter, report):
    heston = meter.price(WORST_OF_3 | {"heston": HESTON}, budget=10.0, rtol=5e-3)
    truth = dense_grid.price(WORST_OF_3, n_points=40)
    lognormal = meter.price(WORST_OF_3 | truth._asdict(), budget=3.0)
    report.judge(
        Target(
            "Heston put on the min, 3 assets, 10 dates, rtol=5e-3",
            "at most 10 times Black-Scholes at the defaults",
            heston.seconds / lognormal.seconds,
            "times",
            at_most=10,
            detail=f"{heston.detail}; Black-Scholes {lognormal.seconds:.3g} s",
            fault=heston.fault or lognormal.fault,
            shortfall=heston.shortfall or lognormal.shortfall,
        )
    )


@pytest.mark.parametrize(
    "case",
    [
        "geometric-put-5",
        pytest.param("max-call-2-s100", marks=pytest.mark.slow),
        pytest.param("table3-arithmetic", marks=pytest.mark.slow),
    ],
)
def test_propagation(meter, report, case):
    analytic, descendants = (
        meter.price(case, budget, rtol=2e-3, settings=il.Settings(propagation=way))
        for way, budget in (("analytic", 4.0), ("descendants", 1.0))
    )
    report.add(
        "Propagation, to rtol=2e-3",
        {
            "contract": f"`{case}`",
            "descendants": descendants.shortfall or descendants.detail,
            "analytic": analytic.shortfall or analytic.detail,
            "analytic over descendants": analytic.seconds / descendants.seconds,
        },
    )
    assert not analytic.fault
    assert not descendants.fault
    other = {"interval": descendants.results[0].interval}
    assert cases.agrees(analytic.results[0], other)


def test_import(meter, report):
    """`import ilattice` alone loads next to nothing, so this times all that `price` needs."""
    dependencies = measure.run_python(_LIST_DEPENDENCIES)
    pairs = []
    assert "numpy" in dependencies
    watch = Stopwatch(lambda: pairs.append(measure.run_python(_TIME_IMPORT, *dependencies)))
    meter.race(watch, rounds=3)
    ours, theirs = np.min(pairs, axis=0).tolist()
    detail = f"NumPy and the parts of SciPy in use take {theirs:.2f} s"
    work = "`from ilattice import price`"
    report.judge(Target(work, "adds at most 0.1 s", ours, "s", 0.1, detail=detail))


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_start_up(meter, report, flag):
    command = Stopwatch(measure.run_python, _RUN_COMMAND, flag)
    numpy = Stopwatch(measure.run_python, "import numpy; print(1)")
    meter.race(command, numpy, rounds=5)
    assert "ilattice" in command.result
    report.judge(
        Target(
            f"`ilattice {flag}`",
            "at most 2 times importing NumPy",
            command.seconds / numpy.seconds,
            "times",
            at_most=2,
            detail=f"{command.seconds:.3g} s against {numpy.seconds:.3g} s, each in a new process",
        )
    )
