"""A contract under a model, in parts that each answer one kind of question."""

import math
from collections.abc import Sequence

import numpy as np

from ilattice.checks import Array
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.features import Features
from ilattice.method.problem.jumps import find_jumps
from ilattice.method.problem.knots import Knots
from ilattice.method.problem.modes.modes import ENDED
from ilattice.method.problem.payoffs.listed import ListedPayoff
from ilattice.method.problem.payoffs.payoff import Payoff
from ilattice.method.problem.pilot import Pilot, run_pilot
from ilattice.method.problem.schedules import Schedule

# Of the pilot's paths, this many join today's prices in the scan for jumps.
_N_SCANNED_PATHS = 31
# Knots are judged on the dates of so many halvings, which the first finest Bermudan has at least.
_KNOT_HALVINGS = 2
# Times closer than this share of the maturity are one time.
_SAME_TIME = 1e-9
# Each payment inside a move takes a shock, so a date follows every so many.
_MOST_PAYMENTS = 48
# More would make the fit the larger cost, for a barrier that is watched daily for a year.
_MOST_WATCH_DATES = 128
# A band of 0.680 deviations of its step, each side of 0, absorbs a random walk as 0 itself does a
# Brownian motion. A holder who can also pass gains a little more, so ours is a little narrower.
_RIDGE_WIDTH = 0.675
# From this log of a second moment, a thousand paths cannot tell the variance.
_LOG_HEAVY = math.log(100)


