"""Bad input is refused with a ValueError or a TypeError that says what is wrong."""

import dataclasses
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ilattice.contracts import (
    American,
    Basket,
    Bermudan,
    Call,
    CustomPayoff,
    European,
    Geometric,
    Max,
    Min,
    Option,
    Put,
    Rank,
)
from ilattice.limits import MAX_ASSETS, MAX_DATES
from ilattice.models import (
    Bachelier,
    BlackScholes,
    Curve,
    Dividend,
    Heston,
    LocalVol,
    factorize,
    nearest_correlation,
)

PRICES = np.ones((4, 2))
AB, BA = pd.Series([1, 2], ["a", "b"]), pd.Series([2, 1], ["b", "a"])
INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


def market(**changes):
    return BlackScholes(**{"spot": [100, 90], "vol": 0.2, "rate": 0.05} | changes)


def pay(result):
    return Option(CustomPayoff(lambda prices, time: result), European(1)).amounts(PRICES, 1)


def features(result):
    return CustomPayoff(np.add, lambda prices, time: result).extra_features(PRICES, 1)


def local_step(result):
    return LocalVol([1, 1], lambda prices, time: result, 0).step(PRICES, 0, 0.1, PRICES)


WRONG_VALUES = [
    (lambda: market(spot=[100, 0]), r"spot\[1\] must be above 0, got 0"),
    (lambda: market(spot=[]), "spot is empty"),
    (lambda: market(spot=[[100, 90]]), "spot must be flat"),
    (lambda: market(spot=np.ma.array([1, 2], mask=[0, 1])), "spot has masked"),
    (lambda: market(vol=[0.2, np.nan]), r"vol\[1\] must be finite, got nan"),
    (lambda: market(vol=-0.2), "vol must be at least 0, got -0.2"),
    (lambda: market(vol=[0.2, Curve([1], [-1])]), r"vol\[1\].values\[0\] must be at least 0"),
    (lambda: market(vol=[0.2]), "vol is for 1 asset.*spot is for 2"),
    (lambda: market(correlation=np.eye(3)), "correlation is for 3 asset.*spot is for 2"),
    (lambda: market(correlation=1.1), "correlation must be at most 1, got 1.1"),
    (lambda: market(correlation=[0.5, 0.5]), "correlation has shape.*square"),
    (lambda: market(correlation=[[1, 0], [1]]), "correlation has rows of unequal length"),
    (lambda: market(correlation=0.04 * np.eye(2)), "diagonal must be 1"),
    (lambda: market(correlation=[[1, 2], [2, 1]]), r"correlation\[0, 1\] is 2"),
    (lambda: market(correlation=[[1, 0.5], [0.500001, 1]]), "not symmetric.*nearest_correlation"),
    (lambda: market(spot=1, correlation=INDEFINITE), "eigenvalue is -0.8.*nearest_correlation"),
    (lambda: market(spot=[1] * 3, correlation=-0.500001), "eigenvalue is -2e-06.*at least -0.5"),
    (lambda: market(spot=1, correlation=1.500001 * np.eye(3) - 0.500001), "eigenvalue is -2e-06"),
    (lambda: factorize(np.array(INDEFINITE)), "eigenvalue is -0.8"),
    (lambda: nearest_correlation([[100, 50], [50, 100]]), "not percentages"),
    (lambda: market(spot=AB, vol=BA), r"vol.index is \['b', 'a'\] but spot.index"),
    (lambda: market(spot=pd.Series([1, 2]), vol=pd.Series([2, 1], [1, 0])), "vol.index"),
    (
        lambda: market(spot=AB, correlation=pd.DataFrame(np.eye(2), BA.index, BA.index)),
        "spot.index",
    ),
    (lambda: market(correlation=pd.DataFrame(np.eye(2), AB.index, BA.index)), "columns"),
    (lambda: Bachelier(AB, BA, 0), "vol.index"),
    (lambda: Bachelier(0, 1e200, 0), r"vol must be at most 1e\+100"),
    (lambda: Bachelier(0, -1, 0), "vol must be at least 0"),
    (lambda: Heston(AB, BA, 1, 1, 1, 0, 0), "variance.index"),
    (lambda: Curve(AB, BA), "values.index"),
    (lambda: market(cash_dividends=[(2, 0.5, 1)]), r"cash_dividends\[0\] is on asset 2"),
    (lambda: market(cash_dividends=[(0, 0.5, -1)]), r"cash_dividends\[0\].*amount.*-1"),
    (lambda: market().step(PRICES, 1, 0.5, PRICES), "start=1 and end=0.5"),
    (lambda: market().step(PRICES, 0, 1, PRICES[:, :1]), r"shocks \(4, 1\)"),
    (lambda: market(rate=-5).discount(365), "rate=-5.0.*overflow"),
    (lambda: Heston(1, 0.04, 1, 0.04, 1, -1.5, 0), "spot_variance_correlation.*-1.5"),
    (lambda: Heston(1, 1, 0, 1, 2, 1, 0).step(PRICES, 0, 1, PRICES), "within max_step"),
    (lambda: local_step(np.nan), "vol returned nan for the price 1"),
    (lambda: local_step([0.2, -0.1]), "vol returned -0.1"),
    (lambda: local_step(np.ones(4)), r"vol returned shape \(4,\)"),
    (lambda: Curve([0, 1], [1, 1]), "times must be above 0"),
    (lambda: Curve([1, 2], [1]), "values has 1 entries"),
    (lambda: Curve.from_discount_factors([0, 1], [0.9, 0.8]), "times must be above 0"),
    (lambda: Curve.from_discount_factors([1], [0]), r"factors\[0\] must be above 0"),
    (lambda: Bermudan([0.5, 0.5]), r"strictly increasing.*times\[0\] = 0.5"),
    (lambda: Bermudan([-1, 1]), r"times\[0\] must be at least 0"),
    (lambda: Bermudan.evenly(1, 0), "n_dates must be at least 1"),
    (lambda: American(1, start=2), "start=2.0 is after maturity=1.0"),
    (lambda: Max([1, 0]), r"weights\[1\] must be above 0"),
    (lambda: Basket([0, 0]), "weights are all zero"),
    (lambda: Min([1, 2]).form(3), "2 weights for 3 asset"),
    (lambda: Rank(3).form(2), "k=3 is above the number of assets, 2"),
    (lambda: Rank(3, [1, 1]), "k=3 is above the number of assets, 2"),
    (lambda: Call(1).form(2), "on=None"),
    (lambda: Option(Put([1, 2]), American(1)), "strike.*American"),
    (lambda: Option(Put([1, 2]), Bermudan.evenly(1, 3)), "strike has 2 entries.*for 3"),
    (lambda: pay(PRICES), r"payoff function returned shape \(4, 2\)"),
    (lambda: pay(1.0), r"payoff function returned shape \(\)"),
    (lambda: pay(None), "payoff function returned None"),
    (lambda: pay([1j] * 4), "real numbers"),
    (lambda: pay([1, 1, np.inf, 1]), r"returned inf for prices \[1.0, 1.0\] at time 1"),
    (lambda: features(PRICES.T), r"features function returned shape \(2, 4\)"),
    (lambda: features(PRICES * np.nan), "features function returned nan"),
    # These would take terabytes if anything were allocated first.
    (lambda: Bermudan.evenly(1, 10**12), "n_dates must be at most 10000"),
    (lambda: Bermudan(range(10**12)), "limit of 10,000 dates"),
    (lambda: Bermudan(range(10**30)), "limit of 10,000 dates"),
    (lambda: market(spot=np.broadcast_to(1.0, 10**12)), "limit of 2,000 assets"),
    (lambda: market(correlation=np.broadcast_to(0.0, (10**6, 10**6))), "limit of 2,000 assets"),
    (lambda: market(correlation=np.broadcast_to(0.0, (2, 10**12))), "square"),
]
WRONG_TYPES = [
    (lambda: market(spot=[100, True]), r"spot\[1\] must be a number, got True"),
    (lambda: market(spot=np.array(["1", "2"])), "spot must hold real numbers"),
    (lambda: market(spot={100, 90}), "spot must be a number"),
    (lambda: market(vol="20%"), "vol must be a number, got '20%'"),
    (lambda: market(rate=[0.05, 0.05]), "rate must be one number or a Curve"),
    (lambda: market(cash_dividends=(0, 0.5, 1)), "must be a Dividend or a triple"),
    (lambda: market(cash_dividends=[(0.5, 0, 1)]), "asset must be a whole number"),
    (lambda: LocalVol(1, Curve([1], [0.2]), 0), "use BlackScholes"),
    (lambda: European(np.timedelta64(30, "D")), "maturity must be a number"),
    (lambda: Bermudan(pd.date_range("2027-01-01", periods=2)), "times must hold real numbers"),
    (lambda: Bermudan(3), "times must be a sequence"),
    (lambda: Rank(1.5), "k must be a whole number"),
    (lambda: Call(1, on=Max), "with the parentheses"),
    (lambda: Option(European(1), Call(1)), "payoff must be a Call"),
]


