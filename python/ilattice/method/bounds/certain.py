"""Prices when nothing is random: every vol is 0, or maturity is now."""

import math
from collections.abc import Callable

import numpy as np

from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.compile.program import Program, Values, best_values
from ilattice.compile.state import controls_among

# A window is looked at on some hundreds of dates, and then between them around its highest peaks.
_N_HALVINGS, _N_PEAKS = 6, 3


def certain_program(problem: Problem, now: float) -> Program:
    """An American's has dates all over its window, and one at ``now``."""
    if not problem.source.has_window:
        return problem.source.program
    times = [now, *(x.time for x in problem.calendar.dates(_N_HALVINGS)), *problem.dynamics.events]
    opens, closes = problem.schedule.window
    return problem.source.on(sorted({float(t) for t in times if t > 0 and opens <= t <= closes}))[0]


def certain_modes(problem: Problem, point: Array, start: float) -> dict[int, float]:
    """The value of each mode that today's choices may lead to, from one point (1, n_columns)."""
    modes = [mode for mode in np.unique(problem.today.modes).tolist() if mode >= 0]
    if not modes:
        return {}
    program = certain_program(problem, 0.0)
    layout = problem.source.first_layout(problem.spec.most_values)
    states, coordinates = np.hsplit(point, [len(problem.dynamics.start)])
    values = [*(each[modes] for each in layout.table().values()), *coordinates.T]
    # An American's programs number their nodes apart, but remember the same things in one order.
    own = dict(
        zip(
            sorted([*layout.table(), *layout.coordinates]),
            program.remembered([0.0])[0],
            strict=True,
        )
    )
    nodes = [own[node] for node in (*layout.table(), *layout.coordinates)]
    known = dict(zip(nodes, values, strict=True))
    found = certain_values(problem, program, states.repeat(len(modes), axis=0), known, start)
    return dict(zip(modes, found.tolist(), strict=True))


def certain_values(
    problem: Problem, program: Program, states: Array, known: Values, start: float
) -> Array:
    """Those (n,) of all that comes after ``start``, from states (n, k) and the program's own."""
    n = len(states)
    if start >= program.maturity:
        return np.zeros(n)
    points, values = np.arange(n), {node: np.broadcast_to(x, n) for node, x in known.items()}
    path = [(start, states)]
    steps = []
    for time in program.times_in(start, program.maturity):
        path.append((time, advanced(problem, path[-1][1], path[-1][0], time)))
        outcome = program.run(time, values, problem.dynamics.observed(path[-1][1][points], time))
        shape = math.prod(map(abs, program.choices(time))), len(points)
        cash = np.zeros(shape)
        for due, amount in outcome.payments:
            cash += problem.discount(due) * amount
        problem.check_finite(cash)
        goes_on = np.broadcast_to((outcome.is_alive > 0) & (time < program.maturity), shape)
        kept = {node: x for node, x in outcome.values.items() if program.last_use[node] > time}
        rows = {
            k: np.broadcast_to(x, shape)[goes_on] for k, x in {-1: points * 1.0, **kept}.items()
        }
        values, places = controls_among(rows, int(goes_on.sum()))
        steps.append(
            (np.where(outcome.is_allowed > 0, cash, np.nan), goes_on, places, time, points)
        )
        points = values.pop(-1).astype(np.intp)
        if not len(points):
            break
    best = np.zeros(0)
    for cash, goes_on, places, time, _ in reversed(steps):
        held = cash.copy()
        held[goes_on] += best[places]
        best = best_values(held, program.choices(time))
    if problem.source.has_window:
        paid = np.full((len(path), n), -np.inf)
        for k, (cash, _, _, time, points) in enumerate(steps, 1):
            paid[k, points] = cash[-1] if problem.schedule.allows(time) else -np.inf
        best = np.maximum(best, [_between(problem, path, paid[:, i], i) for i in range(n)])
    return best / problem.scale


def advanced(problem: Problem, states: Array, start: float, end: float) -> Array:
    dynamics = problem.dynamics
    for time in [*(t for t in dynamics.events.tolist() if start < t < end), end]:
        states, start = dynamics.model.step(states, start, time, np.zeros(states.shape)), time
    return states


def _between(problem: Problem, path: list[tuple[float, Array]], paid: Array, i: int) -> float:
    """The most that an American pays between the dates, around the best of those."""
    around = np.pad(paid, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((paid >= around[:-2]) & (paid >= around[2:]) & (paid != 0))
    peaks = peaks[np.argsort(-paid[peaks], kind="stable")[:_N_PEAKS]]
    amounts, best = problem.source.amounts, -math.inf
    assert amounts is not None
    for k in {*(peaks - 1), *peaks} & set(range(len(path) - 1)):
        (start, states), (end, _) = path[k : k + 2]
        # With a barrier, the right must be there at both ends.
        is_open = problem.shape.is_plain or (paid[k] > 0 and paid[k + 1] > 0)
        if is_open and start >= problem.schedule.opens:

            def payoff(time: float, start: float = start, own: Array = states[i : i + 1]) -> float:
                return float(
                    amounts(advanced(problem, own, start, time), time)[0]
                ) * problem.discount(time)

            best = max(best, _peak(payoff, start, end))
    return best


def _peak(payoff: Callable[[float], float], start: float, end: float) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    def loss(share: float) -> float:
        return -payoff(start + share * (end - start))

    return -float(minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-7}).fun)
