"""A fitted lattice, as the method keeps it: numbers alone, with no model and no code."""

from dataclasses import dataclass, field

from ilattice.compile.dynamics.base import Dynamics
from ilattice.method.bounds.step_bias import TimeStep
from ilattice.method.interpolant.fitted_date import FittedDates


@dataclass(frozen=True, eq=False)
class Solution:
    """With no ``bermudans``, nothing has been fitted."""

    bermudans: tuple[FittedDates, ...] = ()  # one; or for an American, nested, coarsest first
    n_halvings: int = 0  # of the finest one's steps
    refinement: int = 0  # the level of its sizes
    n_descendants: int = 64  # for each path
    fit_work: float = 0.0
    step: TimeStep = field(default_factory=TimeStep)
    tail: float = 0.0  # see Interval

    @property
    def finest(self) -> FittedDates:
        return self.bermudans[-1] if self.bermudans else ()

    @property
    def has_reused_fits(self) -> bool:
        """Whether time ran out, so that some dates only borrow a later date's fit."""
        return any(date.report is None for dates in self.bermudans for date in dates[:-1])

    def stepped(self, dynamics: Dynamics) -> Dynamics:
        """The model, with the steps that this lattice's bounds take."""
        if not self.bermudans:
            return dynamics
        return self.step.of(dynamics, [date.time for date in self.finest])
