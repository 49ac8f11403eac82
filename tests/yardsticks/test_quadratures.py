import numpy as np
import pytest
from scipy.stats import multivariate_normal

import formulas
import quadratures
import truths

CALL = {"spot": [100.0], "strike": 100.0, "type": "call", "on": "basket", "exercise": "european"}
NAMES = (
    "variance",
    "mean_reversion",
    "long_variance",
    "vol_of_variance",
    "spot_variance_correlation",
)


def heston(maturity, rate, *parameters):
    given = dict(zip(NAMES, parameters, strict=True))
    return CALL | {"maturity": maturity, "rate": rate, "vol": parameters[0] ** 0.5, "heston": given}


def barrier(kind, level, watch, **terms):
    market = {"maturity": 1.0, "vol": 0.15, "rate": 0.03}
    return CALL | market | {"barrier": {"kind": kind, "level": level, "watch": watch}} | terms


# The numbers here are from QuantLib 1.44, or finite differences and quadrature checked by doubling.
def test_a_heston_call_of_infinite_variance():
    value, accuracy = quadratures.heston(heston(5, 0.03, 0.5, 0.5, 0.5, 2, 0.5))
    assert value == pytest.approx(53.63118, abs=1e-5)
    assert accuracy < 1e-8


@pytest.mark.parametrize(
    ("case", "delta", "gamma"),
    [
        (heston(0.1, 0.03, 0.02, 3, 0.04, 1, -0.7), 0.66858, 0.089977),
        (heston(3, 0.0, 0.04, 0.5, 0.04, 1, -0.9), 0.79359, 0.019674),
    ],
)
def test_hestons_greeks_far_from_fellers_condition(case, delta, gamma):
    found = truths.greeks(case)
    assert found["delta"].value == pytest.approx(delta, rel=1e-4)
    assert found["gamma"].value == pytest.approx(gamma, rel=1e-4)


def test_a_remote_knock_in():
    value, _ = quadratures.barrier(barrier("down-and-in", 55, 52, type="put"))
    assert value == pytest.approx(0.0013158, abs=1e-7)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("way", "level"), [("up", 120), ("down", 85)])
def test_in_and_out_add_up_to_the_plain_option(kind, way, level):
    both = (barrier(f"{way}-and-{effect}", level, 12, type=kind) for effect in ("in", "out"))
    exact = formulas.black_scholes(kind, 100.0, 100.0, 0.15, 0.03, 1.0)
    assert sum(quadratures.barrier(case).value for case in both) == pytest.approx(exact, rel=1e-9)


def test_a_down_and_in_call_on_two_dates_against_the_bivariate_normal():
    deviations = 0.15 * np.sqrt([0.5, 1.0])
    law = multivariate_normal(cov=[[1, -(0.5**0.5)], [-(0.5**0.5), 1]], seed=0)

    def chance(drift):  # under the barrier at half a year, and over the strike at the end
        return law.cdf((np.log([0.9, 1.0]) - drift * np.array([0.5, 1])) / deviations * [1, -1])

    half = 0.15**2 / 2
    exact = 100 * (chance(0.03 + half) - np.exp(-0.03) * chance(0.03 - half))
    assert quadratures.barrier(barrier("down-and-in", 90, 2)).value == pytest.approx(
        exact, rel=1e-6
    )
