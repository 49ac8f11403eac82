"""What the yardsticks for term sheets read from a `Note` and a model: public terms, and no more.

The note is on the worst asset, with one size of coupon and none owed yet. The model has a flat
rate and flat yields. A smile's calibrated surface defines its model, and is taken as given.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

import ilattice as il

# Between two expiries a local variance is smooth in time, and so few samples pin it down.
_SAMPLES_IN_TIME = 8


class Event(NamedTuple):
    """A time and the logs of its barriers. One that does not apply is out of reach."""

    time: float
    knock_in: float = -np.inf
    date: int | None = None  # its place among the coupon dates
    coupon_barrier: float = np.inf
    autocall: float = np.inf
    is_callable: bool = False


def _log_level(levels, date, default):
    level = levels[date] if isinstance(levels, tuple) else levels
    return default if level is None else np.log(level)


def events(note):
    """Each `Event` of the note, in order."""
    if note.on != il.Min() or isinstance(note.coupon, tuple) or note.missed_coupons:
        raise ValueError("only a note on the worst, with one coupon and none owed, can be read")
    found = {
        time: Event(
            time,
            date=k,
            coupon_barrier=_log_level(note.coupon_barrier, k, -np.inf),
            autocall=_log_level(note.autocall, k, np.inf),
            is_callable=time in note.issuer_call and time < note.maturity,
        )
        for k, time in enumerate(note.times)
    }
    if note.knock_in is not None and not note.knocked_in:
        for time in note.watch or note.times[-1:]:
            found[time] = found.get(time, Event(time))._replace(knock_in=np.log(note.knock_in))
    return sorted(found.values())


def step_times(times, longest):
    """0, the times themselves, and even steps between them of at most that length."""
    pieces = [
        np.linspace(start, end, max(1, int(np.ceil((end - start) / longest - 1e-6))) + 1)[1:]
        for start, end in pairwise([0.0, *times])
    ]
    return np.concatenate([[0.0], *pieces])


def carries(model):
    """The rate less each yield, shape (d,)."""
    if model.cash_dividends:
        raise ValueError("dividends must be yields")
    return np.full(model.n_assets, model.rate - np.asarray(model.dividend_yield), dtype=float)


def heston_parameters(model):
    """Rows of today's variance, kappa, theta, xi and rho; shape (5, d)."""
    rows = (
        model.variance,
        model.mean_reversion,
        model.long_variance,
        model.vol_of_variance,
        model.spot_variance_correlation,
    )
    return np.array([np.full(model.n_assets, row, dtype=float) for row in rows])


def vols(model, moves, time):
    """Flat or local vols where the log prices have moved so far from the spots; shape (n, d)."""
    if isinstance(model, il.BlackScholes):
        return np.broadcast_to(model.vol, moves.shape)
    return model.vols(model.spot * np.exp(moves), time)


def mean_variances(model, moves, times):
    """The squares of `vols`, averaged between each time and the next; shape (times - 1, n, d)."""
    quotes = model.vol if isinstance(model.vol, tuple) else [model.vol]
    expiries = {time for each in quotes for time in getattr(each, "times", ())}
    edges = sorted({times[0], times[-1], *(t for t in expiries if times[0] < t < times[-1])})
    places = chebyshev.chebpts1(_SAMPLES_IN_TIME)
    totals = np.zeros((len(times), moves.size))
    for start, end in pairwise(edges):
        middle, half = (start + end) / 2, (end - start) / 2
        samples = [vols(model, moves, middle + half * place).ravel() ** 2 for place in places]
        integral = chebyshev.chebint(chebyshev.chebfit(places, samples, len(places) - 1), scl=half)
        reached = np.clip((times - middle) / half, -1, 1)
        totals += chebyshev.chebvander(reached, len(places)) @ integral
    return (np.diff(totals, axis=0) / np.diff(times)[:, None]).reshape(-1, *moves.shape)
