"""Values, exercise decisions and hedges away from today's spots."""

import numpy as np
import pytest

import cases
import dense_grid
import formulas
import ilattice as il

pytestmark = pytest.mark.filterwarnings("error")

AXIS = np.linspace(0.7, 1.3, 13)
BOX = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)


@pytest.fixture(scope="module")
def lattice():
    return il.fit(*cases.build("max-call-2-s100"), spot_range=(0.7, 1.3))


@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(s, marks=pytest.mark.exhaustive) for s in (0, 1, 4, 5, 6, 10, 11))]
)
def test_value_over_the_box(seed):
    case = cases.random_case(seed, 2)
    fitted = il.fit(*cases.build(case), spot_range=(0.7, 1.3))
    dates, spots, price = case["exercise"], BOX * case["spot"], dense_grid.price(case).value
    for time in (0, (dates[0] + dates[1]) / 2, dates[-2] - 0.01):
        error = fitted.value(spots, time) - dense_grid.surface(case, spots, time)
        assert np.abs(error).max() <= 1e-3 * price


def test_on_an_exercise_date(lattice):
    spots, payoff = BOX * 100, np.maximum(100 * BOX.max(axis=1) - 100, 0)
    held = dense_grid.surface("max-call-2-s100", spots, 2.0, exercise=False)
    assert lattice.continuation(spots, 2.0) == pytest.approx(held, abs=0.0139)
    assert lattice.value(spots, 2.0) == pytest.approx(np.maximum(held, payoff), abs=0.0139)
    clear = np.abs(held - payoff) > 0.0139
    assert (lattice.should_exercise(spots, 2.0) == (payoff > held))[clear].all()
    assert lattice.should_exercise(spots, 6 * (1 / 3) + 4e-16).any()
    assert not lattice.should_exercise(spots, 2.1).any()
    assert (lattice.value(spots, 3) == payoff).all()


def test_delta_and_gamma(lattice):
    spots = [110.0, 85.0]
    truth = dense_grid.greeks(cases.CASES["max-call-2-s100"] | {"spot": spots})
    assert lattice.delta(spots) == pytest.approx(truth.delta, abs=0.003)
    assert lattice.gamma(spots) == pytest.approx(truth.gamma, abs=0.03 * truth.gamma.max())


def test_one_point_or_many(lattice):
    many = np.array([[90.0, 105.0], [120.0, 80.0], [100.0, 100.0]])
    shapes = {
        "value": (),
        "continuation": (),
        "should_exercise": (),
        "delta": (2,),
        "gamma": (2, 2),
    }
    for name, shape in shapes.items():
        ask = getattr(lattice, name)
        assert ask(many, 1.0).shape == (3, *shape)
        assert ask(many[:0], 1.0).shape == (0, *shape)
        assert np.array_equal(ask(list(many[1]), 1.0), ask(many, 1.0)[1])


@pytest.mark.parametrize("name", ["value", "continuation", "should_exercise", "delta", "gamma"])
def test_outside_the_fit_it_warns(lattice, name):
    with pytest.warns(il.ExtrapolationWarning, match="spot_range"):
        getattr(lattice, name)([300.0, 100.0], 0.1)


def test_a_european_needs_no_fit_anywhere():
    fitted = il.fit(il.Option(il.Put(100), il.European(2)), il.BlackScholes(100, 0.3, 0.04))
    for spot in (20, 100, 250):
        truth = formulas.black_scholes("put", spot, 100, 0.3, 0.04, 1.5)
        assert fitted.value([spot], 0.5) == pytest.approx(truth, abs=1e-3)


def test_an_american_surface():
    case = cases.CASES["american-put-1"]
    fitted = il.fit(*cases.build(case), spot_range=(0.8, 1.25))
    assert fitted.value([36.0]) == pytest.approx(case["value"], rel=1e-3)
    assert fitted.value([29.0], 0.123) == 11
    assert fitted.should_exercise([[29.0], [40.0]], 0.123).tolist() == [True, False]


@pytest.mark.parametrize(
    ("spots", "time", "name"),
    [
        ([100], 0, "spots"),
        ([100, -1], 0, "spots"),
        ([100, np.nan], 0, "spots"),
        ([100, 100], 3.1, "time"),
        ([100, 100], -1, "time"),
    ],
)
def test_bad_questions_are_named(lattice, spots, time, name):
    with pytest.raises(ValueError, match=name):
        lattice.value(spots, time)


@pytest.mark.parametrize("spot_range", [(1.3, 0.7), (70, 130), (0, 2), 0.3, (1, 1)])
def test_bad_ranges_are_named(spot_range):
    with pytest.raises(ValueError, match="spot_range"):
        il.fit(*cases.build("max-call-2-s100"), spot_range=spot_range)


def test_a_custom_payoff_may_turn_negative_inside_the_box():
    option = il.Option(il.CustomPayoff(lambda s, t: s[:, 0] - 60), il.Bermudan.evenly(1, 4))
    fitted = il.fit(option, il.BlackScholes(100, 0.1, 0.03), spot_range=(0.4, 1.3))
    assert fitted.value([40]) == pytest.approx(40 - 60 * np.exp(-0.03), abs=0.01)


@pytest.mark.parametrize(
    ("model", "name", "spots"),
    [
        (il.BlackScholes([100, 100], [0.2, 0], 0.05), "delta", [100, 100]),
        (il.BlackScholes([100, 105], 0.2, 0.05, correlation=1), "value", [108, 95]),
    ],
)
def test_off_a_flat_grid_it_warns(model, name, spots):
    fitted = il.fit(il.Option(il.Put(100, on=il.Basket()), il.Bermudan.evenly(1, 4)), model)
    assert fitted.value(model.spot) > 0
    with pytest.warns(il.ExtrapolationWarning):
        getattr(fitted, name)(spots)


def test_a_fit_cut_short_says_so():
    option = il.Option(il.Put(100), il.Bermudan(np.linspace(0, 1, 21)))
    with pytest.warns(il.ConvergenceWarning, match="time_limit"):
        fitted = il.fit(
            option, il.BlackScholes(70, 0.2, 0.05), spot_range=(0.7, 1.5), time_limit=1e-6
        )
    with pytest.warns(il.ExtrapolationWarning):
        fitted.value([100])


@pytest.mark.parametrize("time", [1e-9, 1e-5, 0.1 * 3])
def test_a_dividend_next_to_today_or_to_maturity(time):
    model = il.BlackScholes(100, 0.2, 0.05, cash_dividends=[(0, time, 1)])
    fitted = il.fit(il.Option(il.Call(100), il.European(0.3)), model)
    spot = 99 if time < 0.3 else 100
    up, middle, down = (
        formulas.black_scholes("call", spot + h, 100, 0.2, 0.05, 0.3) for h in (1, 0, -1)
    )
    assert fitted.gamma([100])[0, 0] == pytest.approx(up + down - 2 * middle, rel=0.05)
    assert fitted.value([103], 0.1 * 3) == 3
