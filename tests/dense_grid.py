"""Backward induction on dense grids: a yardstick for 1 to 3 Black-Scholes assets.

In coordinates where the Brownian motions are independent, one step back is a Gaussian convolution
along each axis in turn. The trapezoid rule does it to rounding error except at kinks, where its
error oscillates with the kink's place between nodes. So each grid is turned and shifted at random:
the error cancels along a kink, and the spread over a few such grids measures what is left.

Functions take a case (see `cases`) or its id. ``payoff(prices, time)``, from an (n, d) array to n
amounts, replaces the case's own. A geometric mean of more than 3 assets is reduced to one asset.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import convolve

import cases

_REACH = 6.0  # standard deviations covered on each side
_POINTS = {1: 4000, 2: 280, 3: 80}  # per axis, by the number of independent factors
_AMERICAN_DATES = {1: 256, 2: 128, 3: 32}
MAX_NODES = 2e7
_N_GRIDS = 4


class Reference(NamedTuple):
    """A price good to plus or minus ``accuracy``; ``case | reference._asdict()`` suits `agrees`."""

    value: float
    accuracy: float


class Greeks(NamedTuple):
    """Plain derivatives. ``correlation[i, j]`` moves both that entry and its mirror."""

    delta: np.ndarray
    gamma: np.ndarray
    vega: np.ndarray
    correlation: np.ndarray
    rho: float
    theta: float


def _factor(case):
    """F with F F' the correlation, and only as many columns as its rank."""
    correlation = cases.correlation_matrix(case)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] > 1e-10:
        return np.linalg.cholesky(correlation)
    if eigenvalues[0] < -1e-10:
        raise ValueError(f"the correlation has a negative eigenvalue, {eigenvalues[0]:.3g}")
    kept = eigenvalues > 1e-10
    return vectors[:, kept] * np.sqrt(eigenvalues[kept])


def kernel(distance, spacing, variance):
    """Trapezoid weights of the Gaussian law, cut off before they turn subnormal and slow."""
    exponent = np.minimum(distance**2 / (2 * variance), 60.0)
    return (np.exp(-exponent) - np.exp(-60.0)) * (spacing / np.sqrt(2 * np.pi * variance))


def step_back(values, nodes, targets, variance):
    """Expectations of ``values`` on the axes ``nodes``, seen from the axes ``targets``."""
    if values.ndim == 1:
        # One factor needs far more nodes; they share a spacing, which makes this a convolution.
        (x,), (y,) = nodes, targets
        spacing = (x[-1] - x[0]) / (len(x) - 1)
        distance = y[0] - x[0] + spacing * np.arange(1 - len(x), len(y))
        return convolve(kernel(distance, spacing, variance), values, mode="valid")
    for x, y in zip(nodes, targets, strict=True):
        # Contracting the first axis appends the new one, so a full round restores the order.
        values = np.tensordot(values, kernel(x[:, None] - y, x[1] - x[0], variance), (0, 0))
    return values


class Frame:
    """Randomly turned coordinates, in which the Brownian motions are independent and standard."""

    def __init__(self, case, rng, spots, start=0.0):
        unsupported = {"heston", "merton"} & case.keys()
        factor = _factor(case)
        n_factors = factor.shape[1]
        if unsupported or n_factors > 3:
            raise ValueError(f"no dense grid for {sorted(unsupported) or f'{n_factors} factors'}")
        rotation = np.linalg.qr(rng.normal(size=(n_factors, n_factors)))[0]
        vol = cases.per_asset(case, "vol")
        self.rate, self.start = case["rate"], start
        self.origin = np.log(spots).mean(axis=0)
        self.drift = self.rate - cases.per_asset(case, "dividend_yield") - vol**2 / 2
        self.loadings = vol[:, None] * factor @ rotation

    def centre(self, time):
        """The log prices where every coordinate is 0."""
        return self.origin + self.drift * (time - self.start)

    def coordinates(self, spots, time):
        moves = np.log(spots) - self.centre(time)
        points = moves @ np.linalg.pinv(self.loadings).T
        if not np.allclose(points @ self.loadings.T, moves, rtol=0, atol=1e-9):
            raise ValueError("with a zero vol or a singular correlation, give one point at a time")
        return points

    def prices(self, axes, time):
        """Shape (n, d), at every node of the grid with these axes."""
        prices = np.exp(self.centre(time))
        for x, loading in zip(axes, self.loadings.T, strict=True):
            growth = np.exp(np.outer(loading, x))
            prices = prices.reshape(len(growth), -1, 1) * growth[:, None, :]
        return prices.reshape(len(self.origin), -1).T


