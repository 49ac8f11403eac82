"""The formulas and the grids for jumps, mean reversion and random rates, against others' values."""

import numpy as np
import pytest
import QuantLib as ql

import cases
import factor_formulas
import factor_grids
import formulas
import written_cases

TODAY = ql.Date(1, 1, 2001)
CURVE = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.04, ql.Actual365Fixed()))
MERTON = cases.CASES["merton-put"]


def rates(k):
    own = {"vol": [0.01, 0.013, 0.006][:k], "mean_reversion": [0.1, 0.6, 0.0][:k]}
    return {"rate": 0.04, "gaussian_rates": own | {"correlation": -0.4}}


@pytest.mark.parametrize(
    "key",
    [
        pytest.param(key, marks=[pytest.mark.exhaustive] * (key == "daily-storage"))
        for key in written_cases.FACTOR_CASES
    ],
)
def test_the_grids_find_the_known_prices(key):
    known = written_cases.FACTOR_CASES[key]
    found = written_cases.with_value(known)
    assert abs(found["value"] - known["value"]) <= found["accuracy"] + known["accuracy"]
    assert found["accuracy"] < 1e-4 * known["value"]


@pytest.mark.parametrize(("spot", "value"), [(90, 10.003822), (100, 3.241251), (110, 1.419803)])
def test_americans_with_jumps_against_dhalluin_forsyth_and_labahn(spot, value):
    found = factor_grids.put_with_jumps(MERTON | {"spot": [spot]})
    assert found.value == pytest.approx(value, abs=found.accuracy + 1e-4)
    assert found.accuracy < 2e-4 * value


def test_mertons_series():
    european = MERTON | {"exercise": 1}
    assert factor_formulas.merton(european) == pytest.approx(3.149026, abs=1e-6)
    assert factor_grids.put_with_jumps(european).value == pytest.approx(3.149026, abs=1e-5)
    calm = european | {"merton": MERTON["merton"] | {"intensity": 0.0}}
    black = formulas.black_scholes("put", 100, 100, 0.15, 0.05, 0.25)
    assert factor_formulas.merton(calm) == pytest.approx(black)


def test_bond_options_against_quantlib():
    models = ql.HullWhite(CURVE, 0.1, 0.01), ql.G2(CURVE, 0.1, 0.01, 0.6, 0.013, -0.4)
    for k, model in enumerate(models, 1):
        expected = 100 * model.discountBondOption(ql.Option.Put, 0.8, 3, 8)
        assert factor_formulas.bond_option(rates(k), 3, 8, 0.8, -1) == pytest.approx(expected)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_a_swaption_of_one_period_three_ways(k):
    case = rates(k) | {"terms": {"times": [3, 5], "fixed_rate": 0.045}}
    value = factor_formulas.european_swaption(case, **case["terms"], sign=1)
    assert value == pytest.approx(1.09 * factor_formulas.bond_option(case, 3, 5, 1 / 1.09, -1))
    found = factor_grids.swaption(case)
    assert found.value == pytest.approx(value, abs=found.accuracy)


def test_a_swaption_on_one_factor_is_a_sum_of_bond_options():
    model, times = ql.HullWhite(CURVE, 0.1, 0.01), np.arange(3.0, 11.0).tolist()
    strikes = np.array([model.discountBond(3, time, 0.05) for time in times[1:]])
    fixed_rate = (1 - strikes[-1]) / strikes.sum()
    puts = [
        model.discountBondOption(ql.Option.Put, strike, 3, time)
        for strike, time in zip(strikes, times[1:], strict=True)
    ]
    found = factor_formulas.european_swaption(rates(1), times, fixed_rate, 1)
    assert found == pytest.approx(100 * (fixed_rate * sum(puts) + puts[-1]))


def test_blacks_formula_on_two_reverting_factors_against_the_grid():
    model = {"times": [0, 2], "forwards": [20, 25], "mean_reversion": 3, "long_vol": 0.2}
    model |= {"vol": {"times": [0.4, 2], "values": [0.9, 0.5]}, "correlation": 0.3}
    case = {"mean_reverting": model, "rate": 0.03, "spot": [20], "maturity": 1.0}
    case |= {"type": "call", "strike": 24, "on": "max"}
    found = factor_grids.bermudan(case, times=[1.0])
    assert found.value == pytest.approx(factor_formulas.mean_reverting(case), abs=found.accuracy)
