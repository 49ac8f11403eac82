"""The warnings that pricing can give."""

import warnings

from ilattice.method.budget import Budget
from ilattice.method.control import Limit, Obstacle
from ilattice.method.state import Outcome, Shortfall

_CAUSES = {
    Obstacle.NOISE: "sampling error is its largest part",
    Obstacle.GAP: "the gap that the fit leaves between the bounds is its largest part",
    Obstacle.DATES: "the extrapolation to continuous exercise is its largest part",
    Obstacle.STEP: "the allowance for the model's time step is its largest part",
    Obstacle.PRECISION: "the tolerance is below the rounding error",
    Obstacle.TAIL: (
        "under this model the payoff's variance is infinite or nearly so, and no sample bounds it"
    ),
}
# Where neither time nor work would help.
_REMEDIES = {
    Obstacle.NOISE: "loosen rtol, or raise n_paths in settings or leave it out",
    Obstacle.GAP: (
        "loosen rtol, leave settings and refine at their defaults, or give a custom payoff features"
    ),
    Obstacle.DATES: "loosen rtol",
    Obstacle.STEP: "loosen rtol",
    Obstacle.PRECISION: "raise rtol or atol",
    Obstacle.TAIL: "trust only what no-arbitrage allows, or cap the payoff",
}


class ConvergenceWarning(UserWarning):
    """The tolerance was not met.

    The wider interval that is returned still holds, unless a custom payoff has no finite variance.
    """


class ExtrapolationWarning(UserWarning):
    """A lattice was asked about spots outside the region that it was fitted on."""


class PerformanceWarning(UserWarning):
    """A model's step cannot be traced, so NumPy takes it. The price is as good, and slower."""


def advice_on(shortfall: Shortfall, budget: Budget) -> str:
    """Why a tolerance was missed, and what to change."""
    obstacle, limit = shortfall
    remedy = _REMEDIES[obstacle]
    if limit is Limit.TIME:
        remedy = f"time_limit={budget.time_limit:g} came first: raise it, or loosen rtol"
    elif limit is Limit.WORK:
        remedy = (
            "that needs more work than one call may do: loosen rtol, "
            "or allow more with a time_limit of some hundreds of seconds"
        )
    return f"{_CAUSES[obstacle]}; {remedy}"


def warn_of_reused_fits(stacklevel: int) -> None:
    message = (
        "time ran out before every date was fitted, so these figures may be far outside their "
        "standard errors; raise time_limit, both here and in the price"
    )
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)


def warn_if_blocked(outcome: Outcome, scale: float, budget: Budget, stacklevel: int) -> str:
    """Warn if the tolerance was missed, and return the advice."""
    if outcome.shortfall is None:
        return ""
    advice = advice_on(outcome.shortfall, budget)
    message = f"the interval is {outcome.interval.width * scale:.3g} wide: {advice}"
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
    return advice
