"""What one call may spend: threads, random numbers, time and work."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Separate random streams, so that bounds never reuse a number that a fit used.
STEP_BIAS, FIT, BOUNDS, GREEKS, SURFACE, PATHS, SCENARIOS = range(7)

# The work that a call may do, unless it has a longer time limit.
MOST_WORK = 60.0
# One unit of work: about what two cores do in a second.
OPERATIONS_PER_WORK = 6e10
# Freeing one block of this size tells glibc to keep smaller ones. Otherwise it hands each of our
# temporaries back to the system, and page faults take a third of a stepped model's time.
_KEPT_BYTES = 24 * 2**20
# A first fit ends by this share of the time limit. The bounds need the rest.
_FIT_SHARE = 0.6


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
        # For the progress bar: what is being done, the work it may end at, and whom to tell.
        self.status = ""
        self.forecast = 1.0
        self.report: Callable[[str, float], None] | None = None
        np.empty(_KEPT_BYTES, np.uint8)

    def restart(self) -> None:
        """With all of its time and its work again."""
        self.started, self.work = time.monotonic(), 0.0

    def stream(self, *key: int) -> np.random.Generator:
        """The generator for one purpose; equal keys give equal numbers."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    @property
    def seconds_left(self) -> float:
        return self.time_limit - (time.monotonic() - self.started)

    def is_late(self) -> bool:
        return self.seconds_left <= 0

    @property
    def seconds_to_fit(self) -> float:
        """Those left for the first lattice. A later one can be dropped, so it needs no plan."""
        if self.has_answer:
            return math.inf
        if self.work > self.most_work:
            return 0.0
        return _FIT_SHARE * self.time_limit - (time.monotonic() - self.started)

    @property
    def work_left(self) -> float:
        """Under a time limit, no more than fits in it at the pace so far."""
        elapsed = time.monotonic() - self.started
        by_clock = (self.time_limit - elapsed) * max(self.work, 1e-9) / max(elapsed, 1e-9)
        return min(self.most_work - self.work, by_clock)

    def spend(self, n_operations: float) -> None:
        """Count vectorised single-precision operations, and stop here if that is due and safe."""
        self.work += n_operations / OPERATIONS_PER_WORK
        if self.report is not None:
            # The bar never fills while there is work to do.
            self.report(self.status, self.work / max(self.forecast, 1.1 * self.work, 1e-9))
        if self.has_answer and self.is_late():
            raise OutOfTime
