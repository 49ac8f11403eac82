"""`Heston`, and what it shares with `LocalVol`: steps that are not exact."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices
from ilattice.compile.dynamics.base import Dynamics, turned
from ilattice.compile.dynamics.moves import step_tables
from ilattice.compile.memo import remembered
from ilattice.models import Heston, LocalVol
from ilattice.models.market import Market
from ilcore.transitions import SquareRootTransition, Transition

# Numbers in the moves that are kept for the next pass over the dates.
_MOST_KEPT = 2**24
# A month and a few days, so that a month between a note's dates is one step.
LONGEST_WITH_STOPS = 0.09


class Diffusion(Dynamics, ABC):
    """``exposure`` (d,) is the underlying's slope in the log prices, or None if it has no one."""

    model: Heston | LocalVol
    passes_events = True

    def __init__(
        self, model: Heston | LocalVol, observed: Sequence[float], exposure: Array | None
    ) -> None:
        super().__init__(model, observed)
        self.has_leading_shock = exposure is not None
        self.has_even_shocks = exposure is None and model.n_shocks == model.n_assets
        self._exposure = np.zeros(self.n_assets)  # which turns nothing
        if exposure is not None:
            self._exposure = exposure * np.sqrt(self.variances(self.today(1), 0.0)[0])
        self._n_moves_kept = max(_MOST_KEPT // (self.n_assets * (64 + self.n_assets)), 2)

    @property
    def market(self) -> Market:
        return self.model

    @abstractmethod
    def variances(self, states: Array, time: float) -> Array:
        """As in the base class, but always known."""

    def after_dividends(self, states: Array, time: float) -> Array:
        if time not in self.model.event_times:
            return states
        prices, rest = np.hsplit(states, [self.n_assets])
        return np.hstack([self.model.after_dividends(prices, time), rest])

    def _between_stops(self, ends: Sequence[float]) -> tuple[Array, Indices]:
        """The ``lengths`` and the ``edges`` of a kernel's move, whose steps have those ends."""
        stops = np.union1d(ends, self.observed_in(ends[0], ends[-1]))
        return np.diff(stops), np.searchsorted(stops, ends)

    def lowest_vols(self) -> Array:
        return np.sqrt(self.variances(self.today(1), 0.0)[0])

    def typical_moves(self, start: float, end: float) -> Array:
        variances = self.variances(self.today(1), (start + end) / 2)[0]
        if (terms := self.mean_variances(end)) is not None:
            variances = terms[0] + terms[1] * variances
        return np.sqrt(variances * (end - start))


class SquareRootVariance(Diffusion):
    model: Heston
    kernel_cost = 130.0
    calls_python = False
    longest_with_stops = LONGEST_WITH_STOPS

    def __init__(self, model: Heston, observed: Sequence[float], exposure: Array | None) -> None:
        super().__init__(model, observed, exposure)
        self._moves = remembered(self._move, self._n_moves_kept)

    @property
    def has_smooth_law(self) -> bool:
        return True

    def variances(self, states: Array, time: float) -> Array:
        return states[:, self.n_assets :]

    def columns(self, states: Array, time: float, hidden: Sequence[int]) -> Array:
        return states

    def mean_variances(self, horizon: float) -> Array:
        decays = np.full(self.n_assets, self.model.mean_reversion * horizon).clip(1e-9, None)
        kept = -np.expm1(-decays) / decays
        return np.array([self.model.long_variance * (1 - kept), kept])

    def log_moment(self, powers: Array, time: float) -> float:
        return float(self.model.log_moments(powers, time).max()) if powers.any() else 0.0

    def with_vol(self, asset: int, shift: float) -> tuple[Heston, Array]:
        """Only today's vol is shifted, and not the one that it reverts to."""
        state = self.start.copy()
        column = self.n_assets + asset
        state[column] = (math.sqrt(state[column]) + shift) ** 2
        return self.model, state

    def cost(self, start: float, end: float) -> float:
        return 500.0 * (self.n_dims(start, end) + 1)

    def kernel_transition(self, start: float, end: float) -> Transition:
        return self._moves(tuple(self.step_ends(start, end)))

    def _move(self, ends: tuple[float, ...]) -> Transition:
        lengths, edges = self._between_stops(ends)
        coefficients = [self.model.coefficients(end - start) for start, end in pairwise(ends)]
        carry, dividends = step_tables(self.model, ends)
        factors = (self.model.step_factor(start, end) for start, end in pairwise(ends))
        loadings = [turned(factor.astype(float), self._exposure) for factor in factors]
        return SquareRootTransition(lengths, loadings, carry, coefficients, dividends, edges)
