"""Plain paths on which both sides follow the fit: what each is paid, and what it is then worth."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from enum import IntEnum
from functools import partial
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Mask, Single
from ilattice.compile.course import Draft
from ilattice.compile.dates import Date
from ilattice.compile.problem import Problem
from ilattice.compile.program import Program, Values, best_options
from ilattice.method.bounds.certain import advanced, certain_program, certain_values
from ilattice.method.bounds.martingales import PATH_COST
from ilattice.method.budget import PATHS, Budget
from ilattice.method.fitting.induction import Induction
from ilattice.method.fitting.sizes import sizes_at
from ilattice.method.fitting.targets import TargetSource
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.risk.today import todays_option
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants, Hop
from ilattice.method.sampling.grids import Grids
from ilattice.method.sampling.importance import choose_importance
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution

# Numbers in the shocks of one block of paths, or in what they are paid.
_BLOCK = 2**21
# The first block has so many paths, and each later one up to so many times the last.
_FIRST_PATHS, _GROWTH = 1024, 4
_NO_FIT = FittedDate(0.0, False)


class Ending(IntEnum):
    """Why a path ends."""

    NOT_YET = -1
    TERMS = 0
    HOLDER = 1
    ISSUER = 2


class Moment(NamedTuple):
    """One date, for n paths. Amounts are discounted to today along each, and scaled."""

    time: float
    paths: Indices  # their places in the block
    states: Array
    payments: dict[float, Array]  # that were written since the date before, by when they are due
    held: Array  # the value of all that is written later
    endings: Indices
    nodes: Values  # the program's, on a date on which all paths are alike
    cash_of: Callable[[Draft], Array] | None  # on any other: what another draft of the move pays


class Route(NamedTuple):
    """The way of some paths, from their states."""

    # Over a move: the rows that its plan sees, and the states after it.
    move: Callable[[Hop, Array], tuple[Single, Array]]
    # Between two times after the last date: the states.
    onward: Callable[[Array, float, float], Array]


class Walk:
    """On the lattice's dates and on ``times``. ``needs_values`` asks for a fit on each of them."""

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        times: Collection[float],
        needs_values: bool,
        budget: Budget,
    ) -> None:
        self.problem = problem
        self._budget = budget
        self._times = sorted(times)
        self.is_certain = not solution.bermudans
        # What a contract that has ended still owes is worth a bond, which may be random.
        has_bonds = needs_values and problem.dynamics.has_random_discount
        self.has_one_path = self.is_certain and not has_bonds
        self.dates: FittedDates = ()
        self._by_due: dict[int, list[tuple[float, Hop]]] = {}
        dynamics = solution.stepped(problem.dynamics)
        self.descendants = Descendants.of(problem, dynamics, budget)
        self._option = todays_option(self.descendants, solution, may_end=True)
        if not self.is_certain:
            dates = dates_with(problem, solution, times)
            dynamics = solution.step.of(problem.dynamics, [date.time for date in dates])
            self.descendants = Descendants.of(problem, dynamics, budget)
            self.course = problem.course(dates)
            self.dates = self._fitted(solution, dates, needs_values)

    def _fitted(self, solution: Solution, dates: list[Date], needs_values: bool) -> FittedDates:
        """The lattice's own fits are kept where they can be, so that every walk has one rule."""
        problem = self.problem
        has_choices = any(time > 0 for time in self.course.program.choices_at)
        is_same = self.course.n_coordinates == problem.course(solution.finest).n_coordinates
        known = tuple(date for date in solution.finest if date.fits and is_same)
        if not needs_values and (is_same or not has_choices):
            by_time = {date.time: date for date in known if has_choices}
            return tuple(by_time.get(x.time) or FittedDate(*x.own_fields()) for x in dates)
        if solution.has_reused_fits:  # they give true bounds, but no true values
            known = ()
        refinement, rng = max(solution.refinement, 0), self._budget.stream(PATHS, 1)
        sizes = sizes_at(refinement, problem, dates, Settings(), TargetSource.difficulty)
        importance = choose_importance(problem, self.descendants.dynamics)
        grids = Grids(self.descendants, importance, dates, None, rng)
        return Induction(dates, grids, self.descendants, sizes, rng).run(known=known)

    @property
    def has_reused_fits(self) -> bool:
        """Whether time ran out, so that some dates have only a later date's fit."""
        return any(date.fits and date.report is None for date in self.dates)

    def blocks(self, n_paths: int) -> Iterator[int]:
        """Sizes that grow, so that the pace of each tells how many more there is time for."""
        if self.has_one_path:
            yield 1
            return
        hops = [self.descendants.hop(self.course, k) for k in range(len(self.dates))]
        most = max(_BLOCK // max([1, len(hops), *(hop.leg.n_dims for hop in hops)]), 1)
        n_done, n = 0, min(_FIRST_PATHS, most, n_paths)
        while n > 0:
            started = monotonic()
            yield n
            n_done += n
            n_affordable = n * self._budget.seconds_left / max(monotonic() - started, 1e-9)
            if n_affordable < n:  # a smaller block would be mostly its fixed cost
                return
            n = int(min(_GROWTH * n, most, n_paths - n_done, n_affordable))

    def own_route(self, rng: np.random.Generator) -> Route:
        dynamics, n_threads = self.descendants.dynamics, self._budget.n_threads

        def move(hop: Hop, states: Array) -> tuple[Single, Array]:
            shocks = points.independent_normals(rng, hop.leg.n_dims, len(states), n_threads)
            return hop.leg.walk(states, shocks, n_threads)

        def onward(states: Array, start: float, end: float) -> Array:
            n_steps = max(math.ceil((end - start) / dynamics.max_step), 1)
            stepped = dynamics.with_mesh(np.linspace(start, end, n_steps + 1))
            for step in pairwise(stepped.step_ends(start, end)):
                shocks = rng.standard_normal((dynamics.n_shocks, len(states)))
                states = dynamics.step(states, *step, shocks)
            return states

        return Route(move, onward)

    def moments(self, n: int, route: Route, keeps_ended: bool) -> Iterator[Moment]:
        """From today. Unless it ``keeps_ended``, a path is left out once it has ended."""
        if self.is_certain:
            yield from self._certain_moments(n)
            return
        problem, descendants = self.problem, self.descendants
        states, inputs = np.hsplit(problem.start(n), [len(problem.dynamics.start)])
        paths, mode = np.arange(n), problem.today.modes[self._option, 0]
        yield self._of_one(n, problem.source.program, 0.0, states[:1], {}, self._option, 0.0)[0]
        modes = np.full((1, n), mode, np.intp)
        for k, date in enumerate(self.dates):
            if not keeps_ended:
                own = modes[0] >= 0
                paths, states, inputs, modes = paths[own], states[own], inputs[own], modes[:, own]
                if not len(paths):
                    return
            hop = descendants.hop(self.course, k)
            rows, states = route.move(hop, states)
            arrival = descendants.arrive(hop, rows, inputs, date, modes)
            best = best_options(arrival.values()[0], hop.draft.choices)[None]
            cash_of = partial(self._cash, rows, inputs, modes, best, hop.start)
            cash, held, led_to = (np.take_along_axis(x[0], best, 0)[0] for x in arrival[3:])
            problem.check_finite(cash + held)
            payments = dict.fromkeys(hop.draft.dues, cash.astype(float))
            if len(payments) > 1:
                payments = {due: cash_of(own) for due, own in self._hops_by_due(k, hop)}
            endings = _endings(arrival.modes[0] >= 0, best[0], hop.draft.choices)
            endings[modes[0] < 0] = Ending.NOT_YET
            self._budget.spend(len(paths) * (sum(descendants.costs(hop, date)) + PATH_COST))
            yield Moment(
                date.time, paths, states, payments, held.astype(float), endings, {}, cash_of
            )
            inputs, modes = arrival.coordinates, led_to[None].astype(np.intp)

    def _cash(
        self,
        rows: Single,
        inputs: Array,
        modes: Indices,
        best: Indices,
        start: float,
        way: Hop | Draft,
    ) -> Array:
        """What another plan of the same move pays, by the options that were taken."""
        hop = way if isinstance(way, Hop) else self.descendants.hop_of(way, start)
        cash = self.descendants.arrive(hop, rows, inputs, _NO_FIT, modes).cash
        return np.take_along_axis(cash[0], best, 0)[0].astype(float)

    def _hops_by_due(self, k: int, hop: Hop) -> list[tuple[float, Hop]]:
        if k not in self._by_due:
            draft = hop.draft
            own = {due: draft.amounts * np.equal(draft.dues, due) for due in draft.dues}
            self._by_due[k] = [
                (due, self.descendants.hop_of(draft._replace(amounts=amounts), hop.start))
                for due, amounts in own.items()
            ]
        return self._by_due[k]

    def _of_one(
        self,
        n: int,
        program: Program,
        time: float,
        states: Array,
        known: Values,
        option: int | None,
        held: float,
    ) -> tuple[Moment, Values]:
        """A date on which all n paths are alike, and what is remembered after it."""
        problem, choices = self.problem, program.choices(time)
        outcome = program.run(time, known, problem.dynamics.observed(states, time))
        shape = math.prod(map(abs, choices)), 1
        payments: dict[float, Array] = {}
        for due, amount in outcome.payments:
            own = np.broadcast_to(problem.discount(due) * amount / problem.scale, shape)
            payments[due] = payments.get(due, 0.0) + own
        goes_on = np.broadcast_to((outcome.is_alive > 0) & (time < program.maturity), shape)
        later = np.full(shape, held)
        if option is None:
            for k in np.flatnonzero(goes_on).tolist():
                chosen = program.chosen(outcome, time, k)
                later[k] = certain_values(problem, program, states, chosen, time)
            worth = np.where(outcome.is_allowed > 0, sum(payments.values(), later), np.nan)
            option = int(best_options(worth, choices)[0])
        moment = Moment(
            *(time, np.arange(n), states.repeat(n, axis=0)),
            {due: each[option].repeat(n) for due, each in payments.items()},
            later[option].repeat(n),
            _endings(goes_on, np.array([option]), choices).repeat(n),
            outcome.values,
            None,
        )
        return moment, program.chosen(outcome, time, option)

    def _certain_moments(self, n: int) -> Iterator[Moment]:
        """Until it ends. If that is today, the model need not be certain."""
        problem = self.problem
        program, states = certain_program(problem, 0.0), problem.dynamics.today(1)
        known: Values = {}
        now = 0.0
        for time in sorted({0.0, *program.times, *self._times}):
            states, now = advanced(problem, states, now, time) if time else states, time
            moment, known = self._of_one(n, program, time, states, known, None, 0.0)
            yield moment
            if moment.endings[0] != Ending.NOT_YET:
                return


def dates_with(problem: Problem, solution: Solution, times: Collection[float]) -> list[Date]:
    """The finest Bermudan's, and one with no exercise at each other time."""
    maturity, periods = problem.source.maturity, problem.source.program.periods
    for end, start in periods.items():
        if inside := [time for time in times if start < time < end]:
            raise ValueError(
                f"times has {inside[0]:g}, at which the value depends on the prices' extremes "
                f"since {start:g}; use the times that the contract observes, such as {end:g}"
            )
    dates = {time: Date(time, False) for time in times if 0 < time < maturity}
    dates |= {date.time: Date(*date.own_fields()) for date in solution.finest}
    return [dates[time] for time in sorted(dates)]


def _endings(goes_on: Mask, best: Indices, choices: Sequence[int]) -> Indices:
    """By the party of the first choice at which another option would have gone on.

    ``goes_on`` (n_options, n) is for each way to make the choices, and ``best`` is the one taken.
    """
    paths = np.arange(len(best))
    endings = np.full(len(best), Ending.TERMS, np.intp)
    stride = 1
    for choice in reversed(choices):
        first = best - best // stride % abs(choice) * stride
        others = first + stride * np.arange(abs(choice))[:, None]
        endings[goes_on[others, paths].any(axis=0)] = Ending.HOLDER if choice > 0 else Ending.ISSUER
        stride *= abs(choice)
    endings[goes_on[best, paths]] = Ending.NOT_YET
    return endings


def discounts(problem: Problem, states: Array, time: float, due: float) -> Array | float:
    """Each path's value of 1 that is ``due``, as it stands at ``time``, discounted to today."""
    dynamics, usual = problem.dynamics, problem.discount(due)
    if not dynamics.has_random_discount:
        return usual
    ratio = dynamics.discount(time) / dynamics.discount(due)
    return usual * ratio * dynamics.accounts(states) * dynamics.bond(states, time, due)
