"""Underlyings, payoffs and exercise rights, and how every contract and model acts as a value."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

from ilattice.contracts import (
    American,
    Barrier,
    Basket,
    Bermudan,
    Call,
    CustomPayoff,
    European,
    Form,
    Geometric,
    Max,
    Min,
    Note,
    Option,
    Put,
    Rank,
    Underlying,
)
from ilattice.frontends.identity import trade_seed
from ilattice.models import Bachelier, BlackScholes, Curve, Dividend, Heston, LocalVol

PRICES = np.array([[1.0, 8.0, 27.0], [64.0, 8.0, 1.0]])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("on", "levels"),
    [
        (Max(), [27, 64]),
        (Min(), [1, 1]),
        (Rank(2), [8, 8]),
        (Max([1, 10, 1]), [80, 80]),
        (Min([30, 1, 2]), [8, 2]),
        (Rank(2, [30, 1, 2]), [30, 8]),
        (Basket(), [12, 73 / 3]),
        (Basket(1), [36, 73]),
        (Basket([1, -1, 0]), [-7, 56]),
        (Geometric(), [6, 8]),
        (Geometric([1, -1, 0]), [1 / 8, 8]),
    ],
    ids=repr,
)
def test_levels(on, levels, order):
    prices = PRICES.copy(order)
    assert on.level(prices) == pytest.approx(levels)
    assert np.array_equal(prices, PRICES)


def test_a_geometric_mean_takes_a_price_of_zero():
    assert Geometric([0.5, 0]).level([[0, 4], [4, 0]]) == pytest.approx([0, 2])


@pytest.mark.parametrize(
    ("on", "expected"),
    [
        (Max(), ("rank", [1, 1], 1)),
        (Min([2, 3]), ("rank", [2, 3], 2)),
        (Rank(2), ("rank", [1, 1], 2)),
        (Basket(), ("sum", [0.5, 0.5], 0)),
        (Geometric([1, -1]), ("product", [1, -1], 0)),
    ],
)
def test_forms(on, expected):
    kind, weights, rank = Put(1, on).form(2)
    assert (kind, weights.tolist(), rank) == expected


@pytest.mark.parametrize(
    ("payoff", "amounts"),
    [
        (Call(30, Max()), [0, 34]),
        (Put(30, Max()), [3, 0]),
        (Call(-10, Basket([1, -1, 0])), [3, 66]),
        (Put(0, Basket([1, -1, 0])), [7, 0]),
        (CustomPayoff(lambda prices, time: prices[:, 0] - 10 * time), [-19, 44]),
        (CustomPayoff(lambda prices, time: prices[:, 0] > 10), [0, 1]),
    ],
)
def test_amounts(payoff, amounts):
    result = Option(payoff, European(2)).amounts(PRICES, 2.0)
    assert result.dtype == np.float64
    assert result.tolist() == amounts


def test_one_asset_needs_no_underlying():
    assert Option(Put(5), American(1)).amounts([[3], [7]], 0).tolist() == [2, 0]


def test_a_strike_per_date():
    option = Option(Call([10, 20, 30]), Bermudan([1, 2, 3]))
    assert [option.strike_at(time) for time in (0, 1, 1.5, 2, 3)] == [10, 10, 20, 20, 30]
    assert option.amounts([[25]], 2).tolist() == [5]


@pytest.mark.parametrize(
    ("exercise", "times", "continuous"),
    [
        (European(0), (0,), False),
        (Bermudan([0, 0.5, 2]), (0, 0.5, 2), False),
        (Bermudan.evenly(0.3, 3), (0.1, 0.2, 0.3), False),
        (Bermudan.evenly(0, 4), (0,), False),
        (American(2), (0, 2), True),
        (American(2, start=0.5), (0.5, 2), True),
        (American(2, start=2), (2,), True),
    ],
)
def test_exercise_times(exercise, times, continuous):
    assert (exercise.times, exercise.continuous) == (times, continuous)
    assert Option(Put(1), exercise).maturity == times[-1]


def test_even_dates_end_exactly_at_maturity():
    for maturity in np.random.default_rng(0).uniform(0, 30, 200):
        assert Bermudan.evenly(maturity, 49).maturity == maturity


@pytest.mark.parametrize(
    ("features", "k"),
    [(None, 0), (lambda prices, time: prices[:, 0], 1), (lambda prices, time: prices[:, :2], 2)],
)
def test_extra_features_are_columns(features, k):
    result = CustomPayoff(spread, features).extra_features(PRICES, 0.0)
    assert np.array_equal(result, PRICES[:, :k])


def test_a_custom_payoff_neither_changes_nor_aliases_the_prices():
    prices = PRICES.copy()
    with pytest.raises(ValueError, match="read-only"):
        Option(CustomPayoff(lambda s, time: s.sort()), European(1)).amounts(prices, 1)
    amounts = Option(CustomPayoff(lambda s, time: s[:, 0]), European(1)).amounts(prices, 1)
    amounts[:] = 0
    assert np.array_equal(prices, PRICES)


def test_a_users_exception_arrives_intact():
    error = ValueError("mine")

    def fail(prices, time):
        raise error

    for call in (
        lambda: Option(CustomPayoff(fail), European(1)).amounts(PRICES, 1),
        lambda: CustomPayoff(spread, fail).extra_features(PRICES, 1),
        lambda: LocalVol([1, 1, 1], fail, 0).step(PRICES, 0, 0.1, 0 * PRICES),
    ):
        with pytest.raises(ValueError) as caught:
            call()
        assert caught.value is error


class Range(Underlying):
    def level(self, prices):
        return prices.max(axis=1) - prices.min(axis=1)


class PlainGap(Underlying):
    def __init__(self, scale):
        self.scale = scale

    def level(self, prices):
        return self.scale * np.ptp(prices, axis=1)


@dataclasses.dataclass
class MutableGap(Underlying):
    scale: float
    level = PlainGap.level


@dataclasses.dataclass(frozen=True)
class FrozenGap(Underlying):
    scale: float
    level = PlainGap.level


class Returning(Underlying):
    def __init__(self, function):
        self.function = function

    def level(self, prices):
        return self.function(prices)


@pytest.mark.parametrize(
    ("on", "levels"),
    [
        (Range(), [26, 63]),
        (PlainGap(0.5), [13, 31.5]),
        (MutableGap(0.5), [13, 31.5]),
        (FrozenGap(0.5), [13, 31.5]),
    ],
)
@pytest.mark.parametrize("kind", [Call, Put])
def test_an_underlying_needs_only_a_level(kind, on, levels):
    option = Option(kind(30, on), European(1))
    amounts = [max(kind.sign * (level - 30), 0) for level in levels]
    assert option.payoff.form(3) is None
    assert option.amounts(PRICES, 1).tolist() == amounts
    assert option.payoff.extra_features(PRICES, 1).tolist() == [[level] for level in levels]
    twin = pickle.loads(pickle.dumps(option))
    assert twin.amounts(PRICES, 1).tolist() == amounts
    assert trade_seed(0, twin) == trade_seed(0, option)


def test_underlyings_with_different_parameters_make_different_payoffs():
    for kind in (PlainGap, MutableGap, FrozenGap):
        assert Call(1, kind(1)) != Call(1, kind(2))


@pytest.mark.parametrize(("payoff", "d"), [(Call(1, Max()), 3), (Put(1, Basket()), 3), (Put(1), 1)])
def test_an_underlying_with_a_form_adds_no_features(payoff, d):
    assert payoff.extra_features(PRICES[:, :d], 0).shape == (2, 0)


def test_a_form_alone_gives_the_level():
    class Total(Underlying):
        def form(self, n_assets):
            return Form("sum", np.ones(n_assets), 0)

    assert Total().level(PRICES).tolist() == [36, 73]
    assert Call(1, Total()).form(3).kind == "sum"


def test_a_redefined_level_outranks_an_inherited_form():
    class CappedMax(Max):
        def level(self, prices):
            return np.minimum(super().level(prices), 50)

    option = Option(Call(20, CappedMax()), European(1))
    assert option.payoff.form(3) is None
    assert option.amounts(PRICES, 1).tolist() == [7, 30]


def test_an_underlying_with_neither_level_nor_form_is_refused():
    class Misspelt(Underlying):
        def levels(self, prices):
            return prices[:, 0]

    for use in (lambda on: Call(1, on), lambda on: Put(1, on), lambda on: on.level(PRICES)):
        with pytest.raises(TypeError, match=r"Misspelt has no level; define level\(self, prices\)"):
            use(Misspelt())


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda prices: prices, r"Returning.level returned shape \(2, 3\).*one level per row"),
        (lambda prices: 1.0, r"Returning.level returned shape \(\)"),
        (lambda prices: [1, np.nan], r"Returning.level returned nan for prices \[64.0, 8.0, 1.0\]"),
        (lambda prices: None, "Returning.level returned None"),
        (lambda prices: prices.sort(), "read-only"),
    ],
)
def test_a_level_is_checked_as_a_custom_payoff_is(function, message):
    option = Option(Put(1, Returning(function)), European(1))
    for use in (option.amounts, option.payoff.extra_features):
        with pytest.raises(ValueError, match=message):
            use(PRICES.copy(), 1)


def test_a_level_does_not_alias_the_prices():
    prices = PRICES.copy()
    Call(1, Returning(lambda prices: prices[:, 0])).extra_features(prices, 1)[:] = 0
    assert np.array_equal(prices, PRICES)


def spread(prices, time):
    return prices[:, 0] - prices[:, 1]


def skew(prices, time):
    return 2 / np.sqrt(prices)


CURVE = Curve([1, 2], [0.1, 0.2])
VALUES = [
    Max(),
    Max([1, 2]),
    Min([1, 2]),
    Rank(2, [1, 2]),
    Basket([1, -1]),
    Geometric([1, -1]),
    Call(1),
    Put(1),
    Put([1, 2], Min()),
    CustomPayoff(spread, spread),
    European(1),
    American(1),
    American(1, 0.5),
    Bermudan.evenly(1, 500),
    Option(Call(1, Max()), American(1)),
    Barrier("up-and-out", 170),
    Barrier("up-and-out", 170, [0.5, 1]),
    Option(Call(1, Max()), Bermudan([1, 2]), Barrier("up-and-in", 2, [1, 2]), n_rights=2),
    Note(100, [1]),
    Note([1, 2], [1, 2], coupon=[0, 0.1], autocall=[None, 1], issuer_call=[1], knock_in=0.6),
    Note([1, 2], [1], on=Max(), memory=True, missed_coupons=1, knock_in=0.6, watch=[0.5]),
    CURVE,
    Dividend(0, 1, 2),
    Dividend(0, 1, 2, fraction=0.05),
    BlackScholes(np.arange(1, 51), 0.2, 0.05, correlation=np.eye(50)),
    BlackScholes([1, 2], [0.2, CURVE], CURVE, [0, 0.1], 0.5, [(1, 0.5, 0.1)]),
    Bachelier([0, -2], [3, CURVE], CURVE, 0.5),
    Heston([1, 2], [0.04, 0.09], 1, 0.04, 0.5, -0.5, 0.05),
    LocalVol([1, 2], [skew, skew], 0.05),
    LocalVol(1, skew, 0.05, cash_dividends=[Dividend(0, 1, fraction=0.05)]),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_every_value_is_immutable_and_can_be_rebuilt(value):
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    for twin in (
        type(value)(**fields),
        dataclasses.replace(value),
        pickle.loads(pickle.dumps(value)),
        copy.deepcopy(value),
    ):
        assert twin == value
        assert hash(twin) == hash(value)
        assert not any(x.flags.writeable for x in vars(twin).values() if isinstance(x, np.ndarray))
    assert sum(other == value for other in VALUES) == 1
    assert len(repr(value)) < 300
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(value, next(iter(fields)), 1)


def test_repr_leaves_out_defaults():
    assert repr(Option(Call(100, Max()), American(3))) == (
        "Option(payoff=Call(strike=100.0, on=Max()), exercise=American(maturity=3.0))"
    )


def test_arrays_are_copied_from_the_caller():
    numbers, matrix = np.array([1.0, 2.0]), np.eye(2)
    basket, curve = Basket(numbers), Curve(numbers, numbers)
    model = BlackScholes(numbers, numbers, 0, correlation=matrix)
    numbers[0] = matrix[0, 0] = 9
    assert basket.weights[0] == curve.times[0] == curve.values[0] == 1
    assert model.spot[0] == model.vol[0] == model.correlation[0, 0] == 1


def test_lists_arrays_and_pandas_give_equal_values():
    names, matrix = ["b", "a"], [[1, 0.5], [0.5, 1]]
    plain = BlackScholes([1, 2], [0.25, CURVE], 0, [0, -0.0], matrix, [Dividend(1, 0.5, 2)])
    assert plain == BlackScholes(
        pd.Series([1, 2], names),
        pd.Series([0.25, CURVE], names),
        np.float32(0),
        pd.Series([0, 0]),
        pd.DataFrame(matrix, names, names),
        pd.DataFrame({"amount": [2.0], "asset": [1], "time": [0.5]}),
    )
    assert plain == BlackScholes(
        np.array([1, 2]), (0.25, CURVE), np.array(0), np.zeros(2), matrix, np.array([[1, 0.5, 2]])
    )
