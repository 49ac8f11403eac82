"""A long backward pass stays true, and a poor one stays inside what no-arbitrage allows."""

import math

import numpy as np
import pytest

import cases
import everyday
import formulas
import ilattice as il
import stability_study
from ilattice.method.fitting.search import Fitter

pytestmark = pytest.mark.filterwarnings("ignore::ilattice.ConvergenceWarning")

SPREAD = il.Option(il.Call(18, on=il.Basket([1, -0.4, -0.4])), il.Bermudan.evenly(3, 12))
MARKET = il.BlackScholes([100] * 3, [0.5, 0.4, 0.52], 0.041, [0.02, 0.012, 0.001], 0.48)


def spread(prices, time):
    return np.maximum(prices @ [1, -0.4, -0.4] - 18, 0)


def test_a_weekly_spread_put_stays_near_its_value():
    _, option, model = everyday.contract(0, 67)
    result = il.price(option, model)
    assert result.converged
    assert result.price == pytest.approx(0.1525, rel=2e-3)
    assert max(date.validation_error for date in result.diagnostics) < 0.01 * result.price


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.exhaustive) for k in (1, 2))]
)
def test_misfit_does_not_grow_over_the_dates_of_a_weekly_spread(seed):
    option = il.Option(il.Call(17.4, on=il.Basket([1, *[-0.2] * 4])), il.Bermudan.evenly(3, 156))
    vols, yields = [0.2, 0.34, 0.4, 0.22, 0.16], [0.05, 0.053, 0.022, 0.047, 0.053]
    result = il.price(option, il.BlackScholes([100] * 5, vols, 0.031, yields, 0.45), seed=seed)
    assert result.converged
    assert result.n_paths < 5000
    assert max(date.validation_error for date in result.diagnostics) < 3e-3 * result.price


@pytest.mark.parametrize("index", [4, 7, 8, pytest.param(12, marks=pytest.mark.exhaustive)])
def test_random_long_contracts(index):
    _, fault = stability_study.check(stability_study.contract(0, index), rtol=2e-2)
    assert fault == ""


def test_an_unbounded_custom_payoff_over_ten_volatile_years():
    model = il.BlackScholes([100, 90], [0.6, 0.5], 0.03, 0.04, 0.2)
    dates = il.Bermudan.evenly(10, 60)
    custom = il.CustomPayoff(lambda s, t: np.maximum(s.max(axis=1) - 100, 0))
    found = il.price(il.Option(custom, dates), model, rtol=2e-2)
    listed = il.price(il.Option(il.Call(100, on=il.Max()), dates), model, rtol=1e-2)
    assert found.converged
    assert found.interval[0] <= listed.interval[1]
    assert listed.interval[0] <= found.interval[1]


def test_a_payoff_need_not_be_defined_where_no_price_goes():
    def tabulated(prices, time):
        if prices.max() > 1000:
            raise LookupError("off the table")
        return np.maximum(prices[:, 0] - 100, 0)

    option = il.Option(il.CustomPayoff(tabulated), il.Bermudan.evenly(0.25, 2))
    assert il.price(option, il.BlackScholes(100, 0.1, 0.0), rtol=1e-2).converged


@pytest.fixture
def spoil(monkeypatch):
    """Adds a huge, narrow term to the fits that ``is_spoilt(number of the fit)`` picks."""

    def install(is_spoilt):
        search, calls = Fitter.fit, []

        def spoilt(*arguments):
            fit = search(*arguments)
            calls.append(None)
            if not is_spoilt(len(calls)):
                return fit
            mixture = fit.mixture
            row = np.zeros((1, *mixture.rows.shape[1:]))
            row[0, 0, 0], row[0, 0, -1] = 3.0, -7.0
            rows = np.concatenate([mixture.rows, row])
            coefficients = np.append(mixture.coefficients, [[1e9]], axis=1)
            mixture = mixture._replace(rows=rows, coefficients=coefficients)
            return fit._replace(mixture=mixture, validation_error=1e3 * fit.validation_error)

        monkeypatch.setattr(Fitter, "fit", spoilt)

    return install


def test_a_date_whose_error_leaps_is_done_again(spoil):
    clean = il.price(SPREAD, MARKET, rtol=1e-2)
    spoil(lambda count: count == 5)
    result = il.price(SPREAD, MARKET, rtol=1e-2)
    assert result.converged
    worst = [max(date.validation_error for date in x.diagnostics) for x in (result, clean)]
    assert worst[0] < 4 * worst[1]


