"""Seeded random barrier options that are watched continuously, and their values by other means."""

import math
from typing import NamedTuple

import numpy as np
import QuantLib as ql

import ilattice as il

KINDS = {
    "down-and-in": ql.Barrier.DownIn,
    "up-and-in": ql.Barrier.UpIn,
    "down-and-out": ql.Barrier.DownOut,
    "up-and-out": ql.Barrier.UpOut,
}
SPOT = 100.0
_TODAY = ql.Date(1, 1, 2001)


class Case(NamedTuple):
    kind: str
    sign: int  # 1 for a call
    strike: float
    level: float
    rebate: float = 0.0
    n_days: int = 365
    vol: float = 0.25
    rate: float = 0.05
    dividend_yield: float = 0.02

    @property
    def maturity(self):
        return self.n_days / 365

    def option(self, exercise=None, on=None):
        payoff = (il.Call if self.sign > 0 else il.Put)(self.strike, on)
        barrier = il.Barrier(self.kind, self.level, "continuous", self.rebate)
        return il.Option(payoff, exercise or il.European(self.maturity), barrier)

    def model(self):
        return il.BlackScholes(SPOT, self.vol, self.rate, self.dividend_yield)


def random_case(seed, index):
    """The eight kinds take turns. The barrier is from 0.02 to 2.5 deviations away."""
    rng = np.random.default_rng([seed, index])
    kind, sign = list(KINDS)[index % 4], 1 - 2 * (index // 4 % 2)
    n_days, vol = round(math.exp(rng.uniform(math.log(7), math.log(1825)))), rng.uniform(0.08, 0.7)
    deviation = vol * math.sqrt(n_days / 365)
    distance = deviation * rng.uniform(0.02**0.5, 2.5**0.5) ** 2
    return Case(
        kind,
        sign,
        strike=SPOT * math.exp(deviation * rng.uniform(-1, 1)),
        level=SPOT * math.exp(distance if kind.startswith("up") else -distance),
        rebate=rng.uniform(0, 5),
        n_days=n_days,
        vol=vol,
        rate=rng.uniform(0, 0.12),
        dividend_yield=rng.uniform(0, 0.08),
    )


def _market(case, spot=SPOT):
    ql.Settings.instance().evaluationDate = _TODAY
    rate, dividend_yield = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, each, ql.Actual365Fixed()))
        for each in (case.rate, case.dividend_yield)
    )
    return ql.QuoteHandle(ql.SimpleQuote(spot)), dividend_yield, rate


def _process(case, spot=SPOT):
    vol = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), case.vol, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(*_market(case, spot), ql.BlackVolTermStructureHandle(vol))


def _terms(case):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if case.sign > 0 else ql.Option.Put, case.strike)
    return payoff, ql.EuropeanExercise(_TODAY + case.n_days)


def _value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def by_formula(case, spot=SPOT):
    """Reiner and Rubinstein's, as QuantLib has it."""
    option = ql.BarrierOption(KINDS[case.kind], case.level, case.rebate, *_terms(case))
    return _value(option, ql.AnalyticBarrierEngine(_process(case, spot)))


def double_knock_out(case, other_level):
    """Ikeda and Kunitomo's formula, as QuantLib has it."""
    levels = sorted([case.level, other_level])
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, *levels, 0.0, *_terms(case))
    return _value(option, ql.AnalyticDoubleBarrierEngine(_process(case)))


def lookback(case):
    """A call on the highest price, or a put on the lowest: Conze and Viswanathan's formula."""
    option = ql.ContinuousFixedLookbackOption(SPOT, *_terms(case))
    return _value(option, ql.AnalyticContinuousFixedLookbackEngine(_process(case)))


def under_heston(case, parameters, sizes=(100, 400, 50)):
    """QuantLib's finite differences. The ``parameters`` are in the order of `il.Heston`."""
    spot, dividend_yield, rate = _market(case)
    model = ql.HestonModel(ql.HestonProcess(rate, dividend_yield, spot, *parameters))
    option = ql.BarrierOption(KINDS[case.kind], case.level, case.rebate, *_terms(case))
    return _value(option, ql.FdHestonBarrierEngine(model, *sizes))


