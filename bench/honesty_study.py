"""Random contracts from wide ranges, against true values from independent solvers.

    python bench/honesty_study.py [--seed 0] [--count 200] [--limit 10] [--kind heston smile]
    python bench/honesty_study.py --greeks --only 7 12

Give or take the solver's own accuracy, 98 intervals in 100 must hold the truth, none may miss it
by more than half its width, and 9 prices in 10 must converge. With --greeks, 98 entries in 100
must be within 3 stated errors. The contracts are those of tests/population.py; seeds from
10000 up also draw Europeans under jumps, mean reversion and random rates.
"""

import argparse
import itertools
import math
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import cases
import ilattice as il
import population
import truths

CACHE = Path(__file__).resolve().parents[1] / "build/truths"
LEAST_HELD, WORST_MISS, LEAST_CONVERGED = 0.98, 0.5, 0.9
STATED_ERRORS = 3
# The library works in single precision, and states no error for a Greek that it has exactly.
ROUNDING = 1e-6


class Score(NamedTuple):
    """``miss`` is how far the truth is outside the interval, as a share of its width."""

    kind: str
    line: str
    miss: float = math.inf
    error: float = math.nan  # in half-widths
    converged: bool = False
    seconds: float = math.nan

    @property
    def is_held(self):
        return self.miss == 0


class GreeksScore(NamedTuple):
    """For each Greek, how many stated errors each entry is off, beyond the solver's accuracy."""

    kind: str
    line: str
    misses: dict

    @property
    def is_held(self):
        return all((each <= STATED_ERRORS).all() for each in self.misses.values())


def _truth(solve, case, cache):
    return truths.cached(solve, case, cache) if cache else solve(case)


def _priced(case, index, options):
    return il.price(*cases.build(case), **{"rtol": case["rtol"], "seed": index} | options)


def _heading(case, index, options):
    rtol = options.get("rtol", case["rtol"])
    return f"{index}|{case['kind']}|{population.describe(case)}|rtol {rtol:g}"


def score(seed, index, ridges=None, cache=None, **options):
    """One contract's `Score`. The options are those of `price`."""
    case = population.case(seed, index, ridges)
    truth, accuracy = _truth(truths.price, case, cache)
    heading, start = _heading(case, index, options), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            result = _priced(case, index, options)
    except Exception as error:
        return Score(case["kind"], f"{heading}|{error!r}|MISSED")
    seconds = time.perf_counter() - start
    low, high = result.interval
    # An interval far narrower than the solver's accuracy would only measure the solver.
    width = max(high - low, 2 * accuracy)
    outside = np.max([low - accuracy - truth, truth - accuracy - high, 0.0])
    miss = math.inf if np.isnan(outside) else outside / width
    error = (result.price - truth) / (width / 2)
    size = max(abs(truth), accuracy)
    cells = [
        heading,
        f"true {truth:.7g}",
        f"{error:+.2f} half-widths",
        f"{(high - low) / size:.1e} wide",
        f"known to {accuracy / size:.0e}",
        f"{seconds:.1f} s",
        "converged" if result.converged else "not converged",
        f"MISSED by {miss:.2f} widths" if miss else "",
    ]
    return Score(case["kind"], "|".join(cells), miss, error, result.converged, seconds)


