"""The change in a price in other markets.

Any fit gives true bounds in any market, so the gap and the noise of the bounds tell whether it is
still good there. The price's own lattice is tried first, on the same random numbers in today's
market and in the other. Where that will not do, the markets that share a model share a new one.
The bias of inexact steps differs from market to market, so it is sampled in each.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.compile.program import best_options
from ilattice.method.bounds.extrapolation import Extrapolation
from ilattice.method.bounds.martingales import follow
from ilattice.method.bounds.sampler import MANY_CONTROLS, STRIDE
from ilattice.method.bounds.set_sizes import SetSizes
from ilattice.method.bounds.step_bias import StepShifts
from ilattice.method.budget import SCENARIOS, Budget
from ilattice.method.risk.refits import refitted
from ilattice.method.sampling import points
from ilattice.method.sampling.clusters import first_descendants
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Importance
from ilattice.method.solution import Solution
from ilcore.plans import BARRED

# Independent batches, and what each has in the first round: today's descendants; paths; and paths
# that are also taken on halved steps.
_N_BATCHES, _FIRST_SIZE, _FIRST_PATHS, _FIRST_HALVED = 32, 128, 8, 2
# A round has at most so many times as much as the first.
_MOST_GROWTH = 64
# The price can be anywhere in a gap, which is worth a standard deviation of this share of it.
_GAP_ERROR = 0.3
# An allowance is about so many standard deviations.
_ALLOWANCE_ERRORS = 2.0
# Numbers in the states of the paths that are walked together.
_MOST_IN_STATES = 2**19
# The parts of a value, which are sampled apart.
_PARTS = _FIRST, _LATER, _STEPS = range(3)


class Change(NamedTuple):
    """In units of the scale."""

    value: float
    noises: tuple[float, ...]  # of each part
    fixed: float  # the error that more samples would not cut

    @property
    def error(self) -> float:
        return math.hypot(*self.noises, self.fixed)


class Known(NamedTuple):
    """Today's price and its standard error.

    A change may have the standard error ``aim``, or ``rtol`` of the new price if that is more.
    """

    price: float
    error: float
    aim: float
    rtol: float

    def allowed(self, change: Change) -> float:
        return max(self.aim, self.rtol * abs(self.price + change.value))


class _Value(NamedTuple):
    parts: Array  # (n_parts, n_batches), which add up to its estimates
    fixed: float
    remainder: float = 0.0  # the part of it that is extrapolated


class Bounds:
    """Those of one lattice under one model, from several of today's states.

    A round takes the same random numbers whatever the lattice, the model and the state.
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        extrapolation: Extrapolation,
        importance: Importance,
        states: Array,
        budget: Budget,
    ) -> None:
        self._problem, self._solution, self._budget = problem, solution, budget
        self._extrapolation, self._importance = extrapolation, importance
        self._descendants = Descendants.of(problem, solution.stepped(problem.dynamics), budget)
        self._shifts: StepShifts | None = None
        if math.isfinite(solution.step.longest):
            sharing = min(self._descendants.n_sharing, _FIRST_HALVED)
            self._shifts = StepShifts(
                solution.finest, self._descendants.sharing(sharing), importance
            )
        self._states = states
        self._today = problem.today_at(problem.dynamics.prices(states))
        problem.check_finite(self._today.cash)
        self._points = np.hstack([states, self._today.coordinates])
        # By the part, the round, the state and the mode: each Bermudan's lower bound and its gap.
        self._draws: dict[tuple[int, int, int, int], Array] = {}

    def draw(self, part: int, round_: int, places: Sequence[int]) -> None:
        """For the states at those places, unless they have that round."""
        modes = self._today.modes
        for mode in np.unique(modes[modes >= 0]).tolist():
            own = [k for k in places if mode in modes[:, k]]
            own = [k for k in own if (part, round_, k, mode) not in self._draws]
            if own:
                rng = self._budget.stream(SCENARIOS, part, round_)
                sample = (self._first_step, self._later, self._steps)[part]
                draws = sample(self._points[own], mode, _multiple(part, round_), rng)
                self._draws |= {(part, round_, k, mode): x for k, x in zip(own, draws, strict=True)}

    def _first_step(
        self, starts: Array, mode: int, multiple: int, rng: np.random.Generator
    ) -> Array:
        descendants, bermudans = self._descendants, self._solution.bermudans
        seed, size = rng.integers(2**63), _FIRST_SIZE * multiple
        draws = np.zeros((len(starts), 2 * len(bermudans), _N_BATCHES))
        for k, dates in enumerate(bermudans):
            hop = descendants.hop(self._problem.course(dates), 0)
            shifts = points.shifts(np.random.default_rng(seed), _N_BATCHES, hop.leg.n_dims)
            draws[:, k] = descendants.common_means(hop, starts, mode, dates[0], size, shifts)
        return draws

    def _later(self, starts: Array, mode: int, multiple: int, rng: np.random.Generator) -> Array:
        # Paths that share descendants must lie in one batch.
        descendants = self._descendants.sharing(min(self._descendants.n_sharing, _FIRST_PATHS))
        bermudans = self._solution.bermudans
        if len(bermudans[-1]) == 1:
            return np.zeros((len(starts), 2 * len(bermudans), _N_BATCHES))
        course = self._problem.course(bermudans[-1])
        has_many = max(layout.n_controls for layout in course.layouts) > MANY_CONTROLS
        stride = STRIDE if has_many else int(bool(course.program.choices_at))
        n_paths = _N_BATCHES * _FIRST_PATHS * multiple
        seeds = rng.integers(2**63, size=2).tolist()
        sizes = SetSizes(first_descendants(descendants.dynamics))
        found = []
        for run in self._runs(starts, n_paths):
            steer = self._importance.steering(
                course.times,
                descendants.dynamics.n_shocks,
                n_paths,
                np.random.default_rng(seeds[0]),
            )
            paths = run.repeat(n_paths, axis=0), mode, seeds[1], steer
            sums, _ = follow(
                descendants, bermudans, sizes, *paths, stride=stride, n_copies=len(run)
            )
            followed, holders, issuers = sums.transpose(1, 0, 2)
            draws = np.vstack([followed + issuers, holders - issuers])
            found.append(draws.reshape(len(draws), len(run), _N_BATCHES, -1).mean(axis=3))
        return np.concatenate(found, axis=1).transpose(1, 0, 2)

    def _steps(self, starts: Array, mode: int, multiple: int, rng: np.random.Generator) -> Array:
        """The same shift for every bound."""
        n_bermudans = len(self._solution.bermudans)
        draws = np.zeros((len(starts), 2 * n_bermudans, _N_BATCHES))
        if self._shifts is not None:
            n_paths, seed = _N_BATCHES * _FIRST_HALVED * multiple, rng.integers(2**63)
            shifts = [
                self._shifts.draws(run, mode, n_paths, np.random.default_rng(seed))
                for run in self._runs(starts, n_paths)
            ]
            by_batch = np.vstack(shifts).reshape(len(starts), 1, _N_BATCHES, -1).mean(axis=3)
            draws[:, :n_bermudans] = by_batch
        return draws

    def _runs(self, starts: Array, n_paths: int) -> list[Array]:
        """As many as can be walked together."""
        course = self._problem.course(self._solution.finest)
        n_modes = max(layout.n_statuses * layout.n_controls for layout in course.layouts)
        n_dims = self._descendants.dynamics.n_dims(0.0, course.times[1])
        n_numbers = len(starts) * n_paths * (n_modes + n_dims + starts.shape[1])
        return np.array_split(starts, min(math.ceil(n_numbers / _MOST_IN_STATES), len(starts)))

    def value(self, place: int, n_rounds: Sequence[int]) -> _Value:
        """After today's best choices, from so many rounds of each part."""
        cash, modes = self._today.cash[:, place], self._today.modes[:, place].tolist()
        held = {mode: self._held(place, mode, n_rounds) for mode in modes if mode >= 0}
        nothing = _Value(np.zeros((len(_PARTS), _N_BATCHES)), 0.0)
        options = [held.get(mode, nothing) for mode in modes]
        # If no Bermudan beats today's payoff, the extrapolation alone should not claim to.
        means = cash + [x.parts.sum(axis=0).mean() - max(x.remainder, 0.0) for x in options]
        means = np.where(np.equal(modes, BARRED), np.nan, means)
        best = int(best_options(means[:, None], self._today.choices)[0])
        fixed = options[best].fixed
        for k in np.flatnonzero(np.isfinite(means)).tolist():
            if modes[k] != modes[best]:  # it may be the best in truth
                error = math.hypot(_error(options[k].parts.sum(axis=0)), *options[k][1:])
                fixed = max(fixed, error - abs(means[k] - means[best]) / 3)
        parts = options[best].parts.copy()
        parts[_FIRST] += cash[best]
        return _Value(parts, fixed)

    def _held(self, place: int, mode: int, n_rounds: Sequence[int]) -> _Value:
        parts = []
        for part, n in enumerate(n_rounds):
            draws = [self._draws[part, k, place, mode] for k in range(n)]
            parts.append(np.average(draws, axis=0, weights=[_multiple(part, k) for k in range(n)]))
        whole = parts[_FIRST] + parts[_LATER]
        mean, covariance = whole.mean(axis=1), np.cov(whole) / _N_BATCHES
        lower, upper = self._extrapolation.weights
        middles = (lower + upper) / 2 @ np.array(parts)
        allowance = self._extrapolation.allowance(mean, covariance, 1.0)
        allowance += self._solution.step.allowance
        # One halving does not tell the order of a bias, so all of it that is no noise is in doubt.
        shift = max(abs(middles[_STEPS].mean()) - _error(middles[_STEPS]), 0.0)
        fixed = math.hypot(
            _GAP_ERROR * (upper - lower) @ mean, allowance / _ALLOWANCE_ERRORS, shift
        )
        return _Value(middles, fixed, lower @ mean - mean[len(mean) // 2 - 1])

    def refitted(self, places: Sequence[int]) -> "Bounds":
        """With a lattice on the same dates whose grids begin at those of the states."""
        own, starts = copy.copy(self), self._states[list(places)]
        own._solution, own._descendants = refitted(
            self._solution, self._descendants, self._importance, starts
        )
        own._draws = {key: x for key, x in self._draws.items() if key[0] == _STEPS}
        return own


def _multiple(part: int, round_: int) -> int:
    """Each round doubles the paths. Descendants grow faster, as a large set is the more even."""
    return int(min(4**round_ if part == _FIRST else 2 ** max(round_ - 1, 0), _MOST_GROWTH))


def _error(estimates: Array) -> float:
    return float(estimates.std(ddof=1)) / math.sqrt(len(estimates))


class Group:
    """The scenarios of one model. ``base`` has the price's lattice, model and state."""

    def __init__(self, base: Bounds, bounds: Bounds, n: int, known: Known, budget: Budget) -> None:
        self._base, self._known, self._budget = base, known, budget
        self._bounds = [bounds] * n
        self._n_rounds = np.zeros((n, len(_PARTS)), np.intp)

    def changes(self, fit_work: float, most_work: float) -> Iterator[list[Change]]:
        """Ever better ones. ``fit_work`` is about that of a new lattice."""
        budget, every = self._budget, list(range(len(self._bounds)))
        started = budget.work
        for part in (_FIRST, _LATER):
            self._draw(part, every)
        round_work = (budget.work - started) / len(every)
        self._draw(_STEPS, every)
        changes = list(map(self._change, every))
        yield changes
        # By their paths' noise, so many more rounds as large as the first would be needed.
        needs = np.array([(x.noises[_LATER] / self._known.allowed(x)) ** 2 - 1 for x in changes])
        is_biased = np.array([x.fixed > self._known.allowed(x) for x in changes])
        poor = np.flatnonzero(is_biased | (needs > 0)).tolist()
        if fit_work and (is_biased.any() or needs[poor].sum() * round_work > fit_work):
            bounds = self._bounds[0].refitted(poor)
            for k in poor:
                self._bounds[k], self._n_rounds[k, [_FIRST, _LATER]] = bounds, 0
            for part in (_FIRST, _LATER):
                self._draw(part, poor)
        while True:
            changes = list(map(self._change, every))
            yield changes
            noisy = [k for k, x in enumerate(changes) if self._is_noisy(x)]
            if not noisy or budget.work - started > most_work:
                return
            for part in _PARTS:
                self._draw(part, [k for k in noisy if np.argmax(changes[k].noises) == part])

    def _is_noisy(self, change: Change) -> bool:
        allowed = self._known.allowed(change)
        return (
            change.error > allowed and math.hypot(*change.noises) > max(allowed, change.fixed) / 2
        )

    def _draw(self, part: int, places: list[int]) -> None:
        """One more round for each."""
        runs: dict[tuple[Bounds, int], list[int]] = {}
        for k in places:
            runs.setdefault((self._bounds[k], int(self._n_rounds[k, part])), []).append(k)
        for (bounds, round_), own in runs.items():
            bounds.draw(part, round_, own)
            self._base.draw(part, round_, [0])
            self._n_rounds[own, part] += 1

    def _change(self, place: int) -> Change:
        """From today's price, or from its estimate on the same numbers: whichever errs less."""
        n_rounds = self._n_rounds[place].tolist()
        own, base = self._bounds[place].value(place, n_rounds), self._base.value(0, n_rounds)
        alone = _from_parts(own.parts, math.hypot(own.fixed, self._known.error))
        paired = _from_parts(own.parts - base.parts, 0.0)
        # The two runs share their other errors about as far as they are seen to share their noise.
        apart = math.hypot(*alone.noises, *map(_error, base.parts))
        unshared = min(math.hypot(*paired.noises) / apart, 1.0) if apart else 1.0
        fixed = math.hypot(own.fixed - base.fixed, unshared * math.hypot(own.fixed, base.fixed))
        both = paired._replace(fixed=fixed), alone._replace(value=alone.value - self._known.price)
        return min(both, key=lambda change: change.error)


def _from_parts(parts: Array, fixed: float) -> Change:
    return Change(float(parts.sum(axis=0).mean()), tuple(map(_error, parts)), fixed)
