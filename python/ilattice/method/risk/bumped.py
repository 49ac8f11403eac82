"""Greeks of any contract, from the lower bound in bumped markets on common random numbers.

The fit and its rule stay as they are: at the optimum, a change of rule is of second order. Every
jump at a barrier is averaged over before it is differenced, so the Greeks are steady next to one.
"""

import math
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.today import uses_a_right_today
from ilattice.method.budget import GREEKS
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.problem.dates import Date, by_rights
from ilattice.method.problem.modes.modes import ENDED
from ilattice.method.risk.greeks import Estimate, Request
from ilattice.method.risk.sensitivities import LEAST_BATCHES, GreekValues, zero_greeks
from ilattice.method.risk.stencils import Scenario, Stencil, stencils
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import choose_tilt
from ilattice.method.sampling.paths import Visit, walk

# Paths in a batch: of the first round, and of any.
_LEAST_PATHS, _MOST_PATHS = 16, 512
_N_DESCENDANTS = 64
# Today has this many descendants for each path, as far as their shocks fit in so many numbers.
_FIRST_PER_PATH, _MOST_SHOCKS = 128, 2**24
# A rule loses about this share of the gap, and that loss changes as the value's shape does.
_LOSS = 0.15
# Scenarios whose tables are kept from round to round.
_MOST_KEPT = 64


class _Sample:
    """Independent estimates of one stencil's entries."""

    def __init__(self, stencil: Stencil) -> None:
        self.stencil = stencil
        self._draws: list[Array] = []
        self._sizes: list[int] = []

    def add(self, values: Array, n_paths: int) -> None:
        """``values`` (n_scenarios, n_batches)."""
        for batch in values.T:
            rows = [
                sum(w * batch[k] for k, w in entry.weights.items())
                for entry in self.stencil.entries
            ]
            self._draws.append(np.array(rows))
            self._sizes.append(n_paths)

    @property
    def n_paths(self) -> int:
        return sum(self._sizes)

    def mean_and_noise(self) -> tuple[Array, Array]:
        draws = np.array(self._draws)
        weights = np.array(self._sizes) / self.n_paths
        mean = weights @ draws
        return mean, np.sqrt(weights**2 @ (draws - mean) ** 2 / (1 - weights @ weights))

    def excess(self, rtol: float) -> float:
        """How many times too large the variance is, for the stencil's first Greek."""
        mean, noise = self.mean_and_noise()
        is_first = [entry.name == self.stencil.entries[0].name for entry in self.stencil.entries]
        return float((noise[is_first].max() / (rtol * np.abs(mean[is_first]).max() or 1.0)) ** 2)


