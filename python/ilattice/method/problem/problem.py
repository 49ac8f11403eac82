"""An option under a model, in four parts that each answer one kind of question."""

import math
from collections.abc import Sequence

import numpy as np

from ilattice.checks import Array
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.features import Features
from ilattice.method.problem.jumps import find_jumps
from ilattice.method.problem.payoffs.payoff import Payoff
from ilattice.method.problem.pilot import Pilot, run_pilot
from ilattice.method.problem.schedules import Schedule
from ilattice.models.market import Market

# Of the pilot's paths, this many join today's prices in the scan for jumps.
_N_SCANNED_PATHS = 31
# Only the largest knots of the curves get a date: at the rest, being late costs too little.
_MOST_KNOTS = 12
# Times closer than this share of the maturity are one time.
_SAME_TIME = 1e-9


class Problem:
    """What is paid, when, how the state moves, and what the fit sees of it.

    Only what needs two or more of those parts is answered here.
    """

    def __init__(
        self,
        payoff: Payoff,
        schedule: Schedule,
        dynamics: Dynamics,
        features: Features,
        pilot: Pilot | None = None,
    ) -> None:
        self.payoff = payoff
        self.schedule = schedule
        self.dynamics = dynamics
        self.features = features
        self.option = payoff.option
        self.scale = features.spec.scale
        # Not cached_property: in Python 3.11 its lock would make other threads' prices wait.
        self._pilot = pilot
        self._required_times: Array | None = None

    @property
    def pilot(self) -> Pilot:
        if self._pilot is None:
            self._pilot = run_pilot(self.option, self.dynamics, self.schedule.pilot_times())
        return self._pilot

    @property
    def is_certain(self) -> bool:
        """Whether nothing is random: every vol is 0, or maturity is now."""
        return self.dynamics.is_certain(self.schedule.maturity)

    @property
    def feels_first_shock_only(self) -> bool:
        """True of a product of lognormal prices, which no other shock moves."""
        maturity = self.schedule.maturity
        return self.payoff.has_one_factor and self.dynamics.is_lognormal_until(maturity)

    @property
    def has_one_shock(self) -> bool:
        return self.dynamics.n_shocks == 1 or self.feels_first_shock_only

    @property
    def payoff_today(self) -> float:
        """Minus infinity if there is no right to exercise today."""
        if not self.schedule.allows(0.0):
            return -math.inf
        return float(self.features.payoff(self.dynamics.today(1), 0.0)[0])

    def price_limits(self, prices: Array, now: float, earliest: float) -> tuple[Array, Array]:
        """What no-arbitrage allows at ``now``, in its currency, with exercise from ``earliest``."""
        times = self.schedule.turning_times(earliest, self.dynamics.curve_knots())
        return self.payoff.price_limits(prices, now, times, self.dynamics, self.pilot)

    def dates(self, n_halvings: int = 0) -> list[Date]:
        """The dates of a lattice. Only an American's depend on ``n_halvings``."""
        return self.schedule.dates(n_halvings, self.required_times, self.dynamics.max_step)

    def with_leads(self, dates: Sequence[Date]) -> list[Date]:
        """Each led by a quarter of the step around it: the mean wait that dates force.

        With that carry paid back, a Bermudan's boundary is about where the American's is. There is
        no such wait at a date that is itself the best moment, such as a dividend's.
        """
        edges = np.array([0.0, *(date.time for date in dates)])
        leads = np.zeros(len(dates))
        if self.features.has_leads:
            leads[:-1] = np.minimum((edges[2:] - edges[:-2]) / 8, np.diff(edges)[:-1])
            leads[np.isin(edges[1:], self.required_times) | (edges[1:] <= self.schedule.opens)] = 0
        pairs = zip(dates, leads.tolist(), strict=True)
        return [Date(date.time, date.exercisable, lead) for date, lead in pairs]

    @property
    def required_times(self) -> Array:
        """The times before maturity at which the market or the payoff changes abruptly."""
        if self._required_times is None:
            maturity = self.schedule.maturity
            events = self.dynamics.events
            times = events[(events > 0) & (events < maturity)]
            for time in self._abrupt_times():
                # One that was found by bisection may be a last bit away from one that is known.
                known = np.append(times, [0.0, *self.schedule.times])
                if np.abs(known - time).min() > _SAME_TIME * maturity:
                    times = np.append(times, time)
            self._required_times = np.sort(times)
        return self._required_times

    def _abrupt_times(self) -> list[float]:
        prices = np.vstack([self.dynamics.spot, self.pilot.prices[:_N_SCANNED_PATHS]])
        times = self.dynamics.jump_times(prices, self.schedule.maturity)
        opens, closes = self.schedule.window
        model = self.dynamics.model
        if isinstance(model, Market):
            knots = sorted(knot for knot in model.knots() if opens < knot[1] < closes)
            times += [time for _, time in knots[-_MOST_KNOTS:]]
        if self.payoff.may_jump and opens < closes:
            times += find_jumps(lambda time: self.option.amounts(prices, time), opens, closes)
        return times
