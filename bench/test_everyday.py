"""Random contracts of the kinds that a desk prices, on seeds that nothing was tuned on."""

import warnings

import pytest

import everyday
import goals
import ilattice as il
import measure
from measure import Stopwatch
from report import Target

SEEDS = 7303, 7304


def _run(meter, seeds, limit):
    options = meter.options(n_threads=measure.N_THREADS, time_limit=limit)
    count = meter.size(100, 3)
    watch = Stopwatch(lambda: [row for s in seeds for row in everyday.run(s, count, **options)])
    meter.race(watch)
    return watch.result


def test_the_population(meter, report, peer_runs):
    q, work = peer_runs.q, "200 everyday options"
    limit = meter.size(2 * q, goals.SMALL_LIMIT)
    rows = _run(meter, SEEDS, limit)
    for line in everyday.table(rows):
        report.add(f"Everyday contracts, with a limit of 2 Q = {2 * q:.3g} s", line)
    report.judge(
        goals.converging(work, "90% converge within 2 Q", rows, limit, percent=90),
        goals.quantile(work, "median at most Q/50", rows, limit, q, 0.5, at_most=1 / 50),
    )


def test_steadiness(meter, report, peer_runs):
    """A spread on many dates, which must converge whatever the seed."""
    payoff = il.Call(17.4, on=il.Basket([1, -0.2, -0.2, -0.2, -0.2]))
    option = il.Option(payoff, il.Bermudan.evenly(3, meter.size(156, 12)))
    vols, yields = [0.2, 0.34, 0.4, 0.22, 0.16], [0.05, 0.053, 0.022, 0.047, 0.053]
    model = il.BlackScholes([100] * 5, vols, 0.031, yields, 0.45)
    q = peer_runs.q
    limit = meter.size(goals.PATIENCE * q, goals.SMALL_LIMIT)
    options = meter.options(time_limit=limit, **measure.OPTIONS)
    watches = [
        Stopwatch(il.price, option, model, seed=seed, **options) for seed in range(meter.size(4, 2))
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", il.ConvergenceWarning)
        meter.race(*watches)
    rows = [goals.row("", watch.result, watch.seconds) for watch in watches]
    work, goal = "a spread of 5 on 156 dates, seeds 0 to 3", "each converges within Q"
    detail = ", ".join(f"{row.seconds:.3g} s for {row.width:.3%}" for row in rows)
    report.judge(goals.quantile(work, goal, rows, limit, q, 1, at_most=1)._replace(detail=detail))


@pytest.mark.slow
def test_an_answer_in_three_seconds(meter, report):
    rows = _run(meter, SEEDS[:1], 3)
    found, work = everyday.summary(rows), "100 everyday contracts, time_limit=3"
    report.judge(
        Target(work, "back within 3.5 s", found["longest, s"], "s", at_most=3.5),
        Target(work, "at most 10 over 1% wide", found["over 1% wide"], "contracts", at_most=10),
    )
