"""The sizes of a fit, on a ladder of grades. Each grade costs about three times the one below."""

import math
from dataclasses import dataclass

from ilattice.method.claim import Claim
from ilattice.method.schedule import is_american
from ilattice.method.settings import Settings

# By grade: the most terms, log2 of the grid's size, and the most descendants.
_LADDER = (
    (12, 10, 64),
    (16, 11, 256),
    (22, 11, 512),
    (30, 12, 512),
    (42, 13, 512),
    (58, 13, 1024),
    (78, 14, 1024),
    (96, 15, 2048),
)
LOWEST_GRADE = -1
HIGHEST_GRADE = LOWEST_GRADE + len(_LADDER) - 1
_MOST_PARAMETERS = 1200


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float  # as a share of the scale

    def at(self, price: float) -> float:
        return self.rtol * abs(price) + self.atol


@dataclass(frozen=True)
class Effort:
    accuracy: float  # the fit errors of all dates together, as a share of the price
    aim: float  # the search goes on to this share of that
    n_points: int
    most_points: int
    n_descendants: int
    most_descendants: int
    most_terms: int
    rank: int
    n_steps: int  # of refinement, after each change
    relaxed: bool
    error_rate: float = math.inf  # a date's error is also held to this times its step's length


def least_descendants(claim: Claim) -> int:
    """With more than three shocks that matter, the smallest sets are three times as noisy."""
    return 128 if claim.dynamics.n_shocks > 3 and not claim.has_lead else 64


def effort_at(grade: int, claim: Claim, settings: Settings, is_surface: bool) -> Effort:
    """Grade 0 suits rtol=1e-3 on a Bermudan. Sizes in ``settings`` replace the ladder's."""
    analytic, relaxed, n_features = claim.analytic, settings.greedy == "relaxed", claim.n_features
    is_rich = analytic or n_features <= 8 or grade > 0
    rank = 2 if is_rich and n_features > (1 if analytic else 2) else 1
    n_terms, log_points, most_descendants = _LADDER[grade - LOWEST_GRADE]
    n_terms = min(
        n_terms * (2 if analytic else 1), _MOST_PARAMETERS // (rank * (n_features + 1) + 1)
    )
    n_points = 2 ** (log_points + 2 * analytic - (n_features <= 2))
    least = min(least_descendants(claim), most_descendants)
    return Effort(
        # A surface shows its worst error, where a price shows only the mean.
        accuracy=0.006 * math.pow(2, -grade) / (4 if is_surface else 1),
        # Extrapolation magnifies every error, and terms cost less than descendants.
        aim=0.25 if is_american(claim) and not is_surface else 1.0,
        n_points=settings.n_points or n_points,
        most_points=settings.n_points or n_points * (1 if grade == LOWEST_GRADE else 2),
        n_descendants=settings.n_descendants or least,
        most_descendants=settings.n_descendants or most_descendants,
        most_terms=settings.n_terms or max(n_terms, 4) * (4 if relaxed else 1),
        rank=rank,
        n_steps=4 + max(grade, 0) + 2 * analytic,
        relaxed=relaxed,
    )
