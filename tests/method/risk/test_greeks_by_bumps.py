"""Greeks under the models and markets that have no moments of shocks to give them."""

from dataclasses import replace

import numpy as np
import pytest

import cases
import dense_grid
import formulas
import ilattice as il
import quantlib_reference
import smiles
import written_out

pytestmark = pytest.mark.filterwarnings("error")

PUT = {"spot": [100.0], "rate": 0.05, "dividend_yield": 0.01, "maturity": 1.0}
PUT |= {"type": "put", "on": "basket", "strike": 103.0}
HESTON = {"variance": 0.05, "mean_reversion": 2.0, "long_variance": 0.06}
HESTON |= {"vol_of_variance": 0.5, "spot_variance_correlation": -0.6}


def skew(prices, time):
    return 0.25 * (1 - 0.6 * np.tanh(np.log(prices / 100)))


def differences(price):
    """Central, of ``price(spot, vol, rate, time)``, whose arguments are shifts."""

    def at(k, size):
        return price(*(size * (np.arange(4) == k)))

    up, down = at(0, 1.0), at(0, -1.0)
    slopes = [(at(k, size) - at(k, -size)) / (2 * size) for k, size in ((1, 0.01), (2, 0.002))]
    return {
        "delta": (up - down) / 2,
        "gamma": up + down - 2 * at(0, 0.0),
        "vega": slopes[0],
        "rho": slopes[1],
        "theta": (at(3, 0.02) - at(3, -0.02)) / 0.04,
    }


def moved(case, spot, rate, time):
    return case | {"spot": [100 + spot], "rate": 0.05 + rate, "maturity": 1 - time}


def heston(exercise, strike=103.0):
    def price(spot, vol, rate, time):
        terms = HESTON | {"variance": (0.05**0.5 + vol) ** 2}
        return quantlib_reference.heston(
            moved(case, spot, rate, time) | {"heston": terms}, 120, 50, 80
        )

    case = PUT | {"exercise": exercise, "strike": strike, "heston": HESTON}
    return *cases.build(case), differences(price)


def local_vol(exercise, strike=103.0):
    def price(spot, vol, rate, time):
        market = moved(case, spot, rate, time) | {"vol": lambda s, t: skew(s, t) + vol}
        return quantlib_reference.one_asset(market, 400, 300)

    case = PUT | {"exercise": exercise, "strike": strike, "vol": 0.25}
    return cases.build(case)[0], il.LocalVol(100, skew, 0.05, 0.01), differences(price)


def check(found, expected, names=("delta", "gamma", "vega", "rho", "theta")):
    for name in names:
        largest = np.abs(expected[name]).max()
        miss = np.abs(getattr(found, name) - expected[name])
        # The second part is the reference's own accuracy.
        assert (miss <= 4 * getattr(found.stderr, name) + 0.007 * largest + 1e-9).all(), name
        if name in ("delta", "gamma", "vega"):
            assert miss.max() <= (0.003 if name == "delta" else 0.03 * largest + 1e-9), name


@pytest.mark.parametrize(
    ("build", "exercise"),
    [
        (local_vol, "american"),
        (heston, "european"),
        pytest.param(local_vol, "european", marks=pytest.mark.exhaustive),
        pytest.param(heston, "american", marks=pytest.mark.exhaustive),
    ],
)
def test_against_quantlibs_finite_differences(build, exercise):
    option, model, expected = build(exercise)
    check(il.price(option, model).greeks(), expected)


@pytest.mark.parametrize(
    ("build", "n_dates", "strike"),
    [
        (local_vol, 12, 103.0),
        pytest.param(local_vol, 4, 125.0, marks=pytest.mark.exhaustive),
        pytest.param(heston, 12, 103.0, marks=pytest.mark.exhaustive),
        pytest.param(heston, 4, 120.0, marks=pytest.mark.exhaustive),
    ],
)
def test_a_bermudans_gamma_is_not_lost_in_noise(build, n_dates, strike):
    """The reference's dates move with its maturity, so it has no theta."""
    option, model, expected = build(n_dates, strike)
    found = il.price(option, model).greeks()
    check(found, expected, ("delta", "gamma", "vega", "rho"))
    assert found.stderr.gamma[0, 0] < 0.01 * found.gamma[0, 0]


