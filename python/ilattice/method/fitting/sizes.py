"""The sizes of a fit, by refinement level. Each costs about three times the one below."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ilattice.compile.dates import Date
from ilattice.compile.problem import Problem
from ilattice.method.sampling.clusters import LEAST_DESCENDANTS, first_descendants
from ilattice.method.settings import Settings


class _Level(NamedTuple):
    most_terms: int
    n_points: int
    most_descendants: int
    most_parameters: int  # more would overfit the points


_LEVELS = {
    -1: _Level(10, 2**10, 64, 250),
    0: _Level(14, 2**10, 256, 380),
    1: _Level(20, 2**11, 512, 560),
    2: _Level(26, 2**12, 512, 760),
    3: _Level(38, 2**12, 512, 900),
    4: _Level(54, 2**13, 1024, 1200),
    5: _Level(76, 2**14, 1024, 1500),
    6: _Level(96, 2**15, 2048, 1500),
}
LOWEST_REFINEMENT = min(_LEVELS)
HIGHEST_REFINEMENT = max(_LEVELS)

# The fit errors of all dates together, as a share of the price, for rtol=1e-3 at level 0.
_ACCURACY = 0.006
# A surface shows its worst error, where a price shows only the mean.
_SURFACE_STRICTNESS = 4
_LEAST_TERMS = 4
# From this level on, a grid is doubled at the first sign that it is too small.
_GROWS_FROM = 2
# A fit on up to this many features needs half the points.
_FEW_FEATURES = 2
# One on more than this may need twice as many, with half the descendants each.
_MANY_FEATURES = 4
_LEAST_ROUNDS = 2
_ENOUGH_OF_RANK_2 = 14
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
    term_rank: int
    n_rounds: int  # of refinement, after each change
    grows_readily: bool = False  # otherwise only a badly overfitted grid is doubled
    patience: float = 1.0  # refinement goes on to gains this many times smaller than usual
    error_rate: float = math.inf  # a date's error is also held to this times its step's length
    least_points: int = 256
    least_descendants: int = LEAST_DESCENDANTS

    def halved(self) -> "FitSizes":
        """About half the work, as far as the settings allow."""
        n_points = max(self.n_points // 2, self.least_points)
        return replace(
            self,
            n_points=n_points,
            most_points=min(2 * n_points, self.most_points),
            grows_readily=False,
            most_descendants=max(self.most_descendants // 2, self.least_descendants),
            n_rounds=max(self.n_rounds // 2, 1),
        )

    def for_deadline(self) -> "FitSizes":
        """Halved, with a looser goal, as a small grid would spend its time on terms in vain."""
        half = self.halved()
        return replace(
            half, most_points=half.n_points, accuracy=2 * self.accuracy, patience=self.patience / 2
        )


class Difficulty(NamedTuple):
    """What one kind of target needs beyond the levels, which are for continuation values."""

    times_terms: int = 1
    times_points: int = 1
    more_rounds: int = 0
    has_corners: bool = False  # then terms of rank 2 always pay


def sizes_at(
    refinement: int,
    problem: Problem,
    dates: Sequence[Date],
    settings: Settings,
    difficulty: Difficulty,
    is_surface: bool = False,
    aim: float = 1.0,
) -> FitSizes:
    """Sizes in ``settings`` replace the level's."""
    level = _LEVELS[refinement]
    n_features = problem.plan(problem.course(dates), 0).n_features
    # Terms of rank 2 are worth more than twice as many of rank 1, if enough of them fit.
    most_parameters = level.most_parameters * difficulty.times_terms
    n_of_rank_2 = most_parameters // (2 * (n_features + 1) + 1)
    is_rich = n_features > _FEW_FEATURES and n_of_rank_2 >= min(level.most_terms, _ENOUGH_OF_RANK_2)
    rank = min(n_features, 2) if is_rich or difficulty.has_corners else 1

    relaxed = settings.greedy == "relaxed"
    affordable = most_parameters // (rank * (n_features + 1) + 1)
    most_terms = max(min(level.most_terms * difficulty.times_terms, affordable), _LEAST_TERMS)
    n_points = level.n_points * difficulty.times_points // (2 if n_features <= _FEW_FEATURES else 1)
    most_descendants = level.most_descendants
    grows_from = _GROWS_FROM
    if most_descendants > LEAST_DESCENDANTS and _wants_points(problem, difficulty, n_features):
        n_points *= 2
        most_descendants //= 2
        grows_from += 1
    n_descendants = min(first_descendants(problem.dynamics), most_descendants)
    return FitSizes(
        accuracy=_ACCURACY * 2.0**-refinement / (_SURFACE_STRICTNESS if is_surface else 1),
        aim=1.0 if is_surface else aim,
        n_points=settings.n_points or n_points,
        most_points=settings.n_points or 2 * n_points,
        n_descendants=settings.n_descendants or n_descendants,
        most_descendants=settings.n_descendants or most_descendants,
        most_terms=settings.n_terms or most_terms * (_RELAXED_TERMS if relaxed else 1),
        term_rank=rank,
        n_rounds=_LEAST_ROUNDS + max(refinement, 0) // 2 + difficulty.more_rounds,
        grows_readily=refinement >= grows_from,
        patience=_SURFACE_STRICTNESS if is_surface else 1.0,
        least_points=settings.n_points or FitSizes.least_points,
        least_descendants=settings.n_descendants or LEAST_DESCENDANTS,
    )


def _wants_points(problem: Problem, difficulty: Difficulty, n_features: int) -> bool:
    """A basket's value follows one shock, and a jump leaves few descendants too noisy."""
    if difficulty.times_points > 1 or problem.dynamics.has_leading_shock or problem.may_jump:
        return False
    return n_features > _MANY_FEATURES
