"""How closely Greeks are wanted, and the work that they may take to get there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.method.budget import Budget

# The usual aim, and the tolerance of a price that it goes with.
USUAL_RTOL, _USUAL_PRICE_RTOL = 0.005, 1e-3
# Beyond this many times that tolerance there is no more work to save.
_MOST_LOOSENESS = 25.0
# From this many times that tolerance, or under so many seconds, Greeks are thrifty.
_THRIFTY_FROM, _FEW_SECONDS = 4.0, 10.0
# Even one slow core does this much.
_WORK_PER_SECOND = 0.1
# The usual work is that of this many prices, or this amount.
_N_PRICES, _LEAST_WORK = 2, 0.03
# A Greek whose noise is above this many times the aim may take more than the usual work.
_ROUGH = 1.5
# These may take it even if it will not be enough, since a hedge rests on them.
HEDGED = ("delta", "vega", "vega_by_expiry", "parameter vol")
# A Greek is near 0 if it is under this share of its natural size.
_NEAR_ZERO = 0.25
# However safe a contract is, this share of its price counts as being at risk.
_LEAST_AT_RISK = 0.05
_LEAST_MOVE = 1e-3


class Errors(NamedTuple):
    """Those of one Greek's entries."""

    noise: Array  # that more paths would cut
    fixed: Array  # and that they would not

    @property
    def total(self) -> Array:
        return np.hypot(self.noise, self.fixed)


def natural_sizes(problem: Problem, price: float, values: Mapping[str, Array]) -> dict[str, float]:
    """About what each Greek would be for an option at the money with as much at risk.

    That is what a typical move to maturity does to the value, in the asset that matters most.
    """
    dynamics = problem.dynamics
    maturity = problem.schedule.maturity
    moves = np.maximum(dynamics.typical_moves(0.0, maturity), _LEAST_MOVE)
    steps = moves * dynamics.sizes(dynamics.spot)
    vols = moves / math.sqrt(maturity) * dynamics.vol_units
    risks = np.nan_to_num(np.fmax(np.abs(values["delta"]) * steps, np.abs(values["vega"]) * vols))
    main = risks.argmax()
    at_risk = max(float(risks[main]), _LEAST_AT_RISK * abs(price))
    return {
        "delta": at_risk / steps[main],
        "gamma": at_risk / steps[main] ** 2,
        "vega": at_risk / vols[main],
        "correlation": at_risk / 2,
        "rho": at_risk * maturity / moves[main],
        "theta": at_risk / maturity / 2,
    }


@dataclass(frozen=True)
class Effort:
    """Errors are to be within ``rtol`` of each Greek's largest entry.

    Unless it insists, a Greek near 0 is judged by its natural size instead, and only a rough one
    gets more than the usual work.
    """

    rtol: float
    usual_work: float
    most_work: float
    insists: bool
    time_limit: float
    looseness: float = 1.0  # of the price, as a multiple of the usual tolerance

    @classmethod
    def insisting(cls, rtol: float, budget: Budget, time_limit: float) -> Self:
        return cls(rtol, budget.most_work, budget.most_work, True, time_limit)

    @classmethod
    def following(
        cls, price_rtol: float, price_work: float, most_work: float, time_limit: float
    ) -> Self:
        """In proportion to a price. ``most_work`` is for one of the usual tolerance."""
        looseness = min(max(price_rtol / _USUAL_PRICE_RTOL, 1.0), _MOST_LOOSENESS)
        usual_work = max(_N_PRICES * price_work, _LEAST_WORK)
        # Greeks get a smaller share of the looseness than of the saving, or few would be of use.
        rtol = USUAL_RTOL * math.sqrt(looseness)
        most_work = max(most_work / looseness**1.5, usual_work)
        return cls(rtol, usual_work, most_work, False, time_limit, looseness)

    @property
    def is_thrifty(self) -> bool:
        """Whether new fits are to be the cheapest that will do."""
        return self.looseness >= _THRIFTY_FROM or self.time_limit < _FEW_SECONDS

    @property
    def first_work(self) -> float:
        """The most for a first estimate, which the clock does not stop."""
        return min(self.most_work, _WORK_PER_SECOND * self.time_limit)

    def allowed(
        self, problem: Problem, price: float, values: Mapping[str, Array]
    ) -> dict[str, float]:
        """The largest error that will do, for each Greek."""
        sizes = {
            name: float(np.fmax.reduce(np.abs(x), None, initial=0)) for name, x in values.items()
        }
        if not self.insists:
            for name, natural in natural_sizes(problem, price, values).items():
                sizes[name] = max(sizes[name], _NEAR_ZERO * natural)
        return {name: self.rtol * size for name, size in sizes.items()}

    def growth(self, name: str, errors: Errors, allowed: float, usual: float, most: float) -> float:
        """How many times its sample so far a Greek should have, where it can afford so many."""
        # Noise that is lost in the other errors is not worth cutting.
        fixed = float(errors.fixed.max())
        room = math.sqrt(max(allowed**2 - fixed**2, 0.0)) if self.insists else allowed
        if errors.total.max() <= allowed:
            return 1.0
        excess = (float(errors.noise.max()) / (max(room, fixed / 2) or math.inf)) ** 2
        needed = excess / _ROUGH**2
        is_worthwhile = name in HEDGED or needed <= most
        return max(min(excess, usual), min(needed, most) if is_worthwhile else 1.0)

    def left(self, budget: Budget) -> tuple[float, float]:
        """What remains of the usual work and of the most, as far as the clock allows."""
        most = min(self.most_work - budget.work, budget.work_left)
        return min(self.usual_work - budget.work, most), most
