"""Finite differences for a call or a put on one asset, over wide ranges of every input.

Functions take a case (see `cases`), which may have curves and cash dividends. Its ``vol`` may also
be ``function(prices, time)``, with any ``vol_knots`` (the times at which it jumps) and
``vol_jump`` (a price at which it does).

The nodes are in the log price, crowd at the spot and the strike, and move with the forward where
that helps. Steps are TR-BDF2's, which damp kinks. Nodes and steps are doubled together until
Richardson's limit settles, and its last change is the accuracy.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

import cases
from dense_grid import Reference

_REACH = 6.5  # standard deviations covered on each side
_WIDEST = 80.0  # in logs; a steep wing's vol would otherwise overflow the prices
_LOWEST = 1e-7  # of the spot, where dividends can take the price to 0
# On the coarsest mesh: nodes as the distance from a centre grows e-fold, and steps to maturity.
_NODES, _STEPS = 12, 24
# The fewest steps back from a kink, on that mesh.
_STEPS_AFTER_KINK = 4
# Doubling stops at this relative accuracy, or once a solve has had so many nodes times steps.
_AIM, _GREEKS_AIM, _MOST_WORK = 3e-5, 1e-3, 2.5e6
_ROUNDING = 1e-12
_STAGE = 2 - np.sqrt(2)  # with this share of the step first, both stages have one matrix
# Of the least vol, and of a standard deviation in the forward. A bump that moves an exercise
# boundary by much less than a node would only measure where it falls between two.
_VOL_BUMP, _RATE_BUMP = 0.03, 0.03


def _only(case, key):
    value = case.get(key, 0.0)
    return value[0] if isinstance(value, list) else value


def _vols(case, prices, time):
    vol = _only(case, "vol")
    return vol(prices, time) if callable(vol) else cases.curve_at(vol, time)


class _Mesh:
    """The pieces of time on which the market is flat, and the placing of nodes and steps."""

    def __init__(self, case, always_follows=False):
        self.case, self.always_follows = case, always_follows
        self.spot, self.maturity = case["spot"][0], case["maturity"]
        self.sign = 1.0 if case["type"] == "call" else -1.0
        self.is_american = case["exercise"] == "american"
        self.dates = set() if self.is_american else set(cases.exercise_times(case).tolist())
        self.maturity = max(self.dates, default=self.maturity)
        self.dividends = {time: amount for _, time, amount in case.get("cash_dividends", ())}
        events = {0.0, self.maturity, *self.dates, *self.dividends, *case.get("vol_knots", ())}
        for key in ("vol", "rate", "dividend_yield"):
            if isinstance(curve := _only(case, key), dict):
                events.update(curve["times"])
        self.times = np.array(sorted(time for time in events if time <= self.maturity))
        self.lengths = np.diff(self.times)
        self.middles = self.times[:-1] + self.lengths / 2
        self.rates = cases.curve_at(case["rate"], self.middles)
        self.carries = self.rates - cases.curve_at(_only(case, "dividend_yield"), self.middles)
        self.vols = self._highest_vols(0.0)
        self.variances = self.vols**2 * self.lengths
        self.deviation = np.sqrt(self.variances.sum())
        self.speeds = self._speeds()
        self.shifts = np.append(0.0, np.cumsum(self.speeds * self.lengths))
        self.centres, self.widths = self._crowds()
        self.ends = self._ends()

    def _highest_vols(self, reach):
        prices = self.spot * np.exp(np.linspace(-reach, reach, 41))
        return np.array([np.max(_vols(self.case, prices, time)) for time in self.middles])

    def _speeds(self):
        """Nodes follow the forward, unless a thin layer stays at one price.

        One does at a jump in the vol, and at an exercise boundary that the drift leads away from.
        """
        if "vol_jump" in self.case:
            return np.zeros_like(self.carries)
        if self.is_american and not self.always_follows:
            return np.where(self.sign * self.carries > 0, self.carries, 0.0)
        return self.carries

    def _crowds(self):
        """Where nodes crowd, in logs from the spot, and over what distances."""
        drifts = np.abs(self.carries - self.speeds) + _ROUNDING
        layer = np.min(self.vols**2 / drifts)
        # However high the vol, a payoff bends over a distance of about 1 in logs.
        width = min(self.deviation, layer, 1.0) / 2
        first = np.sqrt(self.variances[0])
        strike = np.log(self.case["strike"] / self.spot)
        crowds = [(0.0, min(width, first)), (strike - self.shifts[-1], width)]
        if self.is_american:
            crowds.append((strike, width))
        return np.array(crowds).T

    def _ends(self):
        reach = 0.0
        for _ in range(3):  # a local vol may rise as the reach grows
            variance = self._highest_vols(reach) ** 2 @ self.lengths
            reach = min(_REACH * np.sqrt(variance) + variance / 2, _WIDEST)
        growths = np.append(0.0, np.cumsum(self.carries * self.lengths))
        drifts = growths - self.shifts
        paid = np.array([self.dividends.get(time, 0.0) for time in self.times])
        # Dividends take most from a path that has fallen before them.
        kept = 1 - np.exp(reach) * (paid @ np.exp(-growths)) / self.spot
        return drifts.min() - reach + np.log(max(kept, _LOWEST)), drifts.max() + reach

    def _stretched(self, logs):
        """The coordinate in which nodes are even. It is 0 at the spot."""
        places = np.arcsinh(np.subtract.outer(logs, self.centres) / self.widths)
        return (places + np.arcsinh(self.centres / self.widths)).sum(axis=-1)

    def nodes(self, fineness):
        """Logs from the spot, which is one of them, rising towards exercise."""
        spacing = 1 / _NODES
        if "vol_jump" in self.case:
            jump = abs(self._stretched(np.log(self.case["vol_jump"] / self.spot)))
            spacing = jump / np.ceil(jump / spacing) if jump else spacing
        first, last = np.ceil(np.abs(self._stretched(np.array(self.ends))) / spacing) * fineness
        targets = np.arange(-first, last + 1) * spacing / fineness
        scale = self.widths.min()
        table = scale * np.sinh(np.linspace(*np.arcsinh(1.5 * np.array(self.ends) / scale), 4000))
        logs = np.interp(targets, self._stretched(table), table)
        for _ in range(4):  # Newton's method
            slopes = (1 / np.hypot(logs[:, None] - self.centres, self.widths)).sum(axis=1)
            logs -= (self._stretched(logs) - targets) / slopes
        return logs if self.sign > 0 else logs[::-1].copy()

    def steps(self, piece, fineness):
        """The times in a piece, last first. They crowd at both its ends."""
        start, end = self.times[piece : piece + 2]
        shares = np.array([start, end]) / self.maturity
        share = max(
            self.variances[piece] / self.deviation**2,
            np.ptp(np.sqrt(shares)),
            np.ptp(np.sqrt(1 - shares)),
        )
        has_kink = end in self.dates or end in self.dividends
        count = max(int(np.ceil(_STEPS * share)), _STEPS_AFTER_KINK if has_kink else 1) * fineness
        return start + (end - start) * (1 + np.cos(np.linspace(0, np.pi, count + 1))) / 2


def _jump_rates(logs, variances, drift):
    """The generator's weights on the nodes before and after: exact for 1, the price and its log.

    Where the drift would make one negative, it is 0 and the log is not exact. The ends stay put.
    """
    back, ahead = logs[:-2] - logs[1:-1], logs[2:] - logs[1:-1]
    fall, rise = np.expm1(back), np.expm1(ahead)
    log_drift = drift - variances / 2
    determinant = fall * ahead - rise * back
    before = (drift * ahead - log_drift * rise) / determinant
    after = (log_drift * fall - drift * back) / determinant
    weights = np.zeros((2, len(logs)))
    weights[0, 1:-1] = np.where(after < 0, drift / fall, np.maximum(before, 0))
    weights[1, 1:-1] = np.where(before < 0, drift / rise, np.maximum(after, 0))
    return weights


class _System:
    """The matrix of an implicit stage: 1 less ``length`` times the generator."""

    def __init__(self, jump_rates, rate, length):
        before, after = -length * jump_rates
        self.lower, self.upper = before[1:], after[:-1]
        self.diagonal = 1 + length * rate - before - after
        # The transpose has dominant columns, so LAPACK swaps no rows.
        *self.factors, _ = lapack.dgttrf(self.upper, self.diagonal, self.lower)

    def times(self, values):
        product = self.diagonal * values
        product[1:] += self.lower * values[:-1]
        product[:-1] += self.upper * values[1:]
        return product

    def solve(self, known, payoffs=None):
        """The values, kept at or above any payoffs by policy iteration."""
        free = lapack.dgttrs(*self.factors, known, trans="T")[0]
        if payoffs is None:
            return free
        gains = payoffs - free
        stops = (gains > 0) & (payoffs > 0)
        # Policy iteration frees one node a round, so start from Brennan and Schwartz's boundary.
        beats_next = stops[:-1] & (gains[:-1] >= -self.factors[0] * gains[1:])
        if not beats_next.any():
            return np.maximum(free, payoffs)
        stops[: beats_next.argmax()] = False
        slack = _ROUNDING * self.diagonal * np.abs(payoffs)
        for _ in known:
            holds = ~stops
            values = lapack.dgtsv(
                self.lower * holds[1:],
                self.diagonal,
                self.upper * holds[:-1],
                np.where(stops, self.diagonal * payoffs, known),
            )[3]
            better = np.where(stops, self.times(values) - known > -slack, payoffs - values > slack)
            better &= payoffs > 0
            if (better == stops).all():
                return values
            stops = better
        raise RuntimeError("policy iteration did not settle")


def _exercised(values, payoffs):
    """The larger of the two, mended so that the error is the same wherever a kink falls."""
    gains = payoffs - values
    larger = np.maximum(values, payoffs)
    kinks = np.flatnonzero((gains[:-1] > 0) != (gains[1:] > 0))
    rises = gains[kinks + 1] - gains[kinks]
    places = -gains[kinks] / rises
    # Euler and Maclaurin's term for what the trapezoid rule loses at a kink.
    lost = np.abs(rises) * (places**2 - places + 1 / 6) / 2
    larger[kinks] += lost * (1 - places)
    larger[kinks + 1] += lost * places
    return larger


def _before_dividend(prices, values, amount):
    """Cubic in the four nearest nodes, as a spline would ring over so many powers of ten."""
    order = np.argsort(prices)
    known, values = prices[order], values[order]
    after = np.maximum(prices - amount, known[0])
    first = np.clip(np.searchsorted(known, after) - 2, 0, len(known) - 4)
    result = np.zeros(len(prices))
    for i in range(4):
        term = values[first + i]
        for j in set(range(4)) - {i}:
            term *= (after - known[first + j]) / (known[first + i] - known[first + j])
        result += term
    return result


class _Solution:
    """Today's values on one mesh, with any parallel shifts of the market."""

    def __init__(self, mesh, fineness, vol=0.0, rate=0.0, dividend_yield=0.0):
        self.mesh, self.logs, self.vol_shift = mesh, mesh.nodes(fineness), vol
        self.rates = mesh.rates + rate
        self.drifts = mesh.carries - mesh.speeds + rate - dividend_yield
        self.prices = mesh.spot * np.exp(self.logs)
        self.work = 0
        values = np.zeros(len(self.logs))
        for piece in reversed(range(len(mesh.lengths))):
            end = mesh.times[piece + 1]
            if end in mesh.dividends:
                prices = self.prices * self._growth(piece, end)
                values = _before_dividend(prices, values, mesh.dividends[end])
            if end in mesh.dates or end == mesh.maturity:
                values = _exercised(values, self._payoffs(piece, end))
            elif mesh.is_american and end in mesh.dividends:
                values = np.maximum(values, self._payoffs(piece, end))
            values = self._through(piece, mesh.steps(piece, fineness), values)
        self.values = values
        payoffs = self._payoffs(0, 0.0)
        self.stops = mesh.is_american & (payoffs > 0) & (values <= payoffs * (1 + _ROUNDING))

    def _growth(self, piece, time):
        mesh = self.mesh
        return np.exp(mesh.shifts[piece] + mesh.speeds[piece] * (time - mesh.times[piece]))

    def _payoffs(self, piece, time):
        return self.mesh.sign * (self.prices * self._growth(piece, time) - self.mesh.case["strike"])

    def _generator(self, piece, time):
        case = self.mesh.case
        prices = self.prices * self._growth(piece, time)
        if "vol_jump" in case:
            # Gamma jumps as 1 / variance does, so that is what a node on the jump must average.
            cells = np.sqrt(prices[:-1] * prices[1:])
            inverses = (_vols(case, cells, time) + self.vol_shift) ** -2.0
            variances = 2 / (inverses[:-1] + inverses[1:])
        else:
            variances = (_vols(case, prices[1:-1], time) + self.vol_shift) ** 2
        return _jump_rates(self.logs, variances, self.drifts[piece])

    def _through(self, piece, times, values):
        generator = None
        is_local = callable(_only(self.mesh.case, "vol"))
        for end, start in pairwise(times):
            if generator is None or is_local:
                generator = self._generator(piece, (start + end) / 2)
            stage = _STAGE * (end - start)
            system = _System(generator, self.rates[piece], stage / 2)
            floors = [None, None]
            if self.mesh.is_american:
                floors = [self._payoffs(piece, time) for time in (end - stage, start)]
            between = system.solve(2 * values - system.times(values), floors[0])
            known = (between - (1 - _STAGE) ** 2 * values) / (_STAGE * (2 - _STAGE))
            values = system.solve(known, floors[1])
            self.work += len(values)
        return values

    def at_spot(self):
        """The value, delta, gamma and theta. Theta is from the pricing equation."""
        mesh, i = self.mesh, np.abs(self.logs).argmin()
        (a, b, c), (down, value, up) = self.prices[i - 1 : i + 2], self.values[i - 1 : i + 2]
        if self.stops[i]:
            return {"value": value, "delta": mesh.sign, "gamma": 0.0, "theta": 0.0}
        below, above = (value - down) / (b - a), (up - value) / (c - b)
        gamma = 2 * (above - below) / (c - a)
        delta = below + gamma * (b - a) / 2
        vol = np.max(_vols(mesh.case, np.array([b]), 1e-9 * mesh.maturity))
        theta = mesh.rates[0] * value - mesh.carries[0] * b * delta - (vol * b) ** 2 * gamma / 2
        return {"value": value, "delta": delta, "gamma": gamma, "theta": theta}