def _judge_greek(name, greeks, truth):
    """The entries' misses in stated errors, and words on the worst. Gamma counts each pair once."""
    found, stated = (np.atleast_1d(getattr(each, name)) for each in (greeks, greeks.stderr))
    entries = np.triu_indices(len(found)) if found.ndim == 2 else slice(None)
    found, stated, value, accuracy = (
        each[entries] for each in np.broadcast_arrays(found, stated, *truth)
    )
    excess = np.maximum(np.abs(found - value) - accuracy - ROUNDING * np.abs(value), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        misses = np.nan_to_num(np.where(excess == 0, 0, excess / stated), nan=np.inf, posinf=np.inf)
    k = misses.argmax()
    if misses[k] <= STATED_ERRORS:
        return misses, f"{name} {misses[k]:.1f}"
    return misses, (
        f"{name} MISSED by {misses[k]:.1f}: {found[k]:.6g} +- {stated[k]:.2g}, "
        f"true {value[k]:.6g} +- {accuracy[k]:.1g}"
    )


def score_greeks(seed, index, ridges=None, cache=None, **options):
    """One contract's `GreeksScore`. The price and the Greeks each get any ``time_limit``."""
    case = population.case(seed, index, ridges)
    known = _truth(truths.greeks, case, cache)
    heading, start = _heading(case, index, options), time.perf_counter()
    if not known:
        return GreeksScore(case["kind"], f"{heading}|no true Greeks", {})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            greeks = _priced(case, index, options).greeks(time_limit=options.get("time_limit"))
    except Exception as error:
        misses = {name: np.array([np.inf]) for name in known}
        return GreeksScore(case["kind"], f"{heading}|{error!r}|MISSED", misses)
    cells, misses = [heading, f"{time.perf_counter() - start:.1f} s"], {}
    for name, truth in known.items():
        misses[name], words = _judge_greek(name, greeks, truth)
        cells.append(words)
    return GreeksScore(case["kind"], "|".join(cells), misses)


def _print_by_kind(scores, headings, cells_of):
    print("\n| kind | " + " | ".join(headings) + " |\n|" + " --- |" * (1 + len(headings)))
    for kind in [*population.KINDS, "all"]:
        if own := [each for each in scores if kind in (each.kind, "all")]:
            print(f"| {kind} | " + " | ".join(map(str, cells_of(own))) + " |")


def report(scores):
    """Print the table of prices, and say whether they pass."""

    def cells_of(own):
        priced = [each for each in own if math.isfinite(each.error)]
        return [
            len(own),
            sum(each.is_held for each in own),
            f"{max(each.miss for each in own):.2f}",
            sum(each.converged for each in own),
            f"{np.mean([each.error for each in priced]):+.2f}" if priced else "",
            f"{np.median([each.seconds for each in priced]):.2f}" if priced else "",
        ]

    headings = ["count", "held", "worst miss", "converged", "mean error", "median seconds"]
    _print_by_kind(scores, headings, cells_of)
    return (
        np.mean([each.is_held for each in scores]) >= LEAST_HELD
        and max(each.miss for each in scores) <= WORST_MISS
        and np.mean([each.converged for each in scores]) >= LEAST_CONVERGED
    )


def _entries_within(scores, names):
    misses = (each.misses.get(name, ()) for each in scores for name in names)
    return [miss <= STATED_ERRORS for miss in itertools.chain.from_iterable(misses)]


def report_greeks(scores):
    """Print the shares that are within the stated errors, and say whether they pass."""

    def share(flags):
        return f"{sum(flags)}/{len(flags)} ({np.mean(flags):.1%})" if flags else ""

    def cells_of(own):
        return [
            share([each.is_held for each in own if each.misses]),
            share(_entries_within(own, truths.GREEKS)),
            *(share(_entries_within(own, [name])) for name in truths.GREEKS),
        ]

    _print_by_kind(scores, ["contracts", "entries", *truths.GREEKS], cells_of)
    # Each contract weighs the same, or a few baskets' gammas would outnumber all the rest.
    shares = [np.mean(_entries_within([each], truths.GREEKS)) for each in scores if each.misses]
    if shares:
        print(
            f"\nentries within {STATED_ERRORS} errors, in the mean contract: {np.mean(shares):.1%}"
        )
    return bool(shares) and np.mean(shares) >= LEAST_HELD


def _parse(argv):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--limit", type=float, default=10, help="seconds a contract")
    parser.add_argument("--only", type=int, nargs="+", metavar="INDEX", help="just these")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--kind", nargs="+", choices=population.KINDS, help="the first of these")
    which.add_argument(
        "--ridges",
        type=int,
        choices=population.TREES,
        help="only Americans that are exercised as so many prices cross",
    )
    parser.add_argument("--greeks", action="store_true", help="judge Greeks instead of prices")
    parser.add_argument("--cache", type=Path, default=CACHE, metavar="FOLDER")
    arguments = parser.parse_args(argv)
    if arguments.count < 1:
        parser.error("--count must be at least 1")
    if arguments.seed < population.FIRST_FACTOR_SEED:
        for kind in population.FACTOR_KINDS.keys() & (arguments.kind or ()):
            parser.error(f"--kind {kind} needs a --seed from {population.FIRST_FACTOR_SEED} up")
    return arguments


def main(argv=None):
    arguments = _parse(argv)
    seed, kinds = arguments.seed, arguments.kind or population.KINDS
    wanted = (index for index in itertools.count() if population.kind_of(seed, index) in kinds)
    judge, summarise = (score_greeks, report_greeks) if arguments.greeks else (score, report)
    scores = []
    for index in arguments.only or itertools.islice(wanted, arguments.count):
        scores.append(
            judge(seed, index, arguments.ridges, arguments.cache, time_limit=arguments.limit)
        )
        print(scores[-1].line, flush=True)
    return int(not summarise(scores))


if __name__ == "__main__":
    sys.exit(main())
