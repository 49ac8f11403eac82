"""A written contract under every model, and in every call that takes a contract."""

import math
import pickle

import numpy as np
import pytest

import formulas
import ilattice as il
import saved_contracts
import written_out
from brute_tree import Market, later_value, tree_value

pytestmark = pytest.mark.filterwarnings("error::ilattice.ConvergenceWarning")
MODEL = il.BlackScholes(100, 0.3, 0.05, 0.02)
MARKET = Market("lognormal", (100.0,), (0.3,), 0.05, 0.02)
RATES = il.Curve([0.4, 1], [0.02, 0.07])
MODELS = {
    "curves": il.BlackScholes(100, il.Curve([0.3, 1], [0.4, 0.2]), RATES, 0.01),
    "dividends": il.BlackScholes(100, 0.3, RATES, cash_dividends=[(0, 0.4, 3), (0, 0.5, 2)]),
    "bachelier": il.Bachelier(100, 30, 0.05),
    "heston": il.Heston(100, 0.09, 1.5, 0.06, 0.4, -0.6, 0.05),
    "local vol": il.LocalVol(100, saved_contracts.skew, 0.05),
    "smile": il.LocalVol(100, saved_contracts.SMILE, 0.04),
    "own": written_out.Lognormal(100, 0.3, 0.05, 0.02),
}
# Each of these is Black and Scholes's model in another form.
DISGUISED = {
    "heston": il.Heston(100, 0.09, 1, 0.09, 1e-4, 0, 0.05, 0.02),
    "local vol": il.LocalVol(100, lambda s, t: np.full_like(s, 0.3), 0.05, 0.02),
    "own": MODELS["own"],
}
TIMES = [0.25, 0.5, 0.75]


def price(contract, model, rtol=5e-3):
    return il.price(contract, model, rtol=rtol, n_threads=1)


def assert_overlap(first, second):
    assert first.interval[0] <= second.interval[1] and second.interval[0] <= first.interval[1]


def put_by_counting(c):
    """A Bermudan put that the library cannot take for one."""
    n_used = 0
    for time in TIMES:
        level = c.observe(time)[0]
        takes = c.choose([0, 1])
        c.pay(takes * (100 - level))
        n_used = n_used + takes
    c.require(n_used <= 1)


def asian(c):
    total = 0
    for k, time in enumerate(TIMES, 1):
        total = total + c.observe(time)[..., 0]
        c.end(c.choose(), pay=np.maximum(total / k - 95, 0))


def swing(c):
    taken = 0
    for time in TIMES:
        level = c.observe(time)[..., 0]
        c.choose([3, 4], by="issuer")  # which changes nothing
        volume = c.choose([0, 1, 2])
        c.pay(volume * (level - 100), at=time + 0.3)
        taken = taken + volume
    c.require((taken >= 2) & (taken <= 4))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_put_by_hand_is_the_built_in_one(model):
    option = il.Option(il.Put(100), il.Bermudan(TIMES))
    assert_overlap(price(il.Contract(put_by_counting), model), price(option, model))


@pytest.mark.parametrize("model", [MODEL, *DISGUISED.values()], ids=["plain", *DISGUISED])
def test_an_average_is_remembered_under_any_model(model):
    value, error = tree_value(asian, MARKET)
    low, high = price(il.Contract(asian), model).interval
    assert low - error <= value <= high + error


def test_a_forward_start_under_bachelier_has_its_formula():
    def terms(c):
        strike = c.observe(0.5)[0]
        c.pay(np.maximum(c.observe(1.5)[0] - strike, 0))

    low, high = price(il.Contract(terms), il.Bachelier(-5, 30, 0.05)).interval
    assert low <= math.exp(-0.025) * formulas.bachelier("call", 0, 0, 30, 0.05, 1) <= high


def test_a_cash_dividend_comes_off_the_later_prices():
    def terms(c):
        c.pay(c.observe(0.25)[0] - c.observe(1)[0])

    low, high = price(
        il.Contract(terms), il.BlackScholes(100, 0.2, 0, cash_dividends=[(0, 0.5, 3)])
    ).interval
    assert low <= 3 <= high


def test_a_note_by_hand_is_the_built_in_one():
    def terms(c):
        owed, is_in = 0, False
        for k in range(1, 7):
            worst = np.min(c.observe(k / 8) / [110, 115])
            is_in = is_in | (worst <= 0.7)
            if k % 2:
                continue
            owed = owed + 3
            c.pay(np.where(worst >= 0.8, owed, 0))
            owed = np.where(worst >= 0.8, 0, owed)
            c.end(c.choose(by="issuer") if k == 2 else worst >= (1 if k == 4 else 0.95), pay=100)
        c.pay(np.where(is_in, 100 * np.minimum(worst, 1), 100))

    model = saved_contracts.uneven(2)
    assert_overlap(*(price(x, model, 1e-3) for x in (il.Contract(terms), saved_contracts.NOTE)))


