"""Prices, Greeks and surfaces under Bachelier, against formulas, dense grids and plain paths."""

import numpy as np
import pytest
import QuantLib as ql
from matplotlib.figure import Figure
from scipy.stats import norm

import cases
import formulas
import ilattice as il
import normal_cases
import ridge_tree

pytestmark = pytest.mark.filterwarnings(
    "error::ilattice.ConvergenceWarning", "error::ilattice.ExtrapolationWarning"
)

QUARTERS = il.Bermudan.evenly(1, 4)
SPREAD = il.Basket([1, -1])
ONE = {"on": "basket", "weights": [1.0], "maturity": 1.0}
NEGATIVE_PUT = ONE | {"spot": [-5.0], "vol": 4.0, "rate": 0.06, "type": "put", "strike": -4.0}
AMERICAN_PUT = NEGATIVE_PUT | {"exercise": "american"}
PAIR = {"spot": [0.0, -0.4], "vol": [2.0, 3.0], "correlation": 0.3, "rate": 0.08, "maturity": 1.0}
WORST = PAIR | {"on": "min", "type": "put", "strike": -0.5, "exercise": 4}


def holds(result, value, accuracy=0.0):
    return cases.agrees(result, {"value": value, "accuracy": accuracy})


def check(case, **tolerance):
    result = il.price(*normal_cases.build(case), **tolerance)
    truth = normal_cases.price(case)
    assert truth.accuracy < 2e-3 * truth.value
    assert holds(result, *truth)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("future", "strike"), [(-37.6, -30), (0, 0), (2, -1), (96.2, 110)])
def test_a_european_agrees_with_quantlib(kind, future, strike):
    side = {"call": ql.Option.Call, "put": ql.Option.Put}[kind]
    truth = ql.bachelierBlackFormula(side, strike, future, 12 * 0.5**0.5, np.exp(-0.02))
    assert formulas.bachelier(kind, future, strike, 12, 0.04, 0.5) == pytest.approx(truth)
    case = ONE | {"spot": [future], "vol": 12, "rate": 0.04, "maturity": 0.5, "strike": strike}
    case |= {"type": kind, "exercise": "european"}
    assert normal_cases.price(case).value == pytest.approx(truth, rel=2e-5)
    assert holds(il.price(*normal_cases.build(case)), truth)


def tree(spot=-5.0, vol=4.0):
    """`AMERICAN_PUT` on binomial trees, to about 1e-4. They share nothing with the dense grids."""

    def value(n_steps):
        def paid(k):
            return np.maximum(-4 - spot - vol / n_steps**0.5 * np.arange(-k, k + 1, 2), 0)

        values = paid(n_steps)
        for k in reversed(range(n_steps)):
            values = np.maximum(np.exp(-0.06 / n_steps) * (values[1:] + values[:-1]) / 2, paid(k))
        return values[0]

    return (value(4000) + value(4001)) / 2


def test_an_american_put_on_a_negative_future():
    truth = tree()
    assert truth > 1.01 * formulas.bachelier("put", -5, -4, 4, 0.06, 1)
    assert holds(il.price(*normal_cases.build(AMERICAN_PUT)), truth, 1e-4)


@pytest.mark.exhaustive
def test_the_dense_grid_agrees_with_the_tree():
    assert normal_cases.price(AMERICAN_PUT).value == pytest.approx(tree(), abs=1e-4)


@pytest.mark.parametrize(
    "index",
    [1, 4, 11, 15, 18, 25, *(pytest.param(i, marks=pytest.mark.exhaustive) for i in range(35, 70))],
)
def test_random_contracts(index):
    case = normal_cases.random_case(0, index)
    check(case, rtol=3e-2 if ridge_tree.is_on_a_ridge(case) else 5e-3, atol=1e-4 * case["vol"][0])


@pytest.mark.exhaustive
@pytest.mark.parametrize("index", range(12))
def test_americans_on_a_ridge(index):
    check(normal_cases.random_ridge(0, index), rtol=3e-2)


