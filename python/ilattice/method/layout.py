"""The scale and the features of a contract, chosen from a few pilot paths."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Form, Option
from ilattice.method import recipes
from ilattice.method.dynamics import Dynamics, Lognormal

_N_PATHS = 512
# Multiples of the pilot's prices at which a strike no longer hides how a payoff grows.
_FAR_OUT = 16.0, 64.0
# A higher power of the prices would leave single precision.
_MOST_GROWTH = 3.0


class Pilot(NamedTuple):
    dates: list[float]  # a few exercise dates, maturity last
    payoffs: Array  # (dates, paths), discounted, in currency
    states: Array  # at maturity
    is_positive: bool  # no price went below 0


@dataclass(frozen=True, eq=False)
class Layout:
    """What a lattice's mixtures mean. It is saved with them."""

    scale: float  # values are divided by this
    recipe: dict[str, Any]  # the features that the kernel makes from prices
    hidden: tuple[int, ...]  # then these columns of the state
    in_kernel: bool  # the kernel knows the payoff; if not, the payoff is the next feature
    aggregates: bool  # and lastly the mean, the least and the mean log of the prices
    floor: float  # limits of the continuation value
    cap: float
    rounding: float = 0.0  # the width of the hinge feature today
    influence: float = 0.0  # if not 0, hidden columns are averaged by this power of closeness
    growth: float = 0.0  # if not 0, the envelope is the mean price to this power


def run_pilot(option: Option, dynamics: Dynamics, step_limit: float) -> Pilot:
    """The same paths for every seed, so that a contract always has the same scale."""
    times = np.array(option.exercise.times)
    if option.exercise.continuous:
        times = np.unique(np.linspace(times[0], times[-1], 4))
    dates = times[np.unique(np.linspace(len(times) - 1, 0, 4).round().astype(int))].tolist()
    if math.isfinite(step_limit):
        dynamics = Dynamics(dynamics.model, np.arange(0, dates[-1], step_limit))
    rng, states, now = np.random.default_rng(0), dynamics.today(_N_PATHS), 0.0
    payoffs, is_positive = [], bool(dynamics.prices(states).min() > 0)
    for date in dates:
        for time in dynamics.knots(now, date)[1:] if date > now else ():
            shocks = rng.standard_normal((dynamics.n_shocks, _N_PATHS), np.float32)
            states, now = dynamics.step(states, now, time, shocks), time
        prices = dynamics.prices(states)
        is_positive &= bool(prices.min() >= 0)
        payoffs.append(option.amounts(prices, date) * dynamics.discount(date))
    return Pilot(dates, np.array(payoffs), states, is_positive)


def choose_layout(option: Option, dynamics: Dynamics, pilot: Pilot, analytic: bool) -> Layout:
    form, spot = option.payoff.form(dynamics.n_assets), dynamics.prices(dynamics.today(1))[0]
    prices, scale = dynamics.prices(pilot.states), _scale(form, spot, pilot)
    hidden = _hidden_columns(pilot.states, prices)
    floor, cap = (0.0 if pilot.payoffs.min() >= 0 else -math.inf), math.inf
    if analytic:
        return Layout(scale, recipes.brownian(spot), (), False, False, floor, cap)
    if form is None or not pilot.is_positive:
        recipe = recipes.without_form(spot, pilot.is_positive)
        growth = _growth(option, prices) if pilot.is_positive else 0.0
        return Layout(scale, recipe, hidden, False, len(spot) > 3, floor, cap, growth=growth)

    units = 1 / spot if form.kind == "product" else np.abs(form.weights) / scale
    behaviour = _behaviour(dynamics, option.maturity, prices / spot)
    recipe = recipes.features_for(form, units, spot, behaviour)
    payoff: Any = option.payoff
    strikes = np.atleast_1d(payoff.strike) / scale
    # An unbounded value is fitted as a share of the underlying, which is bounded.
    if form.kind == "sum" and form.weights.min() < 0:
        recipe["envelope"] = (float(np.abs(strikes).max()) + 1e-3, 1.0)
    elif payoff.sign > 0:
        recipe["envelope"] = (max(-float(strikes.min()), 0.0) + 1e-3, 1.0)
    else:
        discounts = [dynamics.discount(date) for date in pilot.dates]
        cap = 1.5 * max(*discounts, 1.0) * max(float(strikes.max()), 0.0)
    rounding = _rounding(form, form.level(prices) / scale, strikes, behaviour)
    is_by_asset = len(spot) > 1 and hidden and len(hidden) % len(spot) == 0
    influence = float(np.clip(1.5 / recipes.reach_of(behaviour), 1, 16)) if is_by_asset else 0.0
    recipe["hinged"] = True
    return Layout(scale, recipe, hidden, True, False, floor, cap, rounding, influence)


