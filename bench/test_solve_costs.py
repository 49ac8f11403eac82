"""What an implied vol, a fair coupon and an implied correlation cost, in prices."""

import statistics
from dataclasses import replace

import pytest

import cases
import ilattice as il
import measure
from measure import Stopwatch
from report import Target


def _judge(meter, report, work, find, build, truth=None):
    """``find`` takes the arguments of `price`. Each seed's root is raced against a price there."""
    ratios = []
    for seed in range(meter.size(3, 1)):
        options = meter.size({}, {"rtol": 0.01}) | measure.OPTIONS | {"seed": seed}
        solving = Stopwatch(find, **options)
        meter.race(solving)
        root = solving.result
        pricing = Stopwatch(il.price, *build(root.value), **options)
        meter.race(pricing, solving, rounds=meter.size(2, 1))
        ratios.append(solving.seconds / pricing.seconds)
        low, high = root.interval
        is_wrong = truth is not None and not low <= truth <= high
        fault = f"{low:.6g} to {high:.6g} misses {truth:g}" if is_wrong else ""
        if fault or root.advice:
            break
    detail = f"{solving.seconds:.3g} s against {pricing.seconds:.3g} s; {low:.5g} to {high:.5g}"
    ratio = statistics.median(ratios)
    notes = {"detail": detail, "fault": fault, "shortfall": root.advice}
    report.judge(Target(work, "at most 4 prices", ratio, "times", 4, **notes))


def test_implied_vol(meter, report):
    key = "american-put-1"
    case = cases.CASES[key]
    option, model = cases.build(case)

    def find(**options):
        return il.implied_vol(option, model, case["value"], **options)

    def build(vol):
        return option, replace(model, vol=vol)

    _judge(meter, report, f"implied vol of `{key}`", find, build, case["vol"])


@pytest.mark.parametrize(
    "key",
    [
        "phoenix-note-2",
        pytest.param("callable-phoenix-note-3", marks=pytest.mark.slow),
        pytest.param("callable-note-5", marks=pytest.mark.slow),
    ],
)
def test_fair_coupon(meter, report, key):
    note, model = cases.build(key)
    # Up to 40% a year.
    bracket = 0.0, 0.4 * note.maturity / len(note.times)

    def build(coupon):
        return replace(note, coupon=coupon), model

    def find(**options):
        return il.solve(build, note.notional, bracket, **options)

    _judge(meter, report, f"fair coupon of `{key}`", find, build)


@pytest.mark.slow
def test_implied_correlation(meter, report):
    case = cases.CASES["american-worst-put-3"]

    def build(correlation):
        return cases.build(case | {"correlation": correlation})

    def find(**options):
        return il.solve(build, case["value"], (0.0, 0.9), **options)

    work = "implied correlation of `american-worst-put-3`"
    _judge(meter, report, work, find, build, case["correlation"])
