"""Sensitivities of a price."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar

import numpy as np

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.method.budget import Budget, OutOfTime
from ilattice.method.choices import Setup
from ilattice.method.risk.at_once import greeks_at_once
from ilattice.method.risk.bumped import bumped_greeks
from ilattice.method.risk.effort import Effort, Errors
from ilattice.method.risk.greeks import Estimate, Estimates, Request
from ilattice.method.risk.hedges import BY_EXPIRY, Conventions
from ilattice.method.risk.parameters import PREFIX, parameters_of
from ilattice.method.risk.sensitivities import GreekValues
from ilattice.method.risk.today import todays_option
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.solution import Solution
from ilattice.pricing.quote import Asked, Quote
from ilattice.pricing.tables import Columns, ColumnTable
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
class Greeks(ColumnTable):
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
    expiries, vega_by_expiry : ndarray of shapes (m,) and (d, m), if they were asked for
        Entry [i, k] is for asset i's implied vols at the expiries after ``expiries[k - 1]``, up to
        ``expiries[k]``. The last has all later ones too.
    """

    delta: Array
    gamma: Array
    vega: Array
    correlation: Array
    rho: float
    theta: float
    stderr: "Greeks | None" = None
    parameters: Mapping[str, float | Array] = field(default_factory=dict)
    expiries: Array | None = None
    vega_by_expiry: Array | None = None
    _ERRORS: ClassVar = {"value": "stderr"}

    def _by_name(self) -> dict[str, Array]:
        """Each one once."""
        named = {k: x for k, x in self.parameters.items() if k not in _USUAL_NAMES.values()}
        every = {each.name: getattr(self, each.name) for each in fields(self)[:6]} | named
        every |= {} if self.vega_by_expiry is None else {BY_EXPIRY: self.vega_by_expiry}
        return {name: np.asarray(values) for name, values in every.items() if np.size(values)}

    def _columns(self) -> Columns:
        """A row for each entry. A pair comes once."""
        errors = {} if self.stderr is None else self.stderr._by_name()
        rows = []
        for name, values in self._by_name().items():
            for place in np.ndindex(values.shape):
                asset, other, expiry = *(*place, None, None)[:2], None
                if name == BY_EXPIRY and self.expiries is not None:
                    other, expiry = None, float(self.expiries[place[1]])
                if name in ("gamma", "correlation") and place[1] < place[0] + (name != "gamma"):
                    continue
                error = float(errors[name][place]) if errors else math.nan
                rows.append((name, asset, other, expiry, float(values[place]), error))
        names = "measure", "asset", "other", "expiry", "value", "stderr"
        return dict(zip(names, zip(*rows, strict=True), strict=True))

    def __str__(self) -> str:
        lines = [] if self.expiries is None else [f"{'expiries':<13} {self.expiries}"]
        for name, values in self._by_name().items():
            prefix = f"{name:<13} "
            line = prefix + np.array2string(values, precision=5, prefix=prefix)
            if self.stderr is not None:
                line += f"  (standard error up to {np.max(self.stderr._by_name()[name]):.2g})"
            lines.append(line)
        return "\n".join(lines)


def _packed(values: GreekValues, request: Request, stderr: Greeks | None = None) -> Greeks:
    problem = request.problem
    d = problem.dynamics.model.n_assets
    scaled = {name: np.asarray(problem.scale * value) for name, value in values.items()}
    named = {k.removeprefix(PREFIX): x for k, x in scaled.items() if k.startswith(PREFIX)}
    if "rate" in named and not named["rate"].ndim:
        named["rate"] = scaled["rho"]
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
        expiries=request.conventions.expiries if BY_EXPIRY in scaled else None,
        vega_by_expiry=scaled.get(BY_EXPIRY),
    )


def greeks_of(
    setup: Setup,
    solution: Solution,
    quote: Quote,
    asked: Asked,
    conventions: Conventions,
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
            conventions=conventions,
        )
        estimates = (setup.style.estimate_greeks if has_moments else bumped_greeks)(request)
        estimate = _last_in_time(estimates, budget, seconds)
        if estimate is not None and has_moments:
            estimate = _with_bumped(estimate, request, seconds)
        if estimate is None:
            values = greeks_at_once(problem, request.option if ending is None else ending)
            zeros = request.zeros()
            return _packed(zeros | values, request, _packed(zeros, request))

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
    return _packed(estimate.values, request, _packed(errors, request))


def _with_bumped(estimate: Estimate, request: Request, seconds: float) -> Estimate:
    """With what the moments of the shocks do not tell: the conventions, and the rho of bonds."""
    conventions, budget = request.conventions, request.descendants.budget
    wanted = list(conventions.zeros())
    if request.problem.source.program.graph.maturities or conventions.fixed_forwards.any():
        wanted.append("rho")
    if not wanted:
        return estimate
    budget.work, budget.time_limit, budget.has_answer = 0.0, math.inf, False
    known = frozenset(estimate.values.keys() - wanted)
    bumped = _last_in_time(bumped_greeks(replace(request, known=known)), budget, seconds)
    if bumped is None:  # it is exercised today
        zeros = {name: request.zeros()[name] for name in wanted}
        bumped = Estimate(zeros, {name: Errors(x, x) for name, x in zeros.items()})
    return estimate._replace(
        values=estimate.values | {name: bumped.values[name] for name in wanted},
        errors=estimate.errors | {name: bumped.errors[name] for name in wanted},
    )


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