class _Repricer:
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
        descendants = self._request.under(scenario.model)
        if len(self._known) < _MOST_KEPT:
            self._known[id(scenario.model)] = descendants
        return descendants

    def values(self, scenario: Scenario, n_paths: int, key: tuple[int, ...]) -> Array:
        """Estimates (n_batches,). Equal keys give common random numbers."""
        descendants = self._descendants(scenario)
        solution = self._request.solution
        values = self._bound(descendants, solution.finest, scenario, n_paths, key)
        if solution.tail:
            coarser = self._bound(descendants, solution.bermudans[-2], scenario, n_paths, key)
            values += solution.tail * (values - coarser)
        return values

    def _bound(
        self,
        descendants: Descendants,
        dates: FittedDates,
        scenario: Scenario,
        n_paths: int,
        key: tuple[int, ...],
    ) -> Array:
        problem = self._problem
        features = descendants.features
        rng = self._budget.stream(GREEKS, *key)
        n_rights = problem.modes.n_rights - self._uses_today
        n_dims = descendants.dynamics.n_dims(scenario.start, dates[0].time)
        storable = 2 ** max((_MOST_SHOCKS // n_dims).bit_length() - 1, 7)
        starts = np.tile(scenario.state, (LEAST_BATCHES, 1))
        size = min(_FIRST_PER_PATH * n_paths, storable)
        values = descendants.sharing(1).means(
            starts, problem.status, scenario.start, dates[0], size, rng
        )[n_rights - 1]
        if self._uses_today:
            paid = features.paid(features.payoff(starts, 0.0), Date(0.0, True), problem.status)
            values += paid * descendants.dynamics.discount(scenario.start)
        if len(dates) > 1:
            corrections = self._corrections(descendants, dates, scenario, n_paths, n_rights, rng)
            values += corrections.reshape(LEAST_BATCHES, n_paths).mean(axis=1)
        return values

    def _corrections(
        self,
        descendants: Descendants,
        dates: FittedDates,
        scenario: Scenario,
        n_paths: int,
        n_rights: int,
        rng: np.random.Generator,
    ) -> Array:
        """The sum of E(k) less the fit, along each path until it ends."""
        features = descendants.features
        dynamics = descendants.dynamics
        descendants = descendants.sharing(min(descendants.n_sharing, n_paths))
        n = LEAST_BATCHES * n_paths
        n_left = np.full(n, n_rights)
        corrections = np.zeros(n)
        start = Visit(
            scenario.start, np.tile(scenario.state, (n, 1)), np.ones(n), self._problem.status
        )
        times = [date.time for date in dates[:-1]]
        visits = walk(features, dynamics, start, self._tilt, times, rng, self._budget)
        for (date, later), visit in zip(pairwise(dates), visits, strict=True):
            choice = date.choice_at(features, visit.states, visit.statuses, self._budget.n_threads)
            n_left -= choice.with_rights(n_left).stops & (n_left > 0)
            statuses = np.broadcast_to(features.modes.waiting(visit.statuses), n)
            # Every set gets a shift, so that a path that ends changes no other's numbers.
            n_dims = dynamics.n_dims(date.time, later.time)
            shifts = points.shifts(rng, n // descendants.n_sharing, n_dims)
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
                shifts[np.unique(sets)],
                held,
                sets,
            )
            corrections[alive] += visit.weights[alive] * by_rights(means - held, n_left[alive])
        return corrections


def bumped_greeks(request: Request) -> Estimate | None:
    """None if the contract ends today."""
    if request.is_exercised:
        return None
    dynamics = request.descendants.dynamics
    repricer = _Repricer(request)
    every = stencils(request.problem, dynamics, request.solution.finest[0].time)
    total = sum(stencil.importance for stencil in every)
    values, errors = zero_greeks(dynamics.n_assets), zero_greeks(dynamics.n_assets)
    for number, stencil in enumerate(every):
        most_work = request.most_work * stencil.importance / total
        _record(_sample(request, repricer, stencil, number, most_work), request.gap, values, errors)
    is_met = all(errors[x].max() <= request.rtol * np.abs(values[x]).max() for x in values)
    return Estimate(values, errors, is_met)


def _sample(
    request: Request, repricer: _Repricer, stencil: Stencil, number: int, most_work: float
) -> _Sample:
    """Rounds that grow, until the noise is within the tolerance or the work is spent."""
    budget = request.descendants.budget
    started = budget.work
    sample = _Sample(stencil)
    n_paths = _LEAST_PATHS
    while True:
        key = number, sample.n_paths
        values = [repricer.values(scenario, n_paths, key) for scenario in stencil.scenarios]
        sample.add(np.array(values), n_paths)
        affordable = most_work / (budget.work - started)
        growth = min(sample.excess(request.rtol), affordable) - 1
        if growth <= 0.1:
            return sample
        wanted = 2 ** round(math.log2(growth * sample.n_paths / LEAST_BATCHES))
        n_paths = min(max(wanted, _LEAST_PATHS), _MOST_PATHS)


def _record(sample: _Sample, gap: float, values: GreekValues, errors: GreekValues) -> None:
    stencil = sample.stencil
    means, noises = sample.mean_and_noise()
    largest: dict[str, float] = {}
    for entry, mean in zip(stencil.entries, means, strict=True):
        largest[entry.name] = max(largest.get(entry.name, 0.0), abs(mean))
    for (name, index, weights), mean, noise in zip(stencil.entries, means, noises, strict=True):
        order = 2 if name == "gamma" else 1
        per_price = sum(map(abs, weights.values())) / order**2 / stencil.n_bumps**order
        error = math.hypot(noise, stencil.truncation * largest[name], _LOSS * gap * per_price)
        for place in (index, index[::-1]):
            values[name][place] = mean
            errors[name][place] = error