@pytest.mark.parametrize("on", [il.Max(), il.Rank(4)], ids=str)
def test_a_rank_of_many_agrees_with_nearly_normal_lognormal_prices(on):
    rng = np.random.default_rng(0)
    spot, vol = rng.uniform(-0.3, 0.3, 8), rng.uniform(0.7, 1.3, 8)
    ours = il.price(
        il.Option(il.Call(0, on), QUARTERS), il.Bachelier(spot, vol, 0.1, 0.4), rtol=3e-3
    )
    twin = il.BlackScholes(1000 + spot, vol / (1000 + spot), 0.1, 0.1, 0.4)
    theirs = il.price(il.Option(il.Call(1000, on), QUARTERS), twin, rtol=3e-3)
    assert holds(ours, theirs.price, np.ptp(theirs.interval) / 2 + 1e-3)


@pytest.mark.parametrize(
    "case",
    [
        AMERICAN_PUT,
        WORST,
        WORST | {"barrier": {"kind": "down-and-out", "level": -4.0, "watch": 8}},
    ],
    ids=["american", "bermudan", "barrier"],
)
def test_shifting_every_price_changes_nothing(case):
    plain, *others = (
        il.price(*normal_cases.build(normal_cases.shifted(case, amount)), rtol=1e-2)
        for amount in (0, 5, 1e6)
    )
    for other in others:
        assert holds(plain, other.price)
        assert np.ptp(other.interval) == pytest.approx(np.ptp(plain.interval), rel=0.2)


@pytest.mark.parametrize("shift", [0, 1e5])
def test_a_custom_payoff(shift):
    def worst(prices, time):
        return np.maximum(shift - 0.5 - prices.min(axis=1), 0)

    _, model = normal_cases.build(normal_cases.shifted(WORST, shift))
    result = il.price(il.Option(il.CustomPayoff(worst), QUARTERS), model, rtol=3e-3)
    assert holds(result, *normal_cases.price(WORST))


def test_a_custom_payoff_on_many_prices():
    """The sum of their squares only grows on average, so with no discounting it is held."""
    squares = il.CustomPayoff(lambda prices, time: (prices**2).sum(axis=1))
    model = il.Bachelier([0, 1, -1, 2, 0], 2, 0, 0.3)
    assert holds(il.price(il.Option(squares, QUARTERS), model, rtol=1e-2), 6 + 5 * 4)


def test_weights_scale_the_prices_of_a_rank():
    model = il.Bachelier([0, -40], [0.5, 300], 0.08, 0.3)
    result = il.price(il.Option(il.Put(-0.5, il.Min([4, 0.01])), QUARTERS), model)
    assert holds(result, *normal_cases.price(WORST))


def test_vols_that_move_apart_weaken_the_correlation():
    vols = [il.Curve([0.5, 1], [1, 3]), il.Curve([0.5, 1], [3, 1])]
    variance = 5 + 5 - 2 * 0.9 * 3
    truth = formulas.bachelier("call", -1, 0, variance**0.5, 0.05, 1)
    option = il.Option(il.Call(0, SPREAD), il.European(1))
    assert holds(il.price(option, il.Bachelier([-1, 0], vols, 0.05, 0.9)), truth)


def test_curves_that_change_the_clock_leave_an_americans_price():
    speeds = np.array([0.25, 1.75])
    curves = (il.Curve([0.5, 1], values) for values in (4 * speeds**0.5, 0.06 * speeds))
    result = il.price(il.Option(il.Put(-4), il.American(1)), il.Bachelier(-5, *curves), rtol=3e-3)
    assert holds(result, tree(), 1e-4)


def plain_paths(spot, vols, correlation, times, n=200_000):
    """Prices (n_times, n, 2), given each step's vols."""
    covariance = [[1, correlation], [correlation, 1]]
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], covariance, (len(times), n))
    deviations = np.sqrt(np.diff(times, prepend=0))[:, None] * vols
    return spot + np.cumsum(deviations[:, None] * shocks, axis=0)


def holds_mean(result, paid):
    return holds(result, paid.mean(), 3 * paid.std() / len(paid) ** 0.5)


