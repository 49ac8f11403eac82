"""How a value goes back one step: what is fitted on each date's grid, and what is kept of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.fitting.sizes import Difficulty, FitSizes
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dates import Date
from ilattice.method.problem.features import FeatureValues
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grid

# A price under this share of the scale is not fitted any more finely for being smaller.
_LEAST_PRICE = 1e-4
# Errors add in squares over the dates. Counting a few more keeps a short lattice from being sloppy.
_SPARE_DATES = 4


class Slot(NamedTuple):
    """The place of one fit among a date's."""

    anchor: int = 0
    right: int = 0


class Targets(NamedTuple):
    """What to fit at each point of a grid, and how closely."""

    values: Array
    weights: Array
    goal: float  # the root mean square error to aim for
    noise: float = 0.0  # of the values themselves
    n_descendants: int = 0


class TargetSource(ABC):
    """The targets of one backward pass."""

    # Whether the payoff at maturity is fitted too.
    fits_maturity: ClassVar[bool]
    # Whether targets may come from a date beyond the next, with the bounds still true.
    can_skip: ClassVar[bool]
    difficulty: ClassVar[Difficulty]

    def __init__(
        self, descendants: Descendants, sizes: FitSizes, n_dates: int, rng: np.random.Generator
    ) -> None:
        self._descendants = descendants
        self.sizes = sizes
        self._n_dates = n_dates
        self._rng = rng
        self._price_size = 0.0

    @abstractmethod
    def targets(
        self,
        grid: Grid,
        seen: FeatureValues,
        date: Date,
        later: FittedDate | None,
        last_error: float | None,
    ) -> dict[Slot, Targets]:
        """``last_error`` is the validation error of the latest date, if there has been one."""

    @abstractmethod
    def fitted(
        self,
        date: Date,
        later: FittedDate | None,
        mixtures: dict[Slot, Mixture],
        shares: dict[Slot, Array],
    ) -> FittedDate:
        """The date, with mixtures that were fitted to these targets over their envelopes."""

    def step_only_to(self, times: Sequence[float]) -> None:
        """Let an inexact model take long steps past the dates that will not be fitted."""
        dynamics = self._descendants.dynamics
        coarse = dynamics.with_steps(times, dynamics.max_step)
        self._descendants = replace(self._descendants, dynamics=coarse)

    def borrowed(self, date: Date, later: FittedDate) -> FittedDate:
        """The date with the later one's fit. Any function leaves the bounds true, if wide."""
        return FittedDate(*date.own_fields(), later.fits, later.smoothed_value, later.extent)

    def _share_of_price(self, payoff: Array, values: Array, weights: Array) -> float:
        """The option's size, as far as the grids have shown it, shared out among the dates."""
        size = float(np.mean(weights * np.abs(np.maximum(values, payoff))))
        return max(self._price_size, size, _LEAST_PRICE) / math.sqrt(self._n_dates + _SPARE_DATES)

    def _goal(self, payoff: Array, values: Array, weights: Array) -> float:
        """The error to aim for at one date."""
        share = self._share_of_price(payoff, values, weights)
        self._price_size = share * math.sqrt(self._n_dates + _SPARE_DATES)
        return self.sizes.accuracy * share

    def _within_spec(self, low: float, high: float) -> tuple[float, float]:
        spec = self._descendants.features.spec
        return max(low, spec.floor), min(high, spec.cap)