@pytest.mark.parametrize(
    ("settings", "sizes"), [(il.Settings(), {1024, 2048}), (il.Settings(n_points=1024), {1024})]
)
def test_the_cheapest_grid_is_doubled_if_badly_overfitted(spoil, settings, sizes):
    spoil(lambda count: count in (5, 6))  # one date's search, and its second try
    result = il.price(SPREAD, MARKET, rtol=0.5, settings=settings)
    assert {date.n_points for date in result.diagnostics} == sizes


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(3))
def test_an_americans_coarser_bermudans_stay_true_on_hundreds_of_dates(seed):
    case = cases.CASES["table2-american-max"]
    result = il.price(*cases.build(case), rtol=5e-3, seed=seed)
    assert result.converged
    assert cases.agrees(result, case)


@pytest.mark.parametrize("payoff", [SPREAD.payoff, il.CustomPayoff(spread)], ids=["call", "custom"])
@pytest.mark.parametrize("is_own", [False, True], ids=["built-in", "own model"])
def test_a_wild_fit_only_widens_the_interval(spoil, payoff, is_own):
    truth = il.price(SPREAD, MARKET, rtol=3e-3).price
    model = stability_study.PlainLognormal(MARKET) if is_own else MARKET
    spoil(lambda count: True)
    settings = il.Settings(n_points=512, n_descendants=64, n_terms=6, n_paths=1024)
    for seed in range(3):
        option = il.Option(payoff, SPREAD.exercise)
        result = il.price(option, model, seed=seed, settings=settings)
        assert 0 <= result.interval[0] <= truth <= result.interval[1]
        assert is_own or result.interval[1] <= 100  # nothing is known of an own model's forwards


@pytest.mark.parametrize(
    ("payoff", "least", "most"),
    [
        (il.Call(20, on=il.Max()), 100 * math.exp(-0.003) - 20 * math.exp(-0.123), 300),
        (il.Call(20, on=il.Min()), 0, 100),
        (il.Put(400, on=il.Basket()), 300, 400),
        (il.Put(90, on=il.Max()), 0, 90),
        (il.Call(50, on=il.Geometric()), 0, 100),
    ],
)
def test_an_american_with_no_time_obeys_static_bounds(payoff, least, most):
    result = il.price(il.Option(payoff, il.American(3)), MARKET, time_limit=1e-6)
    assert least - 1e-9 <= result.interval[0] <= result.price <= result.interval[1] <= most + 1e-9
    assert least - 1e-9 <= result.lower.value <= result.upper.value <= most + 1e-9


@pytest.mark.filterwarnings("ignore::ilattice.ExtrapolationWarning")
def test_values_far_from_the_grid_obey_static_bounds():
    spots = 100 * np.exp(np.random.default_rng(0).uniform(-7, 7, (200, 3)))
    values = il.fit(SPREAD, MARKET, rtol=1e-2).value(spots, 0.1)
    assert (values >= 0).all()
    assert (values <= spots[:, 0]).all()
    assert (values >= spots @ [0.99, -0.4, -0.4] - 18).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_loss_that_only_descendants_meet_is_not_clipped_away(seed):
    payoff = il.CustomPayoff(lambda s, t: (1 - 1e4 * (s[:, 0] < 45)) * (t == 1))
    option, model = il.Option(payoff, il.Bermudan([0.5, 1])), il.BlackScholes(100, 0.2, 0.05)
    settings = il.Settings(n_points=1024, n_terms=8, n_paths=1024, n_descendants=1024)
    result = il.price(option, model, rtol=1e-2, seed=seed, settings=settings)
    # Every path is paid 1, which is worth 0.951; the loss takes 0.163 off that.
    assert result.lower.value < 0.94
    assert result.interval[0] <= result.lower.value - 2.9 * result.lower.stderr


def test_prices_that_are_seldom_negative_are_not_taken_as_positive():
    shifted = stability_study.PlainLognormal(il.BlackScholes(500, 0.075, 0.0))
    shifted.prices = lambda state: state - 400
    low, high = il.price(il.Option(il.Put(0), il.European(1)), shifted, rtol=1e-2).interval
    assert low <= formulas.black_scholes("put", 500, 400, 0.075, 0.0, 1) <= high
