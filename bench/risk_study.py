"""Scenarios, cash flows and exposure of random options and notes, against prices of their own.

    python bench/risk_study.py [--seed 0] [--count 50] [--limit 5]

Everyday options and term sheets take turns. Each gets random shocks, with spots from 0.5 to 1.5 and
vols up to 15 points either way. 95 changes in 100 must be within 3 stated errors of a repricing.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace

import numpy as np

import everyday
import ilattice as il
import term_sheets

N_SHOCKS, STATED_ERRORS, LEAST_WITHIN = 4, 3, 0.95
# A repricing's interval is about so many of its own standard errors wide.
INTERVAL_ERRORS = 6


def _raised(vol, shift):
    if isinstance(vol, il.Curve):
        return il.Curve(vol.times, vol.values + shift)
    if isinstance(vol, il.ImpliedVols):
        return vol.shifted(shift)
    if isinstance(vol, tuple):
        return [_raised(each, shift) for each in vol]
    return (lambda prices, time: vol(prices, time) + shift) if callable(vol) else vol + shift


def shocked(model, shock):
    """As a user would build it, with the local vol held as the spots move."""
    if isinstance(model, il.Heston):
        model = replace(model, variance=(np.sqrt(model.variance) + shock.vol) ** 2)
    else:
        model = replace(model, vol=_raised(model.vol, shock.vol))
    held = {"vol": model.vol_functions} if isinstance(model, il.LocalVol) else {}
    return replace(model, spot=model.spot * shock.spot, **held)


def score(seed, index, limit):
    """A line, and for each scenario that could be priced, how many stated errors it is off."""
    words, contract, model = (everyday, term_sheets)[index % 2].contract(seed, index // 2)
    rng = np.random.default_rng([seed, index])
    shocks = [il.Shock(spot=rng.uniform(0.5, 1.5)), il.Shock(vol=rng.uniform(-0.15, 0.15))]
    shocks += [
        il.Shock(spot=rng.uniform(0.5, 1.5), vol=rng.uniform(-0.15, 0.15))
        for _ in range(N_SHOCKS - 2)
    ]
    result = il.price(contract, model, time_limit=limit)
    started = time.perf_counter()
    found = result.scenarios(shocks, time_limit=limit)
    seconds = time.perf_counter() - started
    misses = []
    for shock, change, error in zip(shocks, found.change, found.stderr, strict=True):
        if np.isfinite(change):
            close = {"rtol": 3e-4, "atol": error, "time_limit": limit / 2, "seed": 1}
            again = il.price(contract, shocked(model, shock), **close)
            known_to = np.hypot(np.ptp(again.interval), np.ptp(result.interval)) / INTERVAL_ERRORS
            misses.append((change - again.price + result.price) / np.hypot(error, known_to))
    flows, middle = result.cashflows(n_paths=8192), contract.maturity / 2
    exposure = result.exposure([middle], n_paths=8192)
    is_paid = flows.times <= middle
    whole = flows.present_value[is_paid].sum() + exposure.net[0]
    error = np.hypot(exposure.stderr[0], flows.stderr[is_paid].sum()) + 1e-6 * abs(result.price)
    cells = [
        f"{index}|{words}|{seconds:.1f} s",
        " ".join(f"{miss:+.1f}" for miss in misses),
        f"errors up to {np.nanmax(found.stderr) / abs(result.price):.2%}",
        f"paid and left {(whole - result.price) / error:+.1f}",
        *filter(None, found.errors),
    ]
    return "|".join(cells), misses


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--limit", type=float, default=5, help="seconds a call")
    arguments = parser.parse_args(argv)
    misses = []
    for index in range(arguments.count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            line, own = score(arguments.seed, index, arguments.limit)
        print(line, flush=True)
        misses += own
    n_within = int(np.sum(np.abs(misses) <= STATED_ERRORS))
    print(f"\n{n_within} of {len(misses)} changes are within {STATED_ERRORS} errors")
    return int(n_within < LEAST_WITHIN * len(misses))


if __name__ == "__main__":
    sys.exit(main())
