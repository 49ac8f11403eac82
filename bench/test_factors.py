"""Jumps, mean reversion, random rates and a user's own model, against Q and against QuantLib."""

from itertools import pairwise

import numpy as np
import pytest

import cases
import factor_grids
import goals
import ilattice as il
import measure
import peers
import written_cases
import written_study
from measure import Stopwatch
from report import CLOSE_MARGIN, Target

MOST_MEGABYTES = 500
KNOWN = written_cases.FACTOR_CASES
DAILY = KNOWN["daily-storage"]
# Neither has a known value.
LARGE = {
    "a 30-year quarterly swaption on three factors": {
        "function": "swaption",
        "terms": {"times": np.arange(1, 121) / 4, "fixed_rate": 0.041},
        "rate": 0.04,
        "gaussian_rates": {
            "vol": [0.008, 0.009, 0.006],
            "mean_reversion": [0.03, 0.3, 1.2],
            "correlation": np.array([[1, -0.5, 0.1], [-0.5, 1, -0.3], [0.1, -0.3, 1]]),
        },
    },
    "a year of daily storage on two factors": {
        **{key: DAILY[key] for key in ("function", "terms", "rate")},
        "mean_reverting": DAILY["mean_reverting"] | {"long_vol": 0.2},
    },
}
# The quickest of the grids tried on which QuantLib is within our half-width, 0.05%, of the dense
# grid's 2.02927. It is 0.06% low with 160 points, and 0.052% with 300 steps.
G2_GRID = {"n_points": 180, "n_steps": 400}


class OwnBlackScholes:
    """That of `max-call-5`."""

    n_assets = n_shocks = 5

    def initial_state(self):
        return np.full(5, 100.0)

    def step(self, state, start, end, shocks):
        drift = (0.05 - 0.1 - 0.2**2 / 2) * (end - start)
        return state * np.exp(drift + 0.2 * np.sqrt(end - start) * shocks)

    def prices(self, state):
        return state

    def discount(self, time):
        return np.exp(-0.05 * time)


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def in_q(work, seconds, q, most, **notes):
    goal = f"at most Q/{1 / most:g}" if most < 1 else f"at most {most:g} Q"
    return Target(work, goal, seconds / q, "Q", at_most=most, **notes)


def priced_in_q(work, priced, q, most):
    notes = {"detail": priced.detail, "fault": priced.fault, "shortfall": priced.shortfall}
    return in_q(work, priced.seconds, q, most, **notes)


def footprint(case, meter):
    pytest.importorskip("resource")
    return Stopwatch(measure.footprint, *cases.build(case), **meter.options())


@pytest.mark.parametrize("key", [slow(key) if key == "daily-storage" else key for key in KNOWN])
def test_known_prices(key, meter, report, peer_runs):
    most = 1 if key == "daily-storage" else 0.1
    report.judge(priced_in_q(f"`{key}`", meter.price(KNOWN[key]), peer_runs.q, most))


@pytest.mark.slow
@pytest.mark.parametrize("key", KNOWN)
def test_their_memory(key, meter, report):
    meter.race(watch := footprint(KNOWN[key], meter))
    ours = watch.result
    flaws = {"fault": measure.fault(KNOWN[key], [ours]), "shortfall": measure.shortfall([ours])}
    report.judge(goals.memory(f"`{key}`", ours.megabytes, MOST_MEGABYTES, **flaws))


@pytest.mark.slow
def test_random_terms_and_markets(meter, report, peer_runs):
    drawn = [written_cases.random_factor_case(0, k) for k in range(meter.size(40, 4))]
    every, options = list(map(written_cases.with_value, drawn)), meter.options(**measure.OPTIONS)
    watch = Stopwatch(lambda: [written_study.price(case, **options) for case in every])
    meter.race(watch)
    runs = watch.result
    faults = [measure.fault(case, [run.result]) for case, run in zip(every, runs, strict=True)]
    notes = {"fault": max(faults), "shortfall": measure.shortfall([run.result for run in runs])}
    seconds = [run.seconds for run in runs]
    notes["detail"] = f"{max(seconds):.3g} s; the median is {np.median(seconds):.3g} s"
    work = "the slowest swing, storage, swaption or callable bond with random terms"
    report.judge(in_q(work, max(seconds), peer_runs.q, 0.1, **notes))


