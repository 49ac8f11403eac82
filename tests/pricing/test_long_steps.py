"""Steps that stop inside for watch days, and the measuring of steps where the payoff jumps."""

import numpy as np
import pytest
from scipy.stats import norm

import ilattice as il
import term_sheets
from ilattice.compile.dynamics.local_vols import TabulatedVol
from ilattice.compile.dynamics.quantile_tables import QuantileTables

DAYS = (np.arange(1, 253) / 252).tolist()
SHIFT, VOL = 60.0, 0.15


def displaced(prices, time):
    """With no carry, the price plus `SHIFT` is lognormal."""
    return VOL * (1 + SHIFT / np.maximum(prices, 1.0))


def jumping(prices, time):
    return np.where(prices < 90, 0.35, 0.2)


def holds(result, value):
    return result.converged and result.interval[0] <= value <= result.interval[1]


def test_a_year_of_days_takes_a_step_a_month_and_is_halved_at_its_days():
    dynamics = TabulatedVol(il.LocalVol([100], displaced, 0.0), DAYS, None, 1.0)
    counts = []
    for n_halvings in range(6):
        stepped = dynamics.with_steps([0.5, 1.0], dynamics.max_step, n_halvings)
        assert stepped.stops(0.0, 1.0) == [0.0, *DAYS]
        counts.append(len(stepped.step_ends(0.0, 1.0)) - 1)
    assert counts == [12, 24, 48, 96, 192, 252]


def test_observations_that_are_far_apart_each_end_a_step():
    observed = [*DAYS[:21], 0.13, 0.2, 0.5]
    dynamics = TabulatedVol(il.LocalVol([100], displaced, 0.0), observed, None, 1.0)
    assert dynamics.with_steps([1.0], 1.0).step_ends(0.0, 1.0) == [0, DAYS[20], 0.13, 0.2, 0.5, 1]


@pytest.mark.parametrize("seed", range(3))
def test_a_daily_geometric_mean_under_local_vol(seed):
    def terms(c):
        logs = sum(np.log(c.observe(day)[0] + SHIFT) for day in DAYS)
        c.pay(np.maximum(np.exp(logs / len(DAYS)) - 160, 0))

    variance = VOL**2 * np.minimum.outer(DAYS, DAYS).mean()
    forward = 160 * np.exp(variance / 2 - VOL**2 * np.mean(DAYS) / 2)
    high = (np.log(forward / 160) + variance / 2) / np.sqrt(variance)
    value = forward * norm.cdf(high) - 160 * norm.cdf(high - np.sqrt(variance))
    assert holds(il.price(il.Contract(terms), il.LocalVol([100], displaced, 0.0), seed=seed), value)


@pytest.mark.parametrize("seed", range(3))
def test_daily_range_accrual_under_local_vol(seed):
    def terms(c):
        for day in DAYS:
            c.pay(c.observe(day)[0] < 92)

    deviations = VOL * np.sqrt(DAYS)
    value = norm.cdf(np.log(152 / 160) / deviations + deviations / 2).sum()
    model = il.LocalVol([100], displaced, 0.0)
    assert holds(il.price(il.Contract(terms), model, rtol=2e-3, seed=seed), value)


def test_realised_variance_under_heston():
    def terms(c):
        before = c.observe(0)[0]
        for day in DAYS:
            now = c.observe(day)[0]
            c.pay((now - before) ** 2 / (before**2 + 1e-6))
            before = now

    # The mean of the integrated variance. Squares of daily returns add under a part in 2,000.
    value = 0.06 + (0.04 - 0.06) * -np.expm1(-2.0) / 2.0
    result = il.price(
        il.Contract(terms), il.Heston([100], 0.04, 2.0, 0.06, 0.6, -0.7, 0), rtol=1e-2
    )
    assert holds(result, value)


@pytest.mark.parametrize("n_dates", [1, 4])
@pytest.mark.parametrize("strike", [91, 97, 104])
def test_digitals_on_a_smile_are_its_slopes(n_dates, strike):
    quotes = term_sheets.smile(np.random.default_rng(3), 100.0, 0.25, 0.0)
    model, times = il.LocalVol([100], quotes, 0.0), np.arange(1, n_dates + 1) / 4

    def terms(c):
        for time in times:
            c.pay(c.observe(time)[0] > strike)

    def call(strike, time):
        deviation = model.smiles[0].implied_vols(strike, time) * np.sqrt(time)
        high = np.log(100 / strike) / deviation + deviation / 2
        return 100 * norm.cdf(high) - strike * norm.cdf(high - deviation)

    value = sum((call(strike - 0.01, time) - call(strike + 0.01, time)) / 0.02 for time in times)
    assert holds(il.price(il.Contract(terms), model), value)


def test_a_vol_that_jumps_leaves_thresholds_sharp():
    smooth, sharp = (
        TabulatedVol(il.LocalVol([100], vol, 0.0), [], None, 1.0) for vol in (displaced, jumping)
    )
    assert smooth.has_smooth_law
    assert not sharp.has_smooth_law


def test_one_assets_bumped_tables_are_those_of_the_bumped_model():
    model = il.LocalVol([100, 80], [displaced, displaced], 0.03, 0.01, 0.5)
    bumped = il.LocalVol(
        [100, 80], [displaced, lambda s, t: displaced(s, t) + 0.02], 0.03, 0.01, 0.5
    )
    usual = QuantileTables(model, 1.0, [])
    tables = usual, usual.with_vol(bumped, 1), QuantileTables(bumped, 1.0, [])
    logs, shocks = np.random.default_rng(0).uniform(
        [[[-0.3]], [[-2]]], [[[0.3]], [[2]]], (2, 2, 99)
    )
    before, spliced, fresh = (x.over(0.25, 0.5, 1, False).growth(logs, shocks) for x in tables)
    assert (spliced[0] == before[0]).all()
    assert np.abs(spliced - fresh).max() < 0.01 * np.abs(before - fresh).max()


def test_greeks_of_a_daily_note_under_a_flat_local_vol():
    note = il.Note([100], [0.25, 0.5], coupon=0.02, autocall=1.0, knock_in=0.85, watch=DAYS[:126])
    flat, local = (
        il.price(note, model, rtol=3e-3).greeks()
        for model in (
            il.BlackScholes([100], 0.25, 0.03),
            il.LocalVol([100], lambda s, t: 0.25, 0.03),
        )
    )
    for name in ("delta", "gamma", "vega", "rho", "theta"):
        errors = np.hypot(getattr(flat.stderr, name), getattr(local.stderr, name))
        assert np.abs(getattr(flat, name) - getattr(local, name)) <= 4 * errors, name
