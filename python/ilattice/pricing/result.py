"""What a pricing call returns."""

import html
import math
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ilattice.method.claim import DateFit
from ilattice.method.run import Run
from ilattice.method.solver import Outcome
from ilattice.pricing.greeks import Greeks, greeks_of
from ilattice.pricing.warnings import ConvergenceWarning

if TYPE_CHECKING:
    from ilattice.pricing.lattice import Lattice

_ADVICE = {
    "time": "time_limit={limit:g} came first; raise it, or loosen rtol",
    "work": (
        "the tolerance needs more work than one call may do; loosen rtol, "
        "or allow more with a time_limit of some hundreds of seconds"
    ),
    "gap": (
        "the fit leaves too wide a gap between the bounds; loosen rtol, leave settings and refine "
        "at their defaults, or give a custom payoff features"
    ),
    "paths": "the sizes in settings leave too much noise; raise n_paths or leave it out",
    "dates": "the extrapolation to continuous exercise is too uncertain; loosen rtol",
    "step": "the model's time step leaves too much doubt; loosen rtol",
    "precision": "the tolerance is below the rounding error; raise rtol or atol",
}


@dataclass(frozen=True)
class Bound:
    """A Monte Carlo estimate of a bound on the price, and its standard error."""

    value: float
    stderr: float


@dataclass(frozen=True)
class Result:
    """A price and how sure it is, in today's currency.

    Attributes
    ----------
    price : float
        Midway between the bounds.
    interval : (float, float)
        Holds the true price at least 95 times in 100.
    lower, upper : Bound
        From the stopping rule and from its dual. An American's are extrapolated, and those of a
        model with an inexact step are for the discretised model, moved by its estimated bias.
    converged : bool
        Whether the interval is as narrow as was asked.
    allowance : float
        The part of each side of the interval that is an estimate and not a bound: for the
        extrapolation to continuous exercise, and for a model's time step.
    advice : str
        What to change, if it did not converge.
    n_paths : int
    lattice : Lattice
    """

    price: float
    interval: tuple[float, float]
    lower: Bound
    upper: Bound
    converged: bool
    allowance: float
    advice: str
    n_paths: int
    lattice: "Lattice" = field(repr=False, compare=False)
    _seed: int = field(repr=False, compare=False)

    @property
    def diagnostics(self) -> tuple[DateFit, ...]:
        """Points, terms and validation error at each fitted date."""
        return self.lattice.diagnostics

    def greeks(
        self, *, rtol: float | None = None, seed: int | None = None, n_threads: int | None = None
    ) -> Greeks:
        """Delta, gamma, vega, correlation sensitivities, rho and theta, for `BlackScholes`.

        Parameters
        ----------
        rtol : float, optional
            Sample until each standard error is within this share of its Greek's largest entry. By
            default the aim is 0.005, given up after a few times the work of a price.
        seed, n_threads : int, optional
            By default, those of the price.
        """
        lattice = self.lattice
        threads = lattice._n_threads if n_threads is None else n_threads
        return greeks_of(
            lattice._solution, self.price, rtol, self._seed if seed is None else seed, threads
        )

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval
        # Two digits of the width, or six of an exact price.
        resolution = (high - low) or 1e-4 * abs(self.price) or 1.0
        digits = min(max(1 - math.floor(math.log10(resolution)), 2), 12)
        width = (
            f"  ({(high - low) / abs(self.price):.3%} wide)" if abs(self.price) > high - low else ""
        )
        rows = [
            ("price", f"{self.price:.{digits}f}"),
            ("95% interval", f"{low:.{digits}f} to {high:.{digits}f}{width}"),
        ]
        for name, bound in (("lower bound", self.lower), ("upper bound", self.upper)):
            rows.append((name, f"{bound.value:.{digits}f}  (standard error {bound.stderr:.2g})"))
        solution = self.lattice._solution
        if self.allowance:
            causes = ["continuous exercise"] * (len(solution.levels) > 1)
            causes += ["the time step"] * math.isfinite(solution.longest_step)
            rows.append(
                (
                    "allowance",
                    f"{self.allowance:.2g} each side, an estimate for {' and '.join(causes)}",
                )
            )
        if math.isfinite(solution.longest_step):
            shift = solution.step_shift * solution.claim.scale
            rows.append(
                (
                    "time step",
                    f"bounds are for the discretised model, moved by {shift:+.2g} for its bias",
                )
            )
        if not self.converged:
            rows.append(("not converged", self.advice))
        return rows

    def __str__(self) -> str:
        return "\n".join(f"{name:<14}{text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        left = ' style="text-align:left"'
        rows = (
            f"<tr><th{left}>{name}</th><td{left}>{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        return f"<table>{''.join(rows)}</table>"


def warn_if_blocked(outcome: Outcome, run: Run, stacklevel: int) -> str:
    """Warn if the tolerance was missed, and return the advice."""
    if not outcome.obstacle:
        return ""
    advice = _ADVICE[outcome.obstacle].format(limit=run.time_limit)
    width = outcome.bracket.width * outcome.solution.claim.scale
    warnings.warn(
        f"the interval is {width:.3g} wide: {advice}", ConvergenceWarning, stacklevel=stacklevel
    )
    return advice


def conclude(outcome: Outcome, lattice: "Lattice", run: Run) -> Result:
    """The outcome in currency."""
    bracket, claim = outcome.bracket, outcome.solution.claim
    price, low, high = (x * claim.scale for x in (bracket.price, bracket.low, bracket.high))
    if claim.option.exercise.times[0] == 0:
        # Scaling there and back must not put the price a last bit under today's payoff.
        now = float(claim.option.amounts(claim.dynamics.prices(claim.dynamics.today(1)), 0.0)[0])
        price, low, high = (now if x < now + 1e-14 * claim.scale else x for x in (price, low, high))
    return Result(
        price,
        (low, high),
        Bound(bracket.lower * claim.scale, bracket.errors[0] * claim.scale),
        Bound(bracket.upper * claim.scale, bracket.errors[1] * claim.scale),
        not outcome.obstacle,
        bracket.allowance * claim.scale,
        warn_if_blocked(outcome, run, stacklevel=4),
        outcome.n_paths,
        lattice,
        run.seed,
    )
