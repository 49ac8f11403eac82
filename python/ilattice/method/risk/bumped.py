"""Greeks of any contract under any model, from prices in bumped markets on common random numbers.

Every jump at a barrier is averaged over before it is differenced, so they are steady next to one.
Under an inexact model each is also taken on steps twice as long, which shows what those steps cost.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ilattice.checks import Array
from ilattice.method.risk.differences import LOSS, NOT_OF_THE_MODEL, Pricer, Sample
from ilattice.method.risk.effort import Errors
from ilattice.method.risk.greeks import Estimate, Estimates, Request
from ilattice.method.risk.parameters import PREFIX
from ilattice.method.risk.repricing import Repricer, certain_values
from ilattice.method.risk.stencils import Part, Stencil, stencils

# Paths in a batch of the first round: where work is short, and otherwise.
_FEWEST_PATHS, _FIRST_PATHS = 2, 16
# Unless a spot or the time moves, the first step has little of the noise, so it starts this small.
_FIRST_STEP_SHARE = 4
# Short of insisting, no round is drawn to add less than this share.
_LEAST_GROWTH = 0.1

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


def bumped_greeks(request: Request) -> Estimates:
    """On the price's own steps; on shorter ones if those are few, or if the aim insists on it."""
    if request.is_exercised:
        return
    dates = request.solution.finest
    if not dates or math.isinf(request.solution.step.longest):
        yield from _on_steps([request])
        return
    problem, effort, step = request.problem, request.effort, request.solution.step
    is_noisy = problem.has_watched_jump and problem.dynamics.n_assets > 1
    if _n_steps(request) > _MANY_STEPS or (is_noisy and not effort.insists):
        bias = (abs(step.shift) + step.allowance / 2) / LOSS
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

    def wanted(closeness: float) -> list[Stencil]:
        found = stencils(request.problem, dynamics, *asked, first_time, width, closeness)
        return [x for x in found if x.entries and x.entries[0].name not in request.known]

    every = wanted(1.0)

    pricers: list[Pricer] = [partial(certain_values, request)]
    n_paths = _FIRST_PATHS
    misjudged = 0.0
    if dates:
        repricers = [Repricer(level) for level in levels]
        pricers = [repricer.values for repricer in repricers]
        path_work = sum(
            repricer.work([x for x in stencil.scenarios if part in x.part], part)
            for stencil, repricer, part in product(every, repricers, Part.WHOLE)
        )
        while n_paths > _FEWEST_PATHS and n_paths * path_work > effort.first_work:
            n_paths //= 2
        if request.problem.source.program.choices_at:
            misjudged = repricers[0].share_misjudged(n_paths)

    def first_round(stencil: Stencil, key: int) -> Sample:
        is_quiet = len(dates) > 1 and stencil.entries[0].name not in NOT_OF_THE_MODEL
        n_first = max(n_paths // _FIRST_STEP_SHARE, _FEWEST_PATHS) if is_quiet else n_paths
        sizes = {Part.FIRST: n_first} | ({Part.LATER: n_paths} if len(dates) > 1 else {})
        return Sample(request, pricers, stencil, key, misjudged, sizes)

    samples = [first_round(stencil, key) for key, stencil in enumerate(every)]
    of_spots = [key for key, x in enumerate(every) if x.entries[0].name in ("delta", "gamma")]
    for closeness in _CLOSENESSES:
        allowed = request.allowed(_estimate(request, samples).values)
        if not any(samples[key].is_too_wide(allowed) for key in of_spots):
            break
        narrower = wanted(closeness)
        for key in of_spots:
            samples[key] = first_round(narrower[key], key)
    yield _estimate(request, samples)
    for number, sample in enumerate(samples):
        share = sample.stencil.importance / sum(each.importance for each in every[number:])
        yield from _improve(request, samples, sample, share)
    allowed = request.allowed(_estimate(request, samples).values)
    return any(sample.is_biased(allowed) for sample in samples)


def _improve(request: Request, samples: list[Sample], sample: Sample, share: float) -> Estimates:
    """Rounds that grow, until the noise is within the aim or that share of the work is spent."""
    effort = request.effort
    budget = request.descendants.budget
    usual, most = (sample.work + share * max(work, 0.0) for work in effort.left(budget))
    least_growth = 0.0 if effort.insists else _LEAST_GROWTH
    estimate = _estimate(request, samples)
    while sample.work:
        allowed = request.allowed(estimate.values)
        most = min(most, sample.work + budget.work_left)
        stratum, lead = sample.noisiest(allowed)
        usual_growth, most_growth = (1 + (x - sample.work) / stratum.work for x in (usual, most))
        growth = max(
            effort.growth(name, errors, allowed[name], usual_growth, most_growth)
            for name, _, errors in sample.by_greek()
        )
        is_affordable = (most_growth - 1) * stratum.n_paths >= stratum.n_least / 2
        if growth <= 1 + least_growth or not is_affordable:
            return
        sample.grow(stratum, min(growth, max(lead, 2.0)), allowed)
        estimate = _estimate(request, samples)
        yield estimate


def _estimate(request: Request, samples: list[Sample]) -> Estimate:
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
