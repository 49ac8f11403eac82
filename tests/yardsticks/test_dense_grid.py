"""The dense grid against reference prices and closed forms, before it judges anything else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import cases
import dense_grid
import formulas

PAIR = {
    "spot": [100.0, 92.0],
    "vol": [0.2, 0.35],
    "dividend_yield": [0.01, 0.05],
    "correlation": -0.3,
    "rate": 0.04,
    "maturity": 1.5,
    "exercise": "european",
    "type": "put",
    "on": "min",
    "strike": 95.0,
}


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    with threadpool_limits(1):
        yield


def stulz(case, **changes):
    case = case | changes
    keys = ["spot", "strike", "vol", "correlation", "rate", "maturity", "dividend_yield"]
    return formulas.stulz(case["type"], case["on"], *(case[key] for key in keys))


def assert_close_to_largest(actual, desired, share):
    assert_allclose(actual, desired, rtol=0, atol=share * np.abs(desired).max())


@pytest.mark.parametrize(
    ("name", "sizes", "rtol"),
    [
        ("put-1-s36", {}, 1e-5),
        ("geometric-call-7", {}, 1e-5),
        ("geometric-put-100", {}, 1e-5),
        ("max-call-2-s100", {}, 2e-5),
        ("long-and-volatile", {"n_points": 160}, 5e-5),
        ("perfect-correlation", {}, 1e-5),
        ("opposite-correlation", {}, 1e-5),
        ("basket-put-3", {"n_points": 64}, 1e-4),
        ("european-min-put-3", {}, 1e-4),
        ("second-best-put-3", {"n_points": 56}, 1e-3),
        ("american-put-1", {"n_dates": 64, "n_points": 1000}, 5e-4),
        ("american-min-call-2", {"n_dates": 32, "n_points": 120}, 2e-2),
    ],
)
def test_reference_prices(name, sizes, rtol):
    case = cases.CASES[name]
    value, accuracy = dense_grid.price(name, **sizes)
    assert abs(value - case["value"]) <= accuracy + case["accuracy"]
    assert accuracy <= rtol * value


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("on", ["max", "min"])
def test_stulz(kind, on):
    case = PAIR | {"type": kind, "on": on}
    value, accuracy = dense_grid.price(case)
    assert abs(value - stulz(case)) <= accuracy <= 5e-5 * value


@pytest.mark.parametrize("kind", ["call", "put"])
def test_black_scholes_through_the_geometric_reduction(kind):
    case = cases.random_geometric(0, 2) | {"exercise": "european", "type": kind}
    one = dense_grid.reduce_geometric(case)
    market = [one[key] for key in ("strike", "vol", "rate", "maturity", "dividend_yield")]
    exact = formulas.black_scholes(kind, one["spot"][0], *market)
    assert dense_grid.price(case).value == pytest.approx(exact, rel=1e-5)


def test_margrabe_as_a_payoff_function():
    value, accuracy = dense_grid.price(PAIR, lambda s, time: np.maximum(s[:, 0] - s[:, 1], 0))
    market = [PAIR[key] for key in ("spot", "vol", "correlation", "maturity", "dividend_yield")]
    assert abs(value - formulas.margrabe(*market)) <= accuracy <= 2e-5 * value


@pytest.mark.parametrize("seed", range(5))
def test_a_coarse_grid_owns_up_to_its_error(seed):
    case = cases.random_case(seed, 2, scale=5000.0)
    coarse, fine = dense_grid.price(case, n_points=60), dense_grid.price(case, n_points=150)
    assert abs(coarse.value - fine.value) <= coarse.accuracy


@pytest.mark.parametrize("time", [0.0, 0.9, 1.49])
def test_european_surface(time):
    spots = PAIR["spot"] * np.random.default_rng(0).uniform(0.7, 1.3, (20, 2))
    exact = [stulz(PAIR, spot=spot, maturity=1.5 - time) for spot in spots]
    assert_allclose(dense_grid.surface(PAIR, spots, time), exact, rtol=0, atol=1e-4 * stulz(PAIR))


def test_surface_between_dates_is_the_price_of_what_remains():
    case, spot = PAIR | {"exercise": [0.5, 1.0, 1.5]}, [75.0, 115.0]
    remains = case | {"spot": spot, "maturity": 0.8, "exercise": [0.3, 0.8]}
    expected = dense_grid.price(remains).value
    assert dense_grid.surface(case, spot, 0.7) == pytest.approx(expected, rel=2e-5)


def test_surface_on_a_date_allows_exercise():
    case, spot = PAIR | {"exercise": [0.5, 1.5]}, [20.0, 120.0]
    held = dense_grid.surface(case, spot, 0.5, exercise=False)
    assert held == pytest.approx(stulz(PAIR, spot=spot, maturity=1.0), rel=2e-5)
    assert held < dense_grid.surface(case, spot, 0.5) == dense_grid.surface(case, spot, 1.5) == 75


def test_greeks_against_stulz():
    def slope(key, direction=1.0, of=stulz):
        def derivative(case):
            up, down = (case[key] + size * np.asarray(direction) for size in (1e-3, -1e-3))
            return (of(case | {key: up}) - of(case | {key: down})) / 2e-3

        return derivative

    axes = np.eye(2)
    exact = dense_grid.Greeks(
        delta=[slope("spot", a)(PAIR) for a in axes],
        gamma=[[slope("spot", a, slope("spot", b))(PAIR) for b in axes] for a in axes],
        vega=[slope("vol", a)(PAIR) for a in axes],
        correlation=slope("correlation")(PAIR) * (1 - axes),
        rho=slope("rate")(PAIR),
        theta=-slope("maturity")(PAIR),
    )
    for actual, desired in zip(dense_grid.greeks(PAIR), exact, strict=True):
        assert_close_to_largest(actual, desired, 5e-4)


def test_geometric_greeks_match_those_of_the_full_grid():
    # Weights that do not sum to 1 bring in every term of the chain rule.
    case = cases.random_geometric(3, 2) | {"weights": [0.7, 0.32], "type": "put"}
    full = dense_grid.greeks(case, n_points=200)
    for pair in zip(dense_grid.geometric_greeks(case), full, strict=True):
        assert_close_to_largest(*pair, 1e-3)


@pytest.mark.parametrize("name", ["max-call-5", "large-dividend-put", "heston-put-s10"])
def test_refuses_what_it_cannot_price(name):
    with pytest.raises(ValueError, match="no dense grid"):
        dense_grid.price(name)
