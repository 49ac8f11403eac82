"""Scenarios and exposure against the time of a price, and the surface against Q."""

import statistics
import warnings

import numpy as np
import pytest

import cases
import ilattice as il
import measure
import term_sheets
from measure import Stopwatch
from report import Target

SEED, N_SHEETS, LIMIT = 7307, 21, 6.0
LADDER = [
    il.Shock(spot=spot, vol=vol)
    for vol in (-0.1, -0.05, 0, 0.05, 0.1)
    for spot in np.linspace(0.5, 1.5, 11)
]
N_DATES, N_PATHS, N_POINTS = 50, 20_000, 200_000


def _in_prices(index, options):
    """The seconds of a ladder and of an exposure profile, over those of the price."""
    _, note, model = term_sheets.contract(SEED, index)
    price = Stopwatch(il.price, note, model, **options | {"time_limit": LIMIT})
    price()
    times = np.linspace(0, note.maturity, N_DATES + 1)[1:]
    ladder = Stopwatch(price.result.scenarios, LADDER, time_limit=10 * LIMIT)
    exposure = Stopwatch(price.result.exposure, times, n_paths=N_PATHS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*negative")  # the lowest vols cannot fall so far
        ladder(), exposure()
    return ladder.seconds / price.seconds, exposure.seconds / price.seconds


@pytest.mark.slow
def test_a_ladder_and_an_exposure(meter, report):
    options = meter.options(**measure.OPTIONS)
    watch = Stopwatch(lambda: [_in_prices(index, options) for index in range(N_SHEETS)])
    meter.race(watch)
    ladder, exposure = map(statistics.median, zip(*watch.result, strict=True))
    report.judge(
        Target("a term sheet's ladder of 55", "median at most 10 prices", ladder, "prices", 10),
        Target("its exposure on 50 dates", "median at most 5 prices", exposure, "prices", 5),
    )


def _note():
    times = np.arange(1, 9) / 4
    terms = {"coupon": 0.02, "coupon_barrier": 0.7, "knock_in": 0.6, "issuer_call": times}
    model = il.BlackScholes([100] * 3, [0.2, 0.25, 0.3], 0.04, correlation=0.5)
    return il.Note(100, times, watch=np.arange(1, 505) / 252, **terms), model


@pytest.mark.parametrize(
    "name", ["max-call-5", "american-put-1", pytest.param("daily note", marks=pytest.mark.slow)]
)
def test_very_many_values(name, meter, report, peer_runs):
    contract, model = _note() if name == "daily note" else cases.build(name)
    result = il.price(contract, model, **meter.options(**measure.OPTIONS))
    time = 0.45 * contract.maturity
    moves = np.random.default_rng(0).standard_normal((N_POINTS, model.n_shocks))
    spots = model.step(np.tile(model.spot, (N_POINTS, 1)), 0.0, time, moves)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", il.ExtrapolationWarning)  # of a few in so many
        watch = Stopwatch(result.lattice.value, spots, time)
        meter.race(watch, rounds=3)
        misses = watch.result[:500] - result.lattice.value(spots[:500], time)
    error = np.sqrt(np.mean(misses**2)) / result.price
    report.judge(
        Target(
            f"{N_POINTS:,} values of `{name}`",
            "at most Q/5",
            watch.seconds / peer_runs.q,
            "Q",
            at_most=0.2,
            detail=f"{watch.seconds:.2g} s; {error:.2%} of the price off, in root mean square",
            fault="" if error <= 3e-3 else f"they are {error:.2%} of the price off",
        )
    )
