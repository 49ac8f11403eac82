"""The lower bound of a fixed lattice in a bumped market.

The fit and its rule stay as they are: at the optimum, a change of rule is of second order.
"""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.certain import certain_continuation
from ilattice.method.bounds.today import uses_a_right_today
from ilattice.method.budget import GREEKS, OPERATIONS_PER_WORK
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.problem.dates import Choice, Date, by_rights
from ilattice.method.problem.modes.modes import ENDED
from ilattice.method.risk.greeks import Request
from ilattice.method.risk.sensitivities import LEAST_BATCHES
from ilattice.method.risk.stencils import Part, Scenario
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import choose_tilt
from ilattice.method.sampling.paths import Visit, even_shocks, walk

_N_DESCENDANTS = 64
# Today has this many descendants for each path, as far as a stored set's shocks fit in so many.
FIRST_PER_PATH, _MOST_STORED = 128, 2**21
# Scenarios whose tables are kept from round to round.
_MOST_KEPT = 64
# Scenarios are walked together, which saves Python's time, up to so many paths in a batch.
_MOST_WALKED = 256
# Paths that check the rule's choices, and their descendants for each path of a stencil's batch.
_N_CHECKING, _CHECKING_PER_PATH = 256, 16


def _runs(scenarios: Sequence[Scenario]) -> list[list[Scenario]]:
    """The scenarios in order, in runs that differ only in their states."""
    return [list(run) for _, run in groupby(scenarios, lambda x: (id(x.model), x.start, x.part))]


