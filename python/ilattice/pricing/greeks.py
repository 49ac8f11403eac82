"""Sensitivities of a price."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.method.budget import Budget, OutOfTime
from ilattice.method.choices import Setup
from ilattice.method.risk.at_once import greeks_at_once
from ilattice.method.risk.bumped import bumped_greeks
from ilattice.method.risk.effort import Effort
from ilattice.method.risk.greeks import Estimate, Estimates, Request
from ilattice.method.risk.parameters import PREFIX, parameters_of, zeros_for
from ilattice.method.risk.sensitivities import GreekValues, zero_greeks
from ilattice.method.risk.today import todays_option
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.solution import Solution
from ilattice.pricing.quote import Quote
from ilattice.pricing.warnings import ConvergenceWarning
from ilcore.plans import ENDED

# Noise grows with the assets, so on more than a few the usual aim is out of cheap reach. Without an
# rtol, rough Greeks may take these amounts of work on few assets and on many.
_FEW_ASSETS = 3
_WORK_ON_FEW, _WORK_ON_MANY = 2.5, 0.2
# By bumps they may take these: jumps make far more noise.
_WORK_BY_BUMPS, _WORK_WITH_MODES = 0.6, 1.0
# A price this near to today's payoff, as a share of the scale, is that payoff.
_ROUNDING = 1e-13
# The Greeks that are those of a named parameter.
_USUAL_NAMES = {"vega": "vol", "correlation": "correlation", "rho": "rate"}


@dataclass(frozen=True, eq=False)
class Greeks:
    """Plain derivatives of today's price: per 1.0 of vol, correlation or rate, and per year.

    Attributes
    ----------
    delta : ndarray, shape (d,)
    gamma : ndarray, shape (d, d)
    vega : ndarray, shape (d,)
        A curve is shifted in parallel, here and for rho, and so is a local vol. Under `Heston` it
        is for the root of today's variance. Under a model that names its parameters, this,
        ``correlation`` and ``rho`` are those for ``vol``, ``correlation`` and ``rate``, in their
        shapes. Under a model of your own with no such name, they are NaN.
    correlation : ndarray, shape (d, d)
        Entry [i, j] is for a move of the correlation of i and j, on both sides of the diagonal.
    rho : float
    theta : float
        For time passing, with the dates fixed.
    stderr : Greeks
        The standard errors, in the same fields. Its own ``stderr`` is None.
    parameters : mapping
        By the names in the model's ``parameters``: a float, or an array in that parameter's shape.
    """

    delta: Array
    gamma: Array
    vega: Array
    correlation: Array
    rho: float
    theta: float
    stderr: "Greeks | None" = None
    parameters: Mapping[str, float | Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("delta", "gamma", "vega", "correlation"):
            getattr(self, name).flags.writeable = False

    def __reduce__(self) -> tuple[object, ...]:
        return Greeks, tuple(getattr(self, each.name) for each in fields(self))

    def _by_name(self) -> dict[str, Array]:
        """Each one once."""
        named = {k: x for k, x in self.parameters.items() if k not in _USUAL_NAMES.values()}
        every = {each.name: getattr(self, each.name) for each in fields(self)[:6]} | named
        return {name: np.asarray(values) for name, values in every.items() if np.size(values)}

    def __str__(self) -> str:
        lines = []
        for name, values in self._by_name().items():
            line = f"{name:<13} {np.array2string(values, precision=5, prefix=' ' * 14)}"
            if self.stderr is not None:
                line += f"  (standard error up to {np.max(self.stderr._by_name()[name]):.2g})"
            lines.append(line)
        return "\n".join(lines)


def _packed(values: GreekValues, problem: Problem, stderr: Greeks | None = None) -> Greeks:
    d = problem.dynamics.model.n_assets
    scaled = {name: np.asarray(problem.scale * value) for name, value in values.items()}
    named = {k.removeprefix(PREFIX): x for k, x in scaled.items() if k.startswith(PREFIX)}
    usual = {name: x[(slice(d),) * x.ndim] for name, x in scaled.items()}
    vega, correlation, rho = (named.get(own, usual[name]) for name, own in _USUAL_NAMES.items())
    if vega.ndim != 1:  # one vol for several assets tells no asset's own
        vega = np.ravel(vega) if d < 2 else usual["vega"]
    return Greeks(
        delta=usual["delta"],
        gamma=usual["gamma"],
        vega=vega,
        correlation=correlation if correlation.ndim == 2 else usual["correlation"],
        rho=float(rho.sum()),
        theta=float(scaled["theta"]),
        stderr=stderr,
        parameters={name: x if x.ndim else float(x) for name, x in named.items()},
    )


class Asked(NamedTuple):
    """The tolerance that a price was asked for, the work that it took, and its time limit."""

    rtol: float = 0.0
    work: float = 0.0
    time_limit: float | None = None


def greeks_of(
    setup: Setup,
    solution: Solution,
    quote: Quote,
    asked: Asked,
    rtol: float | None,
    time_limit: float | None,
    budget: Budget,
) -> Greeks:
    problem = setup.problem
    dynamics = problem.dynamics
    has_moments = setup.has_moments(solution)
    seconds = math.inf if time_limit is None else checks.number("time_limit", time_limit, above=0)
    if rtol is None:
        most_work = _most_work(problem, has_moments)
        effort = Effort.following(asked.rtol, asked.work, most_work, seconds)
    else:
        effort = Effort.insisting(checks.number("rtol", rtol, above=0), budget, seconds)
    with serial_blas():
        price = quote.price / problem.scale
        descendants = Descendants.of(problem, solution.stepped(dynamics), budget)
        ending = _ending_today(problem, price)
        request = Request(
            problem=problem,
            solution=solution,
            descendants=descendants,
            option=todays_option(descendants, solution, may_end=False),
            price=price,
            gap=(quote.upper.value - quote.lower.value + 2 * quote.allowance) / problem.scale,
            is_exercised=ending is not None,
            effort=effort,
            parameters=parameters_of(dynamics.model),
        )
        estimates = (setup.style.estimate_greeks if has_moments else bumped_greeks)(request)
        estimate = _last_in_time(estimates, budget, seconds)
        if estimate is None:
            values = greeks_at_once(problem, request.option if ending is None else ending)
            zeros = zero_greeks(dynamics.n_assets) | zeros_for(request.parameters)
            if PREFIX + "rate" in zeros:
                values[PREFIX + "rate"] = values["rho"]
            return _packed(zeros | values, problem, _packed(zeros, problem))

    if estimate.is_on_boundary:
        message = (
            "today's spots are too near the exercise boundary, where gamma jumps, to tell the "
            "side; stderr covers both, and a slightly different spot settles it"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    errors = {name: each.total for name, each in estimate.errors.items()}
    allowed = request.allowed(estimate.values)
    if rtol is not None and any(errors[name].max() > allowed[name] for name in errors):
        remedy = "loosen rtol" if time_limit is None else "loosen rtol, or raise time_limit"
        message = f"some standard errors are above rtol={rtol:g} of their Greek; {remedy}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return _packed(estimate.values, problem, _packed(errors, problem))


def _most_work(problem: Problem, has_moments: bool) -> float:
    if not has_moments:
        return _WORK_BY_BUMPS if problem.shape.is_plain else _WORK_WITH_MODES
    is_small = problem.dynamics.n_assets <= _FEW_ASSETS or problem.has_one_shock
    return _WORK_ON_FEW if is_small else _WORK_ON_MANY


def _last_in_time(estimates: Estimates, budget: Budget, seconds: float) -> Estimate | None:
    """The first estimate is never hurried: its errors could not tell what a skipped fit costs."""
    last = next(estimates, None)
    budget.time_limit = seconds
    budget.has_answer = True
    with suppress(OutOfTime):
        for estimate in estimates:
            last = estimate
    return last


def _ending_today(problem: Problem, price: float) -> int | None:
    """Today's option that ends the contract at this price, if there is one."""
    today = problem.today
    misses = np.where(today.modes == ENDED, np.abs(today.cash - price), np.inf)[:, 0]
    option = int(misses.argmin())
    is_for_nothing = price <= 0 and problem.source.is_never_negative and today.modes.max() >= 0
    return option if misses[option] <= _ROUNDING * (1 + abs(price)) and not is_for_nothing else None
