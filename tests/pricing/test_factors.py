"""`Merton`, `MeanReverting` and `GaussianRates`, against formulas and dense grids."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from scipy.stats import poisson

import cases
import factor_formulas
import factor_grids
import formulas
import honesty_study
import ilattice as il
import population
import written
import written_cases
import written_out

pytestmark = pytest.mark.filterwarnings("error")

MERTON = cases.CASES["merton-put"]
SEED = population.FIRST_FACTOR_SEED + 1
GAS = il.MeanReverting(
    [0, 0.5, 1], [20, 16, 24], il.Curve([0.3, 1], [0.9, 0.6]), 4, 0.03, None, 0.2
)
JUMPS = il.Merton([100, 95], [0.2, 0.3], 0.04, [0.3, 2], [-0.3, 0.05], 0.1, 0.01, 0.5)
RATES = il.GaussianRates(il.Curve([2, 5], [0.03, 0.04]), [0.01, 0.012], [0.05, 0.6], -0.5)
PAIRS = {
    "gas": (il.Contract(partial(written.storage, maturity=1, n=6, capacity=3, cost=0.1)), GAS),
    "jumps": (il.Option(il.Put(100, on=il.Min()), il.Bermudan.evenly(1, 3)), JUMPS),
    "rates": (il.Contract(partial(written.swaption, times=[1, 2, 3, 4], fixed_rate=0.04)), RATES),
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def check(case, truth=None, **options):
    case = case if truth is None else case | truth._asdict()
    result = il.price(*cases.build(case), **{"atol": case.get("atol")} | options)
    assert result.converged
    assert cases.agrees(result, case), (result.interval, case["value"])
    return result


def holds(result, value, accuracy=0.0):
    low, high = result.interval
    return result.converged and low - accuracy <= value <= high + accuracy


def reverting(kind, exercise, maturity=1.0, strike=20, **model):
    case = {"type": kind, "exercise": exercise, "maturity": maturity, "strike": strike}
    case["mean_reverting"] = {"times": [0, 1], "forwards": [20, 20]} | model
    return case | {"spot": [20], "rate": 0.03, "on": "max"}


@pytest.mark.parametrize(
    "key", [slow(key) if key == "daily-storage" else key for key in written_cases.FACTOR_CASES]
)
def test_known_prices(key):
    check(written_cases.FACTOR_CASES[key])


@pytest.mark.parametrize("index", [*range(4), *map(slow, range(4, 24))])
def test_random_terms_and_markets(index):
    check(written_cases.with_value(written_cases.random_factor_case(0, index)))


def test_a_bermudan_swaption_on_three_factors():
    own = {"vol": [0.008, 0.009, 0.006], "mean_reversion": [0.03, 0.3, 1.2], "correlation": -0.3}
    case = written_cases.FACTOR_CASES["swaption-2"] | {"gaussian_rates": own}
    check(case, factor_grids.swaption(case))


@pytest.mark.parametrize("spot", [slow(90), 110, slow(125), slow(150)])
def test_the_american_put_with_jumps_at_other_spots(spot):
    case = MERTON | {"spot": [spot]}
    check(case, factor_grids.put_with_jumps(case))


@pytest.mark.parametrize(
    ("jumps", "vol"), [((0.02, -1.2, 0.3), 0.15), ((0.5, 0.3, 0.2), 0.2), ((40, -0.01, 0.03), 0.05)]
)
@pytest.mark.parametrize(
    "terms",
    [
        {"exercise": 6},
        {"exercise": "european", "barrier": {"kind": "down-and-out", "level": 80, "watch": 6}},
    ],
    ids=["bermudan", "barrier"],
)
def test_puts_on_dates_with_jumps(jumps, vol, terms):
    case = MERTON | terms | {"merton": dict(zip(MERTON["merton"], jumps, strict=True))}
    case |= {"vol": vol, "maturity": 1.0}
    check(case, factor_grids.put_with_jumps(case), rtol=5e-3)


def test_a_continuous_barrier_with_jumps():
    barrier = {"kind": "down-and-out", "level": 90, "watch": "continuous"}
    case = MERTON | {"exercise": "european", "strike": 110, "barrier": barrier}
    check(case, factor_grids.put_with_jumps(case), rtol=3e-2)


def test_an_american_that_a_jump_may_take_past_its_barrier_is_refused():
    option = il.Option(il.Put(100), il.American(1), il.Barrier("down-and-out", 80, "continuous"))
    with pytest.raises(ValueError, match="may jump past it"):
        il.price(option, cases.build(MERTON)[1])


@pytest.mark.parametrize("kind", population.FACTOR_KINDS)
def test_europeans_from_wide_ranges_and_their_greeks(kind):
    indices = (k for k in itertools.count() if population.kind_of(SEED, k) == kind)
    for n_done, index in enumerate(itertools.islice(indices, 20)):
        score = honesty_study.score(SEED, index)
        assert score.is_held and score.converged, score.line
        if n_done < 2:
            score = honesty_study.score_greeks(SEED, index)
            assert score.is_held, score.line


@pytest.mark.parametrize(
    ("times", "forwards", "vol"),
    [
        ([0, 1], [20, 20], 0.7),
        # Peaks between the dates that variance alone would choose.
        ([0, 0.36, 0.37, 0.38], [20, 20, 26, 20], 0.3),
        ([0, 0.41, 1], [20, 26, 20], 0.05),
        # The middle of two peaks is a last bit from a knot.
        ([0, 0.082, 0.11, 0.164, 0.246, 0.3], [15, 24.1, 23.7, 15, 24, 18], 0.19),
    ],
    ids=["flat", "spike", "season", "rounding"],
)
def test_americans_on_a_forward_curve(times, forwards, vol):
    case = reverting("call", "american", times=times, forwards=forwards, vol=vol, mean_reversion=3)
    check(case, factor_grids.reverting_american(case, 32), rtol=2e-2)


@pytest.mark.parametrize(
    ("strike", "maturity", "vol", "mean_reversion", "times", "forwards"),
    [
        (23.78, 0.167, 0.497, 4.16, [0, 0.038, 0.076, 0.114], [21.27, 19.93, 17.59, 20.27]),
        (21.37, 0.143, 0.163, 1.29, [0, 0.045, 0.09, 0.135], [18.93, 22.18, 16.28, 16.95]),
        slow(23.66, 1.959, 0.15, 11.56, [0, 0.611, 1.834], [23.29, 21.21, 21.91]),
    ],
)
def test_americans_that_gain_only_on_fine_dates(
    strike, maturity, vol, mean_reversion, times, forwards
):
    """The forwards soon fall out of reach, or the price soon forgets where it was."""
    model = {"times": times, "forwards": forwards, "vol": vol, "mean_reversion": mean_reversion}
    case = reverting("call", "american", maturity, strike, **model)
    check(case, factor_grids.reverting_american(case, 64), rtol=0.1)


@pytest.mark.parametrize("vol", [1.3, 2.0, 3.0])
def test_a_value_beyond_single_precision_is_refused(vol):
    call, put = (
        reverting(kind, "european", 30.0, vol=vol, mean_reversion=0) for kind in ("call", "put")
    )
    assert holds(il.price(*cases.build(put)), factor_formulas.price(put))
    option, model = cases.build(call)
    for each in (model, written_out.Lognormal(20, vol, 0.03, 0)):
        with pytest.raises(ValueError, match=f"under {type(each).__name__}, part of the value"):
            il.price(option, each)


def test_so_is_one_that_rates_take_there():
    terms = {"times": np.arange(30, 61), "fixed_rate": 0.03, "sign": -1}
    with pytest.raises(ValueError, match="part of the value"):
        il.price(
            il.Contract(partial(written.european_swaption, **terms)),
            il.GaussianRates(0.03, 0.05, 0),
        )


def test_zero_vols():
    model = il.MeanReverting([0, 0.5, 1], [20, 24, 21], 0, 2, 0.03)
    assert holds(il.price(il.Option(il.Call(19), il.American(1)), model), 5 * np.exp(-0.015))
    case = MERTON | {"vol": 0.0, "exercise": "european"}
    assert holds(il.price(*cases.build(case)), factor_formulas.merton(case))
    swaption = il.Contract(partial(written.swaption, times=[1, 2, 3], fixed_rate=0.03))
    value = np.exp(-0.04 * np.arange(1, 4)) @ [100, -3, -103]
    assert holds(il.price(swaption, il.GaussianRates(0.04, 0, 0.1)), value)


def test_an_exchange_of_two_prices_that_jump():
    """Given the counts, it is Margrabe's."""
    value, counts = 0.0, np.arange(25)
    growths = np.exp(JUMPS.log_jump_mean + 0.005)
    for n in itertools.product(counts, counts):
        assets = JUMPS.spot * growths**n * np.exp(-0.01 - JUMPS.intensity * (growths - 1))
        deviation = np.sqrt(0.04 + 0.09 - 0.06 + 0.01 * sum(n))
        value += poisson.pmf(n, JUMPS.intensity).prod() * formulas.black("call", *assets, deviation)
    option = il.Option(il.Call(0, on=il.Basket([1, -1])), il.European(1))
    assert holds(il.price(option, JUMPS), value)