def _limit(mesh, measure, aim):
    """A `Reference` for each number in the dict of ``measure(fineness)``, which gives its work too.

    An exercise boundary falls anywhere between nodes, so an American's error is less regular, and
    more of the last doubling's change is counted against it.
    """
    doubt = 1 / 3 if mesh.is_american else 1 / 24
    rows, fineness = [], 1
    while True:
        found, work = measure(fineness)
        rows.append(np.array(list(found.values())))
        fineness *= 2
        if len(rows) < 3:
            continue
        coarse, middle, fine = rows[-3:]
        best, crude = fine + (fine - middle) / 3, middle + (middle - coarse) / 3
        accuracy = np.abs(best - crude) + doubt * np.abs(fine - middle) + aim / 10 * np.abs(best)
        if work > _MOST_WORK or (accuracy <= aim * np.abs(best) + _ROUNDING).all():
            return dict(zip(found, map(Reference, best.tolist(), accuracy.tolist()), strict=True))


def _price_on(mesh):
    def measure(fineness):
        solution = _Solution(mesh, fineness)
        return {"value": solution.at_spot()["value"]}, solution.work

    return _limit(mesh, measure, _AIM)["value"]


def price(case):
    """Today's value and its accuracy, as a `Reference`."""
    found = _price_on(_Mesh(case))
    if case["exercise"] == "american" and found.accuracy > 2 * _AIM * found.value:
        # A brief spike in the carry sweeps the values across nodes that wait for a layer.
        return min(found, _price_on(_Mesh(case, always_follows=True)), key=lambda x: x.accuracy)
    return found


