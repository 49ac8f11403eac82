"""Targets that several benchmarks share: those of a population, and that of memory."""

import numpy as np

from everyday import Row
from report import CLOSE_MARGIN, Target

# A price is stopped at this many times its goal, which keeps the run short and shows a near miss.
PATIENCE = 1.5
# Seconds. A small run's Q is far too short to be a limit.
SMALL_LIMIT = 10.0
MOST_MEGABYTES = 300


def row(words, result, seconds):
    low, high = result.interval
    return Row(words, result.converged, seconds, (high - low) / abs(result.price))


def converging(work, goal, rows, limit, percent):
    """The figure is the share that fails, as a margin on the rest would hide a large step back."""
    n_late = sum(not (row.converged and row.seconds <= limit) for row in rows)
    detail = f"{len(rows) - n_late} of {len(rows)} within {limit:.3g} s"
    return Target(work, goal, 100 * n_late / len(rows), "% do not", 100 - percent, detail=detail)


def quantile(work, goal, rows, limit, q, share, at_most):
    """The time in Q within which that share converges, of prices stopped at ``limit`` seconds."""
    times = [min(row.seconds, limit) if row.converged else limit for row in rows]
    # One of the times themselves: a mean with one that was cut short would flatter.
    seconds = float(np.quantile(times, share, method="inverted_cdf"))
    is_cut = seconds >= limit
    detail = f"{'over ' * is_cut}Q/{q / seconds:.3g}: {seconds:.3g} s"
    return Target(work, goal, seconds / q, "Q", at_most, detail=detail, is_cut=is_cut)


def memory(work, megabytes, most=MOST_MEGABYTES, **notes):
    goal = f"peak memory under {most} MB"
    return Target(work, goal, megabytes, "MB", most, margin=CLOSE_MARGIN, **notes)
