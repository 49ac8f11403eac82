"""A lattice on the same dates, fitted again for another market."""

from dataclasses import replace

from ilattice.checks import Array
from ilattice.compile.dates import Date
from ilattice.method.budget import SCENARIOS
from ilattice.method.fitting.induction import Induction
from ilattice.method.fitting.sizes import sizes_at
from ilattice.method.fitting.targets import TargetSource
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grids
from ilattice.method.sampling.importance import Importance
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution


def refitted(
    solution: Solution, descendants: Descendants, importance: Importance, starts: Array
) -> tuple[Solution, Descendants]:
    """Under the descendants' model, with grids that begin at those states."""
    descendants = replace(descendants, has_own_fits=True)
    problem, refinement = descendants.problem, max(solution.refinement, 0)
    sizes = sizes_at(refinement, problem, solution.finest, Settings(), TargetSource.difficulty)
    bermudans = []
    for fitted in solution.bermudans:
        dates = [Date(*date.own_fields()) for date in fitted]
        rng = descendants.budget.stream(SCENARIOS, len(dates))
        grids = Grids(descendants, importance, dates, None, rng, starts=starts)
        bermudans.append(Induction(dates, grids, descendants, sizes, rng).run())
    return replace(solution, bermudans=tuple(bermudans)), descendants
