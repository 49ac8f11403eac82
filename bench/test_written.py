"""Written contracts against Q, and against the built-in contracts that they spell out."""

import statistics
from functools import partial

import pytest

import cases
import goals
import ilattice as il
import measure
import written
import written_cases
import written_out
import written_study
from measure import Stopwatch
from report import Target

SWING = {
    "id": "swing-50-of-365",
    "spot": [100.0],
    "vol": 0.3,
    "rate": 0.05,
    "dividend_yield": 0.01,
    "maturity": 1.0,
    "exercise": 365,
    "n_rights": 50,
    "type": "put",
    "on": "min",
    "strike": 100.0,
}


@pytest.mark.slow
def test_the_gallery(meter, report, peer_runs):
    options, q, targets = meter.options(**measure.OPTIONS), peer_runs.q, []
    every = written_cases.CASES.values()
    watch = Stopwatch(lambda: [written_study.price(case, **options) for case in every])
    meter.race(watch)
    for case, run in zip(every, watch.result, strict=True):
        interval = "{:.6g} to {:.6g}".format(*run.result.interval)
        targets.append(
            Target(
                f"`{case['id']}`",
                "at most Q",
                run.seconds / q,
                "Q",
                at_most=1,
                detail=f"{run.seconds:.3g} s; {interval}",
                fault=""
                if written_cases.holds(run.result, case)
                else f"{interval} is off its value",
                shortfall=measure.shortfall([run.result]),
            )
        )
    median = statistics.median(run.seconds for run in watch.result) / q
    report.judge(*targets, Target("written contracts", "median at most Q/10", median, "Q", 0.1))


@pytest.mark.parametrize("key", written_cases.AS_NOTES)
def test_as_a_note(key, meter, report, peer_runs):
    case = written_cases.CASES[key]
    note, model = written_cases.as_note(case), written_cases.build(case)[1]
    watch = Stopwatch(il.price, note, model, **meter.options(**measure.OPTIONS))
    meter.race(watch, rounds=3)
    report.judge(
        Target(
            f"`{key}` as a `Note`",
            "at most Q/2",
            watch.seconds / peer_runs.q,
            "Q",
            at_most=0.5,
            fault="" if written_cases.holds(watch.result, case) else "it is off its value",
            shortfall=measure.shortfall([watch.result]),
        )
    )


def test_the_max_call_in_three_spellings(meter, report):
    option, model = cases.build("max-call-5")
    spellings = {
        "built-in": lambda: option,
        "written": lambda: il.Contract(partial(written.max_call, maturity=3, n=9, strike=100)),
        "custom": lambda: il.Option(il.CustomPayoff(written_out.max_call), option.exercise),
    }
    options = meter.options(**measure.OPTIONS)

    def run(make):
        return [il.price(make(), model, seed=seed, **options) for seed in range(meter.size(5, 1))]

    watches = {name: Stopwatch(run, make) for name, make in spellings.items()}
    meter.race(*watches.values(), rounds=3)
    for name, most in (("written", 1.5), ("custom", 2)):
        watch = watches[name]
        report.judge(
            Target(
                f"`max-call-5`, {name}",
                f"at most {most} times the built-in",
                watch.seconds / watches["built-in"].seconds,
                "times",
                at_most=most,
                fault=measure.fault("max-call-5", watch.result),
                shortfall=measure.shortfall(watch.result),
            )
        )


@pytest.mark.slow
def test_a_daily_swing(meter, report, peer_runs):
    pytest.importorskip("resource")
    watch = Stopwatch(measure.footprint, *cases.build(SWING), **meter.options())
    meter.race(watch)
    ours, work = watch.result, "swing, 50 rights on 365 dates"
    report.judge(
        Target(
            work,
            "at most Q",
            ours.seconds / peer_runs.q,
            "Q",
            1,
            shortfall=measure.shortfall([ours]),
        ),
        goals.memory(work, ours.megabytes),
    )
