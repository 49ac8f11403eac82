"""Values of written contracts by other means: plain paths, or backward induction on a dense line.

Each function takes a case of `written_cases`, and returns the value and its accuracy.
"""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtri
from scipy.stats import qmc

import cases
import written


class _Many(np.ndarray):
    """Prices (d, n), which reduce over the assets as a contract's one point of them does."""

    def __array_function__(self, function, types, arguments, keywords):
        if function in (np.min, np.max, np.mean, np.sum, np.any, np.all, np.prod):
            return function(np.asarray(arguments[0]), axis=0)
        result = super().__array_function__(function, types, arguments, keywords)
        return result.view(_Many) if np.ndim(result) == 2 else result

    def __getitem__(self, key):
        return np.asarray(self)[key]


class _Paths:
    """The verbs but for choices, on n paths at once."""

    def __init__(self, case, draw):
        self._draw, self._now = draw, 0.0
        self._rate = case["rate"] + case.get("funding_spread", 0)
        self._vol = cases.per_asset(case, "vol")[:, None]
        self._carry = case["rate"] - cases.per_asset(case, "dividend_yield")[:, None]
        self._factor = np.linalg.cholesky(cases.correlation_matrix(case))
        self._prices = cases.per_asset(case, "spot")[:, None]
        self._is_alive, self.paid = True, 0.0

    def observe(self, time):
        step, self._now = time - self._now, time
        if step:
            moves = self._vol * np.sqrt(step) * (self._factor @ self._draw())
            self._prices = self._prices * np.exp((self._carry - self._vol**2 / 2) * step + moves)
        return self._prices.view(_Many)

    def pay(self, amount, at=None):
        self.paid = self.paid + self._is_alive * amount * np.exp(-self._rate * (at or self._now))

    def end(self, when=True, pay=0, at=None):
        self.pay(when * pay, at)
        self._is_alive = self._is_alive & ~np.asarray(when)


def by_paths(case, n_paths=2**14, n_sets=12):
    """Scrambled Sobol paths; the accuracy is three standard errors."""
    d, means = len(case["spot"]), []
    function = getattr(written, case["function"])
    terms = {k: np.c_[x] if isinstance(x, list) else x for k, x in case["terms"].items()}
    if function is written.himalaya:
        function = _himalaya
    counted = []
    function(_Paths(case, lambda: counted.append(1) or np.zeros((d, 1))), **terms)
    for seed in range(n_sets):
        uniforms = qmc.Sobol(d * len(counted), seed=seed).random(n_paths).T
        steps = iter(ndtri(uniforms.clip(1e-12, 1 - 1e-12)).reshape(-1, d, n_paths))
        paths = _Paths(case, steps.__next__)
        function(paths, **terms)
        means.append(np.mean(paths.paid))
    return np.mean(means), 3 * np.std(means, ddof=1) / np.sqrt(n_sets)


def _himalaya(c, initial, maturity):
    left, total = True, 0
    for t in written.evenly(maturity, len(initial)):
        performance = np.where(left, np.asarray(c.observe(t)) / initial, -1)
        total = total + performance.max(axis=0)
        left = left & (np.arange(len(initial))[:, None] != performance.argmax(axis=0))
    c.pay(100 * np.maximum(total / len(initial) - 1, 0))


class Line:
    """Evenly spaced logs of one price, with today's in the middle."""

    def __init__(self, case, n_half):
        (self.spot,), (self.vol,) = (cases.per_asset(case, key) for key in ("spot", "vol"))
        self.rate = case["rate"] + case.get("funding_spread", 0)
        self.drift = case["rate"] - cases.per_asset(case, "dividend_yield")[0] - self.vol**2 / 2
        maturity = case["terms"]["maturity"]
        self._spacing = (8 * self.vol * np.sqrt(maturity) + abs(self.drift) * maturity) / n_half
        self.prices = self.spot * np.exp(self._spacing * np.arange(-n_half, n_half + 1))

    def above(self, level):
        """The share of each cell that is, so that a jump leaves an error of second order."""
        return (np.log(self.prices / level) / self._spacing + 0.5).clip(0, 1)

    def back(self, values, step):
        """The discounted mean, a step earlier, of values (..., n)."""
        deviation = self.vol * np.sqrt(step)
        n = int((8 * deviation + abs(self.drift) * step) / self._spacing)
        shocks = (self._spacing * np.arange(n, -n - 1, -1) - self.drift * step) / deviation
        weights = np.exp(-(shocks**2) / 2)
        padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(n, n)], "edge")
        weights = (weights / weights.sum()).reshape(*[1] * (values.ndim - 1), -1)
        return np.exp(-self.rate * step) * fftconvolve(padded, weights, "valid", axes=-1)


def on_line(solver):
    """The accuracy is what halving the spacing changed."""

    def value(case):
        coarse, fine = (solver(Line(case, n), **case["terms"])[n] for n in (1500, 3000))
        return fine, abs(fine - coarse) + 1e-6 * abs(fine)

    return value


def _counted(line, maturity, n, gains, is_allowed, is_finished):
    """Of a count from 0 that each date's choice changes; ``gains`` are by change."""
    worst = -1e4 * line.spot
    values, is_open = np.zeros((len(is_allowed), len(line.prices))), is_finished & is_allowed
    for _ in range(n):
        options = np.full((len(gains), *values.shape), worst)
        for option, (change, gain) in zip(options, gains.items(), strict=True):
            for count in np.flatnonzero(is_open):
                if 0 <= count - change < len(values):
                    option[count - change] = values[count] + gain
        best = options.max(axis=0)
        is_open = (best > worst).any(axis=1) & is_allowed
        values = line.back(best * is_open[:, None], maturity / n)
    return values[0]