@pytest.mark.parametrize(
    ("error", "call", "message"),
    [pytest.param(ValueError, *case, id=case[1]) for case in WRONG_VALUES]
    + [pytest.param(TypeError, *case, id=case[1]) for case in WRONG_TYPES],
)
def test_the_message_names_the_cause(error, call, message):
    with pytest.raises(error, match=message):
        call()


def test_the_limits_themselves_are_accepted():
    assert len(Bermudan.evenly(1, MAX_DATES).times) == MAX_DATES
    assert market(spot=[1] * MAX_ASSETS).n_assets == MAX_ASSETS


COMMON = {"spot": [1, 2], "rate": 0, "dividend_yield": 0, "correlation": 0}
VALID = {
    Max: {"weights": [1, 2]},
    Min: {"weights": [1, 2]},
    Rank: {"k": 1, "weights": [1, 2]},
    Basket: {"weights": [1, 2]},
    Geometric: {"weights": [1, 2]},
    Call: {"strike": 1, "on": Max()},
    Put: {"strike": 1, "on": Max()},
    CustomPayoff: {"function": np.add, "features": np.add},
    European: {"maturity": 1},
    American: {"maturity": 1, "start": 0},
    Bermudan: {"times": [1, 2]},
    Bermudan.evenly: {"maturity": 1, "n_dates": 2},
    Option: {"payoff": Call(1), "exercise": European(1)},
    Curve: {"times": [1, 2], "values": [1, 2]},
    Curve.from_zero_rates: {"times": [1, 2], "rates": [1, 2]},
    Curve.from_discount_factors: {"times": [1, 2], "factors": [1, 2]},
    Curve.from_implied_vols: {"times": [1, 2], "vols": [1, 2]},
    Dividend: {"asset": 0, "time": 1, "amount": 1},
    Bachelier: {"spot": -1, "vol": 1, "rate": 0, "correlation": 0},
    BlackScholes: COMMON | {"vol": 1, "cash_dividends": ()},
    Heston: {field.name: 1 for field in dataclasses.fields(Heston)}
    | COMMON
    | {"cash_dividends": ()},
    LocalVol: COMMON | {"vol": np.add},
}
ARGUMENTS = [(build, name) for build, arguments in VALID.items() for name in arguments]
NEVER_VALID = [np.nan, np.inf, -np.inf, 10**400, Decimal("sNaN"), True, np.True_, "1", b"1", 1j]
NEVER_VALID += [pd.NA, pd.NaT, {1: 1}, {1}, object(), np.datetime64("2027-01-01")]