class Repricer:
    """The lower bound of a fixed lattice in any scenario."""

    def __init__(self, request: Request) -> None:
        problem = request.problem
        self._request = request
        self._problem = problem
        self._budget = request.descendants.budget
        self._tilt = choose_tilt(problem, request.descendants.dynamics)
        self._known: dict[int, Descendants] = {id(problem.dynamics.model): request.descendants}
        first = request.solution.finest[0]
        rng = self._budget.stream(GREEKS)
        self._uses_today = uses_a_right_today(problem, request.descendants, first, rng)

    def _descendants(self, scenario: Scenario) -> Descendants:
        if id(scenario.model) in self._known:
            return self._known[id(scenario.model)]
        problem = self._request.problem_under(scenario.model)
        dynamics = self._request.solution.stepped(problem.dynamics)
        descendants = self._request.descendants.of(problem, dynamics, self._budget)
        if len(self._known) < _MOST_KEPT:
            self._known[id(scenario.model)] = descendants
        return descendants

    def work(self, scenarios: Sequence[Scenario]) -> float:
        """About what `values` takes for each path in a batch."""
        descendants = self._request.descendants
        solution = self._request.solution
        n_operations = 0.0
        for dates in solution.bermudans[-2 if solution.tail else -1 :]:
            later = _N_DESCENDANTS * descendants.cost_over(dates)
            for run in _runs(scenarios):
                first = FIRST_PER_PATH * descendants.sharing(len(run)).cost(0.0, dates[0])
                part = run[0].part
                each = first * (Part.FIRST in part) + later * (Part.LATER in part)
                n_operations += len(run) * each
        return LEAST_BATCHES * n_operations / OPERATIONS_PER_WORK

    def share_misjudged(self, n_paths: int) -> float:
        """Of paths, net, on which the rule for one right chooses otherwise than descendants do."""
        descendants = self._request.descendants
        features = descendants.features
        dates = self._request.solution.finest
        rng = self._budget.stream(GREEKS, 0)
        size = max(_CHECKING_PER_PATH * n_paths, _N_DESCENDANTS)
        is_alive = np.ones(_N_CHECKING, dtype=bool)
        times = [date.time for date in dates[:-1]]
        visits = descendants.walk(self._problem.status, self._tilt, times, _N_CHECKING, rng)
        squares = 0.0
        for (date, later), visit in zip(pairwise(dates), visits, strict=True):
            if not date.exercisable:
                continue
            choice = date.choice_at(features, visit.states, visit.statuses, self._budget.n_threads)
            statuses = features.modes.waiting(visit.statuses)
            means = descendants.means(
                visit.states, statuses, date.time, later, size, rng, choice.continuation
            )
            (stops,), (should,) = choice.stops, Choice(choice.payoff, means).stops
            faults = is_alive * visit.weights * (stops.astype(float) - should)
            # Less what chance alone adds to the square of a sum.
            squares += faults.sum() ** 2 - faults @ faults
            is_alive &= ~stops
        return math.sqrt(max(squares, 0.0)) / _N_CHECKING

    def values(
        self, scenarios: Sequence[Scenario], n_paths: int, key: tuple[int, ...]
    ) -> list[Array]:
        """Estimates (n_batches,) for each scenario. Equal keys give common random numbers."""
        solution = self._request.solution
        found: list[Array] = []
        for run in _runs(scenarios):
            descendants = self._descendants(run[0])
            values = self._bounds(descendants, solution.finest, run, n_paths, key)
            if solution.tail:
                coarser = self._bounds(descendants, solution.bermudans[-2], run, n_paths, key)
                values += solution.tail * (values - coarser)
            if Part.FIRST in run[0].part and self._problem.is_by_parity:
                states = np.array([scenario.state for scenario in run])
                values += self._request.problem_under(run[0].model).forward(states, run[0].start)[
                    :, None
                ]
            found.extend(values)
        return found

    def _bounds(
        self,
        descendants: Descendants,
        dates: FittedDates,
        run: list[Scenario],
        n_paths: int,
        key: tuple[int, ...],
    ) -> Array:
        """Shape (n_scenarios, n_batches)."""
        problem = self._problem
        features = descendants.features
        # Values are discounted to today, so under another rate the same rule is another fit.
        dates = tuple(
            date.scaled(features.unit(date.time) / problem.features.unit(date.time))
            for date in dates
        )
        n_rights = problem.modes.n_rights - self._uses_today
        values = np.zeros((len(run), LEAST_BATCHES))
        if Part.FIRST in run[0].part:
            # Scenarios that share a set draw it once. Stored descendants would save nothing.
            n_at_once = len(run) if descendants.thrift(run[0].start, dates[0]) > 1 else 1
            for k in range(0, len(run), n_at_once):
                own = slice(k, k + n_at_once)
                rng = self._budget.stream(GREEKS, *key, Part.FIRST.value)
                values[own] += self._first_step(
                    descendants, dates[0], run[own], n_paths, n_rights, rng
                )
        if Part.LATER in run[0].part and len(dates) > 1:
            n_at_once = max(_MOST_WALKED // n_paths, 1)
            for k in range(0, len(run), n_at_once):
                own = slice(k, k + n_at_once)
                rng = self._budget.stream(GREEKS, *key, Part.LATER.value)
                values[own] += self._corrections(
                    descendants, dates, run[own], n_paths, n_rights, rng
                )
        return values

    def _first_step(
        self,
        descendants: Descendants,
        first: FittedDate,
        run: list[Scenario],
        n_paths: int,
        n_rights: int,
        rng: np.random.Generator,
    ) -> Array:
        """E(0) for each scenario and batch, with what is paid today."""
        status = self._problem.status
        features = descendants.features
        start = run[0].start
        # By the lattice's own model, since every scenario must draw sets of one size.
        most_stored = _MOST_STORED * self._request.descendants.thrift(0.0, first)
        n_dims = descendants.dynamics.n_dims(start, first.time)
        storable = max(2 ** ((most_stored // n_dims).bit_length() - 1), FIRST_PER_PATH)
        size = min(FIRST_PER_PATH * n_paths, storable)
        states = np.tile([scenario.state for scenario in run], (LEAST_BATCHES, 1))
        sharing = descendants.sharing(len(run))
        means = sharing.means(states, status, start, first, size, rng)[n_rights - 1]
        if self._uses_today:
            paid = features.paid(features.payoff(states, 0.0), Date(0.0, True), status)
            means = means + paid * descendants.dynamics.discount(start)
        return means.reshape(LEAST_BATCHES, len(run)).T

    def _corrections(
        self,
        descendants: Descendants,
        dates: FittedDates,
        run: list[Scenario],
        n_paths: int,
        n_rights: int,
        rng: np.random.Generator,
    ) -> Array:
        """For each scenario and batch, the mean sum of E(k) less the fit until a path ends."""
        features = descendants.features
        dynamics = descendants.dynamics
        descendants = descendants.sharing(min(descendants.n_sharing, n_paths))
        n_each = LEAST_BATCHES * n_paths
        n = len(run) * n_each
        n_left = np.full(n, n_rights)
        corrections = np.zeros(n)
        states = np.repeat([scenario.state for scenario in run], n_each, axis=0)
        start = Visit(run[0].start, states, np.ones(n), self._problem.status)
        times = [date.time for date in dates[:-1]]
        shocks = even_shocks(dynamics, [start.time, *times], LEAST_BATCHES, n_paths, rng)
        visits = walk(
            features, dynamics, start, self._tilt, times, rng, self._budget, shocks, len(run)
        )
        for (date, later), visit in zip(pairwise(dates), visits, strict=True):
            choice = date.choice_at(features, visit.states, visit.statuses, self._budget.n_threads)
            n_left -= choice.with_rights(n_left).stops & (n_left > 0)
            statuses = np.broadcast_to(features.modes.waiting(visit.statuses), n)
            # Every set gets a shift, so that a path that ends changes no other's numbers.
            n_dims = dynamics.n_dims(date.time, later.time)
            shifts = points.shifts(rng, n_each // descendants.n_sharing, n_dims)
            alive = np.flatnonzero((n_left > 0) & (statuses != ENDED))
            if not len(alive):
                break
            sets = alive // descendants.n_sharing
            held = choice.continuation[:, alive]
            means = descendants.means(
                visit.states[alive],
                statuses[alive],
                date.time,
                later,
                _N_DESCENDANTS,
                shifts[np.unique(sets) % len(shifts)],
                held,
                sets,
            )
            corrections[alive] += visit.weights[alive] * by_rights(means - held, n_left[alive])
        return corrections.reshape(len(run), LEAST_BATCHES, n_paths).mean(axis=2)


def certain_values(
    request: Request, scenarios: Sequence[Scenario], n_paths: int, key: tuple[int, ...]
) -> list[Array]:
    """The same where nothing is random, and so nothing was fitted."""
    return [np.full(LEAST_BATCHES, _certain_value(request, each)) for each in scenarios]


def _certain_value(request: Request, scenario: Scenario) -> float:
    if Part.FIRST not in scenario.part:
        return 0.0
    problem = request.problem_under(scenario.model)
    states = scenario.state[None]
    held = certain_continuation(problem, states, request.problem.status, scenario.start)[:, 0]
    value = held[-1]
    if request.problem.spares_a_right_today:
        paid = problem.features.payoff(states, 0.0)[0] * problem.dynamics.discount(scenario.start)
        value = max(value, paid + held[-2])
    return float(value)
