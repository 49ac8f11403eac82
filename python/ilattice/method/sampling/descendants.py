"""Unbiased means of the next date's value over randomised sets of descendants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Bits, Indices, Shocks, Single
from ilattice.compile.course import Course, Draft
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.plans import SHARP, Smoothing
from ilattice.compile.problem import Problem
from ilattice.compile.program import best_values
from ilattice.method.budget import Budget
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.sampling import points
from ilattice.method.sampling.clusters import Clusters
from ilcore.clusters import Cluster
from ilcore.legs import Leg
from ilcore.mixture import Fits
from ilcore.plans import BARRED, Plan

# Operations: to draw a shock, besides mixing it; for an instruction or a case; for a band; and to
# store a descendant for Python.
_SHOCK_COST, _INSTRUCTION_COST, _BAND_COST, _STORING_COST = 40, 5, 60, 1000
# A step with stops inside is taken so many times, and each stop then takes these operations.
_STEPS_TO_STOP_INSIDE, _STOP_COST = 3, 6
# A continuous watch takes these in each step, for each of its parts and columns.
_WATCH_COST = 30
# With so many observations between dates, drawing is most of the work, so more parents share it.
_MANY_STEPS, _WATCHED_SHARING = 3, 16
# Numbers in the transitions of the legs that are kept.
_MOST_KEPT = 2**24


class Arrival(NamedTuple):
    """Points on a date. The last three are for each option, (..., n_options, n)."""

    coordinates: Array
    features: Single
    envelope: Single
    cash: Single
    held: Single
    modes: Single

    def values(self) -> Array:
        """NaN for what is barred."""
        return np.where(self.modes == BARRED, np.nan, self.cash + self.held.astype(float))


class Hop(NamedTuple):
    """The way from a time to the next date."""

    leg: Leg
    draft: Draft
    start: float

    @property
    def end(self) -> float:
        return self.draft.date.time

    @property
    def n_modes(self) -> int:
        return len(self.draft.next_modes) // abs(math.prod(self.draft.choices))


@dataclass(frozen=True, eq=False)
class Descendants:
    """``n_sharing`` parents in a row use one set of shocks.

    A point is a row of the model's state, and then of the program's coordinates. Only the means
    over descendants have the ``smoothing``.
    """

    problem: Problem
    dynamics: Dynamics
    clusters: Clusters
    budget: Budget
    n_sharing: int = 1
    smoothing: Smoothing = SHARP
    has_own_fits: bool = False  # which a bumped problem otherwise takes from its base
    _hops: dict[tuple[Course, int, Dynamics, Smoothing], Hop] = field(default_factory=dict)
    _fits: WeakKeyDictionary[FittedDate, Fits | None] = field(default_factory=WeakKeyDictionary)

    @classmethod
    def of(cls, problem: Problem, dynamics: Dynamics, budget: Budget) -> Self:
        """``dynamics`` is the problem's, with its steps cut to length."""
        # Points that are even along each axis resolve a jump in one price far better than a sphere.
        may_turn = not (problem.may_jump or problem.has_one_shock)
        clusters = Clusters(problem.dynamics, problem.schedule.maturity, may_turn)
        # Drawing a set costs as much as using it a few times. Mixing its shocks is quadratic in the
        # assets, so with more of them more parents share it.
        d = dynamics.n_assets
        n_sharing = max(
            4 if d <= 8 else 8, 0 if dynamics.is_diagonal else 2 ** (d // 16).bit_length()
        )
        if (problem.base or problem).calendar.observations_per_date > _MANY_STEPS:
            n_sharing = max(n_sharing, _WATCHED_SHARING)
        return cls(problem, dynamics, clusters, budget, 1 if problem.calls_python else n_sharing)

    def sharing(self, n_sharing: int) -> Self:
        return replace(self, n_sharing=n_sharing)

    def hop(self, course: Course, k: int) -> Hop:
        """That to the course's date k."""
        key = course, k, self.dynamics, self.smoothing
        if key not in self._hops:
            if len(self._hops) * self.dynamics.n_assets**2 > _MOST_KEPT:
                self._hops.clear()
            plan = self.problem.plan(course, k)
            self._hops[key] = self.hop_of(course.draft(k), course.times[k], plan)
        return self._hops[key]

    def hop_of(self, draft: Draft, start: float, plan: Plan | None = None) -> Hop:
        planner = self.problem.planner
        self.dynamics.use_threads(self.budget.n_threads)
        plan = planner.plan(draft) if plan is None else plan
        return Hop(planner.leg(draft, plan, start, self.dynamics, self.smoothing), draft, start)

    def fits(self, date: FittedDate) -> Fits | None:
        if date not in self._fits:
            # Values are discounted to today, so under another rate the same rule is another fit.
            problem = self.problem
            usual = (problem if self.has_own_fits else problem.base or problem).discount(date.time)
            self._fits[date] = date.kernel(problem.discount(date.time) / usual)
        return self._fits[date]

    def cluster(self, hop: Hop, size: int) -> Cluster:
        return self.clusters.for_move(self.dynamics, hop.start, hop.end, size)

    def costs(self, hop: Hop, later: FittedDate) -> tuple[float, float]:
        """Operations for a descendant, and for each mode that it is valued in."""
        dynamics, plan, n_dims = self.dynamics, hop.leg.plan, hop.leg.n_dims
        d = dynamics.n_assets
        n_instructions, n_by_case = plan.n_instructions
        cost = 12.0 * (d + plan.n_features) + _INSTRUCTION_COST * n_instructions
        cost += _BAND_COST * bool(later.band) + 10 * d * (len(hop.draft.times) - 1)
        if dynamics.calls_python or hop.draft.code.supplied:
            cost += dynamics.cost(hop.start, hop.end) + _STORING_COST
        else:
            cost += (_SHOCK_COST + d / 2) * n_dims / self.n_sharing
            n_steps = len(dynamics.step_ends(hop.start, hop.end)) - 1
            n_stops = n_dims // (dynamics.n_shocks + dynamics.n_watched)
            n_taken = min(n_stops, _STEPS_TO_STOP_INSIDE * n_steps)
            cost += d * (dynamics.kernel_cost * n_taken + _STOP_COST * (n_stops - n_taken))
            if dynamics.watch is not None:
                n_parts = max(dynamics.watch.n_parts, d) + dynamics.n_watched
                cost += n_steps * (
                    _WATCH_COST * n_parts + _STEPS_TO_STOP_INSIDE * d * dynamics.kernel_cost
                )
        by_mode = _INSTRUCTION_COST * (n_by_case + 1) * len(hop.draft.next_modes) / hop.n_modes
        if later.fits:
            mixture = later.fits[0].mixture
            cost += mixture.cost * min(len(later.fits), 1.5)
            by_mode += mixture.coefficients.shape[1] * (len(mixture.coefficients) > 1)
        return cost, by_mode

    def cost_over(self, dates: Sequence[FittedDate]) -> float:
        """Operations for one descendant on each of the dates but the last."""
        course = self.problem.course(dates)
        return sum(sum(self.costs(self.hop(course, k), dates[k])) for k in range(1, len(dates)))

    def arrive(
        self, hop: Hop, rows: Single, inputs: Array, later: FittedDate | None, modes: Indices
    ) -> Arrival:
        """From each row of ``modes`` (m, n). With no ``later`` fit, the features are given."""
        fits = None if later is None else self.fits(later)
        coordinates, features, envelope, cases = hop.leg.arrive(
            rows, inputs, fits, modes, later is None, self.budget.n_threads
        )
        return Arrival(coordinates, features, envelope, *cases)

    def arrive_still(
        self, hop: Hop, states: Array, later: FittedDate | None, modes: Indices
    ) -> Arrival:
        """As if these had been the states all the way. It suits a hop with no coordinates."""
        dynamics = self.dynamics.quoting(hop.draft.code.quotes)
        rows = hop.leg.rows_of(dynamics.still(states, hop.end, self.problem.spec.hidden))
        return self.arrive(hop, rows, np.zeros((len(states), hop.draft.n_inputs)), later, modes)

    def move(
        self, hop: Hop, parents: Array, shocks: Shocks, later: FittedDate | None, modes: Indices
    ) -> tuple[Array, Arrival]:
        """Each parent by its own shocks (n_dims, n): the points that they lead to, and the rest."""
        n_columns = len(self.dynamics.start)
        drawn = shocks.astype(np.float32, copy=False)
        rows, states = hop.leg.walk(parents[:, :n_columns], drawn, self.budget.n_threads)
        arrival = self.arrive(hop, rows, parents[:, n_columns:], later, modes)
        if arrival.coordinates.shape[1]:
            states = np.hstack([states, arrival.coordinates])
        return states, arrival

    def values(
        self, hop: Hop, parents: Array, shocks: Shocks, later: FittedDate, modes: Indices
    ) -> Array:
        """Those (m, n) that `move` leads to, with the best choices."""
        values = self.move(hop, parents, shocks, later, modes)[1].values()
        return np.array([best_values(each, hop.draft.choices) for each in values])

    def weighted_means(
        self,
        hop: Hop,
        parents: Array,
        modes: Sequence[int] | None,
        later: FittedDate,
        size: int,
        source: np.random.Generator | Bits,
    ) -> tuple[Array, Array]:
        """Means (m, n) of weight times value in some modes, or in all; and (n,) of weight.

        ``source`` randomises each set, or is their shifts: one row each, or one for all.
        """
        n = len(parents)
        edges = np.minimum(np.arange(0, n + self.n_sharing, self.n_sharing, dtype=np.intp), n)
        if isinstance(source, np.ndarray):
            shifts = np.broadcast_to(source, (len(edges) - 1, hop.leg.n_dims)).copy()
        else:
            shifts = points.shifts(source, len(edges) - 1, hop.leg.n_dims)
        own = slice(None) if modes is None else list(modes)
        wanted = np.zeros((n, hop.n_modes), np.uint8)
        wanted[:, own] = 1
        cost, by_mode = self.costs(hop, later)
        cost += by_mode * (hop.n_modes if modes is None else len(modes))
        sizes = self.budget.n_threads, cost, self.budget.spend
        sums, masses = hop.leg.means(
            self.fits(later), self.cluster(hop, size), parents, wanted, shifts, edges, *sizes
        )
        self.problem.check_finite(sums)
        return sums.T[own], masses

    def means(
        self,
        hop: Hop,
        parents: Array,
        modes: Sequence[int],
        later: FittedDate,
        size: int,
        source: np.random.Generator | Bits,
    ) -> Array:
        """Estimates (m, n) of the mean value up to the later date, with no bias."""
        means, masses = self.weighted_means(hop, parents, modes, later, size, source)
        if self.cluster(hop, size).is_weighted:
            # The weights have mean 1, so any number near the answer takes their noise out.
            calm = np.zeros((hop.leg.n_dims, len(parents)), np.float32)
            starts = np.array(modes, np.intp)[:, None].repeat(len(parents), axis=1)
            means = means - (masses - 1) * np.nan_to_num(
                self.values(hop, parents, calm, later, starts)
            )
        return means

    def common_means(
        self, hop: Hop, starts: Array, mode: int, later: FittedDate, size: int, shifts: Bits
    ) -> Array:
        """Estimates (n_starts, n_sets), in which every start takes the set of each shift."""
        # Starts that share a set draw it once. Stored descendants would save nothing.
        n_sharing = 1 if self.problem.calls_python else len(starts)
        parents, own = np.tile(starts, (len(shifts), 1)), shifts.repeat(len(starts) // n_sharing, 0)
        means = self.sharing(n_sharing).means(hop, parents, [mode], later, size, own)
        return means.reshape(len(shifts), len(starts)).T
