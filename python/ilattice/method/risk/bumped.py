"""Greeks of any contract under any model, from prices in bumped markets on common random numbers.

Every jump at a barrier is averaged over before it is differenced, so they are steady next to one.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ilattice.checks import Array
from ilattice.method.risk.greeks import Estimate, Request
from ilattice.method.risk.repricing import Repricer, certain_values
from ilattice.method.risk.sensitivities import LEAST_BATCHES, GreekValues, zero_greeks
from ilattice.method.risk.stencils import Scenario, Stencil, stencils

# Paths in a batch: of the first round, and of any.
_LEAST_PATHS, _MOST_PATHS = 16, 512
# With barriers, vega goes on while its noise is above this many times the aim.
_ROUGH = 1.5
# It may then take this many times its share of the work.
_PATIENCE = 3
# A rule loses about this share of the gap, and that loss changes as the value's shape does.
_LOSS = 0.15

Pricer = Callable[[Scenario, int, tuple[int, ...]], Array]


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
        """How many times too large the variance of the noisiest Greek is."""
        mean, noise = self.mean_and_noise()
        names = np.array([entry.name for entry in self.stencil.entries])
        return max(
            float(noise[own].max() / (rtol * np.abs(mean[own]).max() or 1.0)) ** 2
            for own in (names == name for name in set(names))
        )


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
        _record(_sample(request, price_in, stencil, number, most_work), request.gap, values, errors)
    is_met = all(errors[x].max() <= request.rtol * np.abs(values[x]).max() for x in known)
    return Estimate(values, errors, is_met)


def _sample(
    request: Request, price_in: Pricer, stencil: Stencil, number: int, most_work: float
) -> _Sample:
    """Rounds that grow, until the noise is within the tolerance or the work is spent."""
    budget = request.descendants.budget
    started = budget.work
    sample = _Sample(stencil)
    n_paths = _LEAST_PATHS
    while True:
        key = number, sample.n_paths
        values = [price_in(scenario, n_paths, key) for scenario in stencil.scenarios]
        sample.add(np.array(values), n_paths)
        affordable = most_work / (budget.work - started or math.inf)
        excess = sample.excess(request.rtol)
        if stencil.entries[0].name == "vega" and request.problem.modes.observed_times:
            affordable = max(affordable, min(excess / _ROUGH**2, _PATIENCE * affordable))
        growth = min(excess, affordable) - 1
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
