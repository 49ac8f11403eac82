"""The value of what is left of a contract along paths: its own, or those of a whole market."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Single
from ilattice.compile.pilot import walked
from ilattice.compile.problem import Problem
from ilattice.compile.source import Source
from ilattice.contracts import Contract, Writer
from ilattice.method.budget import PATHS, Budget
from ilattice.method.risk.walks import Route, Walk, dates_with, discounts
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Hop
from ilattice.method.solution import Solution
from ilattice.models import Model

# Numbers in a market's states for one block of paths, and in all those that are kept.
_BLOCK, _MOST_KEPT = 2**23, 2**25
# Enough paths to tell the size of what an American is paid on each date.
_N_SCOUTS = 4096


class PathValues(NamedTuple):
    """In currency, by time and path (n_times, n)."""

    left: Array  # the value of all that is paid after that time, discounted to today
    worth: Array  # the same in the currency of that time
    whole: Array  # the first, with all that was paid before

    def plus(self, other: "PathValues", quantity: float) -> "PathValues":
        return PathValues(*(x + quantity * y for x, y in zip(self, other, strict=True)))


def path_values(
    walk: Walk, times: Sequence[float], price: float, n: int, route: Route
) -> PathValues:
    """``price`` is scaled, and stands for the fit today."""
    problem = walk.problem
    found = PathValues(*np.zeros((3, len(times), n)))
    owed: dict[float, Array] = defaultdict(lambda: np.zeros(n))  # amounts, by when they are due
    total, k = np.zeros(n), 0
    moments = walk.moments(n, route, keeps_ended=True)
    moment = next(moments)
    for later in chain(moments, [None]):
        for due, paid in moment.payments.items():
            total += paid
            if due > moment.time:
                owed[due] += paid / discounts(problem, moment.states, moment.time, due)
        held = moment.held if moment.time else price - total
        states, now = moment.states, moment.time
        while k < len(times) and (later is None or times[k] < later.time):
            if times[k] > now and problem.dynamics.has_random_discount:  # after the last date
                states, now = route.onward(states, now, times[k]), times[k]
            left = held + sum(
                amounts * discounts(problem, states, now, due)
                for due, amounts in owed.items()
                if due > times[k]
            )
            factors = discounts(problem, states, now, times[k])
            found.left[k], found.worth[k], found.whole[k] = left, left / factors, total + held
            k += 1
        if later is None or k == len(times):
            break
        moment = later
    return PathValues(*(problem.scale * each for each in found))


def fit_errors(walk: Walk, times: Sequence[float]) -> Array:
    """The root mean square error (n_times,) of the value at each time, in today's currency."""
    errors = np.array([[x.time, x.report.validation_error] for x in walk.dates if x.report])
    errors = errors.reshape(-1, 2)
    return np.array(
        [np.linalg.norm(errors[errors[:, 0] >= time, 1]) * (time > 0) for time in times]
    )


def exercise_steps(walk: Walk, times: Sequence[float], rng: np.random.Generator) -> Array:
    """Today's value (n_times,) of an American's early exercise, on a date beside each time.

    A walk takes that much at once, where the holder would take it bit by bit between the dates.
    """
    problem, steps = walk.problem, np.zeros(len(times))
    if walk.is_certain or not problem.source.has_window:
        return steps
    paid = {
        moment.time: np.abs(sum(moment.payments.values(), np.zeros(1))).sum() / _N_SCOUTS
        for moment in walk.moments(_N_SCOUTS, walk.own_route(rng), keeps_ended=False)
    }
    dates = [date.time for date in walk.dates[:-1] if date.exercisable]
    for k, time in enumerate(times):
        if problem.schedule.opens < time < problem.source.maturity:
            after = bisect_right(dates, time)
            beside = dates[max(after - 1, 0) : after + 1]
            steps[k] = max((paid.get(date, 0.0) for date in beside), default=0.0)
    return problem.scale * steps


def times_seen(problem: Problem, solution: Solution, times: Sequence[float]) -> set[float]:
    """Those at which a walk with dates at the ``times`` looks at its model's state."""
    if not solution.bermudans:
        return set(times) if problem.dynamics.has_random_discount else set()
    dates = dates_with(problem, solution, times)
    own = [date.time for date in dates]
    seen = {*own, *problem.course(dates).program.times}
    if problem.dynamics.watch is not None:
        seen.update(solution.step.of(problem.dynamics, own).stops(0.0, own[-1]))
    return seen.union(times) if problem.dynamics.has_random_discount else seen


class MarketPaths:
    """Those of a whole market, at some times. ``dates`` must end steps; the rest need not."""

    def __init__(
        self, model: Model, times: set[float], dates: set[float], n_paths: int, budget: Budget
    ) -> None:
        self._times = sorted(times - {0.0}) or [1.0]

        def terms(c: Writer) -> None:
            for time in self._times:
                c.observe(time)
                c.pay(1)

        self._dynamics = Source(Contract(terms), model).dynamics
        self._dynamics.use_threads(budget.n_threads)
        if self._dynamics.n_factors > self._dynamics.n_assets:  # a step's inside has only prices
            dates = times
        self._dates = sorted({time for time in dates if 0 < time < self._times[-1]})
        self._dates.append(self._times[-1])
        self._budget = budget
        n_numbers = len(self._times) * len(self._dynamics.start)
        n_blocks = math.ceil(n_paths * n_numbers / _BLOCK)
        self.sizes = [len(block) for block in np.array_split(range(n_paths), n_blocks)]
        self._is_kept = n_paths * n_numbers <= _MOST_KEPT
        self._kept: dict[int, dict[float, Single]] = {}

    def _block(self, number: int) -> dict[float, Single]:
        if number in self._kept:
            return self._kept[number]
        rng, n = self._budget.stream(PATHS, 2, number), self.sizes[number]

        def draw(n_dims: int) -> Single:
            return points.independent_normals(rng, n_dims, n, self._budget.n_threads)

        states = walked(self._dynamics, self._dates, self._times, n, draw)
        block = {t: x.astype(np.float32) for t, x in zip(self._times, states, strict=True)}
        if self._is_kept:
            self._kept[number] = block
        return block

    def routes(self, walk: Walk, assets: Sequence[int] | None) -> Iterator[tuple[int, Route]]:
        """For each block, its size and its route. The walk's model is on those ``assets``."""
        d, k = self._dynamics.n_assets, len(self._dynamics.start)
        columns: list[int] = list(range(k))
        if assets is not None:  # a state is runs of one column for each asset
            columns = [run + asset for run in range(0, k, d) for asset in assets]
            columns = columns[: len(walk.problem.dynamics.start)]
        rng = self._budget.stream(PATHS, 3, *(assets or ()))  # other assets, other touches
        for number, n in enumerate(self.sizes):
            block = {} if walk.has_one_path else self._block(number)
            path = partial(_states, block, columns)
            yield n, Route(partial(_along, walk, path, rng), partial(_onward, path))


def _states(block: dict[float, Single], columns: list[int], time: float) -> Array:
    return np.asfortranarray(block[time][:, columns], float)


def _onward(path: Callable[[float], Array], states: Array, start: float, end: float) -> Array:
    return path(end)


def _along(
    walk: Walk, path: Callable[[float], Array], rng: np.random.Generator, hop: Hop, states: Array
) -> tuple[Single, Array]:
    dynamics = walk.descendants.dynamics.quoting(hop.draft.code.quotes)
    seen = dynamics.along(path, states, hop.start, hop.draft.times, walk.problem.spec.hidden, rng)
    return np.concatenate([hop.leg.rows_of(each.T) for each in seen]), path(hop.end)