def test_a_note_is_paid_on_a_level_that_may_fall_under_zero():
    """One price stands still through the first watched step, and across a knot of its curve."""
    times, initial = np.arange(1, 5) / 4, np.array([10.0, 8.0])
    note = il.Note(initial, [1], coupon=0.1, knock_in=0.6, watch=times)
    model = il.Bachelier(initial, [il.Curve([0.1, 0.5, 1], [0, 0, 9]), 3], 0.05, 0.6)
    vols = [[0, 3], [0, 3], [9, 3], [9, 3]]
    levels = (plain_paths(initial, vols, 0.6, times) / initial).min(axis=2)
    assert np.mean(levels[-1] < 0) > 0.05
    paid = 10 + 100 * np.where(levels.min(axis=0) <= 0.6, np.minimum(levels[-1], 1), 1)
    assert holds_mean(il.price(note, model), np.exp(-0.05) * paid)


@pytest.mark.parametrize(("level", "is_hit"), [(96.0, True), (96.00001, False)])
def test_a_still_price_hits_a_barrier_only_if_it_is_at_it(level, is_hit):
    barrier = il.Barrier("up-and-out", level)
    option = il.Option(il.Put(97, il.Max()), il.Bermudan([0.5, 1]), barrier)
    result = il.price(option, il.Bachelier([96, 90], [0, 0.1], 0), atol=1e-4)
    assert holds(result, 0 if is_hit else 1)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (il.Bachelier([-1, 0], 0, 0.04), 2 * np.exp(-0.01)),
        (il.Bachelier([-1, 0], 0, -0.04), 2 * np.exp(0.04)),
        (il.Bachelier([99, 100], 1e-12, 0.04), 2 * np.exp(-0.01)),
        (il.Bachelier([-1, 0], 3, 0.04, 1), 2 * np.exp(-0.01)),
        (il.Bachelier([-1e4, 0], 3, 0.04), 10001 * np.exp(-0.01)),
        (il.Bachelier([1e4, 0], 3, 0.04), 0),
    ],
    ids=["no vol", "negative rate", "tiny vol", "moving as one", "deep in", "far out"],
)
def test_a_spread_whose_outcome_is_sure(model, truth):
    result = il.price(il.Option(il.Put(1, SPREAD), QUARTERS), model)
    assert holds(result, truth, 1e-12)
    assert result.price == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("payoff", [il.Call(-6), il.Put(-4), il.Call(1), il.Put(1)], ids=str)
def test_early_exercise_is_worthless_just_where_the_rate_is_not_positive(payoff):
    def both(rate):
        model = il.Bachelier(payoff.strike + 2 * payoff.sign, 2, rate)
        return [
            il.price(il.Option(payoff, x), model, rtol=3e-3) for x in (QUARTERS, il.European(1))
        ]

    early, late = both(-0.01)
    assert early == late
    early, late = both(0.1)
    assert early.interval[0] > late.interval[1]


@pytest.mark.parametrize(
    ("contract", "model", "message"),
    [
        (il.Option(il.Put(1, il.Geometric()), QUARTERS), (1, 1, 0), r"on=Geometric\(\) needs pos"),
        (il.Note(1, [1], on=il.Geometric()), (1, 1, 0), r"on=Geometric\(\) needs positive"),
        (il.Note(1, [1]), ([1, 0], 1, 0), r"spot=\[1.0, 0.0\].*Note's level"),
        (il.Option(il.Put(1), QUARTERS), (1, 1, 50), "rate=50.0.*fraction"),
    ],
)
def test_what_has_no_meaning_is_refused(contract, model, message):
    with pytest.raises(ValueError, match=message):
        il.price(contract, il.Bachelier(*model))