def by_differences(value):
    """Delta, gamma, vega, rho and theta of ``value(spot, vol, rate, now)``."""
    base, step = np.array([100, 0.3, 0.05, 0]), np.diag([0.1, 1e-4, 1e-4, 1e-4])
    up, down = (np.array([value(*x) for x in base + sign * step]) for sign in (1, -1))
    delta, *others = (up - down) / (2 * step.diagonal())
    return np.array([delta, (up[0] + down[0] - 2 * value(*base)) / 0.01, *others])


def lagged_call(c):
    c.pay(np.maximum(c.observe(1)[0] - 100, 0), at=1.5)


def lagged_call_value(spot, vol, rate, now):
    call = formulas.black_scholes("call", spot, 100, vol, rate, 1 - now, 0.02)
    return call * math.exp(-0.5 * rate - 0.01 * (1.5 - now))


def chooser(c):
    c.observe(0.5)
    sign = c.choose([1, -1])
    c.pay(np.maximum(sign * (c.observe(1)[0] - 100), 0))


def chooser_value(spot, vol, rate, now):
    """Rubinstein (1991)."""
    call = formulas.black_scholes("call", spot, 100, vol, rate, 1 - now, 0.02)
    strike = 100 * math.exp(-0.5 * (rate - 0.02))
    put = formulas.black_scholes("put", spot, strike, vol, rate, 0.5 - now, 0.02)
    return (call + math.exp(-0.01) * put) * math.exp(-0.01 * (1 - now))


def call_and_cash(c):
    c.pay(5, at=0.4)
    c.pay(np.maximum(c.observe(1)[0] / 2 - 50, 0))


def call_and_cash_value(spot, vol, rate, now):
    call = formulas.black_scholes("call", spot, 100, vol, rate, 1 - now, 0.02)
    return call / 2 * math.exp(-0.01 * (1 - now)) + 5 * math.exp(-(rate + 0.01) * (0.4 - now))


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        (lagged_call, lagged_call_value),
        (chooser, chooser_value),
        (call_and_cash, call_and_cash_value),
    ],
)
def test_greeks_are_those_of_the_formula(terms, value):
    greeks = price(il.Contract(terms, 0.01), MODEL, 1e-3).greeks()
    found, errors = (
        np.array([x.delta[0], x.gamma[0, 0], x.vega[0], x.rho, x.theta])
        for x in (greeks, greeks.stderr)
    )
    expected = by_differences(value)
    assert (np.abs(found - expected) <= 4 * errors + 3e-3 * np.abs(expected)).all()
    assert np.median(errors / np.abs(expected)) < 0.01


def test_a_strike_that_is_set_today_moves_with_the_spot():
    def terms(c):
        strike = c.observe(0)[0]
        c.pay(np.maximum(c.observe(1)[0] - strike, 0))

    greeks = price(il.Contract(terms), MODEL, 1e-3).greeks()
    expected = formulas.black_scholes("call", 1, 1, 0.3, 0.05, 1, 0.02)
    assert greeks.delta[0] == pytest.approx(expected, rel=0.01)


def test_solve_finds_the_strike_of_a_fair_swap():
    def build(strike):
        def swap(c):
            for time in TIMES:
                c.pay(c.observe(time)[0] - strike)

        return il.Contract(swap), MODEL

    fair = 100 * np.exp(-0.02 * np.array(TIMES)).sum() / np.exp(-0.05 * np.array(TIMES)).sum()
    low, high = il.solve(build, 0, (90, 110), atol=0.05, n_threads=1).interval
    assert low <= fair <= high < low + 0.1


@pytest.fixture(scope="module")
def lattices():
    return {
        terms: il.fit(il.Contract(terms, 0.02), MODEL, rtol=2e-3, n_threads=1)
        for terms in (asian, swing)
    }


@pytest.mark.parametrize("time", [0.4, 0.5, 0.75])
@pytest.mark.parametrize(("terms", "chosen"), [(asian, [0]), (swing, [4, 0]), (swing, [3, 2])])
def test_the_value_and_delta_after_a_history_are_a_tree_s(lattices, terms, chosen, time):
    fixings = {t: x for t, x in {0.25: 108.0, 0.5: 96.0}.items() if t < time}
    past = {"fixings": fixings, "choices": dict.fromkeys(fixings, chosen)}

    def tree(spot):
        market = MARKET._replace(spot=(spot,))
        return later_value(terms, market, time, fixings, chosen * len(fixings), 0.02)

    (down, _), (value, error), (up, _) = map(tree, (103.0, 104.0, 105.0))
    assert lattices[terms].value(104, time, **past) == pytest.approx(value, abs=error + 0.05)
    assert lattices[terms].delta(104, time, **past)[0] == pytest.approx((up - down) / 2, rel=0.03)