def _growth(option: Option, prices: Array) -> float:
    """The power of the prices at which a custom payoff grows, to the nearest half; 0 if bounded."""
    try:
        with np.errstate(all="ignore"):
            near, far = (
                np.abs(option.amounts(factor * prices, option.maturity)).mean()
                for factor in _FAR_OUT
            )
    except Exception:  # the function need not be defined where no price will go
        return 0.0
    if not 0 < near < far < math.inf:
        return 0.0
    power = math.log(far / near) / math.log(_FAR_OUT[1] / _FAR_OUT[0])
    return min(round(2 * power) / 2, _MOST_GROWTH)


def _rounding(form: Form, levels: Array, strikes: Array, behaviour: recipes.Behaviour) -> float:
    """Somewhat less than the level's spread near the strike, as early exercise sharpens it."""
    low, middle, high = np.quantile(levels, [0.16, 0.5, 0.84])
    if low <= 0:
        return 0.3 * float(high - low)
    spread = math.log(high / low) / 2
    if form.kind == "rank":
        spread = math.sqrt(behaviour.covariance.diagonal().mean())
    return 0.6 * min(spread, 1.0) * float(max(strikes.mean(), 0.3 * middle))


def _scale(form: Form | None, spot: Array, pilot: Pilot) -> float:
    """Today's underlying with every weight taken as positive, or a custom payoff's usual size."""
    if form is None:
        sizes = np.abs(pilot.payoffs[pilot.payoffs != 0])
        return float(sizes.mean() if sizes.size else min(np.abs(spot).mean(), 1.0) or 1.0)
    gross = form._replace(weights=np.abs(form.weights)) if form.kind == "sum" else form
    return float(gross.level(np.abs(spot)[None])[0]) or 1.0


def _hidden_columns(states: Array, prices: Array) -> tuple[int, ...]:
    """The columns of the state that are neither a price nor its log, such as variances."""
    if states is prices:
        return ()
    known = np.hstack([prices, np.log(np.maximum(prices, 1e-300))])[:16]
    same = np.isclose(states[:16, :, None], known[:, None, :], 1e-9, 0).all(axis=0)
    return tuple(np.flatnonzero(~same.any(axis=1)).tolist())


def _behaviour(dynamics: Dynamics, maturity: float, growth: Array) -> recipes.Behaviour:
    if not isinstance(dynamics, Lognormal):
        logs = np.log(np.maximum(growth, 1e-5))
        return recipes.Behaviour(logs.mean(axis=0), np.atleast_2d(np.cov(logs.T)), False, False)
    mean, covariance = dynamics.model.log_step(0.0, maturity)
    early = dynamics.model.log_step(0.0, maturity / math.e)[0]  # tells curves apart
    pairs = covariance[~np.eye(len(mean), dtype=bool)]
    exact = not dynamics.has_event_before(maturity)
    alike = all(
        x.size == 0 or np.ptp(x) < 1e-12 for x in (mean, early, covariance.diagonal(), pairs)
    )
    return recipes.Behaviour(mean, covariance, exact, exact and alike)
