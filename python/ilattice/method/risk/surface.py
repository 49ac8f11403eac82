"""Values at any state and any time: one step of descendants onto the next date's fit."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Bits, Indices, Mask, Single
from ilattice.compile.course import Course
from ilattice.compile.dates import Date
from ilattice.compile.history import History
from ilattice.compile.problem import Problem
from ilattice.compile.program import Program, best_options, best_values
from ilattice.compile.state import Layout, controls_among
from ilattice.method.bounds.certain import certain_program, certain_values
from ilattice.method.budget import SURFACE, Budget
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.risk.many_points import MANY_POINTS, interpolated
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants, Hop
from ilattice.method.sampling.grids import HEAD_START, SpotRange, spot_box
from ilattice.method.solution import Solution

# Enough for the step's noise to be under the fit's error.
_N_DESCENDANTS = 8192
# A step onto the payoff itself may be long, and crosses its kinks.
_N_LAST_DESCENDANTS = 32768
# Every point uses the same set, so this only decides how many are valued together.
_N_SHARING = 8
# Very many points are interpolated to this share of the price, or of the scale, in root mean
# square. A choice that is within so many such errors is then looked at again.
_FIT_ERROR, _LEAST_ERROR, _CLOSE_CALL = 1.5e-3, 1e-7, 4
# A point is outside the fit if this share of so many of its descendants leave the grid's extent.
_MOST_STRAYS, _N_SCOUTS = 0.2, 64
# Of very many points, only so many are scouted.
_N_FURTHEST = 512
# Numbers in the spots that are scouted at once.
_SCOUT_BLOCK = 8192
# Differences step by these shares of the move that the next date smooths over.
_DELTA_SHARE, _GAMMA_SHARE = 0.05, 0.2
# Where nothing smooths the value, they step by these shares of the spot: for a payoff, or
# otherwise.
_PAYOFF_BUMP, _LEAST_BUMP = 1e-5, 1e-3
# The next date smooths any other state over about this share of its spread at maturity.
_STATE_SHARE = 0.25


def own_time(problem: Problem, time: float) -> float:
    """A date that a caller worked out may differ from the contract's in its last bits."""
    schedule = problem.schedule
    known = np.array([*schedule.times, *problem.dynamics.events, *problem.shape.watched])
    nearest = float(known[np.abs(known - time).argmin()])
    return min(nearest if math.isclose(nearest, time, rel_tol=1e-12) else time, schedule.maturity)


class _Now(NamedTuple):
    """What each way to make the choices of the time does, at n spots."""

    cash: Array  # (n_options, n); NaN where it is barred
    goes_on: Mask  # likewise
    layout: Layout  # of the state after it
    modes: Indices  # among those, where it goes on
    coordinates: Array  # (n, n_coordinates)
    choices: list[int]


class _Sets(NamedTuple):
    """Descendants whose noise differs from point to point."""

    size: int
    rng: np.random.Generator


