"""Payoffs on normal prices, which have no natural zero.

So their features are measured from origins near today's spots, with no logs, and their scale comes
from how far the prices move. Shifting the spots and the strike together then changes nothing.
"""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.contracts import Call, Contract, CustomPayoff, Form, Note, Option, Put, Underlying
from ilattice.contracts.underlyings import form_of
from ilattice.method.problem.dynamics import Dynamics, LogReturns, are_alike
from ilattice.method.problem.feature_spec import FeatureSpec, KernelSpec
from ilattice.method.problem.normal import LEAST_SHARE, SIZE_IN_DEVIATIONS
from ilattice.method.problem.payoffs.basket import BasketPayoff
from ilattice.method.problem.payoffs.listed import HINGE_WIDTH, SLACK, ListedPayoff
from ilattice.method.problem.payoffs.payoff import Payoff
from ilattice.method.problem.payoffs.rank import RankPayoff
from ilattice.method.problem.pilot import Pilot
from ilattice.method.problem.schedules import Schedule
from ilattice.models import Bachelier

# Double precision rounds a price about as much as single precision does this share of it.
_RESOLUTION = 1e-8


def check_any_sign(contract: Contract, model: Bachelier) -> None:
    """Refuse a contract that has no meaning on these prices."""
    if isinstance(contract, Note):
        on: Underlying | None = contract.on
        if model.spot.min() <= 0:
            raise ValueError(
                f"spot={checks.show(model.spot)} is not all above 0, so a Note's level, made of "
                "each price over its initial one, has no meaning; write the contract as an Option"
            )
    else:
        on = None if isinstance(contract.payoff, CustomPayoff) else contract.payoff.on
    form = None if on is None else form_of(on, model.n_assets)
    if form is not None and form.kind == "product":
        raise ValueError(
            f"on={checks.show(on)} needs positive prices, and Bachelier's take any sign; "
            "use Basket, or BlackScholes with dividend_yield=rate for lognormal futures"
        )


class NormalCustom(Payoff):
    """A `CustomPayoff`, or a call or a put on an underlying of the user's own."""

    def precision_at(self, level: float) -> float:
        return _RESOLUTION * abs(level)

    def feature_spec(self, dynamics: Dynamics, pilot: Pilot) -> FeatureSpec:
        spec = super().feature_spec(dynamics, pilot)
        origins = dynamics.spot
        sizes = dynamics.sizes(origins)
        if np.ptp(origins) < sizes.max():  # they may cross, so sorting must mean what it says
            origins = np.full(len(origins), origins.mean())
            sizes = np.full(len(sizes), sizes.mean())
        kernel = spec.kernel.copy()
        kernel["units"] = 1 / sizes
        return replace(spec, kernel=kernel, origins=origins)


class NormalListed(ListedPayoff):
    """A call or a put on a sum or a rank."""

    def __init__(self, option: Option, payoff: Call | Put, form: Form, model: Bachelier) -> None:
        super().__init__(option, payoff, form)
        self._model = model
        self._level = float(form.level(model.spot[None])[0])
        self._scale = max(
            SIZE_IN_DEVIATIONS * self._deviation(self._covariance(0.0)),
            float(np.abs(np.subtract(payoff.strike, self._level)).min()),
            _RESOLUTION * float(np.abs(form.weights * model.spot).max()),
        )
        self._scale = self._scale or 1.0

    def _covariance(self, start: float) -> Array:
        """That (d, d) of the weighted prices at maturity, as seen from ``start``."""
        weights = self.form.weights
        return self._model.covariance(start, self.option.maturity) * np.outer(weights, weights)

    @abstractmethod
    def _deviation(self, covariance: Array) -> float:
        """About how far the level moves, given the covariance of the weighted prices."""

    @abstractmethod
    def _most_deviation(self, covariance: Array) -> float:
        """The root mean square of a submartingale from 0 that the level's move never exceeds."""

    @abstractmethod
    def _axes(self) -> tuple[KernelSpec, Array]:
        """The kernel's features, and the origins (d,) of the prices."""

    def scale(self, spot: Array, pilot: Pilot) -> float:
        """A few standard deviations of the level, unless the strike is further away."""
        return self._scale

    def precision_at(self, level: float) -> float:
        return self._scale + abs(level - self._level)

    def feature_spec(self, dynamics: Dynamics, pilot: Pilot) -> FeatureSpec:
        """There is no envelope: the value grows as a line does, which a mixture has in it."""
        kernel, origins = self._axes()
        kernel["logs"] = False
        kernel["hinged"] = True
        width = HINGE_WIDTH * self._deviation(self._covariance(0.0)) / self._scale
        return FeatureSpec(
            "listed", self._scale, kernel, floor=0.0, hinge_width=width, origins=origins
        )

    def worthwhile_times(self, schedule: Schedule, dynamics: Dynamics) -> tuple[float, ...] | None:
        """A convex payoff on martingales gains by waiting, unless discounts or strikes worsen."""
        if not self.is_convex or len(schedule.times) == 1:
            return None
        end = schedule.maturity
        for time in schedule.turning_times(0.0, dynamics.curve_knots()):
            strike_rise = self.option.strike_at(end) - self.option.strike_at(time)
            if self.sign * strike_rise > 0 or dynamics.discount(time) > dynamics.discount(end):
                return None
        return (end,)

    def _most_worth(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> Array:
        """The payoff at the best strike, and all that the level may gain, at the best discount."""
        best_strike = min(self.sign * self.option.strike_at(time) for time in times)
        gains = self.sign * self.form.level(prices) - best_strike
        gains += SLACK * (np.abs(prices) @ np.abs(self.form.weights))
        discount = max(map(dynamics.discount, times)) / dynamics.discount(now)
        return discount * (gains.clip(0, None) + self._most_deviation(self._covariance(now)))


class NormalBasket(NormalListed, BasketPayoff):
    """A sum of normal prices is one normal price, so it is the only feature."""

    has_one_factor = True

    def _deviation(self, covariance: Array) -> float:
        legs = math.sqrt(covariance.trace())
        return max(math.sqrt(max(covariance.sum(), 0.0)), LEAST_SHARE * legs)

    def _most_deviation(self, covariance: Array) -> float:
        return self._deviation(covariance)

    def _axes(self) -> tuple[KernelSpec, Array]:
        weights = self.form.weights
        signs = np.where(weights < 0, -1.0, 1.0)
        kernel = KernelSpec(kind="sum", units=np.abs(weights) / self._scale, rows=signs[None])
        return kernel, self._model.spot


class NormalRank(NormalListed, RankPayoff):
    """The weighted prices, over the scale, have the features that lognormal ones' logs do."""

    def _deviation(self, covariance: Array) -> float:
        return math.sqrt(covariance.diagonal().mean())

    def _most_deviation(self, covariance: Array) -> float:
        """No rank moves further than the vector of the prices does."""
        return math.sqrt(covariance.trace())

    def _axes(self) -> tuple[KernelSpec, Array]:
        spot = self._model.spot
        covariance = self._covariance(0.0) / self._scale**2
        early = self.form.weights * self._model.deviations(0.0, self.option.maturity / math.e)
        is_symmetric = are_alike(covariance, early / self._scale)
        # This mean leaves the exponentials with no drift, as the prices have none.
        returns = LogReturns(-covariance.diagonal() / 2, covariance, False, is_symmetric)
        # Today's level is then 1. At 0 the sort would lose the index in a still price's last bits.
        origins = (self._level - self._scale) / self.form.weights
        return self._kernel_spec(spot, self._scale, returns), origins
