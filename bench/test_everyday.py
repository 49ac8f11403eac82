"""Random contracts of the kinds that a desk prices, on seeds that nothing was tuned on."""

import pytest

import everyday
import measure
from measure import Stopwatch
from report import Target

SEEDS = 1101, 1102


def _run(meter, seeds, limit):
    options = meter.options(n_threads=measure.N_THREADS, time_limit=limit)
    count = meter.size(100, 3)
    watch = Stopwatch(lambda: [list(everyday.run(seed, count, **options)) for seed in seeds])
    meter.race(watch)
    return watch.result


def test_the_population(meter, report, peer_runs):
    q = peer_runs.q
    by_seed = _run(meter, SEEDS, meter.size(2 * q, 10))
    for line in everyday.table([row for rows in by_seed for row in rows]):
        report.add(f"Everyday contracts, with a limit of 2 Q = {2 * q:.3g} s", line)
    targets = []
    for seed, rows in zip(SEEDS, by_seed, strict=True):
        found, work = everyday.summary(rows), f"100 everyday contracts, seed {seed}"
        targets += [
            Target(work, "95 converge", found["converged"], "contracts", at_least=95),
            Target(work, "none over 1% wide", found["over 1% wide"], "contracts", at_most=0),
            Target(work, "median at most Q/30", found["median, s"] / q, "Q", at_most=1 / 30),
            Target(work, "9 in 10 at most Q/3", found["9 in 10, s"] / q, "Q", at_most=1 / 3),
        ]
    report.judge(*targets)


@pytest.mark.slow
def test_an_answer_in_three_seconds(meter, report):
    (rows,) = _run(meter, SEEDS[:1], 3)
    found, work = everyday.summary(rows), "100 everyday contracts, time_limit=3"
    report.judge(
        Target(work, "back within 3.5 s", found["longest, s"], "s", at_most=3.5),
        Target(work, "at most 10 over 1% wide", found["over 1% wide"], "contracts", at_most=10),
    )