@pytest.mark.parametrize(("build", "name"), ARGUMENTS, ids=lambda x: getattr(x, "__name__", x))
def test_no_argument_takes_what_is_not_a_finite_number(build, name):
    build(**VALID[build])
    for bad in NEVER_VALID:
        # Older pandas cannot print a signalling NaN, so a Series gets a quiet one.
        series = pd.Series([1, Decimal("NaN") if isinstance(bad, Decimal) else bad], dtype=object)
        for value in (bad, [1, bad], [[1, bad], [bad, 1]], series):
            with pytest.raises((ValueError, TypeError), match=name):
                build(**VALID[build] | {name: value})


FLOATS = st.floats() | st.sampled_from([0.0, 0.5, 1.0, -1.0, 1e308, -1e308, 5e-324])
JUNK = st.one_of(
    st.recursive(
        FLOATS | st.integers() | st.sampled_from([*NEVER_VALID, None, Curve([1], [1]), Max()]),
        lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner, inner),
        max_leaves=6,
    ),
    st.lists(FLOATS, min_size=2, max_size=2),
    st.builds(np.full, st.lists(st.integers(0, 3), max_size=3), FLOATS),
    st.builds(lambda a, b: pd.DataFrame([[1, a], [b, 1]]), FLOATS, FLOATS),
)


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(st.sampled_from(ARGUMENTS), JUNK)
def test_random_input_gives_a_sound_value_or_a_documented_error(argument, junk):
    build, name = argument
    try:
        value = build(**VALID[build] | {name: junk})
    except (ValueError, TypeError) as error:
        assert any(known in str(error) for known in VALID[build])
    else:
        assert pickle.loads(pickle.dumps(value)) == value
        assert not {"nan", "inf"} & set(repr(value).translate(SEPARATORS).split())


SEPARATORS = str.maketrans("=[](),-", " " * 7)
