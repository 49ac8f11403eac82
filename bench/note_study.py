"""Random term sheets, against true values from independent solvers.

    python bench/note_study.py [--seed 0] [--count 100] [--limit 15] [--rtol 1e-3] [--threads 2]
    python bench/note_study.py --values-only

Give or take the solver's own accuracy, 97 intervals in 100 must hold the truth. The sheets are
those of term_sheets.py, in order, less those in which the issuer chooses on more than two factors:
no independent solver reaches them. The paths need GCC.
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

import ilattice as il
import note_truths
import term_sheets

CACHE = Path(__file__).resolve().parents[1] / "build/truths"
LEAST_HELD = 0.97
GROUPS = [*note_truths.METHODS, *term_sheets.MODELS, *term_sheets.KINDS, *term_sheets.KNOCK_INS]


class Score(NamedTuple):
    """``miss`` is how far the truth is outside the interval, as a share of its width."""

    line: str
    miss: float = math.inf
    is_inside: bool = False  # with nothing allowed for the solver's accuracy
    error: float = math.nan  # in half-widths
    converged: bool = False
    seconds: float = math.nan

    @property
    def is_held(self):
        return self.miss == 0


def sheets(seed):
    """The index, words, note and model of each sheet that has an independent value."""
    for index in itertools.count():
        words, note, model = term_sheets.contract(seed, index)
        if note_truths.method_for(note, model):
            yield index, words, note, model


def score(heading, note, model, truth, **options):
    """One sheet's `Score`. The options are those of `price`."""
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", il.ConvergenceWarning)
            result = il.price(note, model, progress=False, **options)
    except Exception as error:
        return Score(f"{heading}|{error!r}|MISSED")
    seconds = time.perf_counter() - start
    low, high = result.interval
    # An interval far narrower than the solver's accuracy would only measure the solver.
    width = max(high - low, 2 * truth.accuracy)
    outside = np.max([low - truth.value, truth.value - high, 0.0])
    miss = math.inf if np.isnan(outside) else max(outside - truth.accuracy, 0) / width
    error = (result.price - truth.value) / (width / 2)
    cells = [
        heading,
        f"{error:+.2f} half-widths",
        f"{(high - low) / truth.value:.1e} wide",
        f"{seconds:.1f} s",
        "converged" if result.converged else "not converged",
        f"MISSED by {miss:.2f} widths" if miss else "",
    ]
    return Score("|".join(cells), miss, bool(outside == 0), error, result.converged, seconds)


def report(scores):
    """Print the table, and say whether the scores pass."""

    def cells_of(own):
        priced = [each for each in own if math.isfinite(each.error)]
        return {
            "count": len(own),
            "held": sum(each.is_held for each in own),
            "strictly inside": sum(each.is_inside for each in own),
            "worst miss": f"{max(each.miss for each in own):.2f}",
            "converged": sum(each.converged for each in own),
            "mean error": f"{np.mean([each.error for each in priced]):+.2f}" if priced else "",
            "median seconds": f"{np.median([e.seconds for e in priced]):.2f}" if priced else "",
        }

    headings = cells_of(scores)
    print("\n| kind | " + " | ".join(headings) + " |\n|" + " --- |" * (1 + len(headings)))
    for group in [*GROUPS, "all"]:
        if own := [each for each in scores if group in ("all", *each.line.split("|"))]:
            print(f"| {group} | " + " | ".join(map(str, cells_of(own).values())) + " |")
    return np.mean([each.is_held for each in scores]) >= LEAST_HELD


def _parse(argv):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--limit", type=float, default=15, help="seconds a note")
    parser.add_argument("--rtol", type=float, default=1e-3)
    parser.add_argument("--threads", type=int, help="by default, all")
    parser.add_argument("--cache", type=Path, default=CACHE, metavar="FOLDER")
    parser.add_argument("--values-only", action="store_true", help="fill the cache; price nothing")
    arguments = parser.parse_args(argv)
    if arguments.count < 1:
        parser.error("--count must be at least 1")
    return arguments


def main(argv=None):
    arguments = _parse(argv)
    options = {
        "time_limit": arguments.limit,
        "rtol": arguments.rtol,
        "n_threads": arguments.threads,
    }
    scores, accuracies = [], []
    for index, words, note, model in itertools.islice(sheets(arguments.seed), arguments.count):
        start = time.perf_counter()
        truth = note_truths.cached(note, model, arguments.cache)
        accuracies.append(truth.accuracy / truth.value)
        line = (
            f"{index}|{words}|{truth.method}|true {truth.value:.7g}|known to {accuracies[-1]:.1e}"
        )
        if arguments.values_only:
            print(f"{line}|{time.perf_counter() - start:.1f} s", flush=True)
        else:
            scores.append(score(line, note, model, truth, **options))
            print(scores[-1].line, flush=True)
    print(
        f"\nskipped {index + 1 - arguments.count} of {index + 1} sheets; the others are known to "
        f"{np.median(accuracies):.1e} at the median, and {max(accuracies):.1e} at worst"
    )
    return int(bool(scores) and not report(scores))


if __name__ == "__main__":
    sys.exit(main())
