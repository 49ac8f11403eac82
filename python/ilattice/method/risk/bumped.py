"""Greeks of any contract under any model, from prices in bumped markets on common random numbers.

Every jump at a barrier is averaged over before it is differenced, so they are steady next to one.
Under an inexact model each is also taken on steps twice as long, which shows what those steps cost.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.moments import Moments
from ilattice.method.risk.effort import Errors
from ilattice.method.risk.greeks import Estimate, Estimates, Request
from ilattice.method.risk.parameters import PREFIX
from ilattice.method.risk.repricing import FIRST_PER_PATH, Repricer, certain_values
from ilattice.method.risk.sensitivities import LEAST_BATCHES
from ilattice.method.risk.stencils import Part, Scenario, Stencil, stencils

# Paths in a batch: of the first round where work is short, of it otherwise, and of any.
_FEWEST_PATHS, _FIRST_PATHS, _MOST_PATHS = 2, 16, 512
# Short of insisting, no round is drawn to add less than this share.
_LEAST_GROWTH = 0.1
# A patient stencil may take this many times its share of the most work.
_PATIENCE = 3
# A rule loses about this share of the gap, and that loss changes as the value's shape does.
_LOSS = 0.15
# Acting and waiting can be worth nearly the same on many paths. A wrong choice then costs the price
# little, but all Greeks except these about their own size: the best rule moves with the model.
_NOT_OF_THE_MODEL = ("delta", "gamma", "theta")
# A barrier's jump is about this share of the most that is paid.
_JUMP = 1 / 3

# Halving a step or a bump leaves a third of its change as bias at second order, all of it at first
# order, and twice as much at a jump. So this share of the change stands for a standard error.
_CHANGE_ERROR = 0.5
# On fewer steps than this, one halving is a poor guide to a Greek's bias.
_LEAST_STEPS = 8
# On more than this, the price's own bias is taken to change as the value's shape does. So it is
# across the barriers of several assets, where at the usual effort a halving shows only noise.
_MANY_STEPS = 200
# Steps and their halves together take so many times the work of the steps alone.
_LEVELS_WORK = 3
# Steps are halved at most this often beyond the price's.
_MOST_HALVINGS = 3
# Where the value bends more sharply than the vols suggest, the spots' bumps shrink to these shares.
_CLOSENESSES = 0.25, 0.0625
# That is, while their error is this many times the aim: a narrower bump is far noisier.
_TOO_WIDE = 3

Pricer = Callable[[Sequence[Scenario], int, tuple[int, ...]], list[Array]]


def bumped_greeks(request: Request) -> Estimates:
    """On the price's own steps; on shorter ones if those are few, or if the aim insists on it."""
    if request.is_exercised:
        return
    dates = request.solution.finest
    if not dates or math.isinf(request.solution.step.longest):
        yield from _on_steps([request])
        return
    problem, effort, step = request.problem, request.effort, request.solution.step
    is_noisy = problem.shape.watched and problem.may_jump and problem.dynamics.n_assets > 1
    if _n_steps(request) > _MANY_STEPS or (is_noisy and not effort.insists):
        bias = (abs(step.shift) + step.allowance / 2) / _LOSS
        if is_noisy and not effort.insists:
            effort = replace(
                effort, most_work=max(effort.most_work / _LEVELS_WORK, effort.usual_work)
            )
        yield from _on_steps([replace(request, gap=request.gap + bias, effort=effort)])
        return
    coarse = request
    for n_halvings in range(_MOST_HALVINGS + 1):
        fine = coarse.with_halved_steps()
        is_too_few = _n_steps(coarse) < min(_n_steps(fine), _LEAST_STEPS)
        if n_halvings == _MOST_HALVINGS or not is_too_few:
            is_biased = yield from _on_steps([coarse, fine])
            work_left = request.effort.left(request.descendants.budget)[1]
            if not (is_biased and request.effort.insists and work_left > 0):
                return
        coarse = fine


def _n_steps(request: Request) -> int:
    return len(request.descendants.dynamics.step_ends(0.0, request.problem.schedule.maturity)) - 1


