"""What a fixed lattice's rule is worth in a bumped market.

The fit and its rule stay as they are: at the optimum, a change of rule is of second order. Only
where the bump moves what a choice pays would the old fit make another rule, so it is made anew.
"""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Single
from ilattice.compile.dynamics.meshes import bridged
from ilattice.compile.problem import Problem
from ilattice.compile.program import best_options
from ilattice.method.bounds.certain import certain_modes
from ilattice.method.bounds.martingales import follow
from ilattice.method.bounds.sampler import THRIFT
from ilattice.method.bounds.set_sizes import SetSizes
from ilattice.method.budget import GREEKS, OPERATIONS_PER_WORK
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.risk.greeks import Request
from ilattice.method.risk.refits import refitted
from ilattice.method.risk.sensitivities import LEAST_BATCHES
from ilattice.method.risk.stencils import Part, Scenario
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import choose_importance
from ilattice.method.solution import Solution

_N_DESCENDANTS = 64
# Today has this many descendants for each path, as far as a stored set's shocks fit in so many.
FIRST_PER_PATH, _MOST_STORED = 128, 2**21
# Scenarios whose tables are kept from round to round.
_MOST_KEPT = 64
# Scenarios are walked together up to so many paths in a batch.
_MOST_WALKED = 256
# Paths that check the rule's choices, and their descendants for each path of a stencil's batch.
_N_CHECKING, _CHECKING_PER_PATH = 256, 16


def _runs(scenarios: Sequence[Scenario]) -> list[list[Scenario]]:
    """The scenarios in order, in runs that differ only in their states."""
    return [list(run) for _, run in groupby(scenarios, lambda x: (id(x.model), x.start))]


def _today(request: Request, problem: Problem, run: list[Scenario]) -> tuple[Array, Array]:
    """The cash (n,) of today's option, and the points (n, n_columns) that it leaves."""
    states, start = np.array([scenario.state for scenario in run]), run[0].start
    prices = problem.dynamics.prices(states)
    today = problem.today_at(prices, is_bump=True) if start == 0 else problem.today
    cash = today.cash[request.option]
    if start:  # what is paid at once stays in hand, so only the rest changes as time passes
        now = today.cash_now[request.option]
        later, first = (problem.source.forward(prices, t, problem.dynamics) for t in (start, 0.0))
        cash = cash + (problem.discount(start) - 1) * now + (later - first) / problem.scale
    coordinates = np.broadcast_to(today.coordinates, (len(run), today.coordinates.shape[1]))
    return np.broadcast_to(cash, len(run)), np.hstack([states, coordinates])


