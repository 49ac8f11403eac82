"""Greeks by a desk's conventions, and the surface at very many points, against Black's formula."""

from functools import partial

import numpy as np
import pytest

import formulas
import ilattice as il
import written

CALL = il.Option(il.Call(100), il.European(1))
STRIKES = np.array([50.0, 65, 80, 90, 100, 110, 125, 150, 190])
SLOPE = -0.12
VOLS = np.tile(0.22 + SLOPE * np.log(STRIKES / 100), (3, 1))
SKEW = il.ImpliedVols([0.5, 1, 2], STRIKES, VOLS)


def call(spot=100, vol=0.22, rate=0.05, maturity=1):
    return formulas.black_scholes("call", spot, 100, vol, rate, maturity)


VEGA = (call(vol=0.2201) - call(vol=0.2199)) / 2e-4


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_delta_and_gamma_with_the_quotes_held(sticky):
    greeks = il.price(CALL, il.LocalVol(100, SKEW, 0.05)).greeks(sticky=sticky)
    down, middle, up = (
        call(spot, 0.22 + SLOPE * np.log(100 / spot) * (sticky == "moneyness"))
        for spot in (99.9, 100, 100.1)
    )
    errors = greeks.stderr
    assert greeks.delta[0] == pytest.approx((up - down) / 0.2, abs=3 * errors.delta[0])
    assert greeks.gamma[0, 0] == pytest.approx(
        (up + down - 2 * middle) / 0.01, abs=3 * errors.gamma[0, 0]
    )
    assert errors.delta[0] < 0.005


def test_a_flat_vol_has_one_delta_and_heston_no_quotes():
    result = il.price(CALL, il.BlackScholes(100, 0.22, 0.05))
    assert result.greeks(sticky="strike").delta == result.greeks().delta
    heston = il.price(CALL, il.Heston(100, 0.04, 2, 0.04, 0.3, -0.5, 0.05), rtol=0.01)
    with pytest.raises(ValueError, match="sticky='strike' cannot be kept under Heston"):
        heston.greeks(sticky="strike")
    with pytest.raises(ValueError, match="expiries needs vols by expiry"):
        heston.greeks(expiries=True)
    with pytest.raises(ValueError, match="sticky='delta' is unknown"):
        result.greeks(sticky="delta")


@pytest.mark.parametrize(
    "model",
    [
        il.LocalVol(100, SKEW, 0.05),
        il.BlackScholes(100, il.Curve.from_implied_vols([0.5, 1, 2], [0.25, 0.22, 0.2]), 0.05),
    ],
    ids=["smile", "curve"],
)
def test_a_europeans_vega_is_all_at_its_own_expiry(model):
    greeks = il.price(CALL, model).greeks(expiries=True)
    errors = greeks.stderr.vega_by_expiry[0]
    assert greeks.expiries.tolist() == [0.5, 1]
    assert np.all(np.abs(greeks.vega_by_expiry[0] - [0, VEGA]) < 3 * errors)
    assert errors.max() < 0.03 * VEGA


def test_a_forward_start_is_short_the_vol_before_it_starts():
    def forward_start(c):
        start = c.observe(1)[0]
        c.pay(100 * np.maximum(c.observe(2)[0] / start - 1, 0))

    result = il.price(il.Contract(forward_start), il.BlackScholes(100, 0.22, 0.05))
    greeks = result.greeks(expiries=[1, 2])
    # The forward variance is 2 vol(2)**2 - vol(1)**2.
    expected = np.exp(-0.05) * VEGA * np.array([-1, 2])
    assert np.all(np.abs(greeks.vega_by_expiry[0] - expected) < 3 * greeks.stderr.vega_by_expiry[0])


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        (il.BlackScholes(100, 0.22, 0.05, 0.05), {"fixed_forwards": True}),
        (il.Merton(100, 0.22, 0.05, 0.5, -0.1, 0.1, 0.05), {"fixed_forwards": [True]}),
        (il.LocalVol(100, il.QuantoSmile(SKEW, 0.02, 0.1, -0.3), 0.05), {}),
    ],
    ids=["future", "jumps", "quanto"],
)
def test_the_rate_only_discounts_a_future_or_a_quanto(model, asked):
    result = il.price(CALL, model)
    greeks = result.greeks(**asked)
    assert greeks.rho == pytest.approx(-result.price, abs=3 * greeks.stderr.rho)
    assert greeks.stderr.rho < 0.02 * result.price