SPOTS, VOLS = np.array([100.0, 95.0, 108.0]), np.array([0.2, 0.25, 0.3])
THREE = {"rate": 0.05, "dividend_yield": 0.01, "correlation": 0.4}


def three_heston(spots, shifts):
    return il.Heston(spots, **HESTON | {"variance": (VOLS + shifts) ** 2}, **THREE)


def three_local_vols(spots, shifts):
    return il.LocalVol(spots, lambda s, t: VOLS / 0.25 * skew(s, t) + shifts, **THREE)


@pytest.mark.exhaustive
@pytest.mark.parametrize("build", [three_heston, three_local_vols])
@pytest.mark.parametrize(("on", "bump"), [(il.Basket([0.5, 0.3, 0.2]), 8.0), (il.Min(), 4.0)])
def test_three_assets_against_bumped_prices(build, on, bump):
    """Each bumped price has a fit of its own. Its noise is a sixth of its width at most."""
    option = il.Option(il.Put(100, on=on), il.Bermudan.evenly(0.5, 3))
    widths = []

    def price(moves=0.0, shifts=0.0):
        result = il.price(option, build(SPOTS + bump * moves, 0.04 * shifts), rtol=1e-3)
        widths.append(result.interval[1] - result.interval[0])
        return result.price

    axes = np.eye(3)
    middle = price()
    ups, downs = (np.array([price(sign * axis) for axis in axes]) for sign in (1, -1))
    # A worst-of's third derivative would put a plain difference out by more than is allowed.
    twice = np.array([price(2 * axis) - price(-2 * axis) for axis in axes])
    deltas = (8 * (ups - downs) - twice) / (12 * bump)
    bends = ups + downs - 2 * middle
    both = price(axes[0] + axes[1]) + price(-axes[0] - axes[1]) - 2 * middle
    vegas = [(price(shifts=axis) - price(shifts=-axis)) / 0.08 for axis in axes]

    found = il.price(option, build(SPOTS, 0.0)).greeks()
    noise = max(widths) / 6
    assert found.delta == pytest.approx(deltas, abs=0.003)
    assert found.vega == pytest.approx(vegas, abs=0.03 * max(vegas))
    gammas = np.append(bends, (both - bends[0] - bends[1]) / 2) / bump**2
    allowed = 0.03 * gammas.max() + 6**0.5 * noise / bump**2
    assert [*found.gamma.diagonal(), found.gamma[0, 1]] == pytest.approx(gammas, abs=allowed)


@pytest.mark.parametrize("weights", [[1], pytest.param([0, 1], marks=pytest.mark.exhaustive)])
def test_under_a_smile_a_europeans_vega_is_blacks_at_its_quote(weights):
    """Every quote moves alike. Another asset's smile is nothing to it."""
    market = smiles.SsviMarket(eta=0.8, times=(0.25, 0.5))
    quotes = market.quotes(strikes=[70, 80, 90, 100, 110, 120, 135])
    model = replace(market.model(quotes), spot=100, vol=[quotes] * len(weights))
    option = il.Option(il.Put(90, on=il.Basket(weights)), il.European(0.5))
    up, down = (
        formulas.black_scholes("put", 100, 90, market.vol(90, 0.5) + shift, 0.04, 0.5, 0.01)
        for shift in (1e-4, -1e-4)
    )
    found = il.price(option, model, rtol=5e-3).greeks()
    check(found, {"vega": np.multiply(weights, (up - down) / 2e-4)}, ["vega"])


