"""QuantLib's engines, as wrapped here, follow curves and local vols rather than flatten them."""

import numpy as np
import pytest
from scipy.stats import norm

import cases
import dense_grid
import formulas
import quantlib_reference

PUT = {"maturity": 1.0, "type": "put", "on": "min", "strike": 100.0, "correlation": 0.6}


def halves(first, second):
    return {"times": [0.5, 1.0], "values": [first, second]}


@pytest.mark.parametrize("name", ["put-1-s36", "dividend-before-expiry", "large-dividend-put"])
def test_reference_prices(name):
    assert quantlib_reference.one_asset(name) == pytest.approx(cases.CASES[name]["value"], rel=5e-5)


@pytest.mark.parametrize("n_assets", [1, 2])
def test_curves_that_amount_to_a_change_of_clock(n_assets):
    spot, vols = [100.0, 95.0][:n_assets], [0.2, 0.3][:n_assets]
    flat = PUT | {"spot": spot, "vol": vols, "rate": 0.08, "dividend_yield": 0.01}
    curved = flat | {
        "vol": [halves(vol * 1.8**0.5, vol * 0.2**0.5) for vol in vols],
        "rate": halves(0.08 * 1.8, 0.08 * 0.2),
        "dividend_yield": halves(0.01 * 1.8, 0.01 * 0.2),
        "exercise": 2,
    }
    engine = quantlib_reference.one_asset if n_assets == 1 else quantlib_reference.two_assets
    expected = dense_grid.price(flat | {"exercise": [0.9, 1.0]}).value
    flattened = dense_grid.price(flat | {"exercise": 2}).value
    assert engine(curved) == pytest.approx(expected, rel=3e-4)
    assert abs(flattened / expected - 1) > 3e-3


def test_vol_curves_out_of_step_lower_the_correlation():
    vols = [halves(0.4, 0.1), halves(0.1, 0.4)]
    case = PUT | {"spot": [100.0, 95.0], "vol": vols, "rate": 0.05, "exercise": "european"}
    exact = formulas.stulz("put", "min", case["spot"], 100, 0.085**0.5, 0.6 * 0.04 / 0.085, 0.05, 1)
    assert quantlib_reference.two_assets(case) == pytest.approx(exact, rel=3e-4)


@pytest.mark.parametrize("n_assets", [1, 2])
def test_local_vol_that_makes_prices_normal(n_assets):
    def vol(prices, time):
        return 15 * np.sqrt(0.5 + time) / prices

    case = PUT | {"spot": [105.0] * n_assets, "vol": vol, "rate": 0.0, "exercise": "european"}
    engine = quantlib_reference.one_asset if n_assets == 1 else quantlib_reference.two_assets
    sd = 15 * np.sqrt(cases.correlation_matrix(case).mean())
    bachelier = sd * norm.pdf(5 / sd) - 5 * norm.cdf(-5 / sd)
    assert engine(case | {"on": "basket"}) == pytest.approx(bachelier, rel=5e-4)