def _on_steps(levels: Sequence[Request]) -> Generator[Estimate, None, bool]:
    """A first round of every stencil, and then more of each in turn.

    The Greeks are those of the last level. Returns whether its steps keep any from the aim.
    """
    request = levels[-1]
    dynamics = request.descendants.dynamics
    effort = request.effort
    dates = request.solution.finest
    first_time = (dates or request.problem.calendar.dates())[0].time
    # A difference errs by the square of its bump, so a looser aim has room for wider, quieter ones.
    width = effort.looseness**0.25
    asked = request.parameters, request.conventions
    stencils_at = partial(stencils, request.problem, dynamics, *asked, first_time, width)
    every = [x for x in stencils_at() if x.entries and x.entries[0].name not in request.known]

    pricers: list[Pricer] = [partial(certain_values, request)]
    n_paths = _FIRST_PATHS
    misjudged = 0.0
    if dates:
        repricers = [Repricer(level) for level in levels]
        pricers = [repricer.values for repricer in repricers]
        path_work = sum(each.work(stencil.scenarios) for stencil in every for each in repricers)
        while n_paths > _FEWEST_PATHS and n_paths * path_work > effort.first_work:
            n_paths //= 2
        if request.problem.source.program.choices_at:
            misjudged = repricers[0].share_misjudged(n_paths)

    samples = [_Sample(request, pricers, x, key, misjudged) for key, x in enumerate(every)]
    for sample in samples:
        sample.draw(n_paths)
    for closeness in _CLOSENESSES:
        allowed = request.allowed(_estimate(request, samples).values)
        if not any(sample.is_too_wide(allowed) for sample in samples):
            break
        for key, stencil in enumerate(x for x in stencils_at(closeness) if x.entries):
            if stencil.entries[0].name in ("delta", "gamma"):
                samples[key] = _Sample(request, pricers, stencil, key, misjudged)
                samples[key].draw(n_paths)
    yield _estimate(request, samples)
    for number, sample in enumerate(samples):
        share = sample.stencil.importance / sum(each.importance for each in every[number:])
        yield from _improve(request, samples, sample, share)
    allowed = request.allowed(_estimate(request, samples).values)
    return any(sample.is_biased(allowed) for sample in samples)


class _Sample:
    """One stencil's entries, from the rounds so far."""

    def __init__(
        self, request: Request, pricers: list[Pricer], stencil: Stencil, key: int, misjudged: float
    ) -> None:
        problem = request.problem
        self._budget = request.descendants.budget
        self._pricers = pricers
        self._key = key
        self.stencil = stencil
        self.moments = Moments(len(stencil.entries), is_diagonal=True)
        self._by_steps = _Change(len(stencil.entries))
        self._by_bumps = _Change(len(stencil.entries))
        self.n_paths = 0  # in a batch
        self.work = 0.0
        self._names = np.array([entry.name for entry in stencil.entries])
        self._misjudged = misjudged
        weights = [
            [abs(w) for k, w in entry.weights.items() if Part.FIRST in stencil.scenarios[k].part]
            for entry in stencil.entries
        ]
        orders = np.where(self._names == "gamma", 2, 1)
        per_price = np.array([sum(each) for each in weights]) / orders**2 / stencil.n_bumps**orders
        self._losses = _LOSS * request.gap * per_price
        jump = _JUMP * np.abs(problem.pilot.payoffs).max() / problem.scale
        is_watched = bool(problem.shape.watched and problem.may_jump) and not problem.is_certain
        # Time moves so little that far fewer paths cross for it than for any other bump.
        can_cross = is_watched & (self._names != "theta")
        self._per_jump = jump * can_cross * np.array([max(each) for each in weights])

    def draw(self, n_paths: int) -> None:
        started = self._budget.work
        entries = self.stencil.entries
        key = self._key, self.n_paths
        by_level = [price_in(self.stencil.scenarios, n_paths, key) for price_in in self._pricers]
        draws = _weighted([entry.weights for entry in entries], by_level[-1])
        self.moments.add(draws, n_paths)
        self._by_steps.add(draws - _weighted([x.weights for x in entries], by_level[0]), n_paths)
        wider = _weighted([x.wider or x.weights for x in entries], by_level[-1])
        self._by_bumps.add(draws - wider, n_paths)
        self.n_paths += n_paths
        self.work += self._budget.work - started

    def by_greek(self) -> Iterator[tuple[str, Array, Errors]]:
        """Each Greek's name, with the means and the errors of its entries here."""
        # The batches cannot tell of a barrier that no path has met, so one is taken to have.
        n_descendants = LEAST_BATCHES * FIRST_PER_PATH * self.n_paths
        noises = np.maximum(self.moments.errors, self._per_jump / n_descendants)
        for name in dict.fromkeys(self._names.tolist()):
            own = self._names == name
            means = self.moments.mean[own]
            misjudged = self._misjudged * (name not in _NOT_OF_THE_MODEL)
            share = math.hypot(self.stencil.truncation, misjudged)
            fixed = np.hypot(share * np.abs(means).max(), self._losses[own])
            noise = noises[own]
            for change in (self._by_steps.biases, self._by_bumps.biases):
                noise, fixed = (
                    np.hypot(noise, change.noise[own]),
                    np.hypot(fixed, change.fixed[own]),
                )
            yield name, means, Errors(noise, fixed)

    def is_biased(self, allowed: dict[str, float]) -> bool:
        return any(self._by_steps.biases.fixed > [allowed[name] for name in self._names])

    def is_too_wide(self, allowed: dict[str, float]) -> bool:
        return any(self._by_bumps.biases.fixed > [_TOO_WIDE * allowed[x] for x in self._names])