def test_the_continuation_and_the_best_choice_follow_a_formula(lattices):
    spots = np.array([[85.0], [95.0], [105.0], [120.0]])
    past = {"fixings": {0.25: 112}}
    held = [
        formulas.black_scholes("call", x, 285 - 112 - x, 0.3, 0.05, 0.25, 0.02) for x in spots[:, 0]
    ]
    held = np.array(held) / 3 * math.exp(-0.005)
    assert lattices[asian].continuation(spots, 0.5, **past) == pytest.approx(held, rel=2e-3)
    takes = (112 + spots[:, 0]) / 2 - 95 > held
    assert 0 < takes.sum() < 4
    assert np.array_equal(lattices[asian].best_choice(spots, 0.5, **past), takes)


def test_choices_are_told_as_they_were_written(lattices):
    def best(spot, choices):
        return lattices[swing].best_choice(spot, 0.75, fixings={0.5: 100}, choices=choices)

    past = {0.25: [4, 1], 0.5: [3, 0]}
    assert best(90, past) == 3  # the first of equals
    assert [best(spot, past | {0.75: 4}) for spot in (90, 110)] == [1, 2]
    for choices, message in [
        (past | {0.75: [4, 1]}, "no choice left"),
        (past | {0.5: [0, 3]}, r"0 for time 0.5.*give one of \[3"),
        (past | {0.3: 1}, "1 for time 0.3, where the contract has 0"),
        ({0.25: [4, 1]}, r"choices of the times \[0.5\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            best(90, choices)
    with pytest.raises(ValueError, match=r"fixings of the times \[0.25\]"):
        lattices[asian].value(100, 0.5)
    with pytest.raises(ValueError, match=r"ends at time 0\.25"):
        lattices[asian].value(100, 0.5, fixings={0.25: 100}, choices={0.25: True})


def test_a_choice_that_is_never_worth_making_can_be_asked_and_told():
    def call(c):
        for time in TIMES:
            gain = np.maximum(c.observe(time)[0] - 100, 0)
            c.end(c.choose(), pay=gain)
        c.observe(1)

    lattice = il.fit(il.Contract(call), il.BlackScholes(100, 0.3, 0.05), n_threads=1)
    assert lattice.best_choice(130, 0.25) == 0
    expected = formulas.black_scholes("call", 110, 100, 0.3, 0.05, 0.25)
    assert lattice.value(110, 0.5, choices={0.25: False}) == pytest.approx(expected, rel=1e-3)
    with pytest.raises(ValueError, match=r"after maturity=0\.75"):
        lattice.value(110, 0.9)


def test_a_contract_and_its_lattice_are_pickled_without_the_function():
    contract = il.Contract(lambda c: asian(c), RATES)
    result = price(contract, MODEL, 0.02)
    again = pickle.loads(pickle.dumps(result))
    assert again.lattice.option == contract and hash(again.lattice.option) == hash(contract)
    assert again.lattice.bounds(rtol=0.02) == result.lattice.bounds(rtol=0.02)
    assert contract != il.Contract(asian) != il.Contract(swing)


@pytest.mark.parametrize("terms", [asian, swing])
def test_a_saved_lattice_needs_no_code_and_gives_the_same_bits(lattices, terms, tmp_path):
    saved = lattices[terms]
    saved.save(tmp_path / "lattice")
    loaded = il.load(tmp_path / "lattice")
    assert loaded.option == saved.option and str(loaded.option) == str(saved.option)
    past = {"fixings": {0.25: 108}, "choices": {0.25: [0] if terms is asian else [3, 1]}}
    assert loaded.value(101, 0.5, **past) == saved.value(101, 0.5, **past)
    assert loaded.bounds(rtol=0.01, n_threads=1) == saved.bounds(rtol=0.01, n_threads=1)


def test_a_model_of_code_is_handed_back_for_a_written_contract(tmp_path):
    saved = il.fit(il.Contract(asian), MODELS["own"], rtol=0.05, n_threads=1)
    saved.save(tmp_path / "lattice")
    assert il.load(tmp_path / "lattice", model=MODELS["own"]).value(100) == saved.value(100)
    with pytest.raises(ValueError, match="the model handed"):
        il.load(tmp_path / "lattice", model=written_out.Lognormal(100, 0.31, 0.05, 0.02))
