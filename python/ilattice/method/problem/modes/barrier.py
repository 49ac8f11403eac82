"""The modes of an option that a barrier knocks in or out."""

import math
from collections.abc import Callable

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Barrier, Option
from ilattice.contracts.barrier import watch_times
from ilattice.method.problem.modes.modes import (
    ENDED,
    LIVE,
    N_ZONES,
    Modes,
    Observation,
    Statuses,
    at_or_above,
    at_or_under,
)


class _BarrierModes(Modes):
    """``size`` is that of the numbers which are rounded in a level near the barrier."""

    n_statuses = 3

    def __init__(self, contract: Option, barrier: Barrier, size: float) -> None:
        super().__init__(contract, Option(contract.payoff, contract.exercise), contract.n_rights)
        dates = contract.exercise.times
        self.observed_times = watch_times(barrier.watch or dates, dates)
        self._is_observed = set(self.observed_times).__contains__
        self._barrier = barrier
        self._size = size

    def _on_hit(self, before: int, after: int) -> Observation:
        barrier = self._barrier
        threshold = (at_or_above if barrier.is_up else at_or_under)(barrier.level, self._size)
        statuses = np.arange(self.n_statuses).repeat(N_ZONES).reshape(-1, N_ZONES)
        statuses[before, int(barrier.is_up)] = after
        thresholds = np.array([threshold, math.inf, math.inf])
        return Observation(thresholds, np.zeros(statuses.shape), statuses)

    def limits(
        self, least: Array, most: Array, discount: Callable[[float], float]
    ) -> tuple[Array, Array]:
        return super().limits(np.zeros(len(least)), most, discount)


class KnockOut(_BarrierModes):
    """An American's holder sees a hit coming, and can exercise a moment before it."""

    _LAST_CHANCE = 2

    def __init__(self, contract: Option, barrier: Barrier, size: float) -> None:
        super().__init__(contract, barrier, size)
        exercise = contract.exercise
        self._opens = exercise.times[0] if exercise.continuous else math.inf
        self.is_unbounded = not barrier.is_up
        self._unseen = self._on_hit(LIVE, ENDED)
        self._foreseen = self._on_hit(LIVE, self._LAST_CHANCE)

    def observation(self, time: float) -> Observation | None:
        if not self._is_observed(time):
            return None
        return self._foreseen if time > self._opens else self._unseen

    def _offers(self, time: float) -> Array:
        return np.array([[-math.inf, 0.0, 0.0], [0.0, 1.0, 1.0]])

    def waiting(self, statuses: Statuses) -> Statuses:
        return np.array([ENDED, LIVE, ENDED]).take(statuses)


class KnockIn(_BarrierModes):
    _DORMANT = 2
    first_status = _DORMANT

    def __init__(self, contract: Option, barrier: Barrier, size: float) -> None:
        super().__init__(contract, barrier, size)
        self._observation = self._on_hit(self._DORMANT, LIVE)

    @property
    def loses_nothing_by_waiting(self) -> bool:
        return self.n_rights == 1

    def observation(self, time: float) -> Observation | None:
        return self._observation if self._is_observed(time) else None

    def _offers(self, time: float) -> Array:
        return np.array([[-math.inf, 0.0, -math.inf], [0.0, 1.0, 0.0]])

    def anchors(self, time: float) -> list[int]:
        may_still_hit = time < self.observed_times[-1]
        return [self._DORMANT if may_still_hit else ENDED, LIVE]

    def status(self, time: float, knocked_in: bool | None, missed_coupons: int | None) -> int:
        dormant = super().status(time, None, missed_coupons)
        return LIVE if knocked_in else dormant
