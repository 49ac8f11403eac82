"""Cash flows and exposure, against formulas."""

import copy
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import formulas
import ilattice as il
import written
from ilattice.pricing.cashflows import flows_of
from ilattice.pricing.request import new_budget

MODEL = il.BlackScholes(100, 0.2, 0.05)
RATES = il.GaussianRates(0.04, 0.01, 0.05)
CALL = il.Option(il.Call(100), il.European(1))
SWAPTION = il.Contract(partial(written.swaption, times=[1, 2, 3, 4], fixed_rate=0.041))
TWO = il.BlackScholes([100, 100], [0.25, 0.3], 0.04, correlation=0.5)
QUARTERS = np.arange(1, 5) / 4
PRICED = {
    "american": (il.Option(il.Put(100), il.American(1)), MODEL),
    "swing": (il.Option(il.Put(100), il.Bermudan(QUARTERS), n_rights=2), MODEL),
    "barrier": (
        il.Option(il.Call(95), il.European(1), il.Barrier("down-and-out", 85, "continuous", 3)),
        MODEL,
    ),
    "callable": (
        il.Note(
            100,
            QUARTERS,
            coupon=0.02,
            knock_in=0.7,
            issuer_call=QUARTERS,
            payment_times=QUARTERS + 0.3,
        ),
        TWO,
    ),
    "asian": (il.Contract(partial(written.bermudan_asian, maturity=1, n=4, strike=100)), MODEL),
    "accumulator": (
        il.Contract(
            partial(written.accumulator, maturity=1, n=3, days=4, strike=90, knock_out=115)
        ),
        MODEL,
    ),
    "swaption": (SWAPTION, RATES),
    "storage": (
        il.Contract(partial(written.storage, maturity=1, n=8, capacity=3, cost=0.1)),
        il.MeanReverting([0, 1], [18, 24], 0.7, 4, 0.03),
    ),
    "by parity": (
        CALL,
        il.Heston(100, 0.3, 1, 0.3, 1, spot_variance_correlation=0.5, rate=0.05),
    ),
    "certain": (il.Option(il.Put(120), il.Bermudan(QUARTERS)), il.BlackScholes(100, 0, 0.05)),
}


def below(level, time, vol=0.2, rate=0.05):
    """In standard deviations of the log price."""
    return (np.log(level) - (rate - vol**2 / 2) * time) / (vol * np.sqrt(time))


@pytest.mark.parametrize("name", PRICED)
def test_what_is_paid_and_what_is_left_make_the_price(name):
    result = il.price(*PRICED[name], rtol=3e-3)
    flows = result.cashflows(n_paths=8192)
    assert flows.present_value.sum() == pytest.approx(result.price, rel=1e-9)
    assert flows.end_probability.sum() == pytest.approx(1)
    # The paths must tell the price by themselves too, before it is used as a control.
    lattice = result.lattice
    sums, walk = flows_of(lattice._setup, lattice._solution, 8192, new_budget(1, None))
    shift, square = sums.means._control / 8192
    plain = (sums.means._origin + shift) * walk.problem.scale
    error = np.sqrt((square - shift**2) / 8192) * walk.problem.scale
    assert abs(plain - result.price) <= 3.5 * error + np.ptp(result.interval)

    exposure = result.exposure([0, 2 / 12, 0.5, 7 / 12, 1], n_paths=8192)
    for time, net, error in zip(exposure.times, exposure.net, exposure.stderr, strict=True):
        is_paid = flows.times <= time
        whole = flows.present_value[is_paid].sum() + net
        assert abs(whole - result.price) <= 3 * (error + flows.stderr[is_paid].sum()) + 1e-9


