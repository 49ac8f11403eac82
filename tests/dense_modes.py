"""A yardstick for notes, barriers, swing rights and dividends, on 1 or 2 Black-Scholes assets.

It steps back on randomly turned and shifted grids, as `dense_grid` does, by the rules in
`dense_terms`. Three assets work too, if there are few dates.

The trapezoid rule is poor at a jump. So the pieces on either side of a barrier are joined by a
smooth step, a few nodes wide, whose first moments are those of the sharp one: against anything
smooth it integrates to the same. What error is left shows as the spread over a few grids, and as
their distance from coarser ones.

Functions take a case (see `cases`) or its id. ``fineness`` multiplies the nodes on each axis.
"""

from collections import defaultdict
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr

import cases
import dense_grid
from dense_grid import Greeks, Reference
from dense_terms import NoteTerms, OptionTerms, moment, moments

_REACH = 5.5  # standard deviations covered on each side
_KERNEL_REACH = 7.0  # the mass beyond is lost at every step, so it must be far smaller
_BLOCK = 32  # nodes whose expectations are one matrix product

# By the number of factors: the nodes on an axis, and the fewest to one step's standard deviation.
# A date on which the barrier is only watched has no kink, and needs fewer.
_POINTS = {1: 4000, 2: 220, 3: 70}
_PER_STEP = {1: 16.0, 2: 2.5, 3: 1.6}
_WATCH_POINTS = {2: 100, 3: 50}
_WATCH_PER_STEP = {2: 1.5, 3: 1.5}

_SMOOTHING = 0.8  # in nodes: it passes what the grid resolves, and stops what it would alias
_AS_ONE = 0.96  # above this correlation, two assets' steps overlap too far to be multiplied
_COARSE = 0.7  # the fineness that halves an error of the second order
FLOOR = 1e-7  # of the spot: the least error that an option's price is said to have
_N_GRIDS, _N_COARSE_GRIDS = 4, 2
_AMERICAN_DATES = {1: 128, 2: 96, 3: 32}
_DIVIDEND_REACH = 4.0  # standard deviations down to which a price is followed through its drop


class Outcomes(NamedTuple):
    """The chances of ending on each date and of getting less than the notional; years of life."""

    ending: np.ndarray
    loss: float
    expected_life: float


def _smooth_step(distance):
    """From 0 to 1 about a distance of 0, in nodes. Its slope has no moments of orders 1 to 7."""
    step = (distance > 0).astype(float)
    near = np.flatnonzero(np.abs(distance) < 6.5 * _SMOOTHING)
    x = distance[near] / _SMOOTHING
    square = x * x
    hermite = x * (57 - 16 * square + square * square) / 48
    step[near] = ndtr(x) + hermite * np.exp(-square / 2) / np.sqrt(2 * np.pi)
    return step


def _above_planes(axes, offsets, normals):
    """Shape (nodes, planes): how many nodes away each is from ``offset + normal @ x = 0``."""
    normals = np.asarray(normals)
    scales = np.maximum(np.linalg.norm(normals, axis=1), 1e-100) * (axes[0][1] - axes[0][0])
    distances = offsets / scales
    for x, slopes in zip(axes, normals.T / scales, strict=True):
        distances = distances.reshape(len(scales), -1, 1) + np.outer(slopes, x)[:, None, :]
    return distances.reshape(len(scales), -1).T


def _step_back(values, nodes, targets, variance):
    """Expectations of ``values``, shape (rows, nodes), from the grid with the axes ``targets``."""
    if len(nodes) == 1:
        return np.array([dense_grid.step_back(row, nodes, targets, variance) for row in values])
    for x, y in zip(nodes, targets, strict=True):
        # Each block of targets sees only the nodes within reach, which are few for a daily step.
        reach = _KERNEL_REACH * np.sqrt(variance)
        blocks = [slice(i, i + _BLOCK) for i in range(0, len(y), _BLOCK)]
        span = y[:_BLOCK][-1] - y[0] + 2 * reach
        width = min(int(span / (x[1] - x[0])) + 2, len(x))
        firsts = np.searchsorted(x, y[::_BLOCK] - reach).clip(0, len(x) - width)
        offsets = x[firsts].repeat(_BLOCK)[: len(y)] - y
        weights = dense_grid.kernel(offsets + (x[:width, None] - x[0]), x[1] - x[0], variance)
        # Contracting the first axis appends the new one, so a full round restores the order.
        source = values.reshape(len(values), len(x), -1).swapaxes(1, 2)
        values = np.empty((*source.shape[:2], len(y)))
        for first, block in zip(firsts, blocks, strict=True):
            np.matmul(source[..., first : first + width], weights[:, block], out=values[..., block])
    return values.reshape(len(values), -1)


