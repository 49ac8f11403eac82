"""The dates of a lattice: those of the choices, and those that the model or a barrier needs."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dates import Date
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.feature_spec import FeatureSpec
from ilattice.compile.jumps import find_jumps
from ilattice.compile.knots import Knots
from ilattice.compile.pilot import Pilot
from ilattice.compile.source import Source
from ilattice.compile.state import State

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
# A contract with no choices is cut into so many moves, if it has so many observations. On more
# assets the fits are too poor for that to pay.
_N_MOVES, _LEAST_WATCHED, _MOST_FITTED_ASSETS = 4, 12, 5
# A band of 0.680 deviations of its step, each side of 0, absorbs a random walk as 0 itself does a
# Brownian motion. A holder who can also pass gains a little more, so ours is a little narrower.
_BAND_WIDTH = 0.675


def _few_dates(source: Source, coordinates: set[int]) -> list[float]:
    """Where fits make the jumps of a contract with no choices quieter than they cost.

    A path that is called jumps only to the fit, and not to all that might have come after.
    """
    program, shape = source.program, source.shape
    paying = np.array([time for time in program.statements_at if 0 < time < source.maturity])
    if not (shape.may_jump and len(paying) and len(shape.watched) >= _LEAST_WATCHED):
        return []
    wanted = source.maturity * np.arange(1, _N_MOVES) / _N_MOVES
    times = np.unique(paying[np.abs(paying[:, None] - wanted).argmin(axis=0)]).tolist()
    n_numbers = max(len(coordinates.intersection(each)) for each in program.remembered(times))
    return times if n_numbers <= 1 else []


class Calendar:
    def __init__(self, source: Source, dynamics: Dynamics, pilot: Pilot, spec: FeatureSpec) -> None:
        self._source = source
        self._schedule = source.schedule
        self._dynamics = dynamics
        self._pilot = pilot
        self.knots = Knots(source, dynamics, pilot, spec.scale)
        self.can_correct = bool(source.vanilla and spec.has_level and dynamics.market)
        # Only an option's price is so small beside its noise that fits on the way, which keep a
        # barrier's jump in few dimensions, cost less than they save.
        is_noisy = source.vanilla is not None or source.shape.is_plain
        is_noisy |= source.has_touch and not any(source.shape.watched)
        coordinates = set(source.program.state) - State(source.program, 2).statuses.keys()
        is_noisy &= all(source.program.graph.on_choices[node] for node in coordinates)
        self._needs_no_fit = not is_noisy and self._schedule.times[0] == self._schedule.maturity
        watched = [time for time in source.shape.watched if is_noisy and time > 0]
        stride = math.ceil(len(watched) / _MOST_WATCH_DATES) or 1
        self._watch_dates = watched[stride - 1 :: stride]
        if self._needs_no_fit and spec.has_level and dynamics.n_assets <= _MOST_FITTED_ASSETS:
            self._watch_dates = _few_dates(source, coordinates)
        self._required_times: Array | None = None

    def dates(self, n_halvings: int = 0) -> list[Date]:
        """Only an American's depend on ``n_halvings``."""
        max_step = math.inf if self._needs_no_fit else self._dynamics.max_step
        required = np.union1d(self.required_times, self._watch_dates)
        dates = self._schedule.dates(n_halvings, required, max_step)
        # Halfway through its period an extreme would be state, which the program does not have.
        periods = self._source.program.periods
        ends = [*sorted(periods), math.inf]
        return [
            date
            for date in dates
            if (end := ends[bisect_right(ends, date.time)]) == math.inf or date.time <= periods[end]
        ]

    def thinned(self, dates: Sequence[Date]) -> list[Date]:
        """An American's dates before their last halving."""
        fixed = {self._schedule.opens, *self.required_times.tolist()}
        return [
            Date(date.time, date.exercisable)
            for index, date in enumerate(dates)
            if (len(dates) - index) % 2 or date.time in fixed or not date.exercisable
        ]

    @property
    def observations_per_date(self) -> float:
        n_dates = max(self._schedule.most_dates, len(self._watch_dates))
        return len(self._source.shape.watched) / n_dates

    def corrected(self, dates: Sequence[Date], with_bands: bool = True) -> list[Date]:
        """The dates, paying for what an American would gain between them.

        Each is advanced by a quarter of the step around it: the mean wait that dates force. There
        is no such wait at a date that is itself the best moment, such as a dividend's.
        """
        vanilla, opens = self._source.vanilla, self._schedule.opens
        times = np.array([date.time for date in dates])
        steps = np.diff(times, prepend=0.0)
        around = np.append((steps[:-1] + steps[1:]) / 2, 0.0) * (times >= opens) * self.can_correct
        is_best = np.isin(times, [opens, *self.required_times, *self._dynamics.events])
        advances = np.minimum(around / 4, steps) * ~is_best
        has_bands = with_bands and vanilla is not None and not vanilla.is_convex
        has_bands = has_bands and self._dynamics.variances(self._dynamics.today(1), 0.0) is not None
        bands = _BAND_WIDTH * np.sqrt(around) * has_bands
        rows = zip(dates, advances.tolist(), bands.tolist(), strict=True)
        return [Date(date.time, date.exercisable, *corrections) for date, *corrections in rows]

    @property
    def required_times(self) -> Array:
        """The times before maturity at which a lattice needs a date, exercise apart."""
        if self._required_times is None:
            opens, closes = self._schedule.window
            watched = [time for time in self._source.shape.watched if opens <= time < closes]
            times = np.union1d(self._event_times(), watched)
            times = times[(times > 0) & (times < self._schedule.maturity)]
            self._required_times = np.union1d(times, self.abrupt_times(times))
        return self._required_times

    def _event_times(self) -> Array:
        dynamics, vanilla = self._dynamics, self._source.vanilla
        if self._needs_no_fit and dynamics.is_watched(0.0, self._schedule.maturity):
            return np.zeros(0)  # its one move is in steps, which end at every event
        events = dynamics.events[dynamics.events < self._schedule.maturity]
        market = dynamics.market
        if not dynamics.passes_events or market is None:
            return events
        paid = [market.pays(time, math.nextafter(time, math.inf)) for time in events]
        is_paying = np.array(paid, dtype=bool).reshape(len(events), dynamics.n_assets)
        either = np.ones(dynamics.n_assets, dtype=bool)
        is_long, is_short = (
            (either, either) if vanilla is None or self._source.has_touch else vanilla.legs()
        )
        moments = self._schedule.dividend_times(
            events[is_paying @ is_long], events[is_paying @ is_short]
        )
        n_full = np.cumsum(is_paying.sum(axis=1)) // _MOST_PAYMENTS
        return np.union1d(moments, events[np.diff(n_full, prepend=0) > 0])

    def abrupt_times(self, known: Array) -> list[float]:
        """Those not ``known`` at which a curve peaks or jumps, or a vol function or the payoff."""
        schedule, amounts = self._schedule, self._source.amounts
        prices = np.vstack([self._dynamics.spot, self._pilot.prices[:_N_SCANNED_PATHS]])
        times = self._dynamics.jump_times(prices, schedule.maturity)

        def dates_with(knots: Array) -> Array:
            dates = schedule.dates(_KNOT_HALVINGS, np.union1d(known, knots), math.inf)
            return np.array([date.time for date in dates])

        times += self.knots.needed(dates_with).tolist()
        if amounts is not None and self._source.varies_in_time:
            times += find_jumps(lambda time: amounts(prices, time), *schedule.window)
        # One that was found by bisection may be a last bit away from one that is known.
        taken = [0.0, *schedule.times, *known]
        n_known = len(taken)
        for time in times:
            if np.abs(np.subtract(taken, time)).min() > _SAME_TIME * schedule.maturity:
                taken.append(time)
        return taken[n_known:]