class Repricer:
    """The value of a fixed lattice's rule in any scenario."""

    def __init__(self, request: Request) -> None:
        problem = request.problem
        self._request = request
        self._problem = problem
        self._budget = request.descendants.budget
        self._importance = choose_importance(problem, request.descendants.dynamics)
        self._known: dict[int, Descendants] = {id(problem.dynamics.model): request.descendants}
        self._refitted: dict[int, tuple[Solution, Descendants]] = {}
        self._mode = int(problem.today.modes[request.option, 0])

    def _descendants(self, scenario: Scenario) -> Descendants:
        if id(scenario.model) in self._known:
            return self._known[id(scenario.model)]
        problem = self._problem.under(scenario.model)
        dynamics = self._request.solution.stepped(problem.dynamics)
        descendants = Descendants.of(problem, dynamics, self._budget)
        if len(self._known) < _MOST_KEPT:
            self._known[id(scenario.model)] = descendants
        return descendants

    def _lattice(self, scenario: Scenario) -> tuple[Solution, Descendants]:
        usual = self._request.solution, self._descendants(scenario)
        program, key = self._problem.source.program, id(scenario.model)
        if not (scenario.moves_bonds and program.graph.maturities and program.choices_at):
            return usual
        if key not in self._refitted:
            self._refitted[key] = refitted(*usual, self._importance, scenario.state[None])
        return self._refitted[key]

    def work(self, scenarios: Sequence[Scenario], part: Part) -> float:
        """About what `values` takes for each path in a batch."""
        descendants = self._request.descendants
        solution = self._request.solution
        n_operations = 0.0
        for dates in solution.bermudans[-2 if solution.tail else -1 :]:
            if part == Part.LATER:
                n_operations += len(scenarios) * _N_DESCENDANTS * descendants.cost_over(dates)
                continue
            hop = descendants.hop(self._problem.course(dates), 0)
            for run in _runs(scenarios):
                costs = descendants.sharing(len(run)).costs(hop, dates[0])
                n_operations += len(run) * FIRST_PER_PATH * sum(costs)
        return LEAST_BATCHES * n_operations / OPERATIONS_PER_WORK

    def share_misjudged(self, n_paths: int) -> float:
        """Of paths, net, on which the fit chooses otherwise than descendants would."""
        descendants, dates = self._request.descendants, self._request.solution.finest
        course = self._problem.course(dates)
        rng = self._budget.stream(GREEKS, 0)
        size = max(_CHECKING_PER_PATH * n_paths, _N_DESCENDANTS)
        reached, modes = self._problem.start(_N_CHECKING), np.full((1, _N_CHECKING), self._mode)
        squares = 0.0
        for k, date in enumerate(dates[:-1]):
            hop = descendants.hop(course, k)
            shocks = points.independent_normals(rng, hop.leg.n_dims, len(reached), 1)
            reached, arrival = descendants.move(hop, reached, shocks, date, modes)
            (values,), led_to = arrival.values(), arrival.modes[0].astype(np.intp)
            best = best_options(values, hop.draft.choices)
            if hop.draft.choices and (own := np.unique(led_to[led_to >= 0])).size:
                step = own.tolist(), dates[k + 1], size, rng
                means = descendants.means(descendants.hop(course, k + 1), reached, *step)
                held = np.take_along_axis(means, np.searchsorted(own, led_to), 0) * (led_to >= 0)
                faults = np.sign(
                    best - best_options(values - arrival.held[0] + held, hop.draft.choices)
                )
                # Less what chance alone adds to the square of a sum.
                squares += float(faults.sum() ** 2 - faults @ faults)
            modes = np.take_along_axis(led_to, best[None], 0)
            reached, modes = reached[modes[0] >= 0], modes[:, modes[0] >= 0]
            if not len(reached):
                break
        return math.sqrt(max(squares, 0.0)) / _N_CHECKING

    def values(
        self, scenarios: Sequence[Scenario], part: Part, n_paths: int, key: tuple[int, ...]
    ) -> list[Array]:
        """Estimates (n_batches,) of that part of each. Equal keys give common random numbers."""
        found: list[Array] = []
        sample = self._first_step if part == Part.FIRST else self._later
        for run in _runs(scenarios):
            solution, descendants = self._lattice(run[0])
            cash, starts = _today(self._request, descendants.problem, run)
            sizes = run[0].start, starts, n_paths, (GREEKS, *key, part.value)
            values = sample(descendants, solution.finest, *sizes)
            if solution.tail:
                coarser = sample(descendants, solution.bermudans[-2], *sizes)
                values += solution.tail * (values - coarser)
            found.extend(values + cash[:, None] * (part == Part.FIRST))
        return found

    def _first_step(
        self,
        descendants: Descendants,
        dates: FittedDates,
        start: float,
        starts: Array,
        n_paths: int,
        key: tuple[int, ...],
    ) -> Array:
        """E(0) for each scenario and batch."""
        rng = self._budget.stream(*key)
        hop = descendants.hop(self._problem.course(dates), 0)
        hop = descendants.hop_of(hop.draft, start, hop.leg.plan) if start else hop
        # By the lattice's own model, since every scenario must draw sets of one size.
        most_stored = _MOST_STORED * (1 if self._problem.calls_python else THRIFT)
        storable = max(2 ** ((most_stored // hop.leg.n_dims).bit_length() - 1), FIRST_PER_PATH)
        size = min(FIRST_PER_PATH * n_paths, storable)
        shifts = points.shifts(rng, LEAST_BATCHES, hop.leg.n_dims)
        return descendants.common_means(hop, starts, self._mode, dates[0], size, shifts)

    def _later(
        self,
        descendants: Descendants,
        dates: FittedDates,
        start: float,
        starts: Array,
        n_paths: int,
        key: tuple[int, ...],
    ) -> Array:
        """For each scenario and batch, the mean sum of E(k) less the fit until a path ends.

        Each batch is a Sobol set on a Brownian bridge.
        """
        if len(dates) == 1:
            return np.zeros((len(starts), LEAST_BATCHES))
        n_at_once = max(_MOST_WALKED // n_paths, 1)
        if len(starts) > n_at_once:
            runs = np.split(starts, range(n_at_once, len(starts), n_at_once))
            return np.vstack(
                [self._later(descendants, dates, start, x, n_paths, key) for x in runs]
            )
        rng = self._budget.stream(*key)
        descendants = descendants.sharing(min(descendants.n_sharing, n_paths))
        n_shocks, n_each = descendants.dynamics.n_shocks, LEAST_BATCHES * n_paths
        times = [start, *(date.time for date in dates[:-1])]
        n_dims = n_shocks * (len(times) - 1)
        shifts = points.shifts(rng, LEAST_BATCHES, n_dims)
        normals = points.sobol(n_dims, max(n_paths, points.RUN)).normals(shifts, 1)[:, :, :n_paths]
        sums = bridged(normals.reshape(-1, n_shocks, n_each), (0.0, *times[1:]))
        drift = self._importance.steering(times, n_shocks, n_each, rng)

        def steer(k: int, shocks: Single) -> Array | None:
            shocks[:n_shocks] = sums[k]
            return None if drift is None else drift(k, shocks)

        found, _ = follow(
            *(descendants, [dates], SetSizes(_N_DESCENDANTS), starts.repeat(n_each, axis=0)),
            *(self._mode, int(rng.bit_generator.random_raw()), steer),
            n_copies=len(starts),
            start=start,
        )
        return found[0, 0].reshape(len(starts), LEAST_BATCHES, n_paths).mean(axis=2)


def certain_values(
    request: Request, scenarios: Sequence[Scenario], part: Part, n_paths: int, key: tuple[int, ...]
) -> list[Array]:
    """The same where nothing is random, and so nothing was fitted."""
    mode = int(request.problem.today.modes[request.option, 0])
    found = []
    for scenario in scenarios:
        problem = request.problem.under(scenario.model)
        cash, point = _today(request, problem, [scenario])
        value = cash[0] + (certain_modes(problem, point, scenario.start)[mode] if mode >= 0 else 0)
        found.append(np.full(LEAST_BATCHES, value * (part == Part.FIRST)))
    return found
