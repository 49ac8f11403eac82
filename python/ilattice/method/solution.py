"""A fitted lattice, as the method keeps it."""

import math
from dataclasses import dataclass

from ilattice.contracts import Option
from ilattice.method.bounds import Stages
from ilattice.method.claim import Claim
from ilattice.method.dynamics import Dynamics, subdivide
from ilattice.method.grids import SpotRange
from ilattice.method.settings import Settings


@dataclass(frozen=True, eq=False)
class Solution:
    claim: Claim
    settings: Settings
    spot_range: SpotRange | None
    levels: tuple[Stages, ...] = ()  # one for a Bermudan; for an American, nested, coarsest first
    top_level: int = 0  # the finest one's place in the schedule
    grade: int = 0
    n_descendants: int = 64  # for each path
    fit_work: float = 0.0
    longest_step: float = math.inf
    step_shift: float = 0.0  # the estimated price in continuous time, less that with these steps
    step_doubt: float = 0.0
    reach: float = 0.0  # see Bracket
    asked: Option | None = None  # the user's option, where the claim is its European

    @property
    def is_hurried(self) -> bool:
        """Whether time ran out, so that some dates only borrow a later date's fit."""
        return any(stage.report is None for stages in self.levels for stage in stages[:-1])

    def dynamics(self, times: list[float] | None = None) -> Dynamics:
        """The model with its steps cut to length, on the finest dates unless others are given."""
        if math.isinf(self.longest_step):
            return self.claim.dynamics
        times = times or [stage.time for stage in self.levels[-1]]
        return Dynamics(self.claim.dynamics.model, subdivide(times, self.longest_step))
