"""The contracts of the saved lattices in data/, one for each way in which a lattice can differ.

The release that wrote each version also wrote down its own answers, in data/v*-answers.json.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

import ilattice as il
import written


class Saved(NamedTuple):
    option: il.Option | il.Note | il.Contract
    model: il.Model
    rtol: float = 1e-2
    settings: il.Settings | None = None
    spot_range: tuple[float, float] | None = None
    mode: dict | None = None  # another than today's, in which later values are taken
    first_mode: dict | None = None  # what the earlier values need to be told


def skew(prices, time):
    return 0.25 * (1 - 0.5 * np.tanh(np.log(prices / 100)))


def capped_range(prices, time):
    return np.minimum(prices.max(axis=1) - prices.min(axis=1), 30)


def lowest(prices, time):
    return prices.min(axis=1)


def spots_near(model):
    if not model.n_assets:
        return model.initial_state() + np.array([[0.0], [-0.002], [0.002]])
    return model.spot * np.array([[1.0], [0.97], [1.03]])


def uneven(d):
    return il.BlackScholes(np.linspace(95, 105, d), np.linspace(0.15, 0.4, d), 0.05, 0.03, 0.3)


THIRDS = il.Bermudan.evenly(0.75, 3)
WORST = il.Option(il.Put(100, on=il.Min()), THIRDS)
CURVES = il.BlackScholes(
    [100, 90], [0.2, il.Curve([0.3, 1], [0.3, 0.2])], il.Curve([0.4, 1], [0.03, 0.06]), 0.02, 0.3
)
PAYING = il.BlackScholes([100, 90], 0.25, 0.05, cash_dividends=[(1, 0.4, 3), (0, 0.25, 2)])

SAVED_V1 = {
    "heston": Saved(WORST, il.Heston([100, 90], 0.04, 1.5, 0.05, 0.4, -0.6, 0.05, 0.01, 0.4)),
    "heston-american": Saved(
        il.Option(il.Put(100), il.American(0.25)), il.Heston(100, 0.04, 2, 0.04, 0.3, -0.5, 0.05)
    ),
    "local-vol": Saved(WORST, il.LocalVol([100, 90], skew, 0.05, correlation=0.4)),
    "curves": Saved(il.Option(il.Call([5, 6, 7], on=il.Basket([1, -1])), THIRDS), CURVES),
    "dividends": Saved(WORST, PAYING),
    "american-dividends": Saved(il.Option(il.Call(100, on=il.Max()), il.American(0.5)), PAYING),
    "american-held": Saved(
        il.Option(il.Call(100), il.American(1)), il.BlackScholes(100, 0.2, 0.05)
    ),
    "analytic": Saved(WORST, uneven(2), settings=il.Settings(propagation="analytic")),
    "custom": Saved(il.Option(il.CustomPayoff(capped_range, lowest), THIRDS), uneven(4), 2e-2),
    "middle-rank": Saved(il.Option(il.Put(100, on=il.Rank(3)), THIRDS), uneven(6)),
    "basket": Saved(il.Option(il.Put(100, on=il.Basket()), THIRDS), uneven(8)),
    "geometric": Saved(il.Option(il.Call(100, on=il.Geometric()), THIRDS), uneven(3)),
    "spot-range": Saved(
        il.Option(il.Put(100), THIRDS), il.BlackScholes(100, 0.2, 0.05), spot_range=(0.7, 1.3)
    ),
    "european": Saved(il.Option(WORST.payoff, il.European(0.75)), uneven(2)),
}

QUARTERS = [0.25, 0.5, 0.75]
NOTE = il.Note(
    initial=[110, 115],
    times=QUARTERS,
    coupon=0.03,
    coupon_barrier=0.8,
    memory=True,
    autocall=[None, 1, 0.95],
    issuer_call=[0.25],
    knock_in=0.7,
    watch=np.arange(1, 7) / 8,
)
SMILE = il.ImpliedVols([0.25, 1], [80, 100, 120], [[0.29, 0.215, 0.18], [0.26, 0.217, 0.19]])
SHRINKING = [il.Dividend(0, 0.4, amount=1, fraction=0.02)]

SAVED_V2 = {
    "note": Saved(NOTE, uneven(2), mode={"knocked_in": True, "missed_coupons": 1}),
    "barrier": Saved(
        il.Option(WORST.payoff, THIRDS, il.Barrier("down-and-in", 80, np.arange(1, 7) / 8)),
        uneven(2),
        mode={"knocked_in": True},
    ),
    "swing": Saved(
        il.Option(il.Put(100), THIRDS, n_rights=2),
        il.BlackScholes(100, 0.2, 0.05, cash_dividends=SHRINKING),
        spot_range=(0.7, 1.3),
        mode={"n_rights": 1},
    ),
    "bachelier": Saved(
        il.Option(il.Put(-4, on=il.Basket([1, -1])), THIRDS),
        il.Bachelier([-3, 1.5], [9, 7], 0.04, 0.9),
    ),
    "smile": Saved(il.Option(il.Put(95), THIRDS), il.LocalVol(100, SMILE, 0.04)),
    "american": Saved(il.Option(il.Put(100, on=il.Max()), il.American(0.5)), uneven(2), rtol=5e-2),
}

WILD = il.Heston(100, 0.5, 0.5, 0.5, 2, 0.5, 0.03)

SAVED_V3 = {
    "by-parity": Saved(il.Option(il.Call(100), il.European(1.5)), WILD),
    "american-smile": Saved(il.Option(il.Put(95), il.American(0.5)), il.LocalVol(100, SMILE, 0.04)),
}


def running_note(c):
    """It remembers a flag and an average, and both sides choose."""
    start, total, is_hit = c.observe(-0.25), 0, False
    for time in QUARTERS:
        worst = np.min(c.observe(time) / start)
        total, is_hit = total + worst, is_hit | (worst < 0.8)
        c.pay(np.where(worst >= 0.9, 3, 0), at=time + 0.1)
        c.end(c.choose(), pay=90)
        c.end(c.choose(by="issuer"), pay=103)
    c.pay(np.where(is_hit, 100 * total / 3, 100))


def take_or_pay(c):
    taken = 0
    for time in [0, *QUARTERS]:
        price = c.observe(time) @ [0.7, 0.3]
        volume = c.choose([0, 1, 2])
        c.pay(volume * (price - 97))
        taken = taken + volume
        c.require(taken <= 5)
    c.require(taken >= 3)


SAVED_V4 = {
    "written-note": Saved(
        il.Contract(running_note, il.Curve([0.5, 1], [0.01, 0.02]), {-0.25: [98, 103]}),
        uneven(2),
        mode={"fixings": {0.25: [77, 100]}},
    ),
    "written-swing": Saved(
        il.Contract(take_or_pay),
        uneven(2),
        mode={"choices": {0: 1, 0.25: 2}},
        first_mode={"choices": {0: 1}},
    ),
    "note": SAVED_V2["note"],
    "swing": SAVED_V2["swing"],
    "american": Saved(il.Option(il.Put(100), il.American(0.5)), il.BlackScholes(100, 0.2, 0.05)),
    "heston": SAVED_V1["heston"],
    "swaption": Saved(
        il.Contract(partial(written.swaption, times=[0.5, 1, 2, 3], fixed_rate=0.035)),
        il.GaussianRates(il.Curve([1, 3], [0.03, 0.04]), [0.01, 0.012], [0.05, 0.6], -0.5),
    ),
}