def test_an_autocall_against_normal_probabilities():
    note = il.Note(100, [0.5, 1], coupon=0.03, autocall=1.0, knock_in=0.8, watch=[1])
    flows = il.price(note, MODEL).cashflows()
    called = norm.sf(below(1, 0.5))
    law = multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=0)
    edges = np.array([below(1, 0.5), below(0.8, 1)])
    knocked_in = law.cdf(edges)
    loss = 100 * (knocked_in - np.exp(0.05) * law.cdf(edges - 0.2 * np.array([0.5**0.5, 1])))
    assert flows.times.tolist() == [0.5, 1]
    assert flows.end_probability == pytest.approx([called, 1 - called], abs=0.007)
    assert flows.knock_in_probability == pytest.approx(knocked_in, abs=0.004)
    assert flows.expected_loss == pytest.approx(loss, abs=3.5 * flows.expected_loss_stderr)
    expected = np.array([3 + 100 * called, 103 * (1 - called) - loss])
    assert np.all(np.abs(flows.expected - expected) < 4 * flows.stderr)
    assert flows.present_value == pytest.approx(flows.expected * np.exp(-0.05 * flows.times))


def test_a_knock_in_counts_though_the_note_is_then_called():
    note = il.Note(100, [1, 2], coupon=0.03, autocall=0.01, knock_in=0.9, watch="continuous")
    flows = il.price(note, MODEL, rtol=0.01).cashflows()
    touched = norm.cdf(below(0.9, 1)) + 0.9**1.5 * norm.cdf((np.log(0.9) + 0.03) / 0.2)
    assert flows.knock_in_probability == pytest.approx(touched, abs=0.007)
    assert flows.expected_loss == 0


def test_who_ends_it():
    def game(c):
        price = c.observe(0.5)[0]
        c.end(c.choose(), pay=np.where(price > 110, 2, 0))
        c.end(c.choose(by="issuer"), pay=np.where(price < 90, 0.5, 2))
        c.observe(1)
        c.pay(1)

    flows = il.price(il.Contract(game), MODEL, rtol=0.01).cashflows()
    assert flows.ended_by_holder == pytest.approx([norm.sf(below(1.1, 0.5)), 0], abs=0.006)
    assert flows.ended_by_issuer == pytest.approx([norm.cdf(below(0.9, 0.5)), 0], abs=0.006)


def test_a_payment_that_no_path_meets():
    flows = il.price(il.Option(il.Call(400), il.European(1)), MODEL).cashflows(n_paths=100)
    expected = formulas.black_scholes("call", 100, 400, 0.2, 0.05, 1)
    assert abs(flows.present_value[0] - expected) <= flows.stderr[0] < 1e-6


def test_an_option_that_is_exercised_today():
    result = il.price(il.Option(il.Put(100), il.American(1)), il.BlackScholes(60, 0.2, 0.05))
    flows = result.cashflows()
    assert (flows.times.tolist(), flows.ended_by_holder.tolist()) == ([0], [1])
    assert flows.expected == pytest.approx([40])
    assert result.exposure([0, 0.5]).positive == pytest.approx([0, 0], abs=1e-9)


def test_a_europeans_exposure_is_blacks():
    times = np.array([0.75, 0.1, 0.5])
    found = il.price(CALL, MODEL).exposure(times, quantile=0.9)
    spots = 100 * np.exp(0.03 * times + 0.2 * np.sqrt(times) * norm.ppf(0.9))
    potential = [
        formulas.black_scholes("call", spot, 100, 0.2, 0.05, 1 - time)
        for spot, time in zip(spots, times, strict=True)
    ]
    assert found.positive == pytest.approx(
        formulas.black_scholes("call", 100, 100, 0.2, 0.05, 1), 1e-3
    )
    assert found.negative.tolist() == [0, 0, 0]
    assert np.all(np.abs(found.potential - potential) < 3.5 * found.potential_stderr)
    assert np.all(found.potential_stderr < 0.015 * found.potential)


def test_a_swaption_keeps_its_price_until_its_first_date():
    result = il.price(SWAPTION, RATES)
    assert result.exposure([0.3, 0.99]).positive == pytest.approx(result.price, rel=1e-3)


@pytest.mark.parametrize("maturity", [0, 1])
def test_what_is_owed_under_random_rates_is_worth_a_bond(maturity):
    def owed(c):
        c.observe(maturity)
        c.pay(100, at=5)

    result = il.price(il.Contract(owed), RATES)
    # Hull and White's bond, at the short rate's 5% quantile.
    duration, variance = (1 - np.exp(-0.1)) / 0.05, 0.01**2 * (1 - np.exp(-0.3)) / 0.1
    rate = 0.04 + (0.2 * (1 - np.exp(-0.15))) ** 2 / 2 + np.sqrt(variance) * norm.ppf(0.05)
    bond = np.exp(-0.08 + duration * (0.04 - rate) - variance * duration**2 / 2)
    for found in (result.exposure(3), il.netted_exposure([result], 3)):
        assert found.potential[0] == pytest.approx(100 * bond, abs=3.5 * found.potential_stderr[0])


