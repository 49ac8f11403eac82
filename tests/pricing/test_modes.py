"""Notes, barriers and swing options against independent prices, and against each other."""

from dataclasses import replace

import numpy as np
import pytest

import cases
import dense_modes
import formulas
import ilattice as il
import random_modes
import stability_study

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has no watch")

MODEL = il.BlackScholes([100, 90], [0.25, 0.32], 0.04, [0.03, 0.06], 0.4)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
MONTHS = np.arange(1, 13) / 12
WEEKS = np.arange(1, 53) / 52
NOTE = il.Note(
    [100, 90],
    QUARTERS,
    coupon=0.025,
    coupon_barrier=0.75,
    memory=True,
    issuer_call=QUARTERS[:-1],
    knock_in=0.7,
    watch=WEEKS,
)
WORST = il.Put(90, on=il.Min())


def overlap(first, second):
    return first[0] <= second[1] and second[0] <= first[1]


def check(case, **options):
    result = il.price(*cases.build(case), **options)
    assert result.converged
    assert result.lower.value <= result.upper.value
    assert cases.agrees(result, case | dense_modes.price(case)._asdict()), result


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.exhaustive] * (seed >= 2)) for seed in range(40)]
)
def test_random_contract_against_the_dense_grid(seed):
    check(random_modes.random_case(seed))


ONE_ASSET = {
    "spot": [100.0],
    "vol": 0.3,
    "rate": 0.06,
    "dividend_yield": 0.02,
    "maturity": 1.0,
    "type": "put",
    "on": "min",
    "strike": 105.0,
}


@pytest.mark.parametrize(
    "terms",
    [
        {"exercise": "american", "barrier": {"kind": "down-and-out", "level": 85, "watch": 4}},
        *(
            pytest.param({"exercise": "american", **terms}, marks=pytest.mark.exhaustive)
            for terms in (
                {"barrier": {"kind": "up-and-out", "level": 112, "watch": 6}},
                {"barrier": {"kind": "down-and-in", "level": 80, "watch": 4}},
                {"type": "call", "proportional_dividends": [[0, 0.8, 0.08]]},
            )
        ),
        {"exercise": 6, "n_rights": 3, "barrier": {"kind": "down-and-out", "level": 75}},
        {"exercise": 6, "n_rights": 2, "barrier": {"kind": "down-and-in", "level": 90}},
        {"exercise": [0, 0.5, 1], "n_rights": 2},
        {"exercise": [0, 0.5, 1], "n_rights": 2, "strike": 150.0},
        {"exercise": [0, 1], "n_rights": 2},
        {"exercise": "american", "proportional_dividends": [[0, 0.4, 0.05]]},
    ],
    ids=str,
)
def test_combinations_on_one_asset(terms):
    check(ONE_ASSET | terms)


def test_a_call_can_only_lower_a_note():
    callable_note, held = (il.price(x, MODEL) for x in (NOTE, replace(NOTE, issuer_call=())))
    assert callable_note.interval[1] < held.interval[0]
    assert held.lower.value == held.upper.value  # with no choice, there is no gap


@pytest.mark.parametrize(("side", "level"), [("down", 70), ("up", 95)])
def test_knock_in_and_knock_out_make_the_european(side, level):
    knock_in, knock_out = (
        il.price(
            il.Option(WORST, il.European(1), il.Barrier(f"{side}-and-{way}", level, MONTHS)),
            MODEL,
            rtol=3e-3,
        )
        for way in ("in", "out")
    )
    plain = il.price(il.Option(WORST, il.European(1)), MODEL)
    assert min(knock_in.price, knock_out.price) > 0.05 * plain.price
    assert overlap(np.add(knock_in.interval, knock_out.interval), plain.interval)


@pytest.mark.parametrize("n_rights", [4, 9])
def test_rights_on_every_date_are_a_strip_of_europeans(n_rights):
    swing = il.price(il.Option(WORST, il.Bermudan(QUARTERS), n_rights=n_rights), MODEL)
    strip = sum(
        np.array(il.price(il.Option(WORST, il.European(t)), MODEL).interval) for t in QUARTERS
    )
    assert overlap(swing.interval, strip)


