"""Seeded random notes of the kinds that issuers sell, in the markets that desks price them in.

    python bench/term_sheets.py [--seed 0] [--count 60] [--limit 15] [--rtol 1e-3] [--greeks]

Prices each, and ends with a summary by model and by knock-in. The seconds include making the
market, since a smile is calibrated then.
"""

import argparse
import time
import warnings

import numpy as np

import ilattice as il
from everyday import Row, correlation, summary

MODELS = ["flat", "smile", "heston"]
KINDS = ["phoenix", "callable", "snowball", "reverse convertible"]
KNOCK_INS = ["daily knock-in", "final knock-in"]
EXPIRIES = np.array([0.25, 0.5, 1, 2, 3, 5])
# Just under half a year, so that rounding cannot drop the date at six months.
FIRST_CALL = 0.49


def smile(rng, spot, vol, carry):
    """Quotes from a surface of Gatheral and Jacquier's SSVI form, which has no arbitrage."""
    rho, eta = rng.uniform(-0.75, -0.4), rng.uniform(0.6, 1.1)
    variance = (vol**2 * EXPIRIES)[:, None]
    k = np.linspace(-3, 2, 11) * np.sqrt(variance)
    x = k * eta / np.sqrt(variance * (1 + variance))
    total = variance / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))
    strikes = spot * np.exp(carry * EXPIRIES[:, None] + k)
    return il.ImpliedVols(EXPIRIES, strikes, np.sqrt(total / EXPIRIES[:, None]).round(4))


def market(rng, kind, spot, vol):
    d, rate = len(spot), rng.uniform(0, 0.05)
    yields = rng.uniform(0, 0.04, d)
    shared = {"rate": rate, "dividend_yield": yields, "correlation": correlation(rng, d)}
    if kind == "flat":
        return il.BlackScholes(spot, vol, **shared)
    if kind == "smile":
        quotes = [smile(rng, *asset) for asset in zip(spot, vol, rate - yields, strict=True)]
        return il.LocalVol(spot, quotes, **shared)
    return il.Heston(
        spot,
        vol**2,
        rng.uniform(1, 3, d),
        (vol * rng.uniform(0.9, 1.2, d)) ** 2,
        rng.uniform(0.3, 0.9, d),
        rng.uniform(-0.8, -0.4, d),
        **shared,
    )


def terms(rng, kind, times, period, first_call):
    """The arguments of a `Note` that say what it pays and who may end it."""
    coupon, may_end = rng.uniform(0.06, 0.14) * period, times >= first_call
    if kind == "snowball":
        autocall = [1.0 if may else None for may in may_end]
        return {"coupon": coupon, "coupon_barrier": 1.0, "memory": True, "autocall": autocall}
    if kind == "reverse convertible":
        return {"coupon": coupon, "issuer_call": times[may_end][:-1]}
    contingent = {
        "coupon": coupon,
        "coupon_barrier": rng.choice([0.6, 0.7, 0.75, 0.8]),
        "memory": bool(rng.random() < 0.4),
    }
    if kind == "callable":
        return contingent | {"issuer_call": times[may_end][:-1]}
    steps = np.maximum(1 - rng.choice([0, 0.05, 0.1]) * times, 0.8)
    autocall = [step if may else None for step, may in zip(steps, may_end, strict=True)]
    return contingent | {"autocall": autocall}


def contract(seed, index):
    """A description, a note and a model."""
    rng = np.random.default_rng([seed, index])
    d = int(rng.choice([1, 2, 3, 4, 5], p=[0.15, 0.2, 0.45, 0.15, 0.05]))
    initial = rng.uniform(20, 6000, d)
    vol = rng.uniform(0.15, 0.3 if rng.random() < 0.6 else 0.55, d)
    model = rng.choice(MODELS, p=[0.2, 0.6, 0.2])
    kind = rng.choice(KINDS, p=[0.35, 0.4, 0.1, 0.15])
    life, period = float(rng.choice([1, 1.5, 2, 3, 5])), rng.choice([1 / 12, 1 / 4])
    age = rng.uniform(0.02, 0.6) * life if rng.random() < 0.5 else 0.0
    spot = initial * np.exp(vol * np.sqrt(age) * rng.normal(-0.2, 0.7, d))
    times = np.arange(1, round(life / period) + 1) * period - age
    times = times[times > 0]
    knock_in = rng.choice([0.5, 0.6, 0.65, 0.7])
    is_daily = kind == "reverse convertible" or rng.random() < 0.25
    note = il.Note(
        initial,
        times,
        knock_in=knock_in,
        watch=np.arange(times[-1], 0.001, -1 / 252)[::-1] if is_daily else None,
        knocked_in=bool(is_daily and min(spot / initial) <= knock_in),
        **terms(rng, kind, times, period, FIRST_CALL - age),
    )
    watched = KNOCK_INS[0] if is_daily else KNOCK_INS[1]
    words = f"{d} assets|{model}|{kind}|{len(times)} dates|{watched}|{times[-1]:.2f}y"
    return words, note, market(rng, model, spot, vol)


def run(seed, count, greeks=False, **options):
    """A `Row` for each note, priced with these arguments. The Greeks get any time limit again."""
    for index in range(count):
        start = time.perf_counter()
        words, note, model = contract(seed, index)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            result = il.price(note, model, **{"progress": False} | options)
            if greeks:
                result.greeks(time_limit=options.get("time_limit"))
        seconds = time.perf_counter() - start
        low, high = result.interval
        yield Row(words, result.converged, seconds, (high - low) / result.price)


def table(rows):
    """Summaries of all the rows, then by model, then by knock-in."""
    groups = {"all": rows}
    for name in MODELS + KNOCK_INS:
        groups[name] = [row for row in rows if name in row.words.split("|")]
    return [{"group": name} | summary(group) for name, group in groups.items() if group]


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--limit", type=float, default=15, help="seconds a note")
    parser.add_argument("--rtol", type=float, default=1e-3)
    parser.add_argument("--greeks", action="store_true", help="count the time of the Greeks too")
    parser.add_argument("--threads", type=int, help="by default, all")
    arguments = parser.parse_args(argv)
    if arguments.count < 1:
        parser.error("--count must be at least 1")
    options = {
        "time_limit": arguments.limit,
        "rtol": arguments.rtol,
        "n_threads": arguments.threads,
    }
    rows = []
    for index, row in enumerate(run(arguments.seed, arguments.count, arguments.greeks, **options)):
        verdict = "ok" if row.converged else "NOT CONVERGED"
        print(f"{index}|{row.words}|{row.width:.3%} wide|{row.seconds:.2f} s|{verdict}", flush=True)
        rows.append(row)
    for line in table(rows):
        print(", ".join(f"{k} {v:.3g}" if k != "group" else v for k, v in line.items()))


if __name__ == "__main__":
    main()
