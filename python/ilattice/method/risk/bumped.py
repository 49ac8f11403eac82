"""Greeks of any contract under any model, from prices in bumped markets on common random numbers.

Every jump at a barrier is averaged over before it is differenced, so they are steady next to one.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.moments import Moments
from ilattice.method.risk.greeks import Estimate, Request
from ilattice.method.risk.repricing import Repricer, certain_values
from ilattice.method.risk.sensitivities import GreekValues, zero_greeks
from ilattice.method.risk.stencils import Part, Scenario, Stencil, stencils

# Paths in a batch: of the first round, and of any.
_LEAST_PATHS, _MOST_PATHS = 16, 512
# No round is drawn to add less than this share.
_LEAST_GROWTH = 0.1
# A patient stencil goes on while its noise is above this many times the aim.
_ROUGH = 1.5
# It may then take this many times its share of the work.
_PATIENCE = 3
# A rule loses about this share of the gap, and that loss changes as the value's shape does.
_LOSS = 0.15

Pricer = Callable[[Scenario, int, tuple[int, ...]], Array]


def bumped_greeks(request: Request) -> Estimate | None:
    """None if the contract ends today."""
    if request.is_exercised:
        return None
    dynamics = request.descendants.dynamics
    dates = request.solution.finest
    first_time = dates[0].time if dates else request.problem.dates()[0].time
    every = stencils(request.problem, dynamics, first_time)
    price_in = Repricer(request).values if dates else partial(certain_values, request)

    # What the model does not allow stays NaN.
    values, errors = zero_greeks(dynamics.n_assets), zero_greeks(dynamics.n_assets)
    known = {entry.name for stencil in every for entry in stencil.entries}
    if dynamics.n_assets == 1:
        known.add("correlation")
    for name in values.keys() - known:
        values[name][...] = errors[name][...] = math.nan

    every = [stencil for stencil in every if stencil.entries]
    budget = request.descendants.budget
    for number, stencil in enumerate(every):
        share = stencil.importance / sum(each.importance for each in every[number:])
        most_work = share * (request.most_work - budget.work)
        moments = _sample(request, price_in, stencil, number, most_work)
        _record(stencil, moments, request.gap, values, errors)
    is_met = all(errors[x].max() <= request.rtol * np.abs(values[x]).max() for x in known)
    return Estimate(values, errors, is_met)


def _sample(
    request: Request, price_in: Pricer, stencil: Stencil, number: int, most_work: float
) -> Moments:
    """Rounds that grow, until the noise is within the tolerance or the work is spent."""
    budget = request.descendants.budget
    started = budget.work
    moments = Moments(len(stencil.entries), is_diagonal=True)
    n_so_far, n_paths = 0, _LEAST_PATHS  # in a batch
    while True:
        values = [price_in(each, n_paths, (number, n_so_far)) for each in stencil.scenarios]
        draws = [sum(w * values[k] for k, w in each.weights.items()) for each in stencil.entries]
        moments.add(np.array(draws), n_paths)
        n_so_far += n_paths
        affordable = most_work / (budget.work - started or math.inf)
        excess = _excess(stencil, moments, request.rtol)
        if stencil.is_patient:
            affordable = max(affordable, min(excess / _ROUGH**2, _PATIENCE * affordable))
        growth = min(excess, affordable) - 1
        if growth <= _LEAST_GROWTH or (affordable - 1) * n_so_far < _LEAST_PATHS / 2:
            return moments
        n_paths = min(max(2 ** round(math.log2(growth * n_so_far)), _LEAST_PATHS), _MOST_PATHS)


def _excess(stencil: Stencil, moments: Moments, rtol: float) -> float:
    """How many times too large the variance of the noisiest Greek is."""
    names = np.array([entry.name for entry in stencil.entries])
    return max(
        float(moments.errors[own].max() / (rtol * np.abs(moments.mean[own]).max() or 1.0)) ** 2
        for own in (names == name for name in set(names))
    )


def _record(
    stencil: Stencil, moments: Moments, gap: float, values: GreekValues, errors: GreekValues
) -> None:
    means, noises = moments.mean, moments.errors
    largest: dict[str, float] = {}
    for entry, mean in zip(stencil.entries, means, strict=True):
        largest[entry.name] = max(largest.get(entry.name, 0.0), abs(mean))
    for (name, index, weights), mean, noise in zip(stencil.entries, means, noises, strict=True):
        order = 2 if name == "gamma" else 1
        sizes = [abs(w) for k, w in weights.items() if Part.FIRST in stencil.scenarios[k].part]
        per_price = sum(sizes) / order**2 / stencil.n_bumps**order
        error = math.hypot(noise, stencil.truncation * largest[name], _LOSS * gap * per_price)
        for place in (index, index[::-1]):
            values[name][place] = mean
            errors[name][place] = error
