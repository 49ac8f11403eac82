"""Seeded random contracts of the kinds that a desk prices every day.

    python bench/everyday.py [--seed 0] [--count 100] [--limit 30]

Prices each at the defaults, and ends with a summary by model and by exercise style.
"""

import argparse
import math
import time
import warnings
from typing import NamedTuple

import numpy as np

import ilattice as il

DATES_A_YEAR = {"quarterly": 4, "monthly": 12, "weekly": 52}
MODELS = ["flat", "curves", "dividends", "local vol", "heston"]
STYLES = ["european", *DATES_A_YEAR, "american"]


def correlation(rng, d):
    loadings = rng.normal(size=(d, 3)) * 0.25 + [0.6, 0, 0]
    matrix = loadings @ loadings.T + np.diag(rng.uniform(0.2, 0.6, d))
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def market(rng, kind, spot, vol, maturity):
    d = len(spot)
    shared = {"rate": rng.uniform(-0.005, 0.06), "correlation": correlation(rng, d)}
    yields = rng.uniform(0, 0.06, d)
    if kind == "flat":
        return il.BlackScholes(spot, vol, dividend_yield=yields, **shared)
    if kind == "dividends":
        paid = [
            (i, t, spot[i] * yields[i] / 4)
            for i in range(d)
            for t in np.arange(rng.uniform(0.01, 0.25), maturity, 0.25)
        ]
        return il.BlackScholes(spot, vol, cash_dividends=paid, **shared)
    if kind == "curves":
        times = np.array([0.25, 0.5, 1, 2, 5])
        curves = [il.Curve(times, v * rng.uniform(0.85, 1.15, 5)) for v in vol]
        shared["rate"] = il.Curve(times, shared["rate"] + rng.uniform(-0.01, 0.01, 5))
        return il.BlackScholes(spot, curves, dividend_yield=yields, **shared)
    if kind == "local vol":
        skew = rng.uniform(0.3, 0.8, d)

        def local(prices, time):
            return vol * (1 - skew * np.tanh(np.log(prices / spot)))

        return il.LocalVol(spot, local, dividend_yield=yields, **shared)
    return il.Heston(
        spot,
        vol**2,
        rng.uniform(1, 3, d),
        (vol * rng.uniform(0.8, 1.2, d)) ** 2,
        rng.uniform(0.3, 0.7, d),
        rng.uniform(-0.8, -0.4, d),
        dividend_yield=yields,
        **shared,
    )


def underlying(rng, spot):
    """Its name, itself, and its level today."""
    d = len(spot)
    if d == 1:
        return "one", None, spot[0]
    name = rng.choice(["worst", "best", "basket", "spread", "second"], p=[0.3, 0.2, 0.3, 0.1, 0.1])
    if name == "basket":
        return name, il.Basket(rng.dirichlet(np.full(d, 4.0)) / spot), 1.0
    if name == "spread":
        return name, il.Basket(np.array([1.0] + [-0.8 / (d - 1)] * (d - 1)) / spot), 0.2
    on = {"worst": il.Min, "best": il.Max}.get(name, lambda weights: il.Rank(2, weights))
    return name, on(weights=1 / spot), 1.0


def contract(seed, index):
    """A description, an option and a model."""
    rng = np.random.default_rng([seed, index])
    d = int(rng.choice([1, 2, 3, 4, 5, 10, 20], p=[0.15, 0.2, 0.25, 0.15, 0.1, 0.1, 0.05]))
    spot, vol = rng.uniform(20, 400, d), rng.uniform(0.15, 0.5, d)
    maturity = float(rng.choice([0.25, 0.5, 1, 2, 3]))
    kind = rng.choice(MODELS, p=[0.3, 0.15, 0.25, 0.15, 0.15])
    style = rng.choice(STYLES, p=[0.1, 0.2, 0.25, 0.15, 0.3])
    name, on, level = underlying(rng, spot)
    payoff = (il.Put if rng.random() < 0.6 else il.Call)(level * rng.uniform(0.85, 1.15), on=on)
    if style in DATES_A_YEAR:
        exercise = il.Bermudan.evenly(maturity, math.ceil(maturity * DATES_A_YEAR[style]))
    else:
        exercise = (il.European if style == "european" else il.American)(maturity)
    words = f"{d:2} assets|{kind}|{style}|{name} {type(payoff).__name__.lower()}|{maturity:g}y"
    return words, il.Option(payoff, exercise), market(rng, kind, spot, vol, maturity)


class Row(NamedTuple):
    words: str
    converged: bool
    seconds: float
    width: float  # as a share of the price


def run(seed, count, **options):
    """A `Row` for each contract, priced with these arguments."""
    for index in range(count):
        words, option, model = contract(seed, index)
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            result = il.price(option, model, progress=False, **options)
        seconds = time.perf_counter() - start
        low, high = result.interval
        yield Row(words, result.converged, seconds, (high - low) / max(abs(result.price), 1e-12))


def summary(rows):
    seconds = [row.seconds for row in rows]
    return {
        "contracts": len(rows),
        "converged": sum(row.converged for row in rows),
        # A nearly worthless contract converges on atol, however wide that is beside its price.
        "over 1% wide": sum(row.width > 0.01 and not row.converged for row in rows),
        "median, s": float(np.median(seconds)),
        "9 in 10, s": float(np.quantile(seconds, 0.9)),
        "longest, s": max(seconds),
    }


def table(rows):
    """Summaries of all the rows, then by model, then by exercise style."""
    groups = {"all": rows}
    for names in (MODELS, STYLES):
        for name in names:
            groups[name] = [row for row in rows if name in row.words.split("|")]
    return [{"group": name} | summary(group) for name, group in groups.items() if group]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--limit", type=float, default=30, help="seconds a contract")
    arguments = parser.parse_args()
    rows = []
    for index, row in enumerate(run(arguments.seed, arguments.count, time_limit=arguments.limit)):
        verdict = "ok" if row.converged else "NOT CONVERGED"
        print(f"{index}|{row.words}|{row.width:.3%} wide|{row.seconds:.2f} s|{verdict}", flush=True)
        rows.append(row)
    for line in table(rows):
        print(", ".join(f"{k} {v:.3g}" if k != "group" else v for k, v in line.items()))


if __name__ == "__main__":
    main()