@pytest.mark.parametrize("spot", [100, *map(slow, (90, 110, 125, 150))])
def test_the_american_put_with_jumps(spot, meter, report, peer_runs):
    case = cases.CASES["merton-put"]
    if case["spot"] != [spot]:
        case = case | {"spot": [spot]}
        case |= factor_grids.put_with_jumps(case)._asdict()
    report.judge(priced_in_q(f"`merton-put` at {spot}", meter.price(case), peer_runs.q, 0.2))


@pytest.mark.slow
@pytest.mark.parametrize("work", LARGE)
def test_large_contracts(work, meter, report, peer_runs):
    meter.race(watch := footprint(LARGE[work], meter))
    ours = watch.result
    detail = "{:.3g} s; {:.6g} to {:.6g}".format(ours.seconds, *ours.interval)
    shortfall = measure.shortfall([ours])
    report.judge(
        in_q(work, ours.seconds, peer_runs.q, 3, detail=detail, shortfall=shortfall),
        goals.memory(work, ours.megabytes, MOST_MEGABYTES),
    )


def test_a_swaption_beside_quantlibs_finite_differences(meter, report):
    case = written_cases.with_value(KNOWN["swaption-2"])
    grid = meter.size(G2_GRID, {"n_points": 30, "n_steps": 30})
    ours, peer = meter.price(case, budget=2), Stopwatch(peers.quantlib_fd_g2, case, **grid)
    meter.race(peer, rounds=2)
    error = peer.result.price / case["value"] - 1
    assert abs(error) < meter.size(6e-4, 0.02)
    report.judge(
        Target(
            "`swaption-2`",
            "under a fifth of QuantLib's FdG2 at the same accuracy",
            ours.seconds / peer.seconds,
            "times",
            at_most=0.2,
            detail=f"{ours.seconds:.3g} s; QuantLib {peer.seconds:.3g} s, {error:+.3%} off",
            fault=ours.fault,
            shortfall=ours.shortfall,
        )
    )


@pytest.mark.filterwarnings("error::ilattice.PerformanceWarning")
def test_black_scholes_as_a_users_own_model(meter, report):
    option, built_in = cases.build("max-call-5")
    options = meter.options(**measure.OPTIONS)

    def run(model):
        return [il.price(option, model, seed=seed, **options) for seed in range(meter.size(5, 1))]

    own, known = Stopwatch(run, OwnBlackScholes()), Stopwatch(run, built_in)
    meter.race(own, known, rounds=3)
    report.judge(
        Target(
            "`max-call-5`, a user's own model",
            "at most 2 times the built-in",
            own.seconds / known.seconds,
            "times",
            at_most=2,
            fault=measure.fault("max-call-5", own.result),
            shortfall=measure.shortfall(own.result),
        )
    )


@pytest.mark.slow
def test_growth_with_dates_and_levels(meter, report):
    """Memory is counted from that of the least storage, which is Python's and the library's."""
    sizes = [(2, 1), *meter.size([(90, 25), (180, 50), (365, 100)], [(12, 4), (24, 8)])]
    watches = [
        footprint(DAILY | {"terms": DAILY["terms"] | {"n": n, "capacity": capacity}}, meter)
        for n, capacity in sizes
    ]
    meter.race(*watches[::-1])
    least, *runs = (watch.result for watch in watches)
    for (few, small), (many, large) in pairwise(zip(sizes[1:], runs, strict=True)):
        growth = many[0] * (many[1] + 1) / (few[0] * (few[1] + 1))
        work = "storage from {} dates and {} units to {} and {}".format(*few, *many)
        # Under a megabyte is the allocator's noise.
        before, after = (max(run.megabytes - least.megabytes, 1.0) for run in (small, large))
        report.judge(
            Target(
                work,
                "time grows no faster than dates times levels",
                large.seconds / small.seconds,
                "times",
                at_most=growth,
                detail=f"{small.seconds:.3g} s, then {large.seconds:.3g} s",
                shortfall=measure.shortfall([small, large]),
            ),
            Target(
                work,
                "memory grows no faster than dates times levels",
                after / before,
                "times",
                at_most=growth,
                detail=f"{before:.0f} MB more, then {after:.0f} MB",
                margin=CLOSE_MARGIN,
            ),
        )