class _Grid(Frame):
    """One randomly placed grid, solved from maturity back to the first date after ``start``."""

    def __init__(self, case, times, payoff, n_points, seed, spots, start):
        rng = np.random.default_rng(seed)
        super().__init__(case, rng, spots, start)
        n_factors = self.loadings.shape[1]
        times = times[times > start + 1e-12]
        points = self.coordinates(spots, start)
        # Fewer dates leave time for more nodes.
        n_points = n_points or _POINTS[n_factors] * max(8 / len(times), 1) ** (1 / n_factors)
        grids = self._place(points, times - start, n_points, rng)
        values = 0.0
        for k in reversed(range(len(times))):
            amounts = payoff(self.prices(grids[k], times[k]), times[k])
            values = np.maximum(np.reshape(amounts, [len(x) for x in grids[k]]), values)
            if k:
                step = times[k] - times[k - 1]
                values = np.exp(-self.rate * step) * step_back(values, grids[k], grids[k - 1], step)
        self.date, self.nodes, self.values = times[0], grids[0], values

    def _place(self, points, elapsed, n_points, rng):
        """The axes at each date, covering wherever paths from ``points`` can go."""
        low, high = points.min(axis=0), points.max(axis=0)
        spacing = np.maximum(2 * _REACH * np.sqrt(elapsed), (high - low).max() / 3) / n_points
        # Any coarser and the nodes would no longer resolve one step's Gaussian.
        deviations = np.sqrt(np.diff(elapsed, prepend=0.0))
        spacing = np.minimum(spacing, deviations / 1.25)
        if len(low) == 1:
            spacing[:] = min(spacing[-1], deviations.min() / 8)
        grids = []
        for t, h in zip(elapsed, spacing, strict=True):
            # A payoff that grows with the prices draws its mean from further out.
            reach = _REACH * np.sqrt(t) + np.abs(self.loadings).max(axis=0) * t
            counts = np.ceil((high - low + 2 * reach) / h) + 1
            if counts.prod() > MAX_NODES:
                raise ValueError(f"a grid of {counts} nodes is too large: dates are too close")
            first = low - reach - h * rng.random(len(low))
            grids.append([a + h * np.arange(n) for a, n in zip(first, counts, strict=True)])
        return grids

    def continuation(self, spots, time):
        """The value of holding on; smooth in both arguments, as the nodes stay where they are."""
        step = self.date - time
        blocks = []
        for points in np.array_split(self.coordinates(spots, time), 1 + len(spots) // 512):
            first, *rest = (
                kernel(y[:, None] - x, x[1] - x[0], step)
                for x, y in zip(self.nodes, points.T, strict=True)
            )
            values = np.tensordot(first, self.values, 1)
            for weights in rest:
                values = np.einsum("pi...,pi->p...", values, weights)
            blocks.append(values)
        return np.exp(-self.rate * step) * np.concatenate(blocks)


def _plain(case):
    """The case itself, given it or its id, unless it has terms that would be ignored here."""
    case = cases.lookup(case)
    terms = {"note", "barrier", "n_rights", "cash_dividends", "proportional_dividends"}
    if terms := terms & case.keys():
        raise ValueError(f"no dense grid for {sorted(terms)} here; use dense_modes")
    return case


def _payoff_of(case, payoff):
    return payoff or (lambda prices, time: cases.payoff(case, prices))


def _reducible(case, payoff):
    return payoff is None and case.get("on") == "geometric" and len(case["spot"]) > 3


def is_american(case):
    return isinstance(case["exercise"], str) and case["exercise"] == "american"


def _exercisable(case, time):
    if is_american(case):
        return time >= case.get("exercise_start", 0.0)
    return np.abs(cases.exercise_times(case) - time).min() <= 1e-12


def shortfall_powers(case, payoff=None):
    """The powers of the step in a Bermudan's value, as it tends to the American's.

    The square root is absent unless the payoff has a ridge, as a put on the max or a call on the
    min does.
    """
    smooth = payoff is None and (
        len(case["spot"]) == 1
        or case["on"] in ("basket", "geometric")
        or (case["type"], case["on"]) in (("call", "max"), ("put", "min"))
    )
    return [0, 1, 1.5] if smooth else [0, 0.5, 1, 1.5]


def extrapolation(powers):
    """Two rows of weights on values whose steps double: the best limit, and a cruder one."""
    basis = (2.0 ** np.arange(len(powers) + 1)[:, None]) ** np.array(powers)
    weights = np.zeros((2, len(basis)))
    weights[0, :-1], weights[1, 1:] = np.linalg.inv(basis[:-1])[0], np.linalg.inv(basis[1:])[0]
    return weights


def _schedules(case, start, n_dates, payoff):
    """Date sets, and two rows of weights on their values: the best estimate and a cruder one."""
    if not is_american(case):
        return [cases.exercise_times(case)], np.ones((2, 1))
    finest = n_dates or _AMERICAN_DATES[min(_factor(case).shape[1], 3)]
    weights = extrapolation(shortfall_powers(case, payoff))
    counts = finest // 2 ** np.arange(weights.shape[1])
    opens = max(case.get("exercise_start", 0.0), start)
    return [np.linspace(opens, case["maturity"], n + 1) for n in counts], weights


def _continuations(case, spots, time, payoff, n_points, n_dates, seeds):
    """Shape (seeds, 2, spots): the two estimates of `_schedules`, on each grid."""
    schedules, weights = _schedules(case, time, n_dates, payoff)
    pays = _payoff_of(case, payoff)
    values = [
        [
            _Grid(case, t, pays, n_points, s, spots, time).continuation(spots, time)
            for t in schedules
        ]
        for s in seeds
    ]
    return weights @ np.array(values)


def price(case, payoff=None, *, n_points=None, n_dates=None):
    """Today's value and its accuracy, as a `Reference`.

    ``n_points`` is the number of nodes an axis. ``n_dates``, a multiple of 16, is the finest date
    set behind an American value, whose accuracy includes the last change of the extrapolation.
    """
    case = _plain(case)
    if _reducible(case, payoff):
        case = reduce_geometric(case)
    spots = cases.per_asset(case, "spot")[None]
    best, crude = _continuations(case, spots, 0.0, payoff, n_points, n_dates, range(_N_GRIDS)).T[0]
    value = best.mean()
    # Six standard errors, as Student's law with 3 degrees of freedom has long tails. The floor
    # covers the cut tails and grids that agree by chance.
    accuracy = 6 * best.std(ddof=1) / np.sqrt(_N_GRIDS) + abs(value - crude.mean())
    if _exercisable(case, 0.0):
        value = max(value, _payoff_of(case, payoff)(spots, 0.0)[0])
    return Reference(float(value), float(accuracy + 2e-6 * abs(value)))


def surface(case, spots, time=0.0, payoff=None, *, exercise=True, n_points=None, n_dates=None):
    """Values at ``spots``, shape (n, d) or (d,), in the money of ``time``.

    With ``exercise=False`` it is the continuation value, which differs only on an exercise date.
    """
    case = _plain(case)
    points = np.atleast_2d(np.asarray(spots, dtype=float))
    if _reducible(case, payoff):
        case, points = reduce_geometric(case), cases.underlying(case, points)[:, None]
    values = np.zeros(len(points))
    if time < case["maturity"] - 1e-12:
        values = _continuations(case, points, time, payoff, n_points, n_dates, range(2))
        values = values[:, 0].mean(axis=0)
    if exercise and _exercisable(case, time):
        values = np.maximum(values, _payoff_of(case, payoff)(points, time))
    return values if np.ndim(spots) == 2 else float(values[0])


def greeks(case, payoff=None, *, n_points=None, n_dates=None):
    """Today's `Greeks` by central bumps. Theta lets time pass with the dates fixed.

    They are those of holding on, so a case that is best exercised today is refused.
    """
    case = _plain(case)
    if _reducible(case, payoff):
        return geometric_greeks(case, n_points=n_points, n_dates=n_dates)
    # A bump divides the grid's error by its own small size, so Greeks need finer grids.
    n_points = n_points or {2: 480, 3: 140}.get(len(case["spot"]))
    schedules, weights = _schedules(case, 0.0, n_dates, payoff)
    pays = _payoff_of(case, payoff)
    spots = cases.per_asset(case, "spot")[None]

    def solve(times, market):
        return _Grid(market, times, pays, n_points, 0, spots, 0.0)

    parts = [
        [weight * field for field in bumped(case, partial(solve, times))]
        for weight, times in zip(weights[0], schedules, strict=True)
        if weight
    ]
    value, *fields = (sum(field) for field in zip(*parts, strict=True))
    if _exercisable(case, 0.0) and pays(spots, 0.0)[0] >= value:
        raise ValueError("exercise today is best, so the Greeks are those of the payoff")
    return Greeks(*fields)


def bumped(case, solve):
    """The value, then the fields of `Greeks`.

    ``solve(case)`` gives an object with ``continuation(spots, time)`` and its first ``date``.
    """
    spot = cases.per_asset(case, "spot")
    d = len(spot)
    unit = np.eye(d)

    def slope(key, base, direction, size):
        up, down = (solve(case | {key: base + s * direction}) for s in (size, -size))
        return (up.continuation(spot[None], 0.0) - down.continuation(spot[None], 0.0))[0] / 2 / size

    grid = solve(case)

    def at(move, time=0.0):
        return grid.continuation((spot + move)[None], time)[0]

    sizes = 2e-4 * spot
    moves = np.diag(sizes)
    delta = np.array([at(a) - at(-a) for a in moves]) / (2 * sizes)
    gamma = np.array(
        [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for b in moves] for a in moves]
    )
    gamma /= 4 * np.outer(sizes, sizes)
    tick = 1e-3 * grid.date
    theta = (at(0.0, tick) - at(0.0, -tick)) / (2 * tick)

    vol = cases.per_asset(case, "vol")
    vega = np.array([slope("vol", vol, unit[i], 0.03 * vol[i]) for i in range(d)])
    correlation = np.zeros((d, d))
    for i, j in zip(*np.triu_indices(d, 1), strict=True):
        pair = np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])
        correlation += pair * slope("correlation", cases.correlation_matrix(case), pair, 0.01)
    return at(0.0), delta, gamma, vega, correlation, slope("rate", case["rate"], 1.0, 2e-3), theta


