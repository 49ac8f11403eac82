"""When the holder may exercise: on listed dates, or at any moment in a window."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.compile.clock import Clock
from ilattice.compile.dates import Date
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.dynamics.meshes import subdivide
from ilattice.contracts.exercise import MOMENT

# Each required time starts a run of dates, so with more than this a window needs a halving less.
MANY_REQUIRED = 8
# The pilot looks at the payoff on this many dates.
_N_PILOT_TIMES = 4
# A window with no halvings has this many steps.
_N_COARSEST_STEPS = 4
# A price that forgets a shock within a step gives a fresh chance at each date, and the increments
# then tell nothing. So each decay by a factor of e adds an even step, once there are the first of
# these and up to the second. More would leave no time for a first answer.
_LEAST_DECAYS, _MOST_DECAYS = 0.05, 64
# A gap between required times takes one more step for a share of a step above this.
_ROUND_UP_FROM = 0.25
# Where the curves are a user's own, a window is scanned at this many times.
_N_SCANNED = 65
# A fit every step or so of an inexact model keeps the descendants in few dimensions, where they are
# quiet; but no more than about this many such fits are added.
_STEPS_PER_FIT = 1.5
_MOST_ADDED_DATES = 64


class Schedule(ABC):
    """``times`` are the exercise dates, or the two ends of the window."""

    most_halvings = 0

    def __init__(self, times: tuple[float, ...]) -> None:
        self.times = times
        self.opens = times[0]
        self.maturity = times[-1]

    @property
    @abstractmethod
    def window(self) -> tuple[float, float]:
        """The period in which any moment can be the best one; empty for listed dates."""

    @property
    @abstractmethod
    def most_dates(self) -> int:
        """About the most dates that a lattice will have."""

    @property
    def longest_wait(self) -> float:
        """For a chance to exercise."""
        return float(np.diff(self.times, prepend=0.0).max())

    @abstractmethod
    def allows(self, time: float) -> bool:
        """Whether the holder may exercise then."""

    @abstractmethod
    def pilot_times(self) -> list[float]:
        """A few exercise times, maturity last."""

    @abstractmethod
    def turning_times(self, earliest: float, knots: Sequence[float] | None) -> list[float]:
        """The exercise times from ``earliest`` on at which a curve with these knots can peak."""

    @abstractmethod
    def _exercise_times(self, n_halvings: int, required: Array) -> Array:
        """Those of a lattice, given the times at which it must have a date."""

    def dates(self, n_halvings: int, required: Array, max_step: float) -> list[Date]:
        """The dates of exercise, the required ones, and those that an inexact model needs."""
        times = self._exercise_times(n_halvings, required)
        allowed = set(times.tolist())
        if math.isfinite(max_step):
            longest = max(_STEPS_PER_FIT * max_step, self.maturity / _MOST_ADDED_DATES)
            required = np.union1d(required, subdivide(self._fixed_times(times), longest))
        every = np.union1d(times, required).tolist()
        return [Date(time, time in allowed) for time in every if time > 0]

    def dividend_times(self, before: Array, after: Array) -> Array:
        """The dates that dividends need, where the holder would act just before or just after."""
        return np.zeros(0)

    def _fixed_times(self, times: Array) -> Array:
        """The exercise times whose gaps no halving will shorten."""
        return times


class ListedDates(Schedule):
    """A European or a Bermudan."""

    @property
    def window(self) -> tuple[float, float]:
        return self.maturity, self.maturity

    @property
    def most_dates(self) -> int:
        return len(self.times)

    def allows(self, time: float) -> bool:
        return time in self.times

    def pilot_times(self) -> list[float]:
        chosen = np.linspace(len(self.times) - 1, 0, _N_PILOT_TIMES).round().astype(int)
        return [self.times[i] for i in np.unique(chosen)]

    def turning_times(self, earliest: float, knots: Sequence[float] | None) -> list[float]:
        return [time for time in self.times if time >= earliest]

    def _exercise_times(self, n_halvings: int, required: Array) -> Array:
        return np.array(self.times)


def window_pilot_times(opens: float, closes: float) -> list[float]:
    return np.unique(np.linspace(opens, closes, _N_PILOT_TIMES)).tolist()


class Window(Schedule):
    """An American, as the limit of Bermudans. Each halving puts a date in every gap."""

    most_halvings = 8

    def __init__(self, times: tuple[float, ...], dynamics: Dynamics) -> None:
        super().__init__(times)
        self._clock = cache(partial(Clock, dynamics))
        n_decays = dynamics.mean_reversion() * (self.maturity - self.opens)
        self._n_even = min(n_decays, _MOST_DECAYS) * (n_decays > _LEAST_DECAYS)

    @property
    def window(self) -> tuple[float, float]:
        return self.opens, self.maturity

    @property
    def most_dates(self) -> int:
        return _N_COARSEST_STEPS * 2**self.most_halvings

    @property
    def longest_wait(self) -> float:
        return self.opens

    def allows(self, time: float) -> bool:
        return time >= self.opens

    def pilot_times(self) -> list[float]:
        return window_pilot_times(self.opens, self.maturity)

    def turning_times(self, earliest: float, knots: Sequence[float] | None) -> list[float]:
        start = max(self.opens, earliest)
        if knots is None:
            return np.linspace(start, self.maturity, _N_SCANNED).tolist()
        inside = [time for time in knots if start < time < self.maturity]
        return sorted({start, *inside, self.maturity})

    def _exercise_times(self, n_halvings: int, required: Array) -> Array:
        edges = np.union1d(self.times, required[required > self.opens])
        pieces = [edges]
        shares = np.diff(self._clock(*self.window).places(edges))
        for (start, end), share in zip(pairwise(edges.tolist()), shares, strict=True):
            if end - start > 2 * MOMENT * self.maturity:
                n_steps = max(math.ceil(_N_COARSEST_STEPS * share - _ROUND_UP_FROM), 1)
                n_even = math.ceil(self._n_even * (end - start) / (self.maturity - self.opens))
                # The boundary or the prices may jump at a required time, so it is like today.
                inner = self._clock(start, end).inner_times(n_steps, n_even, n_halvings)
                pieces.append(inner[(inner > start) & (inner < end)])
        return np.unique(np.concatenate(pieces))

    def dividend_times(self, before: Array, after: Array) -> Array:
        moments = after[after >= self.opens] + MOMENT * self.maturity
        return np.union1d(before[before >= self.opens], moments[moments < self.maturity])

    def _fixed_times(self, times: Array) -> Array:
        return times[:1]
