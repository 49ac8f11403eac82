"""The sizes of a fit, on a ladder of grades. Each grade costs about three times the one below."""

import math
from dataclasses import dataclass

from ilattice.method.recipes import X
from ilattice.method.settings import Settings

LOWEST_GRADE, HIGHEST_GRADE = -1, 6
_MOST_PARAMETERS = 1200


@dataclass(frozen=True)
class Effort:
    accuracy: float  # the fit errors of all dates together, as a share of the price
    n_points: int
    most_points: int
    n_descendants: int
    most_descendants: int
    most_terms: int
    rank: int
    n_steps: int  # of refinement, after each change
    relaxed: bool


def effort_at(grade: int, n_features: int, settings: Settings) -> Effort:
    """Grade 0 suits rtol=1e-3 on a Bermudan. Sizes in ``settings`` replace the ladder's."""
    analytic, relaxed = settings.propagation == "analytic", settings.greedy == "relaxed"
    rank = min(n_features, 2 if analytic or n_features <= int(X.get("rf", 4)) or grade > 0 else 1)
    n_terms = (10, 16, 20, 28, 40, 56, 72, 96)[grade - LOWEST_GRADE] * (2 if analytic else 1)
    n_terms = min(n_terms, _MOST_PARAMETERS // (rank * (n_features + 1) + 1))
    n_points = 2 ** (11 + grade + analytic - (n_features == 1))
    n_descendants = 64 * 2 ** max(grade // 2, 0)
    return Effort(
        accuracy=float(X.get("acc", 0.006)) * math.pow(2.2, -grade),
        n_points=settings.n_points or n_points,
        most_points=settings.n_points or 2 * n_points,
        n_descendants=settings.n_descendants or n_descendants,
        most_descendants=settings.n_descendants or n_descendants * (4 if grade > 0 else 2),
        most_terms=settings.n_terms or max(n_terms, 4) * (4 if relaxed else 1),
        rank=rank,
        n_steps=int(X.get("it", 4)) + max(grade, 0) + 2 * analytic,
        relaxed=relaxed,
    )
