"""What the absence of arbitrage says about an option, before any simulation."""

import math

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Call, CustomPayoff, European, Form, Option, Put
from ilattice.models import BlackScholes, Heston, LocalVol, Model
from ilattice.models.market import Market

# Where the discount curve is a user's own, an American's window is scanned at this many times.
_N_SCANNED = 65
# Any exercise time gives a true lower limit, so a few stand for a long list.
_N_FORWARDS = 5
# A price can sit exactly on its limit, and two ways to compute that limit differ in the last bits.
_SLACK = 1e-13


def _known_market(model: Model) -> Market | None:
    """The model, if its forwards are known. A subclass may step in its own way."""
    is_built_in = type(model) in (BlackScholes, Heston, LocalVol)
    return model if is_built_in and isinstance(model, Market) else None


def _decisive_times(option: Option, model: Model, now: float) -> list[float]:
    """The exercise times from ``now`` on at which a discount factor or a forward can peak."""
    times = option.exercise.times
    if not option.exercise.continuous:
        return [time for time in times if time >= now]
    opens = max(times[0], now)
    market = _known_market(model)
    if market is None:
        return np.linspace(opens, option.maturity, _N_SCANNED).tolist()
    knots = [time for _, time in market.knots() if opens < time < option.maturity]
    return sorted({opens, *knots, option.maturity})


def _has_convex_payoff(form: Form, sign: int) -> bool:
    """In the prices themselves, which a product is not."""
    if form.kind == "rank":
        return form.rank == (1 if sign > 0 else len(form.weights))
    return form.kind == "sum"


def product_growth(model: BlackScholes, powers: Array, start: float, end: float) -> float:
    """The log of the mean growth of a product of lognormal prices, discounted."""
    mean, covariance = model.log_step(start, end)
    discount = math.log(model.discount(end) / model.discount(start))
    return float(powers @ mean + powers @ covariance @ powers / 2) + discount


def without_worthless_exercise(option: Option, model: Model) -> Option:
    """The European, if exercise before maturity can never pay; otherwise the option itself.

    That is so if the payoff is convex and none of its legs, the strike included, loses value by
    waiting: by Jensen's inequality the European is then always worth at least the payoff.
    """
    payoff = option.payoff
    market = _known_market(model)
    if isinstance(payoff, CustomPayoff) or market is None or len(option.exercise.times) == 1:
        return option
    form = payoff.form(model.n_assets)
    maturity = option.maturity
    last_strike = option.strike_at(maturity)
    for time in _decisive_times(option, model, 0.0)[:-1]:
        strike_now = option.strike_at(time) * model.discount(time)
        if payoff.sign * (strike_now - last_strike * model.discount(maturity)) < 0:
            return option
        if not _level_gains_by_waiting(form, payoff.sign, market, time, maturity):
            return option
    kind = Call if payoff.sign > 0 else Put
    return Option(kind(last_strike, payoff.on), European(maturity))


def _level_gains_by_waiting(
    form: Form, sign: int, market: Market, start: float, end: float
) -> bool:
    paid = market.cash_paid(start, end)
    if form.kind == "product":
        if not isinstance(market, BlackScholes) or paid[form.weights != 0].any():
            return False
        # A product's growth can turn at a knot of a vol too, and those are among the times tried.
        return sign * product_growth(market, form.weights, start, end) >= 0
    held = sign * form.weights
    yields = market.yield_integral(start, end)
    long_legs_gain = (yields[held > 0] <= 0).all() and not paid[held > 0].any()
    short_legs_gain = (yields[held < 0] >= 0).all()
    return _has_convex_payoff(form, sign) and bool(long_legs_gain and short_legs_gain)


def price_limits(
    option: Option, model: Model, prices: Array, now: float, earliest: float, is_positive: bool
) -> tuple[Array, Array]:
    """The least and the most that the option can be worth at ``now``, in that time's currency.

    ``prices`` has shape (n, d), and each limit (n,). The holder may exercise from ``earliest`` on.
    ``is_positive`` says that no price can fall under 0. Nothing is known of a custom payoff.
    """
    payoff = option.payoff
    least = np.full(len(prices), -math.inf)
    most = np.full(len(prices), math.inf)
    if isinstance(payoff, CustomPayoff):
        return least, most
    form = payoff.form(model.n_assets)
    times = _decisive_times(option, model, earliest)
    strikes = np.array([option.strike_at(time) * model.discount(time) for time in times])
    strikes /= model.discount(now)
    market = _known_market(model)

    least[:] = 0.0
    if market is not None and _has_convex_payoff(form, payoff.sign):
        least = _payoff_on_forwards(form, payoff.sign, market, prices, now, times, strikes)
    if is_positive:
        cash = max(float(np.max(-payoff.sign * strikes)), 0.0)
        most = cash + _cost_of_covering(form, payoff.sign, market, prices, now, times)
    return least, most * (1 + _SLACK)


def _payoff_on_forwards(
    form: Form,
    sign: int,
    market: Market,
    prices: Array,
    now: float,
    times: list[float],
    strikes: Array,
) -> Array:
    """By Jensen's inequality, exercise at a fixed time is worth at least this."""
    best = np.zeros(len(prices))
    is_long = sign * form.weights > 0
    for i in np.unique(np.linspace(0, len(times) - 1, _N_FORWARDS).astype(int)):
        time = times[i]
        strike = strikes[i]
        forwards = prices * np.exp(-market.yield_integral(now, time))
        # A price stops at 0, so it may fall by less than its dividends: short legs leave them out.
        forwards -= is_long * market.cash_value(now, time)
        slack = _SLACK * (np.abs(forwards) @ np.abs(form.weights) + abs(strike))
        best = np.maximum(best, sign * (form.level(forwards) - strike) - slack)
    return best


def _cost_of_covering(
    form: Form, sign: int, market: Market | None, prices: Array, now: float, times: list[float]
) -> Array:
    """The cost of shares that are worth at least ``sign * level`` at every one of the times."""
    is_long = (
        (sign * form.weights > 0) if form.kind == "sum" else np.full(prices.shape[1], sign > 0)
    )
    if not is_long.any():
        return np.zeros(len(prices))
    if market is None:
        return np.full(len(prices), math.inf)
    if form.kind == "product":
        paid = market.cash_paid(now, times[-1])
        if not isinstance(market, BlackScholes) or paid[form.weights < 0].any():
            return np.full(len(prices), math.inf)
        growth = max(product_growth(market, form.weights, now, time) for time in times)
        return form.level(prices) * math.exp(growth)
    least_yields = np.min([market.yield_integral(now, time) for time in times], axis=0)
    legs = prices * np.abs(form.weights) * np.exp(-least_yields)
    if form.kind == "sum":
        return legs @ is_long
    # The k-th highest is at most the sum of any d - k + 1.
    return np.sort(legs, axis=1)[:, : prices.shape[1] - form.rank + 1].sum(axis=1)
