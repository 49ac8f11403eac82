"""One stencil's differences of prices, and their errors.

The first step and the later paths are sampled apart. As a rule one of them has nearly all of the
noise, and which one depends on the Greek.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.moments import Moments
from ilattice.method.budget import Budget
from ilattice.method.risk.effort import Errors
from ilattice.method.risk.greeks import Request
from ilattice.method.risk.repricing import FIRST_PER_PATH
from ilattice.method.risk.sensitivities import LEAST_BATCHES
from ilattice.method.risk.stencils import Part, Scenario, Stencil

# Paths in a batch of any round.
_MOST_PATHS = 512
# A rule loses about this share of the gap, and that loss changes as the value's shape does.
LOSS = 0.15
# Acting and waiting can be worth nearly the same on many paths. A wrong choice then costs the price
# little, but all Greeks except these about their own size: the best rule moves with the model.
NOT_OF_THE_MODEL = ("delta", "gamma", "theta")
# A barrier's jump is about this share of the most that is paid.
_JUMP = 1 / 3
# Halving a step or a bump leaves a third of its change as bias at second order, all of it at first
# order, and twice as much at a jump. So this share of the change stands for a standard error.
_CHANGE_ERROR = 0.5
# A narrower bump is far noisier, so it is taken only for a bias above the noise and this many aims.
_TOO_WIDE = 3

Pricer = Callable[[Sequence[Scenario], Part, int, tuple[int, ...]], list[Array]]
Weights = Sequence[dict[int, float]]


class Stratum:
    """One part of each entry, from the rounds so far.

    A round that *checks* also takes wider bumps and longer steps, and so tells what those change.
    ``jumps`` are what one descendant does to each entry by crossing a barrier.
    """

    def __init__(
        self,
        pricers: Sequence[Pricer],
        stencil: Stencil,
        part: Part,
        key: int,
        jumps: Array,
        n_paths: int,
        budget: Budget,
    ) -> None:
        self._pricers, self._stencil, self._part = pricers, stencil, part
        self._key, self._jumps, self._budget = key, jumps, budget
        self.moments, self.by_steps, self.by_bumps = (
            Moments(len(jumps), is_diagonal=True) for _ in range(3)
        )
        self.n_least = n_paths  # in a batch, as the other counts are
        self.n_paths = self._n_checked = 0
        self.work = 0.0
        self._draw(n_paths, checks=True)

    @property
    def noises(self) -> Array:
        """The batches cannot tell of a barrier that no path has met, so one is taken to have."""
        n_descendants = LEAST_BATCHES * FIRST_PER_PATH * self.n_paths
        return np.maximum(self.moments.errors, self._jumps / n_descendants)

    @property
    def check_noises(self) -> Array:
        return np.hypot(self.by_steps.errors, self.by_bumps.errors)

    def grow(self, growth: float, check_ratio: float) -> None:
        """By one round. ``check_ratio``, the checks' noise over the entries', is kept under 1."""
        n_wanted = (growth - 1) * self.n_paths
        n_to_check = (growth * check_ratio**2 - 1) * self._n_checked
        if 0 < n_to_check < n_wanted / 2:  # but a few large rounds are more even than many small
            n_wanted = min(max(n_to_check, self._n_checked), n_wanted)
        n_paths = min(max(2 ** round(math.log2(n_wanted)), self.n_least), _MOST_PATHS)
        self._draw(n_paths, checks=n_to_check > 0)

    def _draw(self, n_paths: int, checks: bool) -> None:
        started = self._budget.work
        own = [entry.weights for entry in self._stencil.entries]
        wider = [entry.wider or entry.weights for entry in self._stencil.entries]
        finest = self._sums(self._pricers[-1], own + wider if checks else own, n_paths)
        draws = finest[: len(own)]
        if checks:
            coarse = self._sums(self._pricers[0], own, n_paths) if self._pricers[1:] else draws
            self.by_steps.add(draws - coarse, n_paths)
            self.by_bumps.add(draws - finest[len(own) :], n_paths)
            self._n_checked += n_paths
        self.moments.add(draws, n_paths)
        self.n_paths += n_paths
        self.work += self._budget.work - started

    def _sums(self, price_in: Pricer, rows: Weights, n_paths: int) -> Array:
        """Shape (n_rows, n_batches)."""
        scenarios, part = self._stencil.scenarios, self._part
        places = sorted({k for row in rows for k in row if part in scenarios[k].part})
        found = price_in([scenarios[k] for k in places], part, n_paths, (self._key, self.n_paths))
        values = dict(zip(places, found, strict=True))
        return np.array([sum(x * values[k] for k, x in row.items() if k in values) for row in rows])


class Sample:
    """One stencil's entries. ``sizes`` are the paths in a batch of each part's first round."""

    def __init__(
        self,
        request: Request,
        pricers: Sequence[Pricer],
        stencil: Stencil,
        key: int,
        misjudged: float,
        sizes: Mapping[Part, int],
    ) -> None:
        problem = request.problem
        self.stencil = stencil
        self._names = np.array([entry.name for entry in stencil.entries])
        self._misjudged = misjudged
        weights = [
            [abs(w) for k, w in entry.weights.items() if Part.FIRST in stencil.scenarios[k].part]
            for entry in stencil.entries
        ]
        orders = np.where(self._names == "gamma", 2, 1)
        per_price = np.array([sum(each) for each in weights]) / orders**2 / stencil.n_bumps**orders
        self._losses = LOSS * request.gap * per_price
        jump = _JUMP * np.abs(problem.pilot.payoffs).max() / problem.scale
        is_watched = problem.has_watched_jump and not problem.is_certain
        # Time moves so little that far fewer paths cross for it than for any other bump.
        can_cross = is_watched & (self._names != "theta")
        jumps = jump * can_cross * np.array([max(each) for each in weights])
        self._strata = [
            Stratum(pricers, stencil, part, key, jumps, n_paths, request.descendants.budget)
            for part, n_paths in sizes.items()
        ]

    @property
    def work(self) -> float:
        return sum(stratum.work for stratum in self._strata)

    @property
    def noises(self) -> Array:
        return np.hypot.reduce([stratum.noises for stratum in self._strata])

    def noisiest(self, allowed: Mapping[str, float]) -> tuple[Stratum, float]:
        """That in which work cuts the most variance, and the growth for which it stays so."""
        aims = self._aims(allowed)
        strata = [stratum for stratum in self._strata if stratum.work]
        shares = np.array([stratum.noises / aims for stratum in strata])
        worst = np.square(shares).sum(axis=0).argmax()
        gains = shares[:, worst] / np.sqrt([stratum.work for stratum in strata])
        is_alone = len(strata) == 1 or not gains.min()
        return strata[gains.argmax()], math.inf if is_alone else gains.max() / gains.min()

    def grow(self, stratum: Stratum, growth: float, allowed: Mapping[str, float]) -> None:
        of_checks, own = (
            np.max(x / self._aims(allowed)) for x in (stratum.check_noises, self.noises)
        )
        stratum.grow(growth, of_checks / (own or math.inf))

    def by_greek(self) -> Iterator[tuple[str, Array, Errors]]:
        """Each Greek's name, with the means and the errors of its entries here."""
        means = np.sum([stratum.moments.mean for stratum in self._strata], axis=0)
        by_steps, by_bumps = self._by_steps(), self._by_bumps()
        noises = np.hypot.reduce([by_steps.noise, by_bumps.noise, self.noises])
        fixed = np.hypot.reduce([by_steps.fixed, by_bumps.fixed, self._losses])
        for name in dict.fromkeys(self._names.tolist()):
            own = self._names == name
            misjudged = self._misjudged * (name not in NOT_OF_THE_MODEL)
            in_proportion = (
                math.hypot(self.stencil.truncation, misjudged) * np.abs(means[own]).max()
            )
            yield name, means[own], Errors(noises[own], np.hypot(fixed[own], in_proportion))

    def is_biased(self, allowed: Mapping[str, float]) -> bool:
        return any(self._by_steps().fixed > self._aims(allowed))

    def is_too_wide(self, allowed: Mapping[str, float]) -> bool:
        most = np.maximum(_TOO_WIDE * self._aims(allowed), self.noises)
        return any(self._by_bumps().fixed > most)

    def _aims(self, allowed: Mapping[str, float]) -> Array:
        """A Greek that is 0 all over has none."""
        return np.array([allowed[name] or math.inf for name in self._names])

    def _by_steps(self) -> Errors:
        return _biases([stratum.by_steps for stratum in self._strata])

    def _by_bumps(self) -> Errors:
        return _biases([stratum.by_bumps for stratum in self._strata])


def _biases(changes: Sequence[Moments]) -> Errors:
    """From what a halving did to each part. More paths may take away what two errors explain."""
    whole = np.abs(np.sum([change.mean for change in changes], axis=0))
    lasting = (whole - 2 * np.hypot.reduce([change.errors for change in changes])).clip(0, None)
    return Errors(_CHANGE_ERROR * np.sqrt(whole**2 - lasting**2), _CHANGE_ERROR * lasting)