@pytest.mark.parametrize(
    ("spot", "vol", "rho", "strike"),
    [([0, -3], [2, 3], 0.3, 2.5), ([80, 79], [20, 19], 0.99, 1.5), ([96, 96], [0.01, 0.02], 0, 0)],
    ids=["at zero", "calendar", "quiet"],
)
def test_the_greeks_of_a_spread_are_the_formulas(spot, vol, rho, strike):
    rate, time, weights = 0.05, 0.5, np.array([1, -1])
    legs, matrix = weights * vol, np.array([[1, rho], [rho, 1]])
    deviation = np.sqrt(legs @ matrix @ legs * time)
    value = formulas.bachelier("call", weights @ spot, strike, deviation / time**0.5, rate, time)
    d, discount = (weights @ spot - strike) / deviation, np.exp(-rate * time)
    gamma = discount * norm.pdf(d) / deviation
    expected = {
        "delta": discount * norm.cdf(d) * weights,
        "gamma": gamma * np.outer(weights, weights),
        "vega": gamma * time * weights * (matrix @ legs),
        "correlation": gamma * time * legs.prod() * (1 - np.eye(2)),
        "rho": -time * value,
        "theta": rate * value - gamma * deviation**2 / (2 * time),
    }
    option = il.Option(il.Call(strike, SPREAD), il.European(time))
    greeks = il.price(option, il.Bachelier(spot, vol, rate, rho)).greeks()
    for name, truth in expected.items():
        miss = np.abs(getattr(greeks, name) - truth)
        assert np.all(miss <= 3 * getattr(greeks.stderr, name)), name
        assert np.max(miss) < 0.015 * np.abs(truth).max(), name


def test_an_americans_greeks_agree_with_the_tree():
    bump = 2 * 4 / 4000**0.5  # from node to node, so that the trees' errors cancel
    up, middle, down = (tree(-5 + change) for change in (bump, 0, -bump))
    greeks = il.price(*normal_cases.build(AMERICAN_PUT)).greeks()
    assert greeks.delta[0] == pytest.approx((up - down) / (2 * bump), abs=0.003)
    assert greeks.gamma[0, 0] == pytest.approx((up - 2 * middle + down) / bump**2, rel=0.03)
    assert greeks.vega[0] == pytest.approx((tree(vol=4.1) - tree(vol=3.9)) / 0.2, rel=0.03)


@pytest.mark.parametrize(
    ("spot", "box"), [(0, [-6, 2]), (-5, [-7, 1]), (50, [35, 55]), (-50, [-55, -35])]
)
def test_the_surface_holds_over_the_spot_range(spot, box):
    case = normal_cases.shifted(NEGATIVE_PUT | {"exercise": 4}, spot + 5)
    lattice = il.fit(*normal_cases.build(case), spot_range=(0.7, 1.1))
    assert lattice.spot_box[:, 0] == pytest.approx(box)
    spots = np.linspace(*box, 5)
    truths = [normal_cases.price(case | {"spot": [x]}).value for x in spots]
    assert lattice.value(spots[:, None]) == pytest.approx(truths, abs=3e-3)
    assert lattice.should_exercise([[spot - 9], [spot]], 0.5).tolist() == [True, False]
    assert il.plot_value(lattice, ax=Figure().subplots()).lines[0].get_xdata()[[0, -1]] == (
        pytest.approx(box)
    )
    with pytest.warns(il.ExtrapolationWarning):
        lattice.value([spot - 100])


def test_the_surface_takes_any_sign_where_no_path_went_under_zero():
    lattice = il.fit(il.Option(il.Put(99), il.European(1)), il.Bachelier(100, 1, 0.05))
    assert lattice.value([-1]) == pytest.approx(100 * np.exp(-0.05))


@pytest.mark.parametrize("exercise", [4, "american"])
def test_a_lattice_is_saved_with_its_origins(exercise, tmp_path):
    option, model = normal_cases.build(WORST | {"exercise": exercise})
    saved = il.fit(option, model, rtol=2e-2)
    saved.save(tmp_path / "normal")
    loaded = il.load(tmp_path / "normal")
    assert loaded.model == model
    assert loaded.value([0.5, -1], 0.3) == saved.value([0.5, -1], 0.3)
    assert loaded.bounds(rtol=2e-2, seed=1) == saved.bounds(rtol=2e-2, seed=1)