class _Sheet:
    """Values on one date's grid. Runs of equal rows, which are common, are stepped only once."""

    def __init__(self, values, axes, time):
        self.shape, self.axes, self.time = values.shape[:-1], axes, time
        rows = values.reshape(-1, values.shape[-1])
        is_new = np.array([True, *(np.abs(a - b).max() > 1e-11 for a, b in pairwise(rows))])
        self.rows, self.index = rows[is_new], np.cumsum(is_new) - 1

    def move_to(self, axes, time, survival):
        self.rows = _step_back(self.rows, self.axes, axes, self.time - time)
        self.rows *= survival
        self.axes, self.time = axes, time

    def seen_from(self, axes, time):
        if not self.rows.any():
            return np.zeros((*self.shape, np.prod([len(x) for x in axes])))
        rows = _step_back(self.rows, self.axes, axes, self.time - time)
        return rows[self.index].reshape(*self.shape, -1)


def _drops(case):
    """By time, the share of each price that is kept and the amount then taken from it."""
    d = len(case["spot"])
    drops = defaultdict(lambda: (np.ones(d), np.zeros(d)))
    for asset, time, fraction in case.get("proportional_dividends", ()):
        drops[moment(time)][0][asset] *= 1 - fraction
    for asset, time, amount in case.get("cash_dividends", ()):
        drops[moment(time)][1][asset] += amount
    return dict(sorted(drops.items()))