def _on_a_line(case, n_dates, opens, n_cells, dividend):
    """Explicit finite differences in the log price, with nodes on the barrier and on the spot."""
    deviation, distance = case.vol * math.sqrt(case.maturity), math.log(case.level / SPOT)
    cell = abs(distance) / math.ceil(abs(distance) / deviation * n_cells)
    n = math.ceil(6 * deviation / cell)
    logs = cell * np.arange(-n, n + 1)
    is_beyond = (logs - distance) * math.copysign(1, distance) > -cell / 2
    prices, unit = SPOT * np.exp(logs), 4 * (n_dates or 1)
    n_steps = unit * math.ceil(1.5 * (deviation / cell) ** 2 / unit)
    step = case.maturity / n_steps
    spread = case.vol**2 * step / cell**2
    drift = (case.rate - case.dividend_yield - case.vol**2 / 2) * step / cell
    weights = np.array([spread + drift, 2 - 2 * spread, spread - drift]) / 2
    weights *= math.exp(-case.rate * step)
    payoff = np.maximum(case.sign * (prices - case.strike), 0)
    is_out = case.kind.endswith("out")
    plain, value = payoff, payoff if is_out else np.full(len(logs), case.rebate)
    for k in reversed(range(n_steps + 1)):
        if k < n_steps:
            plain, value = (np.convolve(x, weights, "same") for x in (plain, value))
        if dividend and k == round(dividend[0] / step):
            plain, value = (np.interp(prices - dividend[1], prices, x) for x in (plain, value))
            value = np.where(prices - dividend[1] <= case.level, case.rebate, value)
        is_due = k * step >= opens - 1e-12 if not n_dates else k and k % (n_steps // n_dates) == 0
        if is_due:
            plain, value = np.maximum(plain, payoff), np.maximum(value, payoff * is_out)
        at_hit = np.maximum(case.rebate, payoff * (is_due and not n_dates))
        value = np.where(is_beyond, at_hit if is_out else plain, value)
    return value[n]


def by_differences(case, n_dates=0, opens=0.0, dividend=None, n_cells=40):
    """An American from the time ``opens``, or a Bermudan on even dates; and its accuracy.

    A ``dividend`` is a time and an amount, for a down-and-out.
    """
    coarse, fine = (_on_a_line(case, n_dates, opens, n, dividend) for n in (n_cells, 2 * n_cells))
    return fine, abs(fine - coarse) + 2e-5 * fine


def _on_a_plane(payoff, level, vols, correlation, rate, maturity, n_cells):
    vols = np.array(vols)
    distance = math.log(SPOT / level)
    counts = np.round(n_cells * vols.mean() / vols).astype(int)
    cells = distance / counts
    reach = counts + np.ceil(4.5 * vols * math.sqrt(maturity) / cells).astype(int)
    first, second = (level * np.exp(h * np.arange(n)) for h, n in zip(cells, reach, strict=True))
    value = payoff(first[:, None], second) * 1.0
    n_steps = math.ceil(1.2 * maturity * ((vols / cells) ** 2).sum())
    step = maturity / n_steps
    spreads, drifts = (vols / cells) ** 2 * step / 2, (rate - vols**2 / 2) * step / cells / 2
    shared = correlation * math.sqrt(spreads.prod())
    ups, downs = spreads - shared + drifts, spreads - shared - drifts
    value[0] = value[:, 0] = 0
    for _ in range(n_steps):
        x = np.pad(value, 1, "edge")
        value = value * (1 - 2 * spreads.sum() + 2 * shared) + shared * (x[2:, 2:] + x[:-2, :-2])
        value += ups[0] * x[2:, 1:-1] + downs[0] * x[:-2, 1:-1]
        value += ups[1] * x[1:-1, 2:] + downs[1] * x[1:-1, :-2]
        value[0] = value[:, 0] = 0
    return value[tuple(counts)] * math.exp(-rate * maturity)


def unless_either_falls(payoff, level, vols, correlation, rate, maturity, n_cells=16):
    """``payoff(first, second)`` if neither of two prices falls to the level; and its accuracy."""
    market = payoff, level, vols, correlation, rate, maturity
    coarse, fine = (_on_a_plane(*market, n) for n in (n_cells, 2 * n_cells))
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 3