class Problem:
    """What is paid, when, in which modes, how the state moves, and what the fit sees of it.

    Only what needs two or more of those parts is answered here.
    """

    def __init__(
        self,
        payoff: Payoff,
        schedule: Schedule,
        dynamics: Dynamics,
        features: Features,
        pilot: Pilot | None = None,
        is_by_parity: bool = False,
    ) -> None:
        """With ``is_by_parity``, the payoff is a put that stands for a call."""
        self.is_by_parity = is_by_parity
        self.payoff = payoff
        self.schedule = schedule
        self.dynamics = dynamics
        self.features = features
        self.modes = features.modes
        self.option = payoff.option
        self.scale = features.spec.scale
        self.never_negative = payoff.never_negative and self.modes.side > 0
        # Today's observation is made at once, and the method prices what comes after it.
        cash, statuses = features.observe(dynamics.today(1), 0.0, self.modes.first_status)
        self.cash_today = float(cash[0] + self.forward(dynamics.today(1), 0.0)[0])
        self.status = int(np.ravel(statuses)[0])
        # Not cached_property: in Python 3.11 its lock would make other threads' prices wait.
        self._pilot = pilot
        self._knots: Knots | None = None
        self._required_times: Array | None = None

    def forward(self, states: Array, now: float) -> Array:
        """What parity adds (n,) to the value in these states."""
        if not (self.is_by_parity and isinstance(self.payoff, ListedPayoff)):
            return np.zeros(len(states))
        return self.payoff.forward(self.dynamics.prices(states), now, self.dynamics) / self.scale

    @property
    def has_heavy_tail(self) -> bool:
        """Whether the payoff's variance is infinite, or lies where no path is likely to go."""
        powers = self.payoff.growth_powers(self.features.spec) * self.modes.is_unbounded
        horizon = self.schedule.maturity
        market = self.dynamics.market
        if market is not None and (market.yield_integral(0.0, horizon)[powers != 0] > 0).all():
            # A path that goes far is then soon exercised.
            horizon = self.schedule.longest_wait
        return self.dynamics.log_moment(2 * powers, horizon) > _LOG_HEAVY

    @property
    def pilot(self) -> Pilot:
        if self._pilot is None:
            self._pilot = run_pilot(self.modes, self.dynamics, self.schedule.pilot_times())
        return self._pilot

    @property
    def knots(self) -> Knots:
        if self._knots is None:
            window = self.schedule.window
            self._knots = Knots(self.payoff, self.dynamics, self.pilot, window, self.scale)
        return self._knots

    @property
    def is_certain(self) -> bool:
        """Whether nothing is random: every vol is 0, or the contract ends now."""
        return self.status == ENDED or self.dynamics.is_certain(self.schedule.maturity)

    @property
    def feels_first_shock_only(self) -> bool:
        """True of a product of lognormal prices, and of a sum of normal ones."""
        dynamics = self.dynamics
        is_gaussian = dynamics.is_additive or dynamics.is_lognormal_until(self.schedule.maturity)
        return self.payoff.has_one_factor and is_gaussian

    @property
    def has_one_shock(self) -> bool:
        return self.dynamics.n_shocks == 1 or self.feels_first_shock_only

    @property
    def may_jump(self) -> bool:
        """Whether the value can jump as the prices move, as it does at a barrier."""
        return self.payoff.may_jump or bool(self.modes.observed_times)

    @property
    def payoff_today(self) -> float:
        """What a right pays today; minus infinity if none can be used."""
        if not self.schedule.allows(0.0):
            return -math.inf
        payoff = self.features.payoff(self.dynamics.today(1), 0.0)
        return float(self.features.paid(payoff, Date(0.0, exercisable=True), self.status)[0])

    @property
    def spares_a_right_today(self) -> bool:
        """Whether a right can be used today without ending the contract."""
        return self.modes.n_rights > 1 and self.payoff_today > -math.inf

    @property
    def sure_amount(self) -> float:
        """What the side that chooses can have for certain."""
        if self.never_negative:
            return max(self.payoff_today, 0.0)
        return -math.inf if self.spares_a_right_today else self.payoff_today

    def price_limits(self, prices: Array, now: float, earliest: float) -> tuple[Array, Array]:
        """What no-arbitrage allows at ``now``, in its currency, with exercise from ``earliest``."""
        times = self.schedule.turning_times(earliest, self.dynamics.curve_knots())
        least, most = self.payoff.price_limits(prices, now, times, self.dynamics)
        discount = self.dynamics.discount
        return self.modes.limits(least, most, lambda time: discount(time) / discount(now))

    def dates(self, n_halvings: int = 0) -> list[Date]:
        """The dates of a lattice. Only an American's depend on ``n_halvings``."""
        max_step = self.dynamics.max_step
        if self._needs_no_fit:
            max_step = math.inf
        required = np.union1d(self.required_times, self._watch_dates)
        return self.schedule.dates(n_halvings, required, max_step)

    def thinned(self, dates: Sequence[Date]) -> list[Date]:
        """An American's dates before their last halving."""
        fixed = {self.schedule.opens, *self.required_times.tolist()}
        return [
            Date(date.time, date.exercisable)
            for index, date in enumerate(dates)
            if (len(dates) - index) % 2 or date.time in fixed or not date.exercisable
        ]

    @property
    def _needs_no_fit(self) -> bool:
        """With no choice in a note, fits in every mode would cost more than they save."""
        return self.modes.is_mostly_certain and len(self.schedule.times) == 1

    @property
    def _watch_dates(self) -> tuple[float, ...]:
        """Fits on these keep a barrier's jump in few dimensions, where descendants resolve it."""
        watch = () if self.modes.is_mostly_certain else self.modes.observed_times
        stride = math.ceil(len(watch) / _MOST_WATCH_DATES) or 1
        return watch[stride - 1 :: stride]

    @property
    def observations_per_date(self) -> float:
        n_dates = max(self.schedule.most_dates, len(self._watch_dates))
        return len(self.modes.observed_times) / n_dates

    def corrected(self, dates: Sequence[Date], with_ridges: bool = True) -> list[Date]:
        """The dates, paying for what an American would gain between them.

        Each is led by a quarter of the step around it: the mean wait that dates force. There is no
        such wait at a date that is itself the best moment, such as a dividend's.
        """
        times = np.array([date.time for date in dates])
        steps = np.diff(times, prepend=0.0)
        around = np.append((steps[:-1] + steps[1:]) / 2, 0.0) * (times >= self.schedule.opens)
        is_best = np.isin(times, [self.schedule.opens, *self.required_times, *self.dynamics.events])
        leads = np.minimum(around / 4, steps) * ~is_best * self.features.has_leads
        ridges = _RIDGE_WIDTH * np.sqrt(around) * (with_ridges and self.features.has_ridge)
        rows = zip(dates, leads.tolist(), ridges.tolist(), strict=True)
        return [Date(date.time, date.exercisable, lead, ridge) for date, lead, ridge in rows]

    @property
    def required_times(self) -> Array:
        """The times before maturity at which a lattice needs a date, exercise apart."""
        if self._required_times is None:
            maturity = self.schedule.maturity
            opens, closes = self.schedule.window
            watched = [time for time in self.modes.observed_times if opens <= time < closes]
            times = np.union1d(self._event_times(), watched)
            times = times[(times > 0) & (times < maturity)]
            self._required_times = np.union1d(times, self.abrupt_times(times))
        return self._required_times

    def _event_times(self) -> Array:
        if self._needs_no_fit and self.dynamics.is_watched(0.0, self.schedule.maturity):
            return np.zeros(0)  # its one move is in steps, which end at every event
        events = self.dynamics.events[self.dynamics.events < self.schedule.maturity]
        market = self.dynamics.market
        if not self.dynamics.passes_events or market is None:
            return events
        paid = [market.pays(time, math.nextafter(time, math.inf)) for time in events]
        is_paying = np.array(paid, dtype=bool).reshape(len(events), self.dynamics.n_assets)
        either = np.ones(self.dynamics.n_assets, dtype=bool)
        is_long, is_short = self.payoff.legs() or (either, either)
        moments = self.schedule.dividend_times(
            events[is_paying @ is_long], events[is_paying @ is_short]
        )
        n_full = np.cumsum(is_paying.sum(axis=1)) // _MOST_PAYMENTS
        return np.union1d(moments, events[np.diff(n_full, prepend=0) > 0])

    def abrupt_times(self, known: Array) -> list[float]:
        """Those at which the carry peaks, or a vol function or the payoff jumps, less ``known``."""
        prices = np.vstack([self.dynamics.spot, self.pilot.prices[:_N_SCANNED_PATHS]])
        times = self.dynamics.jump_times(prices, self.schedule.maturity)
        opens, closes = self.schedule.window

        def dates_with(knots: Array) -> Array:
            dates = self.schedule.dates(_KNOT_HALVINGS, np.union1d(known, knots), math.inf)
            return np.array([date.time for date in dates])

        times += self.knots.needed(dates_with).tolist()
        if self.payoff.may_jump and opens < closes:
            times += find_jumps(lambda time: self.option.amounts(prices, time), opens, closes)
        # One that was found by bisection may be a last bit away from one that is known.
        taken = [0.0, *self.schedule.times, *known]
        n_known = len(taken)
        for time in times:
            if np.abs(np.subtract(taken, time)).min() > _SAME_TIME * self.schedule.maturity:
                taken.append(time)
        return taken[n_known:]
