"""A payoff of which nothing is known but its amounts."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Bermudan, CustomPayoff, European, Option
from ilattice.method.arrays import Mask
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.feature_spec import FEW_ASSETS, FeatureSpec, KernelSpec
from ilattice.method.problem.pilot import Pilot
from ilattice.method.problem.schedules import Schedule

# Up to this many assets, each price is a feature: without a known structure any may matter.
_MOST_OWN = 24
# On many assets only this many of the highest prices are features, and aggregates stand for the
# rest.
_N_SORTED = 3
# Spots within this factor of each other share one unit, so that sorting them means what it says.
_ALIKE = 1.5
# Multiples of the pilot's prices at which a strike no longer hides how a payoff grows.
_FAR_OUT = 16.0, 64.0
# A higher power of the prices would leave single precision.
_MOST_GROWTH = 3.0


class Payoff:
    """A `CustomPayoff`, or a call or a put on an underlying of the user's own.

    Every answer here is the one that is safe for any payoff. A subclass knows a structure, and so
    can give a sharper one.
    """

    # Whether it has no concave kink.
    is_convex = False
    # Whether it may jump, with the prices or with time.
    may_jump = True
    # Whether one shock alone moves it, where the model's steps are Gaussian.
    has_one_factor = False

    def __init__(self, option: Option) -> None:
        self.option = option
        self.never_negative = not isinstance(option.payoff, CustomPayoff)

    def exposure(self, spot: Array) -> Array | None:
        """The underlying's slope in each log price, if it has one slope."""
        return None

    def scale(self, spot: Array, pilot: Pilot) -> float:
        """The usual size of the amounts that are not 0."""
        sizes = np.abs(pilot.payoffs[pilot.payoffs != 0])
        return float(sizes.mean() if sizes.size else min(np.abs(spot).mean(), 1.0) or 1.0)

    def precision_at(self, level: float) -> float:
        """The size of the numbers that are rounded as a level near this one is worked out."""
        return abs(level)

    def feature_spec(self, dynamics: Dynamics, pilot: Pilot) -> FeatureSpec:
        """Prices and sorted prices, the payoff itself, and the usual aggregates."""
        spot = dynamics.spot
        d = len(spot)
        sizes = np.where(spot == 0, 1.0, np.abs(spot))
        if sizes.max() < _ALIKE * sizes.min():
            sizes = np.full(d, sizes.mean())
        kernel = KernelSpec(
            kind="rank",
            units=1 / sizes,
            own=d <= _MOST_OWN,
            logs=pilot.is_positive,
            n_sorted=d - 1 if d <= FEW_ASSETS else _N_SORTED,
        )
        return FeatureSpec(
            "custom",
            self.scale(spot, pilot),
            kernel,
            hidden=pilot.hidden_columns(),
            floor=0.0 if pilot.never_lost else -math.inf,
            aggregates=d > _N_SORTED,
            growth=self._growth(pilot.prices) if pilot.is_positive else 0.0,
        )

    def _growth(self, prices: Array) -> float:
        """The power of the prices at which the payoff grows, to the nearest half; 0 if bounded."""
        option = self.option
        try:
            with np.errstate(all="ignore"):
                near, far = (
                    np.abs(option.amounts(factor * prices, option.maturity)).mean()
                    for factor in _FAR_OUT
                )
        except Exception:  # the function need not be defined where no price will go
            return 0.0
        if not 0 < near < far < math.inf:
            return 0.0
        power = math.log(far / near) / math.log(_FAR_OUT[1] / _FAR_OUT[0])
        return min(round(2 * power) / 2, _MOST_GROWTH)

    def check_range(self, dynamics: Dynamics) -> None:
        """Refuse an underlying that is known to leave single precision."""

    def lead_factors(self, dynamics: Dynamics, start: float, end: float) -> Array:
        """Factors (d,) on the prices that put back what the level lost to carry in the period."""
        assert dynamics.market is not None
        return np.exp(dynamics.market.yield_integral(start, end))

    def growth_powers(self, spec: FeatureSpec) -> Array:
        """The power (d,) of each price at which the payoff grows, while the others stay."""
        return np.full(len(spec.kernel["units"]), spec.growth)

    def is_safer_as_put(self, dynamics: Dynamics) -> bool:
        """Whether it is a call with a long tail, and differs from a put by a known forward."""
        return False

    def legs(self) -> tuple[Mask, Mask] | None:
        """Which assets (d,) raise the payoff and which lower it, if that is known."""
        return None

    def worthwhile_times(self, schedule: Schedule, dynamics: Dynamics) -> tuple[float, ...] | None:
        """A few times, maturity last, if exercise at any other is provably worthless."""
        return None

    def exercised_on(self, times: tuple[float, ...]) -> Option:
        """The option with only these of its exercise times."""
        payoff = self.option.payoff
        if len(times) > 1:
            return Option(payoff, Bermudan(times))
        if not isinstance(payoff, CustomPayoff):
            payoff = replace(payoff, strike=self.option.strike_at(times[0]))
        return Option(payoff, European(times[0]))

    def price_limits(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> tuple[Array, Array]:
        """The least and the most that no-arbitrage allows at ``now``, in that time's currency.

        ``prices`` has shape (n, d), and each limit (n,). ``times`` are the turning times.
        """
        least = 0.0 if self.never_negative else -math.inf
        return np.full(len(prices), least), np.full(len(prices), math.inf)