def greeks(case):
    """A `Reference` for each of value, delta, gamma, theta, vega, rho and ``by_yield``.

    The last three shift a curve or a local vol in parallel, on the unshifted market's mesh.
    """
    mesh = _Mesh(case)
    rate_bump = _RATE_BUMP * min(mesh.deviation, 1.0) / mesh.maturity
    if mesh.is_american:  # a drift away from the boundary holds it in place
        rate_bump = max(rate_bump, 2 * _RATE_BUMP * np.min(-mesh.sign * mesh.carries))
    bumps = {
        "vega": ("vol", _VOL_BUMP * mesh.vols.min()),
        "rho": ("rate", rate_bump),
        "by_yield": ("dividend_yield", rate_bump),
    }

    def measure(fineness):
        solution = _Solution(mesh, fineness)
        found = solution.at_spot()
        for name, (key, size) in bumps.items():
            size /= fineness  # so that the bump's own error is extrapolated and measured too
            up, down = (_Solution(mesh, fineness, **{key: s}).at_spot() for s in (size, -size))
            found[name] = (up["value"] - down["value"]) / (2 * size)
        return found, solution.work * (1 + len(bumps))

    return _limit(mesh, measure, _GREEKS_AIM)


def exercise_boundary(case):
    """The price at which an American with flat inputs is exercised today."""
    earned, forgone = case["rate"], _only(case, "dividend_yield")
    sign = 1 if case["type"] == "call" else -1
    earned, forgone = (earned, forgone)[::-sign]
    spot = case["strike"] * max(forgone / earned, 1.0) ** sign  # where it ends, at maturity
    for fineness in (1, 4):
        solution = _Solution(_Mesh(case | {"spot": [spot]}), fineness)
        first = solution.stops.argmax()
        spot = float(solution.prices[first])
    # The value leaves the payoff as a parabola, whose foot is between nodes.
    near = slice(first - 6, first - 1)
    prices = solution.prices[near]
    excess = solution.values[near] - sign * (prices - case["strike"])
    curvature, slope, _ = np.polyfit(prices - spot, excess, 2)
    return float(spot - slope / (2 * curvature))