def test_an_exchange_of_two_prices_that_revert():
    model = il.MeanReverting([0, 2], [[20, 24], [19, 21]], [0.8, 0.5], [4, 1], 0.03, 0.6, [0.2, 0])
    short = factor_formulas.Factors([0.8, 0.5], [4, 1], -0.6).covariance(0, 1).sum()
    value = np.exp(-0.03) * formulas.black("call", 22, 20, np.sqrt(short + 0.04))
    option = il.Option(il.Call(0, on=il.Basket([1, -1])), il.European(1))
    assert holds(il.price(option, model), value)


@pytest.mark.parametrize(
    "model",
    [
        il.Merton([100, 95], [0.2, 0.3], 0.04, 1e-3, 0, 0, 0.04, 0.5),
        il.MeanReverting([0], [[100], [95]], [0.2, 0.3], 0, 0.04, 0.5),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_note_and_its_outcomes_where_the_model_is_black_and_scholess(model):
    times = il.Bermudan.evenly(2, 4).times
    terms = {"coupon": 0.03, "coupon_barrier": 0.7, "autocall": 1.05, "knock_in": 0.6}
    note = il.Note([100, 95], times, issuer_call=[1], **terms)
    ours, known = (
        il.price(note, each, rtol=2e-3)
        for each in (model, il.BlackScholes([100, 95], [0.2, 0.3], 0.04, 0.04, 0.5))
    )
    assert holds(ours, known.price, np.ptp(known.interval) / 2)
    ends = [each.outcomes().end_probabilities for each in (ours, known)]
    np.testing.assert_allclose(*ends, atol=0.015)


def test_solving_for_a_rates_vol():
    terms = {"times": [2, 3, 4, 5], "fixed_rate": 0.04, "sign": 1}
    case = {"rate": 0.04, "function": "european_swaption", "terms": terms}

    def with_vol(vol):
        return case | {"gaussian_rates": {"vol": [vol], "mean_reversion": [0.1]}}

    target = factor_formulas.price(with_vol(0.0123))
    root = il.solve(lambda vol: cases.build(with_vol(vol)), target, (0, 0.03))
    assert holds(root, 0.0123)


def test_the_greeks_of_the_jumps_own_parameters():
    case = MERTON | {"exercise": "european"}
    greeks = il.price(*cases.build(case)).greeks()
    for name, value in case["merton"].items():
        up, down = (case | {"merton": case["merton"] | {name: value + x}} for x in (1e-5, -1e-5))
        slope = (factor_formulas.merton(up) - factor_formulas.merton(down)) / 2e-5
        (error,) = greeks.stderr.parameters[name]
        assert greeks.parameters[name] == pytest.approx(slope, abs=3 * error), name
        assert error < 0.05 * abs(slope), name


def test_the_greeks_of_a_swing_against_the_grid():
    case = written_cases.FACTOR_CASES["gas-swing"]
    case = case | {
        "terms": case["terms"] | {"n": 8, "least": 2, "most": 5, "maturity": 1},
        "rate": 0.03,
    }
    greeks, model = il.price(*cases.build(case)).greeks(), case["mean_reverting"]
    for name, bump in (("vol", 0.01), ("mean_reversion", 0.1), ("forwards", np.array([0.02, 0]))):
        up, down = (
            factor_grids.take_or_pay(case | {"mean_reverting": model | {name: model[name] + x}})
            for x in (bump, -bump)
        )
        slope = (up.value - down.value) / (2 * np.max(bump))
        found, error = (x.parameters[name].flat[0] for x in (greeks, greeks.stderr))
        assert found == pytest.approx(slope, abs=3 * error + 1e-4 * abs(slope)), name
        assert error < 0.1 * abs(slope), name


@pytest.mark.parametrize("name", PAIRS)
def test_any_number_of_threads_gives_the_same_bits_and_so_does_a_saved_lattice(name, tmp_path):
    one, *others = (il.price(*PAIRS[name], rtol=1e-2, n_threads=n) for n in (1, 2, 3))
    assert others == [one, one]
    one.lattice.save(tmp_path / name)
    for copy in (il.load(tmp_path / name), pickle.loads(pickle.dumps(one.lattice))):
        assert copy.model == PAIRS[name][1]
        assert copy.bounds(rtol=1e-2, seed=1) == one.lattice.bounds(rtol=1e-2, seed=1)


ARGUMENTS = {
    il.Merton: {"spot": 100, "vol": 0.2, "rate": 0.05} | MERTON["merton"],
    il.MeanReverting: {
        "times": [0, 1],
        "forwards": [20, 21],
        "vol": 1,
        "mean_reversion": 4,
        "rate": 0,
    },
    il.GaussianRates: {"rate": 0.04, "vol": [0.01, 0.01], "mean_reversion": [0.1, 0.5]},
}


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *[(kind, "vol", x) for kind in ARGUMENTS for x in (-0.1, np.nan, "high")],
        *[(kind, "rate", x) for kind in ARGUMENTS for x in (np.inf, None)],
        *[(kind, "correlation", 1.2) for kind in ARGUMENTS],
        *[(il.Merton, "intensity", x) for x in (-1, 1e6, np.nan)],
        *[(il.Merton, "log_jump_mean", x) for x in (-90, np.inf)],
        *[(il.Merton, "log_jump_sd", x) for x in (-0.1, 45)],
        (il.Merton, "spot", 0),
        *[(il.MeanReverting, "times", x) for x in ([1, 0], [-1, 1], [0, 1, 2], [])],
        *[(il.MeanReverting, "forwards", x) for x in ([20, 0], [20], 20, [20, np.nan])],
        *[(il.MeanReverting, "mean_reversion", x) for x in (-1, [1, 2], np.inf)],
        (il.MeanReverting, "long_vol", -0.1),
        *[(il.GaussianRates, "mean_reversion", x) for x in (-0.01, [0.1, 0.2, 0.3], [])],
        (il.GaussianRates, "correlation", np.eye(3)),
    ],
)
def test_parameters_out_of_range_are_named(kind, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        kind(**ARGUMENTS[kind] | {name: value})
