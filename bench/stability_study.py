"""Long backward passes on unbounded payoffs, where a fit has the most room to run away.

    python bench/stability_study.py [--seed 0] [--count 300] [--rtol 0.1] [--limit SECONDS]

Each random contract has 50 to 250 dates. Its interval must reach up to that of the same contract on
a few of those dates, stay under a static portfolio that pays at least as much, and be narrow.
"""

import argparse
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np

import ilattice as il

N_THINNED = 5
# A pass that runs away leaves an interval wider than the price itself.
MOST_WIDTH = 0.25


class Contract(NamedTuple):
    words: str
    option: il.Option
    model: il.Model
    static_bound: float


class PlainLognormal:
    """Black-Scholes as a user would write it, so that the pricer knows nothing about it."""

    def __init__(self, model):
        self._model = model
        self.n_assets = self.n_shocks = model.n_assets
        self.initial_state = model.initial_state
        self.step = model.step
        self.prices = model.prices
        self.discount = model.discount


def _market(rng, d):
    loadings = rng.normal(size=(d, 3)) * 0.3 + [rng.uniform(0.2, 0.9), 0, 0]
    matrix = loadings @ loadings.T + np.diag(rng.uniform(0.2, 0.6, d))
    matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return il.BlackScholes(
        spot=rng.uniform(80, 120, d),
        vol=rng.uniform(0.15, 0.6, d),
        rate=rng.uniform(0, 0.06),
        dividend_yield=rng.uniform(0.001, 0.06, d),
        correlation=matrix,
    )


def _listed(rng, market, kind):
    """A call or a put, and the cost of shares and cash that always cover it."""
    spot, d = market.spot, market.n_assets
    if kind == "spread":
        weights = np.append(1.0, -rng.uniform(0.6, 1.0) * rng.dirichlet(np.full(d - 1, 4.0)))
        strike = weights @ spot + rng.uniform(-10, 10)
        if rng.random() < 0.6:
            return il.Call(strike, on=il.Basket(weights)), spot[0] + max(-strike, 0)
        return il.Put(strike, on=il.Basket(weights)), -weights[1:] @ spot[1:] + max(strike, 0)
    strike = rng.uniform(85, 125)
    if kind == "max call":
        return il.Call(strike, on=il.Max()), spot.sum()
    return il.Call(strike, on=il.Basket()), spot.mean()


def _custom(rng, market, maturity):
    """A name, a function, and the cost of a portfolio that always covers it."""
    spot, strike = market.spot, rng.uniform(85, 115)
    # The power of a mean is at most the mean of the powers, and each of those has a known price.
    growth = 0.5 * market.rate - 1.5 * market.dividend_yield + 0.375 * market.vol**2
    powers = np.mean(spot**1.5 * np.exp(np.maximum(growth, 0) * maturity)) / 10
    choices = [
        ("exchange", lambda s, t: np.maximum(s[:, 0] - s[:, 1:].mean(axis=1), 0), spot[0]),
        ("range", lambda s, t: s.max(axis=1) - s.min(axis=1), spot.sum()),
        ("straddle", lambda s, t: np.abs(s.mean(axis=1) - strike), spot.mean() + strike),
        ("best call", lambda s, t: np.maximum(s.max(axis=1) - strike, 0), spot.sum()),
        ("power", lambda s, t: np.maximum(s.mean(axis=1) ** 1.5 / 10 - strike, 0), powers),
        ("forward", lambda s, t: s.max(axis=1) - 0.5 * s[:, 0] - 0.3 * strike, spot.sum()),
    ]
    return choices[rng.integers(len(choices))]


def contract(seed, index):
    rng = np.random.default_rng([seed, index])
    d = int(rng.integers(2, 11))
    n_dates = int(rng.integers(50, 251))
    maturity = float(rng.choice([1, 2, 3, 5, 10]))
    market = _market(rng, d)
    kind = rng.choice(["spread", "max call", "basket call", "custom"], p=[0.4, 0.15, 0.1, 0.35])
    if kind == "custom":
        name, function, bound = _custom(rng, market, maturity)
        kind, payoff = f"custom {name}", il.CustomPayoff(function)
    else:
        payoff, bound = _listed(rng, market, kind)
    is_plain = rng.random() < 0.1
    words = f"{d} assets|{kind}|{n_dates} dates|{maturity:g}y|{'own' if is_plain else 'built-in'}"
    option = il.Option(payoff, il.Bermudan.evenly(maturity, n_dates))
    return Contract(words, option, PlainLognormal(market) if is_plain else market, float(bound))


def thinned(option):
    times = option.exercise.times
    return il.Option(option.payoff, il.Bermudan(times[:: -len(times) // N_THINNED][::-1]))


def check(case, **options):
    """The contract's result, and what is wrong with it; empty if nothing is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", il.ConvergenceWarning)
        result = il.price(case.option, case.model, **options)
        fewer = il.price(thinned(case.option), case.model, **options | {"rtol": 2e-2})
    low, high = result.interval
    if high < fewer.interval[0]:
        return result, f"under its thinned-out Bermudan, worth at least {fewer.interval[0]:.6g}"
    if high > case.static_bound * (1 + 1e-9):
        return result, f"over the static bound, {case.static_bound:.6g}"
    if high - low > MOST_WIDTH * abs(result.price):
        return result, "ran away"
    return result, ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the first contract's index")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--rtol", type=float, default=0.1)
    parser.add_argument("--limit", type=float, help="seconds a contract; may cut a fit short")
    arguments = parser.parse_args()
    widths, n_faults = [], 0
    for index in range(arguments.first, arguments.first + arguments.count):
        case = contract(arguments.seed, index)
        start = time.perf_counter()
        result, fault = check(case, rtol=arguments.rtol, time_limit=arguments.limit)
        seconds = time.perf_counter() - start
        widths.append((result.interval[1] - result.interval[0]) / abs(result.price))
        n_faults += bool(fault)
        figures = f"{result.price:.6g}|{widths[-1]:.2%} wide|{seconds:.1f} s"
        print(f"{index}|{case.words}|{figures}|{fault}", flush=True)
    print(
        f"{n_faults} faults in {len(widths)} contracts; "
        f"width: median {np.median(widths):.2%}, widest {max(widths):.2%}"
    )
    return int(n_faults > 0)


if __name__ == "__main__":
    sys.exit(main())
