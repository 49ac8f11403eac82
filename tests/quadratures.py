"""Europeans by quadrature: under Heston's model, and with a barrier watched at even dates.

Functions take a case (see `cases`) with one asset and flat inputs.
"""

import numpy as np
from scipy.special import ndtr

import cases
from dense_grid import Reference

_ROUNDING = 1e-13  # of the larger of the forward and the strike
_MOST_FREQUENCIES = 2**19
_REACH = 9.0  # standard deviations, which leaves room for a barrier that is itself remote
_PANEL = 3.0  # standard deviations of one step, which 8 Gauss points resolve to 1e-9


def _market(case):
    """The spot, the yield, and 1 for a call or -1 for a put."""
    (spot,), (paid,) = case["spot"], cases.per_asset(case, "dividend_yield")
    return spot, paid, 1 if case["type"] == "call" else -1


def _heston_transform(case, u):
    """The characteristic function of the log of price over forward, at u - i/2, u rising from 0."""
    given, maturity = case["heston"], case["maturity"]
    xi = given["vol_of_variance"]
    b = given["mean_reversion"] - given["spot_variance_correlation"] * xi * (1j * u + 0.5)
    d = np.sqrt(b**2 + xi**2 * (u**2 + 0.25))
    decay = np.exp(-d * maturity)
    ratio = ((b + d) - (b - d) * decay) / (2 * d)
    log_ratio = np.log(np.abs(ratio)) + 1j * np.unwrap(np.angle(ratio))
    from_mean = ((b - d) * maturity - 2 * log_ratio) * given["mean_reversion"] / xi**2
    from_today = -(u**2 + 0.25) * (1 - decay) / (2 * d * ratio)
    return np.exp(from_mean * given["long_variance"] + from_today * given["variance"])


def heston(case):
    """Lewis's integral for the mean of min(price, strike), which is finite where moments are not.

    The integrand is even and analytic, so the trapezoid rule in asinh(u) converges geometrically.
    """
    spot, paid, sign = _market(case)
    strike, maturity = case["strike"], case["maturity"]
    forward = spot * np.exp((case["rate"] - paid) * maturity)
    ladder = 2.0 ** np.arange(30)
    top = ladder[np.argmax(np.abs(_heston_transform(case, ladder)) < _ROUNDING * ladder)]

    def capped(count):
        x, spacing = np.linspace(0, np.arcsinh(top), count + 1, retstep=True)
        u = np.sinh(x)
        waves = np.exp(1j * u * np.log(forward / strike)) * _heston_transform(case, u)
        terms = waves.real * np.cosh(x) / (u**2 + 0.25)
        return np.sqrt(forward * strike) / np.pi * spacing * (terms.sum() - terms[0] / 2)

    floor, count = _ROUNDING * max(forward, strike), 1024
    coarse, fine = capped(count // 2), capped(count)
    while abs(fine - coarse) > floor and count < _MOST_FREQUENCIES:
        count *= 2
        coarse, fine = fine, capped(count)
    discount = np.exp(-case["rate"] * maturity)
    value = discount * ((forward if sign > 0 else strike) - fine)
    return Reference(float(value), float(discount * (abs(fine - coarse) + 10 * floor)))


def _gauss_panels(edges, width, n_points):
    """Nodes and weights, on panels no wider than that which end at each of the edges."""
    counts = np.ceil(np.diff(edges) / width).astype(int)
    ends = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)
    points, weights = np.polynomial.legendre.leggauss(n_points)
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()


def _barrier_value(case, n_points):
    """A knock-in is valued as itself, since parity would lose a rare one in rounding."""
    spot, paid, sign = _market(case)
    terms, strike, maturity = case["barrier"], case["strike"], case["maturity"]
    (vol,), n_dates = cases.per_asset(case, "vol"), terms["watch"]
    step, carry = maturity / n_dates, case["rate"] - paid
    deviation = vol * np.sqrt(step)

    reach = _REACH * vol * np.sqrt(maturity) + vol**2 * maturity / 2
    low, high = min(carry * maturity, 0) - reach, max(carry * maturity, 0) + reach
    level = np.log(terms["level"] / spot)
    edges = np.unique(np.clip([low, level, np.log(strike / spot), high], low, high))
    logs, weights = _gauss_panels(edges, _PANEL * deviation, n_points)
    prices = spot * np.exp(logs)
    is_hit = logs > level if terms["kind"].startswith("up") else logs < level
    is_in = terms["kind"].endswith("in")

    def plain(left):
        forwards, spread = prices * np.exp(carry * left), vol * np.sqrt(left)
        d1 = np.log(forwards / strike) / spread + spread / 2
        return sign * (forwards * ndtr(sign * d1) - strike * ndtr(sign * (d1 - spread)))

    def transition(starts):
        shocks = (logs - starts[:, None] - carry * step) / deviation + deviation / 2
        densities = np.exp(-np.minimum(shocks**2 / 2, 300.0))  # subnormal numbers are slow
        return densities * weights / (deviation * np.sqrt(2 * np.pi))

    matrix = transition(logs)
    values = np.maximum(sign * (prices - strike), 0) * (is_hit == is_in)
    for k in range(1, n_dates):
        values = np.where(is_hit, plain(k * step) if is_in else 0.0, matrix @ values)
    return float(np.exp(-case["rate"] * maturity) * (transition(np.zeros(1)) @ values)[0])


def barrier(case):
    """Backward induction on Gauss points. The barrier's ``watch`` must be a count."""
    coarse, fine = _barrier_value(case, 8), _barrier_value(case, 11)
    return Reference(fine, abs(fine - coarse) + 1e-9 * abs(fine) + _ROUNDING * case["spot"][0])