def test_a_call_less_a_put_nets_to_a_forward():
    call, put = (il.price(il.Option(x(100), il.European(1)), MODEL) for x in (il.Call, il.Put))
    found = il.netted_exposure([call, put], [0.5], quantities=[2, -2])
    strike = 100 * np.exp(-0.025)
    means = [2 * formulas.black_scholes(x, 100, strike, 0.2, 0.05, 0.5) for x in ("call", "put")]
    assert [found.positive[0], -found.negative[0]] == pytest.approx(
        means, abs=3.5 * found.stderr[0]
    )


def test_contracts_on_parts_of_a_market_net_on_its_paths():
    def forward(c):
        c.pay(c.observe(1)[0])

    parts = [il.BlackScholes(100, vol, 0.04) for vol in (0.3, 0.25)]
    results = [il.price(il.Contract(forward), part) for part in parts]
    asked = {"quantities": [1, -1], "market": TWO}
    found = il.netted_exposure(results, [0.5, 1], assets=[[1], [0]], **asked)
    exchange = formulas.black_scholes("call", 100, 100, np.sqrt(0.0775), 0, 0.5)
    assert found.positive == pytest.approx([exchange, 0], abs=3.5 * found.stderr[0])
    with pytest.raises(ValueError, match=r"results\[0\] is under .* pass market and assets"):
        il.netted_exposure(results, [0.5], **asked)
    with pytest.raises(ValueError, match=r"results\[0\] .* not the market on the assets \[0\]"):
        il.netted_exposure(results, [0.5], assets=[[0], [1]], **asked)


@pytest.mark.parametrize("assets", [[[0], [1]], [[1], [1]]])
def test_touches_in_a_book_are_as_independent_as_their_assets(assets):
    def no_touch(c):
        c.observe(0.5)
        is_alive = c.lowest()[0] > 90
        c.observe(1)
        c.pay(np.where(is_alive, 1.0, 0.0))

    result = il.price(il.Contract(no_touch), il.BlackScholes(100, 0.2, 0, -0.02), rtol=0.01)
    market = il.BlackScholes([100, 100], 0.2, 0, -0.02, correlation=0)
    found = il.netted_exposure([result] * 2, 0.75, quantities=[1, -1], market=market, assets=assets)
    touch = 2 * norm.cdf(np.log(0.9) / (0.2 * np.sqrt(0.5)))  # by reflection: the log has no drift
    expected = touch * (1 - touch) if assets[0] != assets[1] else 0
    assert found.positive[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", ["barrier", "callable", "swaption", "by parity", "certain"])
def test_a_book_of_one_has_its_exposure(name):
    result = il.price(*PRICED[name], rtol=3e-3)
    own, book = (
        x([0.2, 0.6], n_paths=8192)
        for x in (result.exposure, partial(il.netted_exposure, [result]))
    )
    assert np.all(np.abs(own.net - book.net) <= 3.5 * np.hypot(own.stderr, book.stderr))
    errors = np.hypot(own.potential_stderr, book.potential_stderr)
    assert np.all(np.abs(own.potential - book.potential) <= 3.5 * errors + 1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"dividend_yield": 0.01},
        {"cash_dividends": [(0, 0.4, 2)]},
        {"vol": il.Curve([0.5, 1], [0.25, 0.3])},
        {"rate": il.Curve([0.5, 1], [0.03, 0.05])},
    ],
)
def test_a_part_must_have_the_markets_curves_and_dividends(changes):
    result = il.price(CALL, replace(il.BlackScholes(100, 0.25, 0.04), **changes), rtol=0.01)
    with pytest.raises(ValueError, match="not the market on the assets"):
        il.netted_exposure([result], 0.5, market=TWO, assets=[[0]])
    with pytest.raises(TypeError, match=r"assets is \[0\]; pass a list of places for each"):
        il.netted_exposure([result], 0.5, market=TWO, assets=[0])