def test_a_bermudan_swaptions_greeks_are_those_of_repricing():
    """The rate moves what exercise pays, which the fit would take for a reason to exercise."""
    swaption = il.Contract(partial(written.swaption, times=[1, 2, 3, 4, 5, 6], fixed_rate=0.041))
    numbers = {"rate": 0.04, "vol": 0.01, "mean_reversion": 0.1}
    greeks = il.price(swaption, il.GaussianRates(**numbers)).greeks()
    for name, bump in {"rate": 5e-4, "vol": 5e-4, "mean_reversion": 0.02}.items():
        up, down = (
            il.price(swaption, il.GaussianRates(**numbers | {name: numbers[name] + x}), rtol=1e-4)
            for x in (bump, -bump)
        )
        expected, error = (up.price - down.price) / (2 * bump), greeks.stderr.parameters[name]
        assert abs(greeks.parameters[name] - expected) < 3 * error + 3e-3 * abs(expected)
        assert error < 0.1 * abs(expected)


def test_very_many_values_are_blacks():
    result = il.price(CALL, il.BlackScholes(100, 0.22, 0.05))
    spots = 100 * np.exp(0.15 * np.random.default_rng(0).standard_normal(30_000))
    found = result.lattice.value(spots[:, None], 0.5)
    misses = found[::50] - [call(spot, maturity=0.5) for spot in spots[::50]]
    assert np.sqrt(np.mean(misses**2)) < 3e-3 * result.price
    assert found[spots.argmax()] == pytest.approx(call(spots.max(), maturity=0.5), rel=2e-3)


def test_very_many_values_keep_a_jump_and_a_choice():
    barrier = il.Barrier("down-and-in", 90, [0.25, 0.5, 0.75])
    option = il.Option(il.Put(100), il.Bermudan([0.25, 0.5, 0.75, 1]), barrier)
    result = il.price(option, il.BlackScholes(100, 0.22, 0.05))
    spots = np.linspace(75, 110, 30_000)[:, None]
    many, few = (result.lattice.value(x, 0.5) for x in (spots, spots[::50]))
    assert np.abs(many[::50] - few).max() < 0.01 * result.price
    many, few = (result.lattice.should_exercise(x, 0.5) for x in (spots, spots[::50]))
    assert many[::50].tolist() == few.tolist()
    assert 0 < few.sum() < len(few)


def test_rho_feels_the_bonds_that_a_contract_reads():
    def forward(c):
        c.pay(c.observe(1)[0] - 100 * c.bond(3))

    greeks = il.price(il.Contract(forward), il.BlackScholes(100, 0.25, 0.04), rtol=0.01).greeks()
    assert greeks.rho == pytest.approx(300 * np.exp(-0.12), rel=1e-3)


def test_with_no_vol_a_bucket_of_vega_is_no_more_than_its_error():
    call = il.Option(il.Call(90), il.European(1))
    greeks = il.price(call, il.BlackScholes(100, 0, 0.04)).greeks(expiries=[0.5])
    assert np.all(np.abs(greeks.vega_by_expiry) <= 1.01 * greeks.stderr.vega_by_expiry)


def test_among_very_many_points_a_lone_one_has_its_own_value():
    lattice = il.fit(CALL, il.BlackScholes(100, 0.22, 0.05), rtol=0.01, spot_range=(0.5, 1.5))
    spots = np.r_[np.linspace(70, 80, 10_000), np.linspace(120, 130, 10_000), 100]
    assert lattice.value(spots[:, None], 0.9)[-1] == pytest.approx(call(maturity=0.1), rel=3e-3)
