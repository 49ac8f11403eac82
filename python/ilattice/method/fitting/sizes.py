"""The sizes of a fit, on a ladder of resolutions. Each costs about three times the one below."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ilattice.method.problem.problem import Problem
from ilattice.method.sampling.clusters import least_descendants
from ilattice.method.settings import Settings


class _Rung(NamedTuple):
    most_terms: int
    n_points: int
    most_descendants: int


_LADDER = {
    -1: _Rung(12, 2**10, 64),
    0: _Rung(16, 2**11, 256),
    1: _Rung(22, 2**11, 512),
    2: _Rung(30, 2**12, 512),
    3: _Rung(42, 2**13, 512),
    4: _Rung(58, 2**13, 1024),
    5: _Rung(78, 2**14, 1024),
    6: _Rung(96, 2**15, 2048),
}
LOWEST_RESOLUTION = min(_LADDER)
HIGHEST_RESOLUTION = max(_LADDER)

# The fit errors of all dates together, as a share of the price, that suit rtol=1e-3 at resolution
# 0.
_ACCURACY = 0.006
# A surface shows its worst error, where a price shows only the mean.
_SURFACE_STRICTNESS = 4
# Refinement costs the square of the parameters for each point.
_MOST_PARAMETERS = 1200
_LEAST_TERMS = 4
_LEAST_REFINEMENTS = 4
# Above this many features, terms of rank 2 pay only at the finer resolutions.
_FEW_FEATURES = 8
# The relaxed search never revisits a term, so it needs this many times as many.
_RELAXED_TERMS = 4


@dataclass(frozen=True)
class FitSizes:
    accuracy: float  # the fit errors of all dates together, as a share of the price
    aim: float  # the search goes on to this share of that
    n_points: int
    most_points: int
    n_descendants: int
    most_descendants: int
    most_terms: int
    rank: int
    n_steps: int  # of refinement, after each change
    relaxed: bool = False
    error_rate: float = math.inf  # a date's error is also held to this times its step's length


class Difficulty(NamedTuple):
    """What one kind of target needs beyond the ladder, which is for continuation values."""

    times_terms: int = 1
    times_points: int = 1
    more_steps: int = 0
    has_corners: bool = False  # then terms of rank 2 always pay


def sizes_at(
    resolution: int,
    problem: Problem,
    settings: Settings,
    difficulty: Difficulty,
    is_surface: bool = False,
    aim: float = 1.0,
) -> FitSizes:
    """Sizes in ``settings`` replace the ladder's."""
    rung = _LADDER[resolution]
    n_features = problem.features.n_features
    if difficulty.has_corners:
        rank = min(n_features, 2)
    else:
        rank = 2 if n_features > 2 and (n_features <= _FEW_FEATURES or resolution > 0) else 1

    relaxed = settings.greedy == "relaxed"
    affordable = _MOST_PARAMETERS // (rank * (n_features + 1) + 1)
    most_terms = max(min(rung.most_terms * difficulty.times_terms, affordable), _LEAST_TERMS)
    n_points = rung.n_points * difficulty.times_points // (2 if n_features <= 2 else 1)
    n_descendants = min(least_descendants(problem.dynamics), rung.most_descendants)
    return FitSizes(
        accuracy=_ACCURACY * 2.0**-resolution / (_SURFACE_STRICTNESS if is_surface else 1),
        aim=1.0 if is_surface else aim,
        n_points=settings.n_points or n_points,
        most_points=settings.n_points or n_points * (1 if resolution == LOWEST_RESOLUTION else 2),
        n_descendants=settings.n_descendants or n_descendants,
        most_descendants=settings.n_descendants or rung.most_descendants,
        most_terms=settings.n_terms or most_terms * (_RELAXED_TERMS if relaxed else 1),
        rank=rank,
        n_steps=_LEAST_REFINEMENTS + max(resolution, 0) + difficulty.more_steps,
        relaxed=relaxed,
    )
