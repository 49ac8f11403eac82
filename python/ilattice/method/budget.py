"""What one call may spend: threads, random numbers, time and work."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Separate random streams, so that bounds never reuse a number that a fit used.
STEP_BIAS, FIT, BOUNDS, GREEKS, SURFACE, ENDINGS = range(6)

# The work that a call may do, unless it has a longer time limit.
MOST_WORK = 60.0
# One unit of work: about what two cores do in a second.
OPERATIONS_PER_WORK = 6e10
# Freeing one block of this size tells glibc to keep smaller ones. Otherwise it hands each of our
# temporaries back to the system, and page faults take a third of a stepped model's time.
_KEPT_BYTES = 24 * 2**20
# A first fit plans on this share of the time limit. The bounds need the rest.
_FIT_SHARE = 0.5
# It is cut short only at this share: with no slack, a plan that is a little off loses early dates.
_MOST_FIT_SHARE = 0.6
# Where the bounds need more than the rest, those shares shrink, but only to this part of them.
_LEAST_FIT_PART = 0.4
# Being this many seconds late does less harm than the fit that would avoid it.
_GRACE = 0.1
# After this share of the time limit, a first answer comes from fewer paths than usual.
_PRESSED = 0.3


class OutOfTime(Exception):
    """The time limit passed during work that can be dropped."""


@dataclass(frozen=True)
class Tolerance:
    """The widest interval that will do."""

    rtol: float
    atol: float  # as a share of the scale

    def at(self, price: float) -> float:
        return self.rtol * abs(price) + self.atol


class Budget:
    """One call's resources.

    Decisions rest on ``work``, a count of operations. Unlike the clock, it is the same on every
    run, so a seed gives the same bits on any number of threads.
    """

    def __init__(self, n_threads: int, seed: int = 0, time_limit: float | None = None) -> None:
        self.n_threads = n_threads
        self.seed = seed
        self.time_limit = math.inf if time_limit is None else time_limit
        self.started = time.monotonic()
        self.work = 0.0
        self.most_work = max(MOST_WORK, time_limit or 0.0)
        self.has_answer = False  # once it has, other work can be dropped
        self.set_aside = 0.0  # operations that the first bounds will need at the least
        # For the progress bar: what is being done, the work it may end at, and whom to tell.
        self.status = ""
        self.forecast = 1.0
        self.report: Callable[[str, float], None] | None = None
        np.empty(_KEPT_BYTES, np.uint8)

    def stream(self, *key: int) -> np.random.Generator:
        """The generator for one purpose; equal keys give equal numbers."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def is_late(self, share: float = 1.0) -> bool:
        """Whether that share of the time limit has passed."""
        return time.monotonic() - self.started >= share * self.time_limit

    @property
    def _fit_part(self) -> float:
        """How much of its usual time a first fit may have."""
        seconds = self.set_aside / OPERATIONS_PER_WORK - _GRACE
        share_left = 1 - seconds / self.time_limit
        return min(max(share_left / _MOST_FIT_SHARE, _LEAST_FIT_PART), 1.0)

    @property
    def is_late_to_fit(self) -> bool:
        return self.is_late(_FIT_SHARE)

    def can_hold(self, n_operations: float) -> bool:
        """Whether the whole time limit is enough for them."""
        return n_operations / OPERATIONS_PER_WORK < self.time_limit + _GRACE

    def can_afford(self, seconds: float) -> bool:
        """Whether a first fit that needs this much longer would end in time."""
        needed = time.monotonic() - self.started + seconds
        return self.has_answer or needed < self._fit_part * _FIT_SHARE * self.time_limit

    @property
    def must_hurry(self) -> bool:
        """Whether a first fit has to be cut short, to leave time for any answer at all."""
        is_over = self.is_late(self._fit_part * _MOST_FIT_SHARE) or self.work > self.most_work
        return is_over and not self.has_answer

    @property
    def is_pressed(self) -> bool:
        """Whether time is short for the paths of a first answer."""
        is_short = self.must_hurry or self.is_late(_PRESSED) or self._fit_part < 1
        return is_short and not self.has_answer

    @property
    def work_left(self) -> float:
        """Under a time limit, no more than fits in it at the pace so far."""
        elapsed = time.monotonic() - self.started
        by_clock = (self.time_limit - elapsed) * max(self.work, 1e-9) / max(elapsed, 1e-9)
        return min(self.most_work - self.work, by_clock)

    def has_time_for(self, n_operations: float) -> bool:
        return n_operations / OPERATIONS_PER_WORK < self.work_left

    def spend(self, n_operations: float) -> None:
        """Count vectorised single-precision operations, and stop here if that is due and safe."""
        self.work += n_operations / OPERATIONS_PER_WORK
        if self.report is not None:
            # The bar never fills while there is work to do.
            self.report(self.status, self.work / max(self.forecast, 1.1 * self.work, 1e-9))
        if self.has_answer and self.is_late():
            raise OutOfTime
