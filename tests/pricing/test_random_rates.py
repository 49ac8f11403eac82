"""Bonds and random discounts: under a user's own models, `GaussianRates` and fixed rates."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import factor_formulas
import factor_grids
import formulas
import ilattice as il
import written
from own_models import Hybrid, Stepped, Vasicek, growth

pytestmark = pytest.mark.filterwarnings("error")

CURVE = il.Curve([2, 10], [0.02, 0.05])
MODELS = {
    "vasicek": Vasicek(),
    "hybrid": Hybrid(),
    "gaussian": il.GaussianRates(CURVE, [0.02, 0.015], [0.02, 0.5], -0.3),
    "fixed": il.BlackScholes(100, 0.2, CURVE),
}
YEARS = [1.0, 2.0, 3.0, 4.0, 5.0]
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def contract(function, **terms):
    return il.Contract(partial(function, **terms))


def paying(time, amount):
    def terms(c):
        c.observe(time)
        c.pay(amount(c))

    return il.Contract(terms)


def check(contract, model, value, accuracy=0.0, rtol=1e-3):
    result = il.price(contract, model, rtol=rtol)
    assert result.converged
    assert result.interval[0] - accuracy <= value <= result.interval[1] + accuracy
    return result


@each_model
def test_later_payments_and_a_funding_spread(model):
    def terms(c):
        c.observe(1)
        c.pay(100, at=4)
        c.observe(2)
        c.pay(50 * c.bond(6))

    value = 100 * model.discount(4) * np.exp(-0.04) + 50 * model.discount(6) * np.exp(-0.02)
    check(il.Contract(terms, funding_spread=0.01), model, value, rtol=2e-4)


def floater(c, in_arrears, is_callable=False):
    for start, end in pairwise([0.0, *YEARS]):
        c.observe(start)
        coupon = 100 * (1 / c.bond(end) - 1)
        if in_arrears:
            c.observe(end)
        c.pay(coupon, at=end)
        if is_callable:
            c.observe(end)
            c.end(c.choose(by="issuer"), pay=100.5)
    c.pay(100, at=YEARS[-1])


@each_model
@pytest.mark.parametrize(("in_arrears", "is_callable"), [(0, 0), (1, 0), (1, 1)])
def test_a_floater_is_worth_par(model, in_arrears, is_callable):
    check(contract(floater, in_arrears=in_arrears, is_callable=is_callable), model, 100, rtol=2e-4)


@pytest.mark.parametrize("model", [Vasicek(), Hybrid()], ids=["vasicek", "hybrid"])
@pytest.mark.parametrize(
    ("function", "terms"), [("swaption", {"fixed_rate": 0.04}), ("callable_bond", {"coupon": 4.5})]
)
def test_choices_under_inexact_steps(model, function, terms):
    terms = terms | {"times": YEARS}
    truth = getattr(factor_grids, function)(model.as_case(YEARS) | {"terms": terms})
    rtol = 1e-2 if function == "swaption" else 3e-4
    check(contract(getattr(written, function), **terms), model, *truth, rtol=rtol)


@pytest.mark.parametrize("correlation", [-0.6, 0.6])
def test_a_share_option_under_random_rates(correlation):
    model = Hybrid(correlation=correlation)
    value = formulas.black("call", 100, 115 * model.discount(5), model.forward_deviation(5))
    check(il.Option(il.Call(115), il.European(5)), model, value, rtol=2e-3)


class ForwardFactors(factor_formulas.Factors):
    """A hybrid's rate, and the log of its share over the last bond, under that bond's measure."""

    def __init__(self, model, maturity):
        self._model, self._maturity = model, maturity
        self.reversions = np.array([model.speed, 0.0])

    def covariance(self, start, end):
        model, times = self._model, start + (end - start) * (np.arange(200) + 0.5) / 200
        of_rate = np.outer([0, model.vol], np.exp(-model.speed * (end - times)))
        of_share = np.outer([0, model.vol], model.duration(self._maturity - times))
        of_share += model.share_vol * np.c_[[np.sqrt(1 - model.correlation**2), model.correlation]]
        loadings = np.array([of_rate.ravel(), of_share.ravel()])
        return loadings @ loadings.T * (end - start) / 200


def test_a_bermudan_put_under_random_rates():
    model, held = Hybrid(), 0.0
    mesh = factor_grids.Mesh(ForwardFactors(model, 5.0), 192)
    for time in YEARS[::-1]:
        cash = model.discount(time) * mesh.growth(np.array([model.duration(5 - time), 0]), time)
        share = 100 * mesh.growth(np.array([0, 1.0]), time)
        held = mesh.back(np.maximum(held, 110 * cash - share), time - 1, time)
    check(il.Option(il.Put(110), il.Bermudan(YEARS)), model, held.item(), 1e-3, rtol=3e-3)


class LongSteps(Hybrid):
    """Its share is a martingale over a step of any length."""

    max_step = np.inf


def test_a_rebate_is_discounted_from_its_hit_along_its_own_path():
    """The barrier's level at the hit, or else the share at the end, is worth the share."""
    option = il.Option(il.Call(0), il.European(4), il.Barrier("down-and-out", 85, "continuous", 85))
    check(option, LongSteps(vol=0.03, correlation=0.9), 100, rtol=5e-3)