class _Change(Moments):
    """What a halving of the steps, or of the bumps, did to each entry."""

    def __init__(self, size: int) -> None:
        super().__init__(size, is_diagonal=True)

    @property
    def biases(self) -> Errors:
        """More paths may take away the part that two standard errors explain."""
        whole = np.abs(self.mean)
        lasting = (whole - 2 * self.errors).clip(0, None)
        return Errors(_CHANGE_ERROR * np.sqrt(whole**2 - lasting**2), _CHANGE_ERROR * lasting)


def _weighted(rows: list[dict[int, float]], values: list[Array]) -> Array:
    return np.array([sum(weight * values[k] for k, weight in row.items()) for row in rows])


def _improve(request: Request, samples: list[_Sample], sample: _Sample, share: float) -> Estimates:
    """Rounds that grow, until the noise is within the aim or that share of the work is spent."""
    effort = request.effort
    budget = request.descendants.budget
    usual, most = (sample.work + share * max(work, 0.0) for work in effort.left(budget))
    if sample.stencil.is_patient and not effort.is_thrifty:
        most *= _PATIENCE
    n_least = sample.n_paths
    least_growth = 0.0 if effort.insists else _LEAST_GROWTH
    estimate = _estimate(request, samples)
    while sample.work:
        allowed = request.allowed(estimate.values)
        most = min(most, sample.work + budget.work_left)
        growth = max(
            effort.growth(name, errors, allowed[name], usual / sample.work, most / sample.work)
            for name, _, errors in sample.by_greek()
        )
        if growth <= 1 + least_growth or (most / sample.work - 1) * sample.n_paths < n_least / 2:
            return
        n_wanted = 2 ** round(math.log2((growth - 1) * sample.n_paths))
        sample.draw(min(max(n_wanted, n_least), _MOST_PATHS))
        estimate = _estimate(request, samples)
        yield estimate


def _estimate(request: Request, samples: list[_Sample]) -> Estimate:
    values, noises, fixed = (request.zeros() for _ in range(3))
    for name, table in values.items():  # unless the model allows them
        table[...] = (
            np.where(np.eye(len(table)), 0, np.nan) if _is_of_pairs(name, table) else np.nan
        )
        noises[name][...] = table
    for sample in samples:
        for name, means, errors in sample.by_greek():
            places = [entry.place for entry in sample.stencil.entries if entry.name == name]
            is_symmetric = name == "gamma" or _is_of_pairs(name, values[name])
            for tables, numbers in zip((values, noises, fixed), (means, *errors), strict=True):
                for place, number in zip(places, numbers, strict=True):
                    tables[name][place] = number
                    tables[name][place[:: -1 if is_symmetric else 1]] = number
    return Estimate(values, {name: Errors(noises[name], fixed[name]) for name in values})


def _is_of_pairs(name: str, table: Array) -> bool:
    return name.removeprefix(PREFIX) == "correlation" and table.ndim == 2