def reduce_geometric(case):
    """The one-asset case with the same price: a product of lognormals is lognormal."""
    case = cases.lookup(case)
    if case["on"] != "geometric":
        raise ValueError(f"only a geometric mean reduces to one asset, not {case['on']!r}")
    w, vol = cases.weights(case), cases.per_asset(case, "vol")
    variance = (w * vol) @ cases.correlation_matrix(case) @ (w * vol)
    drift = w @ (case["rate"] - cases.per_asset(case, "dividend_yield") - vol**2 / 2)
    return case | {
        "n_assets": 1,
        "spot": [float(cases.underlying(case, cases.per_asset(case, "spot")))],
        "vol": float(np.sqrt(variance)),
        "dividend_yield": float(case["rate"] - drift - variance / 2),
        "correlation": 0.0,
        "on": "basket",
        "weights": [1.0],
    }


def geometric_greeks(case, *, n_points=None, n_dates=None):
    """The assets' `Greeks`, by the chain rule through `reduce_geometric`."""
    case = cases.lookup(case)
    one = reduce_geometric(case)
    sizes = {"n_points": n_points, "n_dates": n_dates}
    reduced = greeks(one, **sizes)
    up, down = (
        surface(one | {"dividend_yield": one["dividend_yield"] + s}, one["spot"], **sizes)
        for s in (1e-3, -1e-3)
    )
    delta, gamma, vega = reduced.delta[0], reduced.gamma[0, 0], reduced.vega[0]
    return chain_rule(case, delta, gamma, vega, reduced.rho, reduced.theta, (up - down) / 2e-3)


def chain_rule(case, delta, gamma, vega, rho, theta, by_yield):
    """The assets' `Greeks`, from those of the one asset that a geometric mean reduces to."""
    one = reduce_geometric(case)
    # The reduced yield holds minus half the reduced variance.
    by_variance = vega / (2 * one["vol"]) - by_yield / 2

    w, spot, vol = cases.weights(case), cases.per_asset(case, "spot"), cases.per_asset(case, "vol")
    slopes = one["spot"][0] * w / spot
    curvature = np.outer(slopes, slopes) / one["spot"][0] - np.diag(slopes / spot)
    pairs = 2 * np.outer(w * vol, w * vol) * (1 - np.eye(len(w)))
    variance_slopes = 2 * w * (cases.correlation_matrix(case) @ (w * vol))
    return Greeks(
        delta=delta * slopes,
        gamma=gamma * np.outer(slopes, slopes) + delta * curvature,
        vega=by_variance * variance_slopes + by_yield * w * vol,
        correlation=by_variance * pairs,
        rho=rho + by_yield * (1 - w.sum()),
        theta=theta,
    )