class _Grid(dense_grid.Frame):
    """One randomly placed grid, solved from maturity back to just after today.

    It keeps the values once the barrier is touched, and what it adds not to have touched it. Only
    the second changes on a date that is merely watched, and only by being cut off at the barrier.
    """

    def __init__(self, case, terms, fineness, seed):
        self.case, self.terms = case, terms
        drops = _drops(case)
        self.today = drops.pop(0.0, (1.0, 0.0))
        self.drops = {time: drop for time, drop in drops.items() if time < terms.dates[-1]}
        self.rng = np.random.default_rng(seed)
        super().__init__(case, self.rng, self._after_today(cases.per_asset(case, "spot"))[None])
        self.margins = self._margins()

        events = {*terms.dates, *self.margins}
        times = sorted({0.0, *events, *terms.watch})
        self.date = times[1] if len(times) > 1 else 1.0
        self.sheets = []
        for k in reversed(range(1, len(times))):
            time = times[k]
            axes = self._place(time, self._spacing(times, k, time in events) / fineness)
            if time in events:
                self._settle(axes, time)
            else:
                above = self._share_above(axes, time, terms.barrier)
                self.sheets[1].move_to(axes, time, 1 - above if terms.is_up else above)

    def _after_today(self, spot):
        kept, amounts = self.today
        if np.any(kept * spot <= amounts):
            raise ValueError("no dense grid for a dividend that takes the whole price")
        return kept * spot - amounts

    def centre(self, time):
        """A proportional dividend only moves the grid, once its own date has been settled."""
        moves = (np.log(kept) for paid, (kept, _) in self.drops.items() if paid < time)
        return super().centre(time) + sum(moves)

    def _margins(self):
        """By the time of a cash dividend, how much further the grids must reach from then on."""
        margins, fallen = {}, 0.0
        vol = cases.per_asset(self.case, "vol")
        for time, (kept, amounts) in self.drops.items():
            if amounts.any():
                low = np.exp(self.centre(time) - _DIVIDEND_REACH * vol * time**0.5 - fallen)
                if np.any(amounts > 0.8 * kept * low):
                    raise ValueError("no dense grid for a dividend that may take most of the price")
                fall = -np.log1p(-amounts / (kept * low))
                margins[time] = np.abs(np.linalg.pinv(self.loadings)) @ fall
                fallen = fallen + fall
        return margins

    def _spacing(self, times, k, is_event):
        n = self.loadings.shape[1]
        if n == 1:
            # One factor is stepped by a convolution, for which all dates share a spacing.
            time, gap, is_event = times[-1], np.diff(times).min(), True
        else:
            time, gap = times[k], np.diff(times[k - 1 : k + 2]).min()
        n_points, per_step = (_POINTS, _PER_STEP) if is_event else (_WATCH_POINTS, _WATCH_PER_STEP)
        return min(2 * _REACH * time**0.5 / n_points[n], gap**0.5 / per_step[n])

    def _place(self, time, h):
        """The axes at ``time``. Bumping the market leaves the nodes where they are."""
        # A payoff that grows with the prices draws its mean from further out.
        reach = _REACH * time**0.5 + np.abs(self.loadings).max(axis=0) * time
        reach += sum(margin for paid, margin in self.margins.items() if paid <= time)
        counts = np.ceil(reach / h)
        if np.prod(2 * counts) > dense_grid.MAX_NODES:
            raise ValueError(f"a grid of {2 * counts} nodes is too large: dates are too close")
        return [h * (np.arange(-count, count) + self.rng.random()) for count in counts]

    def _share_above(self, axes, time, barrier):
        """How much of each node counts as having a level above ``barrier``."""
        on = cases.written_on(self.case)
        weights, h = cases.weights(self.case), axes[0][1] - axes[0][0]
        if on == "basket":
            ratios = self.prices(axes, time) / self.terms.initial
            slope = np.linalg.norm(self.loadings.T @ (weights * ratios).T, axis=0)
            return _smooth_step((ratios @ weights - barrier) / np.maximum(h * slope, 1e-100))
        if barrier <= 0:
            return np.ones(np.prod([len(x) for x in axes]))
        logs = self.centre(time) - np.log(self.terms.initial)
        if on == "geometric":
            distances = _above_planes(
                axes, [weights @ logs - np.log(barrier)], [weights @ self.loadings]
            )
            return _smooth_step(distances[:, 0])
        distances = _above_planes(axes, logs - np.log(barrier), self.loadings)
        n_assets = len(logs)
        rank = {"max": 1, "min": n_assets}.get(on) or self.case["rank"]
        closest = (cases.correlation_matrix(self.case) - np.eye(n_assets)).max()
        if 1 < rank < n_assets or closest > _AS_ONE:
            return _smooth_step(cases.underlying(self.case, distances))
        # A product of steps also rounds the corner where two assets are at the barrier.
        if rank == 1:
            return 1 - prod(1 - _smooth_step(distance) for distance in distances.T)
        return prod(_smooth_step(distance) for distance in distances.T)

    def _held(self, axes, time):
        if not self.sheets:
            return np.zeros((*self.terms.shape, np.prod([len(x) for x in axes])))
        touched, *excess = (sheet.seen_from(axes, time) for sheet in self.sheets)
        return np.stack([touched + excess[0], touched]) if excess else touched[None]

    def _before_cash_dividend(self, held, axes, time):
        kept, amounts = self.drops[time]
        prices = self.prices(axes, time)
        points = self.coordinates(np.maximum(prices - amounts / kept, 1e-3 * prices), time)
        where = [(y - x[0]) / (x[1] - x[0]) for x, y in zip(axes, points.T, strict=True)]
        where = [y.clip(0, len(x) - 1) for x, y in zip(axes, where, strict=True)]
        rows = held.reshape(-1, *(len(x) for x in axes))
        moved = [map_coordinates(row, where, order=5, mode="mirror") for row in rows]
        return np.reshape(moved, held.shape)

    def _settle(self, axes, time):
        held = self._held(axes, time)
        if time in self.margins:
            held = self._before_cash_dividend(held, axes, time)
        level = cases.underlying(self.case, self.prices(axes, time) / self.terms.initial)
        jumps = sorted(self.terms.jumps(time))
        if jumps:
            values = self._joined(axes, time, jumps, level, held)
        else:
            values = self.terms.settle(time, 0.0, level, held)
        layers = [values[1], values[0] - values[1]] if len(values) == 2 else values
        self.sheets = [_Sheet(layer, axes, time) for layer in layers]

    def _joined(self, axes, time, jumps, level, held):
        """The sum of the pieces between the jumps, each by its share of the nodes."""
        above = [1.0, *(self._share_above(axes, time, jump) for jump in jumps), 0.0]
        edges = [jumps[0] - 1, *jumps, jumps[-1] + 1]
        values = None
        for (low, high), (more, less) in zip(pairwise(edges), pairwise(above), strict=True):
            shares = more - less
            at = np.flatnonzero(shares)
            piece = self.terms.settle(time, (low + high) / 2, level[at], held.take(at, axis=-1))
            if values is None:
                values = np.zeros((*piece.shape[:-1], len(level)))
            piece *= shares[at]
            for row in np.ndindex(piece.shape[:-1]):
                values[row][at] += piece[row]
        return values

    def held(self, spot, time=0.0):
        """The values of holding on from today, in the money of ``time``, which must be near 0."""
        point = self.coordinates(self._after_today(spot)[None], time)[0]
        return np.exp(self.rate * time) * self._held(point[:, None], time)


