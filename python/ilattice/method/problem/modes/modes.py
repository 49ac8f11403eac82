"""The modes of a contract. An option that can be exercised once is the simplest case.

A mode is a status, which the path alone decides, and the number of rights that are left, which
the choices do. On a date, an observation of the level may pay cash and change the status; then one
right may be used. Amounts here are in the currency of their date, and go to the side that chooses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Contract, CustomPayoff, Option
from ilattice.method.arrays import Indices, Mask
from ilattice.method.memo import remembered

ENDED, LIVE = 0, 1
N_ZONES = 4
# A level this near to a threshold, relatively, is at it. The kernels work in single precision.
_AT = 3e-7

Statuses = Indices | int


def at_or_above(level: float, size: float | None = None) -> float:
    """The threshold that just those levels are above. They round as ``size`` does, or ``level``."""
    return level - _AT * (size or abs(level)) - 1e-30


def at_or_under(level: float, size: float | None = None) -> float:
    """The threshold that just those levels are not above."""
    return level + _AT * (size or abs(level))


class Observation(NamedTuple):
    """A level's zone is the number of ``thresholds`` under it. The tables are by status, zone."""

    thresholds: Array
    cash: Array
    statuses: Indices

    def zones(self, levels: Array) -> Indices:
        return np.searchsorted(self.thresholds, levels)


class Mode(NamedTuple):
    status: int
    n_rights: int


class Modes:
    """An option with no barrier. ``option`` is it with one right, and gives the fit its features.

    A subclass has observations, and more statuses.
    """

    # Values are the holder's times this.
    side = 1.0
    # Whether the value is large beside its spread, so that plain paths soon tell it to 0.1%.
    is_mostly_certain = False
    # Whether a payoff that grows with the prices is paid however high they go.
    is_unbounded = True
    n_statuses = 2
    # Before any observation of today.
    first_status = LIVE
    observed_times: tuple[float, ...] = ()

    def __init__(self, contract: Contract, option: Option, n_rights: int) -> None:
        self.contract = contract
        self.option = option
        self.n_rights = min(n_rights, len(option.exercise.times))  # no more can be used
        self.offers = remembered(self._offers_on)
        self.blend = remembered(self._blend)

    @property
    def is_plain(self) -> bool:
        """Whether the contract is just its ``option``."""
        return self.n_rights == 1 and not self.observed_times

    @property
    def loses_nothing_by_waiting(self) -> bool:
        """Whether a proof that the ``option`` should not be exercised holds for it too."""
        return self.is_plain

    # On a date

    def observation(self, time: float) -> Observation | None:
        return None

    def observe(self, prices: Array, time: float, statuses: Statuses) -> tuple[Array, Statuses]:
        """The cash that is paid at these prices (n, d), and the statuses (..., n) after it."""
        observation = self.observation(time)
        if observation is None:
            return np.zeros(1), statuses
        cells = N_ZONES * statuses + observation.zones(self._levels(prices, time))
        return observation.cash.take(cells), observation.statuses.take(cells)

    def _levels(self, prices: Array, time: float) -> Array:
        assert not isinstance(self.option.payoff, CustomPayoff)
        return self.option.payoff.level(prices, time)

    def distance(self, spot: Array, time: float) -> float:
        """From the level at prices (d,) to the nearest threshold of that time."""
        observation = self.observation(time)
        if observation is None:
            return math.inf
        return float(np.abs(observation.thresholds - self._levels(spot[None], time)).min())

    def _offers(self, time: float) -> Array:
        """Rows (2, n_statuses): a right pays the first, plus the second times the option's payoff.

        Minus infinity is no right.
        """
        return np.array([[-math.inf, 0.0], [0.0, 1.0]])

    def _offers_on(self, time: float) -> Array:
        offers = self._offers(time)
        # At maturity there is no waiting, so having no right is being paid nothing.
        return np.where(np.isinf(offers), 0.0, offers) if time == self.option.maturity else offers

    def paid(self, amounts: Array, time: float, statuses: Statuses, unit: float = 1.0) -> Array:
        """What using a right pays, given the option's ``amounts``; both are times ``unit``."""
        fixed, share = self.offers(time).take(statuses, axis=1)
        return unit * fixed + share * amounts

    def waiting(self, statuses: Statuses) -> Statuses:
        """The statuses in which a date is left."""
        return statuses

    # What is fitted

    def anchors(self, time: float) -> list[int]:
        """The statuses whose continuation is fitted. There are equally many on every date."""
        return [LIVE]

    def _blend(self, time: float) -> Array:
        """The weights (n_statuses, n_anchors) that make each status's continuation from those."""
        blend = np.equal.outer(np.arange(self.n_statuses), self.anchors(time)).astype(float)
        blend[ENDED] = 0.0
        return blend

    def is_possible(self, prices: Array, time: float, status: int) -> Mask:
        """Whether that time's observation can leave the contract in a status, at each point."""
        observation = self.observation(time)
        if observation is None:
            return np.ones(len(prices), dtype=bool)
        leads_there = (observation.statuses == status).any(axis=0)
        return leads_there[observation.zones(self._levels(prices, time))]

    # Questions from outside

    def limits(
        self, least: Array, most: Array, discount: Callable[[float], float]
    ) -> tuple[Array, Array]:
        """What no-arbitrage allows in any mode, given what it allows the ``option``."""
        return least, most * self.n_rights

    def status(self, time: float, knocked_in: bool | None, missed_coupons: int | None) -> int:
        """The one that a user means, just before ``time``. None is as the contract stands today."""
        for name, value in (("knocked_in", knocked_in), ("missed_coupons", missed_coupons)):
            if value is not None:
                raise ValueError(f"{name}={value} is no mode of {self.contract!r}; leave it out")
        return self.first_status
