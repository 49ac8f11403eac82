"""Sensitivities of a price."""

import warnings
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.method.dynamics import Lognormal
from ilattice.method.graded import GradedLattices
from ilattice.method.greeks import Found, american_greeks, bermudan_greeks
from ilattice.method.run import Run
from ilattice.method.sensitivities import Estimates, zero_greeks
from ilattice.method.solution import Solution
from ilattice.method.surface import Surface
from ilattice.method.tilt import choose_tilt
from ilattice.pricing import request
from ilattice.pricing.warnings import ConvergenceWarning

_USUAL_RTOL = 0.005


@dataclass(frozen=True, eq=False)
class Greeks:
    """Plain derivatives of today's price: per 1.0 of vol, correlation or rate, and per year.

    Attributes
    ----------
    delta : ndarray, shape (d,)
    gamma : ndarray, shape (d, d)
    vega : ndarray, shape (d,)
        A curve is shifted in parallel, here and for rho.
    correlation : ndarray, shape (d, d)
        Entry [i, j] is for a move of the correlation of i and j, on both sides of the diagonal.
    rho : float
    theta : float
        For time passing, with the dates fixed.
    stderr : Greeks
        The standard errors, in the same fields. Its own ``stderr`` is None.
    """

    delta: Array
    gamma: Array
    vega: Array
    correlation: Array
    rho: float
    theta: float
    stderr: "Greeks | None" = None

    def __post_init__(self) -> None:
        for name in ("delta", "gamma", "vega", "correlation"):
            getattr(self, name).flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Greeks, tuple(getattr(self, field.name) for field in fields(self))

    def __str__(self) -> str:
        lines = []
        for field in fields(self)[:-1]:
            values = np.asarray(getattr(self, field.name))
            line = f"{field.name:<14}{np.array2string(values, precision=5, prefix=' ' * 14)}"
            if self.stderr is not None:
                line += f"  (standard error up to {np.max(getattr(self.stderr, field.name)):.2g})"
            lines.append(line)
        return "\n".join(lines)


def _packed(values: Estimates, stderr: Greeks | None = None) -> Greeks:
    delta, gamma, vega, correlation, rho, theta = values.values()
    return Greeks(delta, gamma, vega, correlation, float(rho), float(theta), stderr)


def greeks_of(solution: Solution, price: float, rtol: Any, seed: Any, n_threads: Any) -> Greeks:
    claim, run = solution.claim, request.new_run(seed, n_threads)
    dynamics, d = claim.dynamics, claim.dynamics.n_assets
    aim = _USUAL_RTOL if rtol is None else checks.number("rtol", rtol, above=0)
    if not isinstance(dynamics, Lognormal):
        raise ValueError(
            f"greeks() needs BlackScholes, got {type(dynamics.model).__name__}; "
            "reprice with bumped inputs and the same seed"
        )
    with request.running(run, False):
        spot, payoff = dynamics.today(1), Surface(solution, 0.0, run.n_threads, exercised=True)
        now = payoff.payoff(spot)[0]
        can_pay = now > 0 or not claim.never_negative
        is_exercised = claim.option.maturity == 0 or (price <= now and can_pay)
        # A dividend today sets exercise now apart from exercise a moment later.
        is_settled = len(solution.levels) < 2 or 0 in dynamics.events or _fault(solution, dynamics)
        found = None
        if not (is_exercised and is_settled):
            if fault := _fault(solution, dynamics):
                raise ValueError(fault)
            may_stop_soon = can_pay and now >= price - abs(price) / 2
            found = _estimate(solution, may_stop_soon, is_exercised, rtol, aim, run)
        if found is None:
            # An option that is exercised today has the Greeks of its payoff.
            slopes = {"delta": payoff.delta(spot)[0], "gamma": payoff.gamma(spot)[0]}
            return _packed(zero_greeks(d) | slopes, _packed(zero_greeks(d)))
    if rtol is not None and not found.is_met:
        message = f"some standard errors are above rtol={rtol:g} of their Greek; loosen rtol"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    values, errors = ({name: claim.scale * x for name, x in part.items()} for part in found[:2])
    return _packed(values, _packed(errors))


def _estimate(
    solution: Solution, may_stop_soon: bool, is_exercised: bool, rtol: Any, aim: float, run: Run
) -> Found | None:
    """None if the option turns out to be exercised today."""
    claim = solution.claim
    tilt = choose_tilt(claim, claim.dynamics)
    # Noise grows with the assets, so on many of them the usual aim is out of cheap reach.
    is_small = claim.dynamics.n_assets <= 3 or claim.depends_on_one_shock
    most_work = max(2.5 if is_small else 0.2, 2 * solution.fit_work)
    if rtol is not None:
        most_work = run.most_work
    if len(solution.levels) < 2:
        return bermudan_greeks(solution, tilt, aim, most_work, run)
    lattices = GradedLattices(solution, tilt, may_stop_soon, run)
    if lattices.is_exercised and is_exercised:
        return None
    found = american_greeks(solution, lattices, tilt, aim, most_work, run)
    if lattices.is_blurred or lattices.is_exercised:
        warnings.warn(
            "today's spots are too near the exercise boundary, where gamma jumps, to tell the "
            "side; stderr covers both, and a slightly different spot settles it",
            ConvergenceWarning,
            stacklevel=4,
        )
        for name in ("gamma", "vega", "correlation", "rho", "theta"):
            found.errors[name] = np.hypot(found.errors[name], found.values[name] / 2)
    return found


def _fault(solution: Solution, dynamics: Lognormal) -> str:
    model = dynamics.model
    times = (
        [0.0, *(stage.time for stage in solution.levels[-1])] if solution.levels else [0.0, 1e-9]
    )
    quietest = min(model.vol_integral(a, b).min() / (b - a) for a, b in pairwise(times))
    least = float(np.linalg.eigvalsh(model.correlation_matrix)[0])
    if quietest < 1e-3 or least < 1e-6:
        return (
            "greeks() needs every vol above 0.001 and a correlation of full rank, "
            f"got a vol of {quietest:g} and a smallest eigenvalue of {least:.2g}; reprice with "
            "bumped inputs, or use delta and gamma of a lattice fitted with spot_range"
        )
    return ""