def _american_dates(case, n_dates):
    """Date sets with ever longer steps, and `dense_grid.extrapolation`'s weights on them.

    Each set has every watch and dividend time, and cuts the gaps between them evenly.
    """
    opens, maturity = moment(case.get("exercise_start", 0.0)), moment(case["maturity"])
    if opens == maturity:
        return [[maturity]], np.ones((2, 1))
    watch = moments(case, case.get("barrier", {}).get("watch") or ())
    marks = sorted(t for t in {opens, maturity, *watch, *_drops(case)} if opens <= t <= maturity)
    n_dates = n_dates or _AMERICAN_DATES[min(len(case["spot"]), 3)]
    powers = dense_grid.shortfall_powers(case)
    # With many marks even the longest steps are short, and fewer terms of the series will do.
    while len(powers) > 2 and (len(marks) - 1) * 2 ** len(powers) > 2 * n_dates:
        powers.pop()
    longest = (maturity - opens) * 2 ** len(powers) / n_dates
    counts = np.ceil(np.diff(marks) / longest - 1e-6).astype(int)
    schedules = []
    for halvings in range(len(powers), -1, -1):
        gaps = zip(pairwise(marks), counts * 2**halvings, strict=True)
        schedules.append([opens, *(t for ends, n in gaps for t in np.linspace(*ends, n + 1)[1:])])
    return schedules, dense_grid.extrapolation(powers)


class _Solution:
    """A case solved on one grid, or for an American on one for each set of dates."""

    def __init__(self, case, fineness, seed, n_dates=None, outcomes=False):
        self.case, self.weights = case, np.ones((2, 1))
        if "note" in case:
            terms = [NoteTerms(case, outcomes)]
        elif dense_grid.is_american(case):
            schedules, self.weights = _american_dates(case, n_dates)
            terms = [OptionTerms(case, dates, is_american=True) for dates in schedules]
        else:
            terms = [OptionTerms(case, cases.exercise_times(case))]
        self.grids = [_Grid(case, each, fineness, seed) for each in terms]
        self.terms, self.date = terms[0], self.grids[0].date

    def today(self, spot=None, time=0.0):
        """Shape (2, quantities): the best estimates, and those of the cruder extrapolation."""
        own = cases.per_asset(self.case, "spot")
        spot = own if spot is None else spot
        seen, level = cases.underlying(self.case, np.array([own, spot]) / self.terms.initial)
        held = np.tensordot(self.weights, [grid.held(spot, time) for grid in self.grids], 1)
        return np.array([self.terms.settle(0.0, seen, level, h)[0, :, -1, 0] for h in held])

    def continuation(self, spots, time):
        return np.array([self.today(spot, time)[0, 0] for spot in spots])


def price(case, *, fineness=1.0, n_dates=None):
    """Today's value and its accuracy, as a `Reference`.

    ``n_dates`` is about the size of the finest date set behind an American value.
    """
    case = cases.lookup(case)

    def estimates(fineness, seeds):
        return np.array([_Solution(case, fineness, s, n_dates).today()[:, 0] for s in seeds]).T

    best, crude = estimates(fineness, range(_N_GRIDS))
    coarse, _ = estimates(_COARSE * fineness, range(_N_GRIDS, _N_GRIDS + _N_COARSE_GRIDS))
    value = best.mean()
    # Six standard errors, as Student's law with 3 degrees of freedom has long tails. The floor
    # covers the cut tails and grids that agree by chance.
    noise = 6 * best.std(ddof=1) / np.sqrt(_N_GRIDS)
    bias = abs(value - coarse.mean()) + abs(value - crude.mean())
    floor = 3e-6 * abs(value) + (0.0 if "note" in case else FLOOR * max(case["spot"]))
    return Reference(float(value), float(noise + bias + floor))


def greeks(case, *, fineness=1.0, n_dates=None, seed=0):
    """Today's `Greeks` by central bumps, with a note's ``initial`` fixed.

    A barrier that is looked at today sees the spots before their bump. Theta lets time pass with
    the later dates fixed.
    """
    case = cases.lookup(case)
    _, *fields = dense_grid.bumped(case, lambda market: _Solution(market, fineness, seed, n_dates))
    return Greeks(*fields)


def outcomes(case, *, fineness=1.0):
    """A note's risk-neutral `Outcomes`, when the issuer calls so as to make it worth least."""
    case = cases.lookup(case)
    if "note" not in case:
        raise ValueError("only a note has outcomes")
    solutions = (_Solution(case, fineness, seed, outcomes=True) for seed in range(_N_GRIDS))
    chances = np.mean([solution.today()[0, 1:] for solution in solutions], axis=0)
    ending, loss = chances[:-1], chances[-1]
    life = ending @ cases.listed_times(case, case["note"]["times"])
    return Outcomes(ending, float(loss), float(life))