@pytest.mark.exhaustive
def test_under_a_smile_an_americans_vega_is_that_of_shifted_quotes():
    market = smiles.SsviMarket(eta=0.8, times=(0.25, 0.5, 1.0))
    quotes = market.quotes(strikes=np.linspace(60, 140, 9))
    option = il.Option(il.Put(100), il.American(0.75))
    up, down = (
        il.price(option, market.model(replace(quotes, vols=quotes.vols + shift))).price
        for shift in (0.02, -0.02)
    )
    found = il.price(option, market.model(quotes)).greeks()
    check(found, {"vega": (up - down) / 0.04}, ["vega"])


def test_two_assets_that_move_as_one():
    """Their mean is then one asset, and each has half of its delta and vega."""
    model = il.BlackScholes([100, 100], 0.25, 0.05, 0.01, correlation=1)
    found = il.price(
        il.Option(il.Put(103, on=il.Basket()), il.Bermudan.evenly(1, 4)), model
    ).greeks()
    one = dense_grid.greeks(PUT | {"vol": 0.25, "exercise": 4})._asdict()
    check(
        found, one | {"delta": one["delta"] / 2, "gamma": one["gamma"] / 4, "vega": one["vega"] / 2}
    )
    # The mean's vol is 0.25 sqrt((1 + correlation) / 2).
    assert found.correlation[0, 1] == pytest.approx(one["vega"][0] * 0.25 / 4, rel=0.03)


def test_an_asset_with_no_vol():
    def price(first, second, vol, other_vol):
        # Margrabe's formula takes a vol of either sign.
        return formulas.margrabe([100 + first, 95 + second], [0.3 + vol, other_vol], 0.5, 1.0)

    def slopes(axes, size):
        return [(price(*size * axis) - price(*-size * axis)) / (2 * size) for axis in axes]

    model = il.BlackScholes([100, 95], [0.3, 0], 0.05, correlation=0.5)
    found = il.price(il.Option(il.Call(0, on=il.Basket([1, -1])), il.European(1)), model).greeks()
    expected = {"delta": slopes(np.eye(4)[:2], 0.01), "vega": slopes(np.eye(4)[2:], 1e-4)}
    check(found, expected, expected)


def test_with_no_vol_at_all_they_are_a_forwards():
    found = il.price(
        il.Option(il.Call(90), il.European(2)), il.BlackScholes(100, 0, 0.05, 0.01)
    ).greeks()
    share, cash = 100 * np.exp(-0.02), 90 * np.exp(-0.1)
    assert found.delta == pytest.approx([share / 100])
    assert found.rho == pytest.approx(2 * cash, rel=1e-4)
    assert found.theta == pytest.approx(0.01 * share - 0.05 * cash, rel=1e-3)
    assert np.abs([found.vega[0], found.gamma[0, 0]]).max() < 1e-4


class InLogs:
    """Black and Scholes's model, with the log price as its state."""

    n_assets = n_shocks = 1

    def initial_state(self):
        return np.log([100.0])

    def step(self, state, start, end, shocks):
        return state + (0.04 - 0.25**2 / 2) * (end - start) + 0.25 * np.sqrt(end - start) * shocks

    def prices(self, state):
        return np.exp(state)

    def discount(self, time):
        return np.exp(-0.05 * time)


def test_a_model_of_ones_own_gives_what_its_protocol_can():
    case = PUT | {"vol": 0.25, "exercise": 4}
    found = il.price(cases.build(case)[0], InLogs()).greeks()
    check(found, dense_grid.greeks(case)._asdict(), ("delta", "gamma", "theta"))
    assert np.isnan([found.vega[0], found.rho, found.stderr.rho]).all()


def test_a_theta_whose_parts_nearly_cancel_has_the_error_of_its_bump():
    option = il.Option(il.Put(107.4), il.European(0.4))
    model = written_out.Lognormal(100, 0.27, 0.152, 0.0)
    greeks = il.price(option, model, rtol=0.1).greeks()
    sooner, later = (
        formulas.black_scholes("put", 100, 107.4, 0.27, 0.152, 0.4 + x) for x in (-1e-5, 1e-5)
    )
    assert greeks.theta == pytest.approx((sooner - later) / 2e-5, abs=3 * greeks.stderr.theta)