def test_one_right_is_the_bermudan():
    dates = il.Bermudan(QUARTERS)
    one, plain = il.Option(WORST, dates, n_rights=1), il.Option(WORST, dates)
    assert il.price(one, MODEL) == il.price(plain, MODEL)
    never_hit = il.Option(WORST, dates, il.Barrier("up-and-out", 1e6))
    assert overlap(il.price(never_hit, MODEL).interval, il.price(plain, MODEL).interval)


class Lowest(il.Underlying):
    def level(self, prices):
        return prices.min(axis=1)


def flat(prices, time):
    return np.array([0.25, 0.32])


STILL = il.Heston(MODEL.spot, MODEL.vol**2, 1, MODEL.vol**2, 0, 0, 0.04, [0.03, 0.06], 0.4)


@pytest.mark.parametrize("issuer_call", [(), QUARTERS[:-1]], ids=["held", "callable"])
@pytest.mark.parametrize("twin", ["heston", "local vol", "own model", "own underlying"])
def test_every_way_to_write_a_note_gives_one_price(twin, issuer_call):
    paid = [il.Dividend(0, 0.3, 2.0, 0.03), il.Dividend(1, 0.5, fraction=0.04)]
    model = replace(MODEL, cash_dividends=paid)
    note = replace(NOTE, issuer_call=issuer_call, watch=MONTHS)
    usual = il.price(note, model)
    if twin == "heston":
        model = replace(STILL, cash_dividends=paid)
    elif twin == "local vol":
        model = il.LocalVol(MODEL.spot, flat, 0.04, [0.03, 0.06], 0.4, paid)
    elif twin == "own model":
        model, events = stability_study.PlainLognormal(model), model.event_times
        model.event_times = events
    else:
        note = replace(note, on=Lowest())
    assert overlap(il.price(note, model, rtol=5e-3).interval, usual.interval)


def test_a_custom_payoff_with_several_rights():
    dates = il.Bermudan(QUARTERS)
    custom = il.CustomPayoff(lambda prices, time: np.maximum(90 - prices.min(axis=1), 0))
    own, listed = (
        il.price(il.Option(x, dates, n_rights=2), MODEL, rtol=5e-3) for x in (custom, WORST)
    )
    assert overlap(own.interval, listed.interval)


def test_a_note_that_has_knocked_in_is_a_bond_less_a_put():
    model = il.BlackScholes(95, 0.3, 0.04, 0.02)
    note = il.Note(100, QUARTERS, coupon=0.02, knocked_in=True, strike=0.8)
    bond = sum(2 * np.exp(-0.04 * t) for t in QUARTERS) + 100 * np.exp(-0.04)
    low, high = il.price(note, model, rtol=1e-4).interval
    assert low <= bond - formulas.black_scholes("put", 95, 80, 0.3, 0.04, 1, 0.02) / 0.8 <= high


def test_a_riskless_note_is_a_bond():
    low, high = il.price(il.Note(100, QUARTERS, coupon=0.02), MODEL).interval
    assert low <= sum(2 * np.exp(-0.04 * t) for t in QUARTERS) + 100 * np.exp(-0.04) <= high


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"autocall": [None, 1, 1, 1]}, 2 + 2 + 100),  # exactly at the level
        ({"coupon_barrier": [1.1, 1.1, 1, 1.1], "memory": True, "missed_coupons": 1}, 8 + 100),
        ({"coupon_barrier": [1.1, 1.1, 1, 1.1]}, 2 + 100),
        ({"issuer_call": [0.5, 0.75]}, 4 + 100),
        ({"knock_in": 1, "watch": [0.1], "strike": 1.25, "issuer_call": [0.5]}, 8 + 80),
    ],
    ids=str,
)
def test_with_no_vol_the_terms_are_followed_exactly(terms, expected):
    result = il.price(il.Note(70, QUARTERS, coupon=0.02, **terms), il.BlackScholes(70, 0, 0))
    assert result.price == pytest.approx(expected, rel=1e-12)
    assert result.outcomes().loss_probability == ("knock_in" in terms)


