"""A contract under a model: its program, dates and features, and what is known of its price."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices
from ilattice.compile.calendar import Calendar
from ilattice.compile.course import Course
from ilattice.compile.dates import Date
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.feature_spec import FeatureSpec
from ilattice.compile.features import choose_features
from ilattice.compile.memo import remembered
from ilattice.compile.pilot import Pilot, explain_nan, payoffs_along, run_pilot
from ilattice.compile.plans import Planner
from ilattice.compile.program import Observed, Values
from ilattice.compile.source import Source
from ilattice.models import Model
from ilcore.plans import BARRED, ENDED, Plan

# From this log of a second moment, a thousand paths cannot tell the variance.
_LOG_HEAVY = math.log(100)
# Multiples of the pilot's prices at which no kink hides how the payments grow.
_FAR_OUT = 16.0, 64.0
# A higher power of the prices would leave single precision.
_MOST_GROWTH = 3.0
# Those of a price, of its Greeks and of its surface, which outlive each other.
_N_COURSES_KEPT = 16

Fields = tuple[tuple[float, bool, float, float], ...]
FeatureChoice = Callable[["Problem"], FeatureSpec]


class Today(NamedTuple):
    """What each way to make today's choices does, at n sets of spots. Cash is scaled."""

    cash: Array  # (n_options, n)
    cash_now: Array  # the part of it that is paid at once
    modes: Indices  # (n_options, n); or ENDED, or BARRED
    coordinates: Array  # (n, n_coordinates)
    choices: list[int]


def own_features(problem: "Problem") -> FeatureSpec:
    source = problem.source
    spec = choose_features(
        source.program,
        source.shape,
        source.vanilla,
        problem.dynamics,
        problem.pilot,
        problem.growth,
    )
    pays_once = source.shape.pays_once and not source.shape.has_rebate
    is_capped = pays_once and not problem.dynamics.has_random_discount
    return replace(spec, floor=problem.floor, cap=spec.cap if is_capped else math.inf)