@pytest.mark.parametrize(
    ("market", "part", "changes"),
    [
        (
            il.MeanReverting([0, 0.6, 1], [[9, 9, 9], [100, 110, 90]], [0.3, 0.5], 2, 0.03),
            il.MeanReverting([0, 0.6, 1], [100, 110, 90], 0.5, 2, 0.03),
            {"forwards": [100, 110, 95]},
        ),
        (
            il.Bachelier([5, 100], [1, 20], 0.03),
            il.Bachelier(100, 20, 0.03),
            {"vol": il.Curve([0.6, 1], [20, 25])},
        ),
        (
            il.Heston([5, 100], 0.04, 1, 0.04, [0.3, 1.5], -0.7, 0.03, 0, 0.4, [(0, 0.3, 0.1)]),
            il.Heston(100, 0.04, 1, 0.04, 1.5, -0.7, 0.03),
            {"dividend_yield": 0.002},
        ),
    ],
)
def test_a_part_is_told_by_what_its_model_does_later(market, part, changes):
    right, wrong = (il.price(CALL, x, rtol=0.03) for x in (part, replace(part, **changes)))
    asked = {"market": market, "assets": [[1]], "n_paths": 500}
    assert il.netted_exposure([right], 0.5, **asked).net == pytest.approx(right.price)
    with pytest.raises(ValueError, match="not the market on the assets"):
        il.netted_exposure([wrong], 0.5, **asked)


def test_a_part_must_have_the_markets_jumps():
    market = il.Merton([100, 90], 0.2, 0.05, [0.5, 1], -0.1, 0.15)
    right, wrong = (
        il.price(CALL, il.Merton(90, 0.2, 0.05, 1, -0.1, sd), rtol=0.01) for sd in (0.15, 0.2)
    )
    today = il.price(il.Option(il.Put(100), il.European(0)), right.lattice.model)
    found = il.netted_exposure([right, today], 0.5, market=market, assets=[[1], [1]], n_paths=500)
    assert found.net == pytest.approx(right.price)
    with pytest.raises(ValueError, match="not the market on the assets"):
        il.netted_exposure([wrong], 0.5, market=market, assets=[[1]])


def test_values_net_before_their_funding_spreads_discount_them():
    def bond(c):
        c.observe(5)
        c.pay(100)

    results = [il.price(il.Contract(bond, spread), MODEL) for spread in (0.03, 0)]
    found = il.netted_exposure(results, [1, 4.99], quantities=[1, -1], n_paths=500)
    expected = 100 * np.exp(-0.25) * np.expm1(-0.03 * (5 - found.times))
    assert found.negative == pytest.approx(expected, abs=1e-3)


def test_a_note_that_ends_today_under_jumps_still_owes():
    note = il.Note(80, [0, 1], autocall=1, payment_times=[0.1, 1.1])
    result = il.price(note, il.Merton(90, 0.2, 0.05, 1, -0.1, 0.15))
    assert result.cashflows().expected == pytest.approx([0, 100])
    assert result.outcomes().expected_life == 0
    assert result.exposure([0.06, 0.5]).potential == pytest.approx([100 * np.exp(-0.002), 0])


def left_on_a_tree(spot, times, n=1000):
    """Today's value of an American put, on the paths that have not exercised by each time."""
    up, discount = np.exp(0.2 / np.sqrt(n)), np.exp(-0.05 / n)
    p = (1 / discount - 1 / up) / (up - 1 / up)
    payoffs = [100 - spot * up ** np.arange(-k, k + 1, 2) for k in range(n + 1)]
    values = [payoffs[n].clip(0)]
    for payoff in payoffs[-2::-1]:
        held = discount * (p * values[-1][1:] + (1 - p) * values[-1][:-1])
        values.append(np.maximum(held, payoff))
    weights, left = np.ones(1), []
    for value, payoff in zip(values[::-1], payoffs, strict=True):
        weights = weights * (value > payoff)
        left.append(weights @ value)
        weights = discount * np.convolve(weights, [1 - p, p])
    return np.array(left)[np.round(n * times).astype(int)]