@on_line
def take_or_pay(line, maturity, n, strike, least, most):
    counts, gains = np.arange(most + 1), {0: 0, 1: line.prices - strike}
    return _counted(line, maturity, n, gains, counts >= 0, counts >= least)


@on_line
def storage(line, maturity, n, capacity, cost):
    counts = np.arange(capacity + 1)
    gains = {flow: -flow * line.prices - cost * abs(flow) for flow in (-2, -1, 0, 1)}
    return _counted(line, maturity, n, gains, counts >= 0, counts == 0)


@on_line
def convertible(line, maturity, n, shares, coupon, call_price, call_trigger, put_date):
    parity, held = shares * line.prices, 0 * line.prices
    for k in range(n, 0, -1):
        if n // 3 <= k < n:
            saved = np.maximum(held - np.maximum(parity, call_price), 0)
            held = held - saved * line.above(call_trigger / shares)
        offered = np.maximum(parity, 100) if k in (put_date, n) else parity
        held = line.back(coupon + np.maximum(offered, held), maturity / n)
    return held


@on_line
def callable_growth_note(
    line, initial, maturity, n, coupon, barrier, premium, participation, buffer, lag
):
    level, delay = line.prices / initial[0], np.exp(-line.rate * lag)
    held = 100 * (1 + participation * (level - 1).clip(0) - (1 - buffer - level).clip(0)) * delay
    for k in range(n, 0, -1):
        if 1 < k < n:
            held = np.minimum(held, (100 + premium * k) * delay)
        held = line.back(held + delay * coupon * line.above(barrier * initial[0]), maturity / n)
    return held


@on_line
def callable_range_accrual(line, initial, maturity, n, days, coupon, barrier, knock_in):
    step, is_safe = maturity / n / days, line.above(knock_in * initial[0])
    held = 100 * (is_safe + (1 - is_safe) * line.prices / initial[0])
    for k in range(n, 0, -1):
        held = np.minimum(held, 100) if k < n else held
        for days_left in range(days):
            accrued = coupon / days * np.exp(-line.rate * step * days_left)
            held = line.back(held + accrued * line.above(barrier * initial[0]), step)
    return held


@on_line
def chooser(line, maturity, decision, strike):
    both = np.array([line.prices - strike, strike - line.prices]).clip(0)
    return line.back(line.back(both, maturity - decision).max(axis=0), decision)


@on_line
def instalment_call(line, maturity, n, strike, instalment):
    held = line.back((line.prices - strike).clip(0), maturity / n)
    for _ in range(n - 1):
        held = line.back((held - instalment).clip(0), maturity / n)
    return held


@on_line
def game_put(line, maturity, n, strike, penalty):
    payoff, held = (strike - line.prices).clip(0), 0 * line.prices
    for _ in range(n):
        held = line.back(held.clip(payoff, payoff + penalty), maturity / n)
    return held


@on_line
def bermudan_lookback(line, maturity, n):
    """The value is in proportion to the highest price, so that is kept at today's."""
    highest, held = np.maximum(line.prices, line.spot), 0 * line.prices
    for _ in range(n):
        held = np.where(highest > line.spot, held[len(held) // 2] * highest / line.spot, held)
        held = line.back(np.maximum(highest - line.prices, held), maturity / n)
    return held


def _in_units_of_the_price(case, step):
    """One step's growth of the price at some quantiles, and their weights times it, discounted."""
    line, shocks = Line(case, 1), np.linspace(-7, 7, 401)
    growth = np.exp(line.drift * step + line.vol * np.sqrt(step) * shocks)
    weights = np.exp(-(shocks**2) / 2)
    return line.spot, growth, np.exp(-line.rate * step) * growth * weights / weights.sum()


def moving_window(case):
    """With a window of 3, the state is the last return. The value is in proportion to the price."""
    maturity, n, window = case["terms"].values()
    assert window == 3
    spot, growth, weights = _in_units_of_the_price(case, maturity / n)
    gain = (2 - 1 / growth - 1 / np.outer(growth, growth)) / 3  # by the earlier return, then this
    held = np.zeros(len(growth))
    for _ in range(n - 2):
        held = np.maximum(gain, held) @ weights
    value = spot * weights.sum() * (held @ weights)
    return value, 5e-5 * value


def bermudan_asian(case):
    """On a grid of the log price and the log of the mean so far over it."""
    maturity, n, strike = case["terms"].values()

    def solve(n_half, n_means):
        line, step = Line(case, n_half), maturity / n
        gaps = 5 * line.vol * np.sqrt(maturity) * np.sinh(np.linspace(-2, 2, n_means)) / np.sinh(2)
        means = line.spot * np.exp(gaps + line.drift * maturity / 2)
        held = np.zeros((n_means, len(line.prices)))  # by the mean, then the price
        for k in range(n, 0, -1):
            # With the mean before this date, the value is a function of this date's price alone.
            after = ((k - 1) * means[:, None] + line.prices) / k
            rows = np.searchsorted(means, after).clip(1, n_means - 2)
            columns, later = np.arange(len(line.prices)), 0
            for own in (-1, 0, 1):
                a, b = (means[rows + other] for other in (-1, 0, 1) if other != own)
                x = after.clip(means[0], means[-1])
                share = (x - a) * (x - b) / ((means[rows + own] - a) * (means[rows + own] - b))
                later = later + share * held[rows + own, columns]
            held = line.back(np.maximum(after - strike, later).clip(0), step)
        return held[0, n_half]

    coarse, fine = solve(200, 151), solve(400, 301)
    return fine, abs(fine - coarse) + 1e-5 * fine