class Problem:
    """Values are the holder's, discounted to today and divided by the ``scale``."""

    def __init__(
        self,
        source: Source,
        dynamics: Dynamics,
        spec: FeatureSpec | FeatureChoice,
        base: "Problem | None" = None,
    ) -> None:
        """With a ``base``, the model is a bump of that problem's, whose dates and code it takes."""
        self.source = source
        self.shape = source.shape
        self.schedule = source.schedule
        self.dynamics = dynamics
        self.discount = source.discount_under(dynamics)
        self.is_plain = source.is_plain
        self.may_jump = source.shape.may_jump
        self.has_watched_jump = bool(source.shape.watched and self.may_jump)
        self.is_convex = source.vanilla is not None and source.vanilla.is_convex
        self.base = base
        self.calls_python = dynamics.calls_python or bool(source.program.graph.calls)
        # Not cached_property: in Python 3.11 its lock would make other threads' prices wait.
        self._pilot: Pilot | None = None
        self._calendar: Calendar | None = None
        self._growth: float | None = None
        self.spec = spec if isinstance(spec, FeatureSpec) else spec(self)
        self.scale = self.spec.scale
        self.planner = Planner(
            source.program.graph,
            self.spec,
            source.vanilla,
            dynamics,
            self.discount,
            source.maturity,
        )
        self._courses = remembered(self._course, _N_COURSES_KEPT)
        self._plans: dict[Course, dict[int, Plan]] = {}
        self._today: Today | None = None

    def under(self, model: Model) -> "Problem":
        """In a bumped market."""
        if model is self.dynamics.model:
            return self
        dynamics = self.source.dynamics_of(model)
        dynamics.reuse(self.dynamics)
        return Problem(self.source, dynamics, self.spec, self)

    def funding(self, start: float, end: float) -> float:
        """What the funding spread leaves of a bond over that period."""
        own, models = self.discount, self.dynamics.discount
        return own(end) / models(end) * (models(start) / own(start))

    # What paths tell

    @property
    def pilot(self) -> Pilot:
        if self._pilot is None:
            program, kept = self.source.program, self.schedule.pilot_times()
            visited = kept if self.shape.is_plain else sorted({*kept, *program.times})
            pilot = run_pilot(program, self.dynamics, kept, visited, self.discount)
            self.check_finite(pilot.payoffs)
            self._pilot = pilot
        return self._pilot

    def check_finite(self, values: Array) -> None:
        if not np.isfinite(values).all():
            explain_nan(self.source.program, self.dynamics, self.source.check)

    def paid_at_last(self, path_at: Callable[[list[float]], Iterable[Observed]]) -> Array:
        """In all, by holding to maturity along the paths that are so at some times."""
        program = self.source.program
        times = program.times[-1:] if self.shape.is_plain else program.times
        path = zip(times, path_at(times), strict=True)
        return payoffs_along(program, path, times[-1:], self.discount)[0]

    @property
    def floor(self) -> float:
        """For the fits: 0 if nothing negative is paid, or if an option's pilot met nothing so."""
        is_seen = self.shape.is_plain and self.pilot.payoffs.min() >= 0
        return 0.0 if self.source.is_never_negative or is_seen else -math.inf

    @property
    def growth(self) -> float:
        """The power of the prices at which the payments grow, to the nearest half."""
        if self._growth is None:
            self._growth = 0.0
            is_bounded = np.isfinite(self.shape.ranges_paid()).all()
            is_known = is_bounded or (self.shape.is_plain and self.source.vanilla)
            if self.dynamics.model.n_assets and not is_known:
                near, far = map(self._paid_far_out, _FAR_OUT)
                if 0 < near < far < math.inf:
                    power = math.log(far / near) / math.log(_FAR_OUT[1] / _FAR_OUT[0])
                    self._growth = min(round(2 * power) / 2, _MOST_GROWTH)
        return self._growth

    def _paid_far_out(self, factor: float) -> float:
        prices = factor * self.pilot.prices[:32]

        def shuffled(times: list[float]) -> Iterable[Observed]:
            """Prices that stood still would hide what is paid on their changes."""
            for k, time in enumerate(times):
                bonds = partial(self.dynamics.bond, self.dynamics.today(1), time)
                yield Observed(np.roll(prices, k, axis=0), bonds)

        try:
            with np.errstate(all="ignore"):
                return float(np.abs(self.paid_at_last(shuffled)).mean())
        except Exception:  # a user's function need not be defined where no price will go
            return 0.0

    @property
    def has_heavy_tail(self) -> bool:
        """Whether the payments' variance is infinite, or lies where no path is likely to go."""
        vanilla, dynamics = self.source.vanilla, self.dynamics
        powers = np.full(dynamics.n_assets, self.spec.growth)
        if vanilla is not None:
            powers = vanilla.growth_powers()
        horizon, market = self.schedule.maturity, dynamics.market
        is_drained = market and (market.yield_integral(0.0, horizon)[powers != 0] > 0).all()
        if is_drained and vanilla is not None:  # a path that goes far is then soon exercised
            horizon = self.schedule.longest_wait
        if dynamics.log_moment(2 * powers, horizon) <= _LOG_HEAVY:
            return False
        return self.shape.is_plain or self.growth > 0

    @property
    def is_certain(self) -> bool:
        """Whether nothing is random: every vol is 0, or the contract ends now.

        A continuous watch needs the kernels even where the vols are 0.
        """
        is_still = self.source.watch is None and self.dynamics.is_certain(self.schedule.maturity)
        return is_still or self.today.modes.max() < 0

    @property
    def feels_first_shock_only(self) -> bool:
        """True of a product of lognormal prices, and of a sum of normal ones."""
        dynamics, form = self.dynamics, self.source.form
        if form is None or dynamics.is_additive:
            return form is not None and form.kind == "sum"
        return form.kind == "product" and dynamics.is_lognormal_until(self.schedule.maturity)

    @property
    def has_one_shock(self) -> bool:
        return self.dynamics.n_shocks == 1 or self.feels_first_shock_only

    # Dates and plans

    @property
    def calendar(self) -> Calendar:
        if self._calendar is None:
            self._calendar = Calendar(self.source, self.dynamics, self.pilot, self.spec)
        return self._calendar

    def course(self, dates: Sequence[Date]) -> Course:
        if self.base is not None:
            return self.base.course(dates)
        return self._courses(tuple(date.own_fields() for date in dates))

    def _course(self, fields: Fields) -> Course:
        dates = [Date(*each) for each in fields]
        times = [date.time for date in dates]
        program, shape = self.source.on([date.time for date in dates if date.exercisable], times)
        discount, scale = self.discount, self.scale
        is_random = self.dynamics.has_random_discount
        return Course(program, shape, self.spec, dates, lambda t: discount(t) / scale, is_random)

    def plan(self, course: Course, k: int) -> Plan:
        """That of the move to the course's date k."""
        if course not in self._plans and len(self._plans) >= _N_COURSES_KEPT:
            self._plans = {}
        plans = self._plans.setdefault(course, {})
        if k not in plans:
            plans[k] = self.planner.plan(course.draft(k))
        return plans[k]

    # Today

    @property
    def today(self) -> Today:
        if self._today is None:
            self._today = self.today_at(self.dynamics.spot[None])
            self.check_finite(self._today.cash)
        return self._today

    def observed_today(self, prices: Array) -> Observed:
        return Observed(prices, lambda maturity: np.array([self.dynamics.discount(maturity)]))

    def today_at(self, prices: Array, is_bump: bool = False, is_grid: bool = False) -> Today:
        """A bump crosses no threshold, and a grid has every value of what is given."""
        program, n = self.source.program, len(prices)
        graph = program.graph
        known: Values = {}
        if is_bump:
            usual = program.run(0.0, {}, self.observed_today(self.source.spot[None])).values
            known = {k: x for k, x in usual.items() if graph.nodes[k].operation == "above"}
        if is_grid:
            known = {k: np.resize(x, n) for k, x in graph.givens.items() if k in program.last_use}
        outcome = program.run(0.0, known, self.observed_today(prices))
        shape = math.prod(map(abs, program.choices(0.0))), n
        cash = np.zeros(shape) + self.source.forward(prices, 0.0, self.dynamics)
        cash_now = np.zeros(shape)
        for due, amount in outcome.payments:
            cash += self.discount(due) * amount
            cash_now += amount * (due == 0)
        layout = self.source.first_layout(self.spec.most_values)
        nodes = [*layout.statuses, *layout.controls]
        values = {node: np.broadcast_to(outcome.values[node], shape).ravel() for node in nodes}
        modes = layout.mode_of(values, cash.size).reshape(shape)
        modes = np.where(modes < 0, BARRED, modes)
        modes = np.where((outcome.is_alive == 0) | (program.maturity == 0), ENDED, modes)
        coordinates = np.empty((n, len(layout.coordinates)))
        for k, node in enumerate(layout.coordinates):
            coordinates[:, k] = outcome.values[node]
        modes = np.where(outcome.is_allowed == 0, BARRED, modes)
        return Today(
            cash / self.scale, cash_now / self.scale, modes, coordinates, program.choices(0.0)
        )

    @property
    def payoff_today(self) -> float:
        """The most that ending today pays; minus infinity if that cannot be done."""
        return float(self.today.cash[self.today.modes == ENDED].max(initial=-math.inf))

    def start(self, n: int) -> Array:
        """``n`` copies of today's point: the model's state, and then the coordinates."""
        point = np.append(self.dynamics.start, self.today.coordinates[0])
        return np.asfortranarray(np.broadcast_to(point, (n, len(point))))

    def limits(self, prices: Array, now: float) -> tuple[Array, Array]:
        """What no-arbitrage allows of all that comes after ``now``, in that time's currency."""
        if self.dynamics.has_random_discount:  # which has no limits of its own
            least = 0.0 if self.source.is_never_negative else -math.inf
            return np.full(len(prices), least), np.full(len(prices), math.inf)
        least = most = 0.0
        statements = self.source.program.statements
        for statement, paid in zip(statements[::-1], self.shape.ranges_paid()[::-1], strict=True):
            if statement.time <= now:
                break
            low, high = (x * self.discount(statement.due) / self.discount(now) for x in paid)
            if statement.kind == "end":
                least, most = min(least, low), max(most, high)
            else:
                least, most = least + low, most + high
        vanilla = None if self.shape.has_rebate else self.source.vanilla
        if vanilla is None or self.source.has_spread or self.source.is_by_parity:
            least = min(least, 0.0) if self.source.has_window else least
            is_known = not (self.source.has_window and vanilla is None)
            if not is_known:
                least, most = 0 if self.source.is_never_negative else -math.inf, math.inf
            slack = 1e-12 * max((abs(x) for x in (least, most) if math.isfinite(x)), default=0.0)
            n = len(prices)
            return np.full(n, least - slack * bool(least)), np.full(n, most + slack)
        later = math.nextafter(now, math.inf)
        times = self.schedule.turning_times(later, self.dynamics.curve_knots())
        if not self.shape.is_plain and not self.source.has_window:
            times = [each.time for each in self.shape.payoffs or () if each.time > now] or times
        n_payments = 1 if self.shape.pays_once else len(times)
        highest = n_payments * vanilla.most(prices, now, times, self.dynamics)
        if not self.shape.is_plain:
            return np.zeros(len(prices)), highest
        return vanilla.least(prices, now, times, self.dynamics), highest
