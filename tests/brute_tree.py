"""The value of a written contract by brute force, with nothing of ilattice's in it.

The contract's function runs once, on NumPy arrays. Each observation and each choice puts a new axis
in front, so an array holds every history, and the assets stay on the last axis. The axes are then
taken off again, the latest first: by a mean, or by the best option.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

_FIBONACCI = np.array([3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377, 610, 987, 1597])
_N_TREES = 6


class Market(NamedTuple):
    """Independent assets, but for one ``correlation``. "coin" shocks are -1 or 1."""

    law: str  # "lognormal", "normal" or "coin"
    spot: tuple[float, ...]
    vol: tuple[float, ...]
    rate: float
    dividend_yield: float = 0.0
    correlation: float = 0.0

    def step(self, prices, years, shocks):
        vol, rho = np.array(self.vol), self.correlation
        shocks = np.sign(shocks) if self.law == "coin" else shocks
        mixed = shocks @ np.linalg.cholesky(rho + (1 - rho) * np.eye(len(vol))).T
        moves = vol * math.sqrt(years) * mixed
        if self.law == "normal":
            return prices + moves
        return prices * np.exp((self.rate - self.dividend_yield - vol**2 / 2) * years + moves)


class _Tree:
    """Has the verbs. ``shocks(shape)`` gives a set (n, *shape) for the prices of that shape."""

    def __init__(self, market, shocks, spread, fixings):
        self._market, self._shocks, self._fixings = market, shocks, fixings
        self._rate = market.rate + spread
        self._prices, self._now = np.array(market.spot, float), 0.0
        self._cash, self._is_alive = np.zeros(()), np.ones((), bool)
        self.axes = []  # who decides along each, and its length

    def observe(self, time):
        years, self._now = time - max(self._now, 0.0), time
        if time < 0:
            return np.atleast_1d(self._fixings[time]) * 1.0
        if years > 0:
            n_new = len(self.axes) + 1 - self._prices.ndim
            prices = self._prices[(None,) * n_new]
            self._prices = self._market.step(prices, years, self._shocks(prices.shape))
            self.axes.append(("nature", len(self._prices)))
        return self._prices

    def choose(self, options=(False, True), by="holder"):
        self.axes.append((by, len(options)))
        return np.reshape(options, (-1,) + (1,) * (len(self.axes) - 1))

    def _pay(self, when, amount, at):
        due = self._now if at is None else at
        if due >= 0:
            self._cash = self._cash + np.where(when, amount, 0) * math.exp(-self._rate * due)

    def pay(self, amount, at=None):
        self._pay(self._is_alive, amount, at)

    def end(self, when=True, pay=0, at=None):
        self._pay(self._is_alive & (when != 0), pay, at)
        self._is_alive = self._is_alive & (when == 0)

    def require(self, condition):
        self._cash = self._cash + np.where(self._is_alive & (condition == 0), np.nan, 0)

    def value(self):
        """NaN if no choices meet the requirements."""
        best = {"nature": np.mean, "holder": np.fmax.reduce, "issuer": np.fmin.reduce}
        values = self._cash[(None,) * (len(self.axes) - self._cash.ndim)]
        for who, _ in reversed(self.axes):
            values = best[who](values, axis=0)
        return float(values)


def _grown(terms, market, shocks, spread, fixings):
    tree = _Tree(market, shocks, spread, fixings)
    with np.errstate(all="ignore"):
        terms(tree)
    return tree


def _listed(points):
    return lambda shape: points.reshape(len(points), *[1] * (len(shape) - 1), -1)


def _shifted_rule(n, rng):
    """A lattice rule with its own random shift under each node, so a jump leaves no bias."""
    steps = np.array([1, _FIBONACCI[n > _FIBONACCI].max(initial=1)]) / n

    def shocks(shape):
        points = _listed(np.arange(n)[:, None] * steps[: shape[-1]])(shape)
        return ndtri((points + rng.random(shape)) % 1)

    return shocks


def tree_value(terms, market, spread=0.0, fixings=None, n_leaves=300_000):
    """The value on one or two assets, and how far off it may be."""
    d = len(market.spot)
    signs = np.array(np.meshgrid(*[[-1.0, 1.0]] * d)).reshape(d, -1).T
    exact = _grown(terms, market, _listed(signs), spread, fixings)
    rounding = 1e-9 * max(market.spot)
    n_steps = sum(who == "nature" for who, _ in exact.axes)
    if market.law == "coin" or not any(market.vol) or not n_steps:
        return exact.value(), rounding
    n_ways = math.prod(n for who, n in exact.axes if who != "nature")
    most = max((n_leaves / n_ways) ** (1 / n_steps), _FIBONACCI[2])
    rng = np.random.default_rng(0)

    def values(n):
        rule = _shifted_rule(n, rng)
        return [_grown(terms, market, rule, spread, fixings).value() for _ in range(_N_TREES)]

    sizes = _FIBONACCI[most >= _FIBONACCI][-3:]
    coarse, _, fine = every = np.array([values(n) for n in sizes])
    # The best of several noisy means is too good, by less the finer the rule is.
    bias = abs(np.mean(fine) - np.mean(coarse)) if n_ways > 1 else 0.0
    # All the fine trees may put a jump between the same two nodes, so the coarser are heard too.
    noise = 4 * max(every.std(axis=1, ddof=1) * sizes / sizes[-1]) / math.sqrt(_N_TREES)
    return float(np.mean(fine)), float(bias + noise + rounding)


class _Later:
    """The verbs of ``c``, whose clock starts at ``now``. Earlier choices take those options."""

    def __init__(self, c, now, options):
        self._c, self._now, self._time, self._options = c, now, 0.0, iter(options)
        self.require = c.require

    def observe(self, time):
        self._time = time
        return self._c.observe(time - self._now)

    def choose(self, options=(False, True), by="holder"):
        is_past = self._time < self._now
        return np.array(next(self._options)) if is_past else self._c.choose(options, by)

    def pay(self, amount, at=None):
        self._c.pay(amount, None if at is None else at - self._now)

    def end(self, when=True, pay=0, at=None):
        self._c.end(when, pay, None if at is None else at - self._now)


def later_value(terms, market, now, fixings, options=(), spread=0.0):
    """As `tree_value`, at the time ``now`` and the market's spots, after that history."""
    shifted = {time - now: prices for time, prices in fixings.items()}
    return tree_value(lambda c: terms(_Later(c, now, options)), market, spread, shifted)
