"""The warnings that pricing can give."""

import warnings

from ilattice.method.budget import Budget
from ilattice.method.control import Obstacle
from ilattice.method.solver import Outcome

_ADVICE = {
    Obstacle.TIME: "time_limit={limit:g} came first; raise it, or loosen rtol",
    Obstacle.WORK: (
        "the tolerance needs more work than one call may do; loosen rtol, "
        "or allow more with a time_limit of some hundreds of seconds"
    ),
    Obstacle.GAP: (
        "the fit leaves too wide a gap between the bounds; loosen rtol, leave settings and refine "
        "at their defaults, or give a custom payoff features"
    ),
    Obstacle.PATHS: "the sizes in settings leave too much noise; raise n_paths or leave it out",
    Obstacle.DATES: "the extrapolation to continuous exercise is too uncertain; loosen rtol",
    Obstacle.STEP: "the model's time step leaves too much doubt; loosen rtol",
    Obstacle.PRECISION: "the tolerance is below the rounding error; raise rtol or atol",
}


class ConvergenceWarning(UserWarning):
    """The tolerance was not met. The wider interval that is returned still holds."""


class ExtrapolationWarning(UserWarning):
    """A lattice was asked about spots outside the region that it was fitted on."""


def warn_if_blocked(outcome: Outcome, scale: float, budget: Budget, stacklevel: int) -> str:
    """Warn if the tolerance was missed, and return the advice."""
    if outcome.obstacle is None:
        return ""
    advice = _ADVICE[outcome.obstacle].format(limit=budget.time_limit)
    message = f"the interval is {outcome.interval.width * scale:.3g} wide: {advice}"
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
    return advice
