"""What one call may spend: threads, random numbers, time and work."""

import math
import time
from collections.abc import Callable

import numpy as np

# Separate random streams, so that bounds never reuse a number that a fit used.
PILOT, FIT, BOUNDS, GREEKS, SURFACE = range(5)


# The work that a call may do, unless it has a longer time limit.
MOST_WORK = 60.0


class OutOfTime(Exception):
    """The time limit passed during work that can be dropped."""


class Run:
    """One call's resources.

    Decisions rest on ``work``, a count of operations scaled to about a second of two cores. Unlike
    the clock, it is the same on every run, so a seed gives the same bits on any number of threads.
    """

    def __init__(
        self,
        n_threads: int,
        seed: int = 0,
        time_limit: float | None = None,
    ) -> None:
        self.n_threads, self.seed, self.work = n_threads, seed, 0.0
        self.started = time.monotonic()
        # Freeing one large block tells glibc to keep smaller ones. Otherwise it hands each of our
        # temporaries back to the system, and page faults take a third of a stepped model's time.
        np.empty(24 * 2**20, np.uint8)
        self.time_limit = math.inf if time_limit is None else time_limit
        self.most_work = max(MOST_WORK, time_limit or 0.0)
        self.can_abandon = False
        self.status, self.forecast = "", 1.0  # what is being done, and the work it may end at
        self.report: Callable[[str, float], None] | None = None

    def stream(self, *key: int) -> np.random.Generator:
        """The generator for one purpose; equal keys give equal numbers."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def is_late(self, share: float = 1.0) -> bool:
        """Whether that share of the time limit has passed."""
        return time.monotonic() - self.started >= share * self.time_limit

    @property
    def must_hurry(self) -> bool:
        """Whether a first fit has to be cut short, to leave time for any answer at all."""
        return not self.can_abandon and (self.is_late(0.5) or self.work > self.most_work)

    def spend(self, n_operations: float) -> None:
        """Count vectorised single-precision operations, and stop here if that is due and safe."""
        self.work += n_operations / 6e10
        if self.report is not None:
            self.report(self.status, self.work / max(self.forecast, 1.1 * self.work, 1e-9))
        if self.can_abandon and self.is_late():
            raise OutOfTime
