"""A fitted lattice: bounds on today's price, and values everywhere."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ilattice import checks
from ilattice.checks import Array
from ilattice.contracts import CustomPayoff, Option
from ilattice.limits import MAX_MEMORY
from ilattice.method.claim import DateFit
from ilattice.method.solution import Solution
from ilattice.method.solver import Solver
from ilattice.method.surface import Surface
from ilattice.models import Model
from ilattice.pricing import request
from ilattice.pricing.blas import serial_blas
from ilattice.pricing.result import Result, conclude
from ilattice.pricing.warnings import ExtrapolationWarning


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """The value function of one option under one model, from `fit`, `load` or `Result.lattice`.

    The surface methods take one point of shape (d,) or many of shape (n, d), and a time in years
    from today up to maturity. They answer in the currency of that time, and give an
    `ExtrapolationWarning` outside the region that the fit covered.
    """

    _solution: Solution
    _n_threads: int | None = None

    @property
    def option(self) -> Option:
        return self._solution.asked or self._solution.claim.option

    @property
    def model(self) -> Model:
        return self._solution.claim.dynamics.model

    @property
    def spot_range(self) -> tuple[float, float] | None:
        return self._solution.spot_range

    @property
    def diagnostics(self) -> tuple[DateFit, ...]:
        """Points, terms and validation error at each fitted date. A bare payoff needs no fit."""
        stages = self._solution.levels[-1] if self._solution.levels else ()
        return tuple(stage.report for stage in stages if stage.report is not None)

    def __repr__(self) -> str:
        return f"<Lattice of {self.option!r}, {len(self.diagnostics)} fitted dates>"

    def bounds(
        self,
        *,
        rtol: float = 1e-3,
        atol: float | None = None,
        seed: int = 0,
        n_threads: int | None = None,
        time_limit: float | None = None,
        progress: bool | None = None,
        refine: bool = True,
    ) -> Result:
        """Bound today's price on fresh paths. The arguments are those of `price`.

        If this lattice is too coarse for the tolerance, a finer one is fitted and returned in the
        result, unless ``refine`` is False. This one never changes.
        """
        if not isinstance(refine, bool | np.bool_):
            raise TypeError(
                f"refine must be True or False, got {checks.show(refine)}; leave it out"
            )
        threads = self._n_threads if n_threads is None else n_threads
        run, tolerance = (
            request.new_run(seed, threads, time_limit),
            request.tolerance_of(rtol, atol),
        )
        with request.running(run, progress):
            outcome = Solver(
                self._solution, tolerance(self._solution.claim.scale), run, refine
            ).solve()
        is_same = outcome.solution.levels is self._solution.levels
        return conclude(outcome, self if is_same else Lattice(outcome.solution, threads), run)

    def value(self, spots: ArrayLike, time: float = 0) -> Any:
        """The option's value: a float, or shape (n,)."""
        return self._ask("value", Surface.value, spots, time)

    def continuation(self, spots: ArrayLike, time: float = 0) -> Any:
        """The value of not exercising at ``time``; 0 at maturity. A float, or shape (n,)."""
        return self._ask("continuation", Surface.continuation, spots, time)

    def should_exercise(self, spots: ArrayLike, time: float = 0) -> Any:
        """Whether exercise is allowed at ``time`` and beats waiting: a bool, or shape (n,)."""
        return self._ask("should_exercise", Surface.should_exercise, spots, time)

    def delta(self, spots: ArrayLike, time: float = 0) -> Array:
        """The gradient of `value` in the spots: shape (d,), or (n, d)."""
        return self._ask("delta", Surface.delta, spots, time)

    def gamma(self, spots: ArrayLike, time: float = 0) -> Array:
        """Its second derivatives: shape (d, d), or (n, d, d)."""
        return self._ask("gamma", Surface.gamma, spots, time)

    def _ask(
        self, name: str, question: Callable[[Surface, Array], Any], spots: Any, time: Any
    ) -> Any:
        claim, d = self._solution.claim, self.model.n_assets
        request.require_price_state(claim, f"Lattice.{name}")
        points = checks.array("spots", spots, above=0 if claim.pilot.is_positive else None)
        if points.ndim > 2 or (points.shape[-1] if points.ndim else 1) != d:
            raise ValueError(
                f"spots has shape {points.shape}; pass shape ({d},) for one point or (n, "
                f"{d}) for many"
            )
        if name == "gamma" and 40 * points.size * d > MAX_MEMORY:
            raise ValueError(
                f"spots has shape {points.shape}, whose gammas pass the memory limit; "
                "ask for fewer points at a time"
            )
        time, maturity = checks.number("time", time, minimum=0), self.option.maturity
        if time > maturity * (1 + 1e-12):
            raise ValueError(
                f"time={time!r} is after maturity={maturity!r}; pass years from today, "
                "up to maturity"
            )
        many = np.asfortranarray(points.reshape(-1, d))
        with serial_blas():
            surface = Surface(self._solution, time, request.threads_of(self._n_threads))
            outside = surface.outside(many, name in ("delta", "gamma"))
            if outside.any():
                warnings.warn(
                    f"{outside.sum()} of {len(many)} points, "
                    f"the first being {checks.show(many[outside][0])}, lie outside "
                    f"the region fitted for time={time:g}, so their values may be far off; "
                    "call fit with a spot_range that holds them",
                    ExtrapolationWarning,
                    stacklevel=3,
                )
            answer = question(surface, many)
        if points.ndim == 2:
            return answer
        return answer[0] if answer.ndim > 1 else answer[0].item()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to ``path``, whole or not at all. `load` reads it back, in any later release."""
        from ilattice.pricing import storage  # zipfile is slow to import

        storage.write(self._solution, path)


def load(
    path: str | os.PathLike[str], *, payoff: CustomPayoff | None = None, model: Model | None = None
) -> Lattice:
    """Read a lattice that `Lattice.save` wrote.

    A file holds no code. If the payoff was a `CustomPayoff`, or the model a `LocalVol` or your own,
    hand the same one back as ``payoff`` or ``model``; it is checked against values in the file.
    """
    from ilattice.pricing import storage

    with serial_blas():
        return Lattice(storage.read(path, payoff, model))
