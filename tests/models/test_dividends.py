"""Proportional dividends, and listed dividends under every built-in model."""

import math

import numpy as np
import pandas as pd
import pytest

from ilattice.models import BlackScholes, Dividend, Heston, LocalVol

SPOT = [100, 20, 50]
DIVIDENDS = [
    Dividend(0, 0.5, amount=3, fraction=0.1),
    Dividend(1, 0.5, amount=11),
    Dividend(1, 0.5, fraction=0.5),
    Dividend(2, 0.75, fraction=0.2),
]
PAID = [87, 0, 50]  # each fraction first, then each amount, and never under 0


def skew(prices, time):
    return 0.1 + 10 / (50 + prices)


MODELS = {
    "BlackScholes": lambda **more: BlackScholes(SPOT, 0.3, 0.05, correlation=0.4, **more),
    "Heston": lambda **more: Heston(SPOT, 0.04, 1, 0.09, 0.5, -0.5, 0.05, **more),
    "LocalVol": lambda **more: LocalVol(SPOT, skew, 0.05, correlation=0.4, **more),
}


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_a_step_pays_what_is_due_at_its_start_and_no_more(build):
    paying = build(cash_dividends=DIVIDENDS)
    plain = build()
    shocks = np.asfortranarray(np.random.default_rng(0).normal(size=(5, plain.n_shocks)))
    before = np.asfortranarray(np.tile(plain.initial_state(), (5, 1)))
    after = before.copy(order="F")
    after[:, :3] = PAID
    assert paying.event_times == (0.5, 0.75)
    assert paying.step(before, 0.5, 0.6, shocks) == pytest.approx(
        plain.step(after, 0.5, 0.6, shocks)
    )
    assert before[0, :3].tolist() == SPOT
    assert (paying.step(before, 0.4, 0.5, shocks) == plain.step(before, 0.4, 0.5, shocks)).all()
    with pytest.raises(ValueError, match=r"passes the dividend at 0\.75"):
        paying.step(before, 0.7, 0.8, shocks)


def test_the_forward_is_the_share_kept_less_the_cash():
    dividends = [Dividend(0, 0.25, amount=4), Dividend(0, 0.5, amount=3, fraction=0.1)]
    model = BlackScholes(100, 0, 0.08, 0.02, cash_dividends=dividends)
    growth = math.exp(0.06 * 0.25)
    forward = ((100 * growth - 4) * growth * 0.9 - 3) * growth**2
    state = np.array([[100.0]])
    for start, end in ((0, 0.25), (0.25, 0.5), (0.5, 1)):
        state = model.step(state, start, end, np.zeros((1, 1)))
    assert state.item() == pytest.approx(forward)
    today = 100 * math.exp(-0.02) * model.kept(0, 1) - model.cash_value(0, 1)
    assert today.item() == pytest.approx(forward * math.exp(-0.08))


@pytest.mark.parametrize(
    "given",
    [
        [(0, 0.5, 0, 0.05)],
        pd.DataFrame({"fraction": [0.05], "time": [0.5], "asset": [0]}),
        pd.DataFrame({"fraction": [0.05], "amount": [0], "time": [0.5], "asset": [0]}),
    ],
    ids=["rows", "frame", "frame with amounts"],
)
def test_a_table_may_hold_fractions(given):
    model = BlackScholes(100, 0.2, 0, cash_dividends=given)
    assert model.cash_dividends == (Dividend(0, 0.5, fraction=0.05),)


@pytest.mark.parametrize(
    ("fraction", "message"),
    [(5, "0.05 for 5%"), (1, "under 1"), (-0.05, "at least 0"), ("5%", "must be a number")],
)
def test_a_bad_fraction_is_refused(fraction, message):
    with pytest.raises((TypeError, ValueError), match=f"fraction.*{message}"):
        Dividend(0, 0.5, fraction=fraction)