@pytest.mark.parametrize("spot", [85, 100])
def test_an_americans_exposure_is_that_of_a_tree(spot):
    result = il.price(PRICED["american"][0], replace(MODEL, spot=spot), rtol=0.01)
    found = result.exposure([0.02, 0.24, 0.5, 0.74, 0.98], n_paths=8192)
    assert np.all(np.abs(found.net - left_on_a_tree(spot, found.times)) < 2 * found.stderr)
    assert found.stderr.max() < 0.12 * result.price


def test_a_few_paid_paths_do_not_claim_to_tell_the_dates():
    def rare(c):
        for time in (0.9, 1):
            c.pay(np.maximum(57 - c.observe(time)[0], 0))

    result = il.price(il.Contract(rare), MODEL, rtol=0.01)
    expected = [formulas.black_scholes("put", 100, 57, 0.2, 0.05, time) for time in (0.9, 1)]
    for seed in range(8):
        flows = result.cashflows(n_paths=1000, seed=seed)
        assert abs(flows.present_value[-1] - expected[1]) < 3 * flows.stderr[-1]


def test_dates_that_there_was_no_time_to_fit_are_told_of():
    option = il.Option(il.Put(100), il.Bermudan.evenly(1, 8))
    with pytest.warns(il.ConvergenceWarning):
        hurried = il.price(option, MODEL, time_limit=1e-6)
    netted = partial(il.netted_exposure, [hurried], 0.5, time_limit=1e-6)
    for ask in (hurried.cashflows, partial(hurried.exposure, 0.5), netted):
        with pytest.warns(il.ConvergenceWarning, match="before every date was fitted") as caught:
            ask()
        assert caught[0].filename == __file__
    # Given the time, it fits again.
    found, usual = (x.exposure(0.5, n_paths=8192) for x in (hurried, il.price(option, MODEL)))
    assert abs(found.potential - usual.potential) < 3 * usual.potential_stderr


@pytest.mark.filterwarnings("error")
def test_a_long_book_does_not_run_out_of_work(monkeypatch):
    result, times = il.price(CALL, MODEL), np.array([0.1, 0.4, 0.7])
    monkeypatch.setattr("ilattice.method.budget.MOST_WORK", 0.01)
    found = il.netted_exposure([result] * 20, times, quantities=[0] * 19 + [1], n_paths=4096)
    spot = 100 * np.exp(0.003 + 0.2 * np.sqrt(0.1) * norm.ppf(0.95))
    expected = formulas.black_scholes("call", spot, 100, 0.2, 0.05, 0.9)
    assert abs(found.potential[0] - expected) < 3.5 * found.potential_stderr[0]


def test_times_that_have_no_exposure_are_refused():
    with pytest.raises(ValueError, match=r"times has 1\.5, which is past maturity"):
        il.price(CALL, MODEL).exposure([0.5, 1.5])
    lookback = il.Contract(lambda c: c.pay(c.observe(1)[0] - c.lowest()[0]))
    with pytest.raises(ValueError, match=r"times has 0\.5, .* extremes since 0"):
        il.price(lookback, MODEL, rtol=0.01).exposure([0.5])


def test_every_result_is_a_table():
    result = il.price(*PRICED["callable"], rtol=0.02)
    root = il.implied_vol(CALL, MODEL, 10)
    risks = result.greeks(), result.scenarios([il.Shock(spot=0.9)]), result.exposure([0.5])
    for each in (result, root, result.outcomes(), result.cashflows(), *risks):
        assert each._repr_html_().startswith("<table>")
        assert len(each.to_frame()) > 0
    frame = risks[0].to_frame().set_index(["measure", "asset", "other"])
    assert frame.loc[("gamma", 0, 1), "value"] == risks[0].gamma[0, 1]
    for each in (result.outcomes(), result.cashflows(), *risks):
        for twin in (pickle.loads(pickle.dumps(each)), copy.deepcopy(each)):
            assert str(twin) == str(each)
            assert not any(x.flags.writeable for x in vars(twin).values() if hasattr(x, "flags"))
