"""Which of today's options a lattice takes."""

import numpy as np

from ilattice.compile.program import best_options
from ilattice.method.bounds.certain import certain_modes
from ilattice.method.budget import GREEKS
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.solution import Solution
from ilcore.plans import BARRED, ENDED

_N_DECIDING = 2**16


def todays_option(descendants: Descendants, solution: Solution, may_end: bool) -> int:
    """Its number among all the ways to make today's choices."""
    problem = descendants.problem
    today = problem.today
    modes = today.modes[:, 0]
    is_open = modes >= 0 if modes.max() >= 0 and not may_end else modes != BARRED
    held = {ENDED: 0.0, BARRED: 0.0}
    reached = sorted(set(modes[modes >= 0].tolist()))
    if is_open.sum() == 1 or not reached:
        held |= dict.fromkeys(reached, 0.0)
    elif solution.bermudans:
        hop = descendants.hop(problem.course(solution.finest), 0)
        sizes = solution.finest[0], _N_DECIDING, descendants.budget.stream(GREEKS)
        means = descendants.means(hop, problem.start(1), reached, *sizes)
        held |= zip(reached, means[:, 0].tolist(), strict=True)
    else:
        held |= certain_modes(problem, problem.start(1), 0.0)
    values = np.where(is_open, today.cash[:, 0] + [held[mode] for mode in modes.tolist()], np.nan)
    return int(best_options(values[:, None], today.choices)[0])