@pytest.mark.parametrize("vol", [0.02, 0.04])
def test_a_long_bond_whose_discount_has_a_heavy_tail(vol):
    model = il.GaussianRates(0.03, vol, 0)
    check(paying(30, lambda c: 100), model, 100 * np.exp(-0.9))


@pytest.mark.parametrize(("vol", "expiry"), [(0.0, 1.0), (1e-4, 1.0), (0.003, 1 / 365)])
@pytest.mark.parametrize("strike", [0.9881, 0.98917, 0.99003])
def test_the_interval_covers_the_rounding_of_bonds_that_hardly_move(vol, expiry, strike):
    terms = {"expiry": expiry, "maturity": expiry + 0.25, "strike": strike, "sign": 1}
    case = {"rate": 0.04, "gaussian_rates": {"vol": [vol], "mean_reversion": [0.1]}}
    value = factor_formulas.bond_option(case, **terms)
    check(contract(written.bond_option, **terms), il.GaussianRates(0.04, vol, 0.1), value)


def test_bonds_under_a_fixed_rate_have_their_rho():
    def terms(c):
        c.pay(30 * c.bond(3))
        c.pay(np.maximum(c.observe(1)[0] - 110 * c.bond(4), 0))

    def value(rate):
        strike = 110 * np.exp(-3 * rate)
        return 30 * np.exp(-3 * rate) + formulas.black_scholes("call", 100, strike, 0.2, rate, 1)

    greeks = check(il.Contract(terms), il.BlackScholes(100, 0.2, 0.05), value(0.05)).greeks()
    rho = (value(0.0501) - value(0.0499)) / 2e-4
    assert greeks.rho == pytest.approx(rho, abs=3 * greeks.stderr.rho)
    assert greeks.stderr.rho < 0.02 * abs(rho)


def test_the_greeks_of_a_users_parameters():
    model, terms = Vasicek(), {"expiry": 2.0, "maturity": 5.0, "strike": 0.88, "sign": -1}
    greeks = il.price(contract(written.bond_option, **terms), model, rtol=1e-2).greeks()
    for name in model.parameters:
        up, down = (replace(model, **{name: getattr(model, name) + x}) for x in (1e-5, -1e-5))
        up, down = (factor_formulas.bond_option(x.as_case([2, 5]), **terms) for x in (up, down))
        slope, error = (up - down) / 2e-5, greeks.stderr.parameters[name]
        assert greeks.parameters[name] == pytest.approx(slope, abs=3 * error)
        assert error < 0.03 * abs(slope)
    assert greeks.vega == greeks.parameters["vol"]


@pytest.mark.parametrize("model", [Vasicek(), MODELS["gaussian"]], ids=["own", "built-in"])
@pytest.mark.parametrize(
    "reader",
    [
        il.Option(il.Put(100), il.European(1)),
        il.Note([100], [1, 2], coupon=0.05),
        il.Contract(lambda c: c.pay(c.observe(1)[0])),
        il.Contract(lambda c: c.pay(np.max(c.observe(1)))),
        il.Contract(lambda c: c.pay(np.sum(c.observe(1) / 100))),
        paying(1, lambda c: c.lowest()[0]),
    ],
)
def test_prices_are_not_read_from_a_model_that_has_none(reader, model):
    with pytest.raises(ValueError, match=f"reads prices, and {type(model).__name__} has none"):
        il.price(reader, model)


def test_bonds_and_discounts_that_do_not_go_together():
    def model(**members):
        return type("Half", (Stepped,), members)(lambda x, h, z: x * growth(h, z))

    with_bond = contract(written.bond_option, expiry=1, maturity=2, strike=0.9, sign=1)
    with pytest.raises(TypeError, match="Half has bond but no step_discount"):
        il.price(with_bond, model(bond=lambda _, x, time, maturity: np.ones(len(x))))
    discounting = model(step_discount=lambda _, x, a, b, z: growth(b - a, z[:, 0]))
    for each in (with_bond, il.Contract(lambda c: c.pay(c.observe(1)[0], at=2))):
        with pytest.raises(ValueError, match="Half has random rates but no bond"):
            il.price(each, discounting)
    with pytest.raises(ValueError, match=r"bond\(1\) has matured"):
        il.price(paying(2, lambda c: c.bond(1)), Vasicek())
