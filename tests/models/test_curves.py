"""Term structures, against sums worked out beside them."""

import math

import numpy as np
import pytest

from ilattice.models import BlackScholes, Curve

STEPS = Curve([1, 2, 4], [0.01, 0.03, -0.02])


@pytest.mark.parametrize(
    ("time", "value"), [(0, 0.01), (1, 0.01), (1.001, 0.03), (2, 0.03), (4, -0.02), (50, -0.02)]
)
def test_a_value_holds_up_to_and_including_its_time(time, value):
    assert STEPS(time) == value


def test_many_times_at_once():
    assert STEPS([[0.5, 1.5], [3, 9]]).tolist() == [[0.01, 0.03], [-0.02, -0.02]]


@pytest.mark.parametrize(
    ("start", "end", "area"),
    [(0, 0, 0), (0.25, 0.75, 0.005), (1, 2, 0.03), (0.5, 3, 0.015), (0, 10, -0.12), (5, 6, -0.02)],
)
def test_integral(start, end, area):
    assert STEPS.integral(start, end) == pytest.approx(area, abs=1e-15)


def test_zero_rates_come_back_as_discount_factors():
    times, rates = [0.5, 1, 3], [0.02, -0.01, 0.04]
    model = BlackScholes(100, 0.2, Curve.from_zero_rates(times, rates))
    for time, rate in zip(times, rates, strict=True):
        assert model.discount(time) == pytest.approx(math.exp(-rate * time), rel=1e-14)


def test_discount_factors_are_interpolated_log_linearly():
    curve = Curve.from_discount_factors([1, 3], [0.98, 0.9])
    model = BlackScholes(100, 0.2, curve)
    assert model.discount(0) == 1
    assert model.discount(2) == pytest.approx(math.sqrt(0.98 * 0.9), rel=1e-14)
    assert model.discount(5) == pytest.approx(0.9 * 0.9 / 0.98, rel=1e-14)
    assert Curve.from_discount_factors([0, 1, 3], [1, 0.98, 0.9]) == curve


def test_implied_vols_give_forward_vols():
    curve = Curve.from_implied_vols([1, 2], [0.2, 0.3])
    assert curve.values == pytest.approx([0.2, math.sqrt(0.18 - 0.04)])


@pytest.mark.parametrize("later", [2, 3, 5, 7])
def test_level_total_variance_gives_no_forward_vol(later):
    curve = Curve.from_implied_vols([1, later], [0.3, 0.3 / math.sqrt(later)])
    assert curve(later) == pytest.approx(0, abs=1e-8)


def test_falling_total_variance_names_both_times():
    with pytest.raises(ValueError, match=r"0\.09 at time 1\.0 to 0\.06 at time 1\.5"):
        Curve.from_implied_vols([0.5, 1, 1.5], [0.3, 0.3, 0.2])


MODEL = BlackScholes(
    spot=100,
    vol=[Curve([1, 2], [0.1, 0.3]), Curve([0.5, 2], [0.4, 0.2]), 0.25],
    rate=STEPS,
    dividend_yield=[0.02, Curve([1, 2], [0, 0.04]), 0],
    correlation=0.5,
)


def test_log_step_is_exact_under_curves():
    # From 0 to 1.5 there are three periods of half a year.
    vols = np.array([[0.1, 0.4, 0.25], [0.1, 0.2, 0.25], [0.3, 0.2, 0.25]])
    products = sum(0.5 * np.outer(row, row) for row in vols)
    mean, covariance = MODEL.log_step(0, 1.5)
    assert MODEL.vol_integral(0, 1.5) == pytest.approx([0.25, 0.4, 0.375])
    assert MODEL.vol_products(0, 1.5) == pytest.approx(products)
    assert covariance == pytest.approx(products * (0.5 + 0.5 * np.eye(3)))
    assert mean == pytest.approx(0.025 - np.array([0.03, 0.02, 0]) - products.diagonal() / 2)


@pytest.mark.parametrize("period", [(0, 1.5), (0.5, 1), (1.2, 7)])
def test_step_has_the_law_of_log_step(period):
    # Log returns are affine in the shocks, so unit shocks reveal the whole law.
    returns = np.log(MODEL.step(np.ones((4, 3)), *period, np.eye(4, 3, -1)))
    loadings = returns[1:] - returns[0]
    mean, covariance = MODEL.log_step(*period)
    assert returns[0] == pytest.approx(mean)
    assert loadings.T @ loadings == pytest.approx(covariance)


def test_instant_looks_just_after_a_jump():
    rate, yields, vols = MODEL.instant(1)
    assert (rate, yields.tolist(), vols.tolist()) == (0.03, [0.02, 0.04, 0], [0.3, 0.2, 0.25])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Curve.from_zero_rates([1, 2], [1.2, 1.6]), "rates has 1.6, which is 160% a year"),
        (lambda: BlackScholes(100, 5, 0.04), "vol has 5, .* pass 0.05"),
        (lambda: BlackScholes(100, 0.2, 4), "rate has 4, .* pass 0.04"),
        (lambda: BlackScholes(100, 0.2, Curve([1, 2], [0.1, -0.75])), "rate has -0.75"),
        (lambda: BlackScholes(100, 0.2, 0, [0.01, 2]), "dividend_yield has 2"),
        (lambda: BlackScholes(100, 0.2, 0, [0.01, Curve([1], 3)]), "dividend_yield has 3"),
    ],
)
def test_a_rate_that_seems_to_be_in_percent_gets_a_warning_at_the_users_line(build, message):
    with pytest.warns(UserWarning, match=message) as caught:
        build()
    assert [warning.filename for warning in caught] == [__file__]