def test_with_no_vol_the_best_dates_take_the_rights():
    option = il.Option(il.Call([90, 99, 80, 95]), il.Bermudan(QUARTERS), n_rights=2)
    assert il.price(option, il.BlackScholes(100, 0, 0)).price == pytest.approx(10 + 20)


def test_what_happens_today_is_certain():
    times = [0, 0.5, 1]
    autocalled = il.price(il.Note([100, 90], times, coupon=0.03, autocall=1), MODEL)
    assert autocalled.price == pytest.approx(103)
    assert autocalled.outcomes().end_probabilities.tolist() == [1, 0, 0]
    assert not autocalled.greeks().delta.any()
    with pytest.raises(ValueError, match="ends today"):
        autocalled.lattice.value([80, 80])

    called = il.price(il.Note([100, 90], times, coupon=0.2, issuer_call=[0, 0.5]), MODEL)
    assert called.price == pytest.approx(120)
    assert called.outcomes().expected_life == 0
    assert not called.greeks().vega.any()

    out = il.Option(il.Put(120, on=il.Min()), il.Bermudan(times), il.Barrier("down-and-out", 90))
    assert il.price(out, MODEL).price == 0
    knocked_in = il.price(replace(out, barrier=il.Barrier("down-and-in", 90)), MODEL)
    assert overlap(knocked_in.interval, il.price(replace(out, barrier=None), MODEL).interval)


@pytest.mark.parametrize(
    "contract",
    [NOTE, il.Option(WORST, il.Bermudan(QUARTERS), il.Barrier("up-and-out", 105, MONTHS), 2)],
    ids=["note", "swing with a barrier"],
)
def test_the_same_bits_on_any_threads_and_after_loading(contract, tmp_path):
    one, two = (il.price(contract, MODEL, rtol=1e-2, n_threads=n) for n in (1, 2))
    assert one == two
    one.lattice.save(tmp_path / "saved")
    loaded = il.load(tmp_path / "saved")
    assert loaded.option == contract
    assert loaded.value([95, 85], 0.4) == one.lattice.value([95, 85], 0.4)
    assert loaded.bounds(rtol=1e-2, seed=1) == one.lattice.bounds(rtol=1e-2, seed=1)


def test_a_notes_own_underlying_is_handed_back(tmp_path):
    note = replace(NOTE, on=Lowest(), watch=None, memory=False)
    saved = il.fit(note, MODEL, rtol=1e-2)
    saved.save(tmp_path / "saved")
    assert il.load(tmp_path / "saved", payoff=note.on).value([95, 85]) == saved.value([95, 85])
    with pytest.raises(ValueError, match="not the one"):
        il.load(tmp_path / "saved", payoff=il.Max())


@pytest.mark.parametrize("key", ["seasoned-note-2", "swing-spread-2", "down-and-in-min-put-2"])
@pytest.mark.parametrize(
    "options",
    [{"settings": il.Settings(n_points=256, n_terms=1, n_paths=2048)}, {"time_limit": 1e-3}],
)
def test_a_poor_fit_only_widens_the_interval(key, options):
    with pytest.warns(il.ConvergenceWarning):
        assert cases.agrees(il.price(*cases.build(key), **options), key)


def test_what_cannot_be_priced_is_refused_by_name():
    with pytest.raises(ValueError, match=r"propagation='analytic' is for an option .* got Note"):
        il.price(NOTE, MODEL, settings=il.Settings(propagation="analytic"))
    with pytest.raises(ValueError, match="initial has 2 prices"):
        il.price(NOTE, il.BlackScholes([100] * 3, 0.2, 0.03))
    with pytest.raises(ValueError, match="memory=True on 1,001 coupons"):
        il.price(il.Note(100, np.arange(1, 1002) / 252, coupon_barrier=0.7, memory=True), MODEL)
    with pytest.raises(ValueError, match=r"outcomes\(\) is for a Note"):
        il.price(il.Option(WORST, il.European(1)), MODEL).outcomes()