class Surface:
    """A solution at one time, after a history. Values are in the currency of that time.

    ``spots`` are rows of the model's own state. Every point uses the same descendants, so values
    are smooth in the spots and repeatable.
    """

    def __init__(
        self, problem: Problem, solution: Solution, time: float, history: History, n_threads: int
    ) -> None:
        self._problem = problem
        self._solution = solution
        self._budget = Budget(n_threads)
        self._dynamics = solution.stepped(problem.dynamics)
        self._time = time
        self._history = history
        self._is_over = time == problem.schedule.maturity
        if (first := min(problem.source.program.periods.values(), default=time)) < time:
            raise ValueError(
                f"the value at time={time:g} may depend on the prices' extremes since {first:g}, "
                "which fixings do not hold; write the rest of the contract with those as numbers"
            )

    def _states(self, spots: Array) -> Array:
        """With an account of 1, if there is one."""
        rest = self._dynamics.today(len(spots))[:, spots.shape[1] :]
        return np.hstack([spots, rest]) if rest.size else spots

    def _now(self, program: Program, spots: Array) -> _Now:
        problem, time = self._problem, self._time
        past = self._history.before(program, time)
        observed = self._dynamics.observed(self._states(spots), time)
        outcome = program.run(time, past.values, observed)
        is_told = self._history.options_at(program, time)[:, None]
        shape = len(is_told), len(spots)
        cash = np.zeros(shape)
        for due, amount in past.owed + outcome.payments:
            cash += amount * (problem.funding(time, due) * observed.bonds(due))
        problem.check_finite(cash)
        cash = problem.source.as_paid(cash, observed.prices, time)
        is_open = np.broadcast_to(is_told & (outcome.is_allowed > 0), shape)
        goes_on = is_open & (outcome.is_alive > 0) & (not self._is_over)
        (nodes,) = program.remembered([time])
        on_path = [node for node in nodes if not program.graph.on_choices[node]]
        rows = {
            k: np.broadcast_to(outcome.values[k], shape)[goes_on] for k in nodes if k not in on_path
        }
        controls, modes = controls_among(rows, int(goes_on.sum()))
        coordinates = np.empty((len(spots), len(on_path)))
        for k, node in enumerate(on_path):
            coordinates[:, k] = outcome.values[node]
        layout = Layout({}, controls, on_path)
        cash = np.where(is_open, cash, np.nan)
        return _Now(cash, goes_on, layout, modes, coordinates, program.choices(time))

    def _options(self, spots: Array, is_exact: bool = False) -> tuple[_Now, Array]:
        """With the continuation value (n_options, n) of each."""
        problem = self._problem
        if self._is_over or not self._solution.bermudans:
            now, held = self._certain(spots)
        elif is_exact or len(spots) < MANY_POINTS:
            now, held = self._extrapolated(spots)
        else:
            now, held = self._interpolated(spots)
        if not self._is_over:
            limits = problem.limits(self._dynamics.prices(self._states(spots)), self._time)
            held = np.where(now.goes_on, held.clip(*limits), held)
        if np.isnan(now.cash + held).all(axis=0).any():
            raise ValueError(
                f"no choices from time={self._time:g} on meet the contract's requirements after "
                "these; check choices"
            )
        return now, held

    def _extrapolated(self, spots: Array, sets: _Sets | None = None) -> tuple[_Now, Array]:
        solution = self._solution
        now, held = self._fitted(solution.finest, spots, sets)
        if solution.tail:
            coarser = self._fitted(solution.bermudans[-2], spots, sets)[1]
            fine, coarse = (best_values(now.cash + each, now.choices) for each in (held, coarser))
            # Noise alone must not add to the mean.
            gains = np.maximum(fine - coarse, 0.0) if sets is None else fine - coarse
            held += solution.tail * gains * now.goes_on
        return now, held

    def _interpolated(self, spots: Array) -> tuple[_Now, Array]:
        """Points whose flags and open options are alike share a fit, as no jump lies between."""
        course, k, _ = self._ahead(self._solution.finest)
        now = self._now(course.program, spots)
        held, is_done = np.zeros(now.cash.shape), np.asarray(~now.goes_on.any(axis=0))
        is_flag = [course.program.graph.is_boolean[node] for node in now.layout.coordinates]
        flags = np.vstack([now.goes_on, now.coordinates.T[is_flag] > 0.5])
        kinds = controls_among(dict(enumerate(flags * 1.0)), len(spots))[1]
        for kind in np.unique(kinds[~is_done]):
            if len(own := np.flatnonzero(kinds == kind)) >= MANY_POINTS:
                rows = np.flatnonzero(now.goes_on[:, own[0]])
                features = self._features(course, k, now, spots[own], now.coordinates[own])
                held[np.ix_(rows, own)], is_done[own] = self._fit(spots[own], rows, *features)
        if not is_done.all():
            held[:, ~is_done] = self._extrapolated(spots[~is_done])[1]
        return now, held

    def _features(
        self, course: Course, k: int, now: _Now, spots: Array, coordinates: Array
    ) -> tuple[Single, Single]:
        """Those of the next date had the spots stood still, with its kinks as round as now."""
        descendants, hop, _ = self._hop(course, k, now)
        plan = self._problem.planner.plan(hop.draft._replace(date=Date(self._time, False)))
        leg = descendants.hop_of(hop.draft, self._time, plan).leg
        dynamics, hidden = self._dynamics.quoting(hop.draft.code.quotes), self._problem.spec.hidden
        rows = leg.rows_of(dynamics.still(self._states(spots), hop.end, hidden))
        no_modes = np.zeros((0, len(spots)), np.intp)
        _, features, envelope, _ = leg.arrive(
            rows, coordinates, None, no_modes, True, self._budget.n_threads
        )
        return np.nan_to_num(features, posinf=0, neginf=0), envelope

    def _fit(
        self, spots: Array, rows: Indices, features: Single, envelope: Single
    ) -> tuple[Array, Mask]:
        scale = self._problem.scale

        def estimate(places: Indices, size: int, rng: np.random.Generator) -> Array:
            return self._extrapolated(spots[places], _Sets(size, rng))[1][rows] / scale

        some = estimate(np.arange(0, len(spots), len(spots) // _N_SCOUTS), *self._rough())
        if not np.isfinite(some).all():  # an option leads to no way to meet the requirements
            return np.zeros((len(rows), len(spots))), np.zeros(len(spots), bool)
        usual = np.abs(self._problem.pilot.payoffs).mean(axis=1).max() / scale
        allowed = _FIT_ERROR * min(float(np.abs(some).mean()), usual or math.inf) + _LEAST_ERROR
        values, holds = interpolated(features, envelope, estimate, allowed, self._budget)
        return scale * values, holds

    def _rough(self) -> _Sets:
        return _Sets(_N_SCOUTS, self._budget.stream(SURFACE, 2))

    def _certain(self, spots: Array) -> tuple[_Now, Array]:
        problem = self._problem
        program = problem.source.program if self._is_over else certain_program(problem, self._time)
        now = self._now(program, spots)
        held = np.zeros(now.cash.shape)
        if now.goes_on.any():
            places = np.nonzero(now.goes_on)[1]
            known = {node: each[now.modes] for node, each in now.layout.controls.items()}
            known |= zip(now.layout.coordinates, now.coordinates[places].T, strict=True)
            values = certain_values(problem, program, spots[places], known, self._time)
            held[now.goes_on] = values * (problem.scale / problem.discount(self._time))
        return now, held

    def _ahead(self, dates: FittedDates) -> tuple[Course, int, FittedDate]:
        """A course with a choice now if there is one, and the next date in it.

        That is the one after, if it would pay for a longer wait than there is.
        """
        time, problem = self._time, self._problem
        k = bisect.bisect_right(dates, time, key=lambda date: date.time)
        k += dates[k].advance > dates[k].time - time
        if not problem.source.has_window:
            return problem.course(dates), k, dates[k]
        first = [Date(time, exercisable=True)] * (time > 0 and problem.schedule.allows(time))
        due = next(date for date in dates[k:] if date.exercisable)
        return (
            problem.course([*first, *dict.fromkeys([dates[k], due, dates[-1]])]),
            len(first),
            dates[k],
        )

    def _hop(self, course: Course, k: int, now: _Now) -> tuple[Descendants, Hop, Mask]:
        """With which of its modes can still meet the requirements."""
        is_barred, is_open = None, np.ones(now.layout.n_controls, bool)
        if course.state.has_controls:
            ways = course.state.ways(now.layout, self._time, course.dates[k].time)
            is_barred = ways.barred(course.layouts[k + 1])
            is_open &= ~is_barred.all(axis=1)
        descendants = Descendants.of(self._problem, self._dynamics, self._budget).sharing(
            _N_SHARING
        )
        draft = course.draft_from(self._time, now.layout, k, is_barred)
        return descendants, descendants.hop_of(draft, self._time), is_open

    def _shift(self, hop: Hop) -> Bits:
        return points.shifts(self._budget.stream(SURFACE), 1, hop.leg.n_dims)

    def _fitted(self, dates: FittedDates, spots: Array, sets: _Sets | None) -> tuple[_Now, Array]:
        course, k, later = self._ahead(dates)
        now = self._now(course.program, spots)
        held = np.zeros(now.cash.shape)
        if now.goes_on.any():
            descendants, hop, is_open = self._hop(course, k, now)
            size = _N_DESCENDANTS if later.fits else _N_LAST_DESCENDANTS
            parents, modes = np.hstack([self._states(spots), now.coordinates]), range(len(is_open))
            means = descendants.means(hop, parents, modes, later, *sets or (size, self._shift(hop)))
            means[~is_open] = np.nan
            held[now.goes_on] = means[now.modes, np.nonzero(now.goes_on)[1]]
        return now, held * (self._problem.scale / self._problem.discount(self._time))

    def continuation(self, spots: Array) -> Array:
        """After the first way to make the choices that is open."""
        now, held = self._options(spots)
        first = np.isfinite(now.cash + held).argmax(axis=0)
        return np.take_along_axis(held, first[None], 0)[0] + 0.0  # no -0.0

    def value(self, spots: Array, is_exact: bool = False) -> Array:
        """Unless it ``is_exact``, very many points are interpolated, which is not as smooth."""
        now, held = self._options(spots, is_exact)
        return best_values(now.cash + held, now.choices) + 0.0

    def best_option(self, spots: Array) -> Indices:
        """Its number among all the ways to make the choices of the time."""
        now, held = self._options(spots)
        values = now.cash + held
        best = best_options(values, now.choices)
        if len(spots) >= MANY_POINTS and len(values) > 1:  # a fit's error must not tip a choice
            gaps = np.abs(values - np.take_along_axis(values, best[None], 0))
            near = _CLOSE_CALL * _FIT_ERROR * np.abs(held).mean()
            if (is_close := ((gaps > 0) & (gaps < near)).any(axis=0)).any():
                now, held = self._options(spots[is_close], is_exact=True)
                best[is_close] = best_options(now.cash + held, now.choices)
        return best

    def outside(self, spots: Array, spot_range: SpotRange | None, is_bumped: bool) -> Mask:
        """Whether each point's descendants leave the region that the next date's grid covered."""
        outside = np.zeros(len(spots), dtype=bool)
        if self._is_over or not self._solution.bermudans:
            return outside
        course, k, later = self._ahead(self._solution.finest)
        if later.extent is None or not later.fits:
            return outside
        if self._solution.has_reused_fits:
            return ~outside

        doubtful = np.arange(len(spots))
        if spot_range is not None and spots.shape[1] == self._dynamics.n_assets:
            low, high = spot_box(self._dynamics, spot_range)
            is_beyond = np.abs(spots - spots.clip(low, high)) > 1e-9 * (high - low)
            doubtful = np.flatnonzero(is_beyond.any(axis=1))
        if len(doubtful) >= MANY_POINTS:  # if any is outside, then so is one of the furthest
            moves = spots[doubtful] - spots[doubtful].mean(axis=0)
            distances = (moves @ np.linalg.pinv(moves.T @ moves) * moves).sum(axis=1)
            doubtful = doubtful[np.argsort(distances)[-_N_FURTHEST:]]
        for block in np.array_split(doubtful, len(doubtful) * spots.shape[1] // _SCOUT_BLOCK + 1):
            if len(block):
                outside[block] = self._share_straying(spots[block], course, k, later) > _MOST_STRAYS
        if spot_range is None and not self._problem.feels_first_shock_only:
            # A vol near 0, or a correlation near 1, leaves a grid thin in a way that ranges miss.
            spread_for = max(later.time, HEAD_START * self._problem.schedule.maturity)
            bump = _LEAST_BUMP if is_bumped else 0.0
            outside |= self._dynamics.is_out_of_reach(spots, self._time, spread_for, bump)
        return outside

    def _share_straying(self, spots: Array, course: Course, k: int, later: FittedDate) -> Array:
        assert later.extent is not None
        now = self._now(course.program, spots)
        if not now.goes_on.any():
            return np.zeros(len(spots))
        descendants, hop, _ = self._hop(course, k, now)
        shocks = points.sobol(hop.leg.n_dims, _N_SCOUTS).normals(self._shift(hop), 1)[:, 0]
        parents = np.hstack([self._states(spots), now.coordinates]).repeat(_N_SCOUTS, axis=0)
        no_modes = np.zeros((0, len(parents)), np.intp)
        features = descendants.move(hop, parents, np.tile(shocks, len(spots)), None, no_modes)[
            1
        ].features
        low, high = later.extent[:, :, None]
        strays = (features < low - 1e-5) | (features > high + 1e-5)  # beyond rounding
        return strays.any(axis=0).reshape(len(spots), -1).mean(axis=1)

    def _bumps(self, spots: Array, share: float) -> Array:
        """Steps (n, d) for differences in the prices; or in all of a state that has none."""
        pilot = self._problem.pilot
        if not pilot.begins_with_prices:
            sizes = _STATE_SHARE * share * pilot.states.std(axis=0)
            return np.tile(np.where(sizes > 0, sizes, _PAYOFF_BUMP), (len(spots), 1))
        spots = spots[:, : self._dynamics.n_assets]
        sizes = np.full(spots.shape[1], _PAYOFF_BUMP if self._is_over else _LEAST_BUMP)
        if not self._is_over and self._solution.bermudans:
            dates = self._solution.finest
            ends = [date.time for date in dates if date.exercisable]
            end = min(t for t in (*ends, *self._problem.shape.watched) if t > self._time)
            moves = self._dynamics.typical_moves(self._time, end)
            sizes = (share * moves).clip(share / 100, share / 5)  # as for moves of 1% to 20%
        return sizes * self._dynamics.sizes(spots)

    def delta(self, spots: Array) -> Array:
        """Central differences, shape (n, d)."""
        bumps = self._bumps(spots, _DELTA_SHARE)
        result = np.empty(bumps.shape)
        for i, axis in enumerate(np.eye(bumps.shape[1], spots.shape[1])):
            moves = bumps[:, i, None] * axis
            moved = np.vstack([spots + moves, spots - moves])
            up, down = np.split(self.value(moved, is_exact=True), 2)
            result[:, i] = (up - down) / (2 * bumps[:, i])
        return result

    def gamma(self, spots: Array) -> Array:
        """Central differences, shape (n, d, d)."""
        bumps = self._bumps(spots, _GAMMA_SHARE)
        n, d = bumps.shape
        middle = self.value(spots, is_exact=True)

        def bend(directions: Array) -> Array:
            moves = (bumps[:, None, :] * directions).reshape(-1, d)
            moves = np.pad(moves, [(0, 0), (0, spots.shape[1] - d)])
            centers = spots.repeat(len(directions), axis=0)
            both = self.value(centers + moves, True) + self.value(centers - moves, True)
            return both.reshape(n, len(directions)) - 2 * middle[:, None]

        axes = np.eye(d)
        result = np.empty((n, d, d))
        result[:, range(d), range(d)] = bend(axes)
        for i in range(1, d):
            cross = (bend(axes[:i] + axes[i]) - bend(axes[:i] - axes[i])) / 4
            result[:, i, :i] = result[:, :i, i] = cross
        return result / (bumps[:, :, None] * bumps[:, None, :])
