"""`solve` and `implied_vol`, against prices from outside at known inputs."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import cases
import dense_grid
import formulas
import ilattice as il
import quantlib_reference
import random_americans
from ilattice.pricing.solving.guide import best_european

pytestmark = pytest.mark.filterwarnings("error")

MARKET = il.BlackScholes(100, 0.5, 0.05, 0.01)
PUT = il.Option(il.Put(103), il.European(1))
DEEP_PUT = il.Option(il.Put(140), il.American(0.5))


def put_price(vol):
    return formulas.black_scholes("put", 100, 103, vol, 0.05, 1, 0.01)


def with_vol(vol):
    return PUT, replace(MARKET, vol=vol)


def check(root, truth, widest):
    low, high = root.interval
    assert low <= truth <= high < low + widest
    assert low <= root.value <= high
    assert root.converged


@pytest.mark.parametrize("vol", [0.02, 0.25, 3.0])
def test_a_europeans_implied_vol(vol):
    check(il.implied_vol(PUT, MARKET, put_price(vol)), vol, 3e-3 * vol)


def test_the_models_own_vol_does_not_matter_and_nor_do_threads():
    first = il.implied_vol(PUT, MARKET, 9.0, n_threads=1)
    assert il.implied_vol(PUT, replace(MARKET, vol=[0.0]), 9.0, n_threads=2) == first
    assert il.implied_vol(PUT, MARKET, 9.0, seed=1) != first


def test_an_americans_implied_vol():
    case = cases.CASES["american-put-1"]
    check(il.implied_vol(*cases.build(case | {"vol": 1.0}), case["value"]), case["vol"], 8e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("index", range(50))
def test_random_americans_are_recovered(index):
    american = random_americans.draw(1, index)
    arguments = american.option, replace(american.model, vol=0.0), american.price
    if american.is_intrinsic:
        with pytest.raises(ValueError, match="a whole range"):
            il.implied_vol(*arguments)
    else:
        check(il.implied_vol(*arguments), american.model.vol, 0.05)


@pytest.mark.parametrize("spot", [-5.0, 0.0, 80.0])
def test_a_normal_vol(spot):
    strike, deviation = 0.9 * spot, 12 * 0.5**0.5
    distance = (spot - strike) / deviation
    price = np.exp(-0.02) * deviation * (distance * norm.cdf(distance) + norm.pdf(distance))
    option = il.Option(il.Call(strike), il.European(0.5))
    check(il.implied_vol(option, il.Bachelier(spot, 1.0, 0.04), price), 12.0, 0.06)


def test_the_guide_is_a_european_with_curves_and_dividends():
    case = cases.CASES["american-put-1"] | {"cash_dividends": [[0, 0.4, 1.0]]}
    case |= {"exercise": "european"}
    rate = {"times": [0.5, 1.0], "values": [0.02, 0.08]}
    option, model = cases.build(case)
    expected = quantlib_reference.one_asset(case | {"rate": rate}, 200, 200)
    found = best_european(option, replace(model, rate=il.Curve(**rate)))
    assert found == pytest.approx(expected, 7e-3)


def test_an_implied_correlation_where_the_price_falls():
    def build(correlation):
        model = il.BlackScholes([100, 95], [0.2, 0.3], 0.05, correlation=correlation)
        return il.Option(il.Call(0, on=il.Basket([1, -1])), il.European(1)), model

    check(il.solve(build, formulas.margrabe([100, 95], [0.2, 0.3], 0.4, 1), (-1, 1)), 0.4, 4e-3)


def test_a_baskets_implied_correlation():
    case = cases.CASES["american-put-1"] | {"spot": [36.0, 40.0], "exercise": 4, "on": "basket"}
    target = dense_grid.price(case | {"correlation": 0.3}).value
    check(il.solve(lambda x: cases.build(case | {"correlation": x}), target, (0, 1)), 0.3, 0.01)


@pytest.mark.parametrize(
    "key", ["phoenix-note-2", pytest.param("callable-phoenix-note-3", marks=pytest.mark.exhaustive)]
)
def test_a_notes_coupon(key):
    note, model = cases.build(key)
    root = il.solve(lambda x: (replace(note, coupon=x), model), cases.CASES[key]["value"], (0, 0.1))
    check(root, note.coupon, 5e-4)


@pytest.mark.parametrize("bracket", [(0.25, 0.6), (0.1, 0.25), (0.2499, 0.6), (0.249999, 0.250001)])
def test_a_root_at_an_end_of_the_bracket(bracket):
    target = put_price(0.25)
    for root in (
        il.solve(with_vol, target, bracket),
        il.implied_vol(PUT, MARKET, target, bracket=bracket),
    ):
        check(root, 0.25, 5e-4)
        assert bracket[0] <= root.interval[0] <= root.interval[1] <= bracket[1]


def test_an_american_at_its_intrinsic_value_has_no_one_vol():
    with pytest.raises(ValueError, match=r"a whole range reaches target=40: .* from 0 to 0\.[23]"):
        il.implied_vol(DEEP_PUT, MARKET, 40, rtol=3e-3)


@pytest.mark.parametrize(
    ("option", "target", "words"),
    [
        (replace(DEEP_PUT, exercise=il.Bermudan([0, 0.5])), 39.9, "lowest price found is 40 at 0;"),
        (PUT, -1, "lowest price found is 0 at 0;"),
        (PUT, 103, r"highest price found is 96\.\d+ at 5;"),
    ],
)
def test_a_target_that_no_vol_reaches(option, target, words):
    with pytest.raises(
        ValueError, match=f"no vol from 0 to 5 reaches target={target}: the {words}"
    ):
        il.implied_vol(option, MARKET, target)


def test_a_knock_out_has_two_vols_and_a_bracket_chooses():
    def price(vol):
        calls = [formulas.black_scholes("call", 100, k, vol, 0.05, 1, 0.01) for k in (110, 150)]
        digital = np.exp(-0.05) * norm.cdf((np.log(100 / 150) + 0.04) / vol - vol / 2)
        return calls[0] - calls[1] - 40 * digital

    option = il.Option(il.Call(110), il.European(1), il.Barrier("up-and-out", 150, [1]))
    with pytest.raises(ValueError, match=r"more than one vol .* choose with bracket"):
        il.implied_vol(option, MARKET, price(0.1))
    check(il.implied_vol(option, MARKET, price(0.1), bracket=(0, 0.2)), 0.1, 1e-3)
    check(il.implied_vol(option, MARKET, price(0.6), bracket=(0.3, 1)), 0.6, 1e-2)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"time_limit": 1e-4}, "time_limit=0.0001"), ({"rtol": 1e-9, "atol": 0}, "rounding error")],
)
def test_one_that_does_not_converge_warns_once_and_still_holds(options, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        root = il.solve(with_vol, put_price(0.25), (0.1, 0.5), **options)
    (warning,) = caught
    assert (warning.category, warning.filename) == (il.ConvergenceWarning, __file__)
    assert words in root.advice
    assert root.advice in str(warning.message)
    assert root.advice in str(root)
    assert root.interval[0] <= 0.25 <= root.interval[1]
    assert not root.converged


def test_a_root_shows_and_pickles():
    root = il.Root(0.25003, (0.2499, 0.2502), True, "")
    assert str(root) == "value         0.25003\n95% interval  0.24990 to 0.25020"
    assert pickle.loads(pickle.dumps(root)) == root


def test_an_end_that_build_refuses_is_named_before_anything_is_priced():
    built = []

    def build(correlation):
        built.append(correlation)
        model = il.BlackScholes([100] * 3, 0.2, 0.05, correlation=correlation)
        return il.Option(il.Put(100, on=il.Min()), il.European(1)), model

    with pytest.raises(ValueError, match=r"(?s)correlation.*for the value -1\.0\. .* bracket"):
        il.solve(build, 10, (-1, 1))
    assert built == [-1]


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"build": PUT}, TypeError, "build must be callable"),
        ({"build": lambda x: with_vol(x)[::-1]}, TypeError, r"return \(contract, model\)"),
        ({"build": lambda x: 9.0}, TypeError, "build returned 9.0"),
        ({"target": np.nan}, ValueError, "target must be finite"),
        ({"target": 0, "atol": 0}, ValueError, "atol=0 with target=0"),
        ({"bracket": (0.5, 0.1)}, ValueError, "bracket must be two numbers, the lower first"),
        ({"bracket": 0.5}, ValueError, "bracket must be two numbers"),
        ({"bracket": (0, np.inf)}, ValueError, r"bracket\[1\] must be finite"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"seed": -1}, ValueError, "seed"),
        ({"time_limit": 0}, ValueError, "time_limit"),
        ({"settings": {}}, TypeError, "settings"),
        ({"progress": "yes"}, TypeError, "progress"),
    ],
)
def test_solve_refuses(changes, error, words):
    with pytest.raises(error, match=words):
        il.solve(**{"build": with_vol, "target": 9, "bracket": (0.1, 0.5)} | changes)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"option": il.Note(100, [1])}, TypeError, "for a Note, use solve"),
        ({"model": 0.2}, TypeError, "model must be a Model"),
        ({"model": il.Heston(100, 0.04, 2, 0.04, 0.4, -0.5, 0.05)}, ValueError, "is a Heston"),
        ({"model": il.LocalVol(100, lambda s, t: 0.2, 0.05)}, ValueError, "is a LocalVol"),
        ({"model": replace(MARKET, spot=[100, 90])}, ValueError, "model has 2 assets"),
        ({"model": replace(MARKET, vol=[il.Curve([1], [0.2])])}, ValueError, "has the curve"),
        ({"bracket": (-0.1, 0.5)}, ValueError, r"bracket\[0\] must be at least 0"),
        ({"option": il.Option(il.Put(109), il.European(0))}, ValueError, "a whole range"),
    ],
)
def test_implied_vol_refuses(changes, error, words):
    with pytest.raises(error, match=words):
        il.implied_vol(**{"option": PUT, "model": MARKET, "target": 9} | changes)
