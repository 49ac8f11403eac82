"""Checks a question to a lattice's surface, and puts it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Array, Number, Vector
from ilattice.compile.history import History
from ilattice.contracts import Contract
from ilattice.contracts.contract import checked_fixings
from ilattice.limits import MAX_MEMORY
from ilattice.method.choices import Setup
from ilattice.method.risk.many_points import MANY_POINTS
from ilattice.method.risk.surface import Surface, own_time
from ilattice.method.solution import Solution
from ilattice.pricing import request
from ilattice.pricing.warnings import ExtrapolationWarning

_Answer = TypeVar("_Answer", np.float64, np.intp)


class ModeWords(TypedDict, total=False):
    """The keyword arguments of a lattice's surface. None is the contract's own."""

    knocked_in: bool | None
    missed_coupons: int | None
    n_rights: int | None
    fixings: Mapping[float, Number | Vector] | None
    choices: Mapping[float, Number | Vector] | None


def _checked_choices(choices: object, now: float) -> dict[float, list[float]]:
    if choices is not None and not isinstance(choices, Mapping):
        raise TypeError(
            f"choices must map times to options, got {checks.show(choices)}; write {{time: option}}"
        )
    return {
        checks.number("a time in choices", time, minimum=0, maximum=now + 1e-9): checks.array(
            f"choices[{time!r}]",
            np.ravel(np.where(options, 1, 0) if np.asarray(options).dtype == bool else options),
        ).tolist()
        for time, options in (choices or {}).items()
    }


@dataclass(frozen=True, eq=False)
class Queries:
    """Those to one lattice."""

    setup: Setup
    solution: Solution
    n_threads: int | None

    def ask(
        self,
        question: Callable[[Surface, Array], NDArray[_Answer]],
        spots: object,
        time: object,
        words: ModeWords,
        name: str = "",
    ) -> NDArray[_Answer]:
        """The answers for many points, or for one without that first axis."""
        setup = self.setup
        points = self._checked_spots(spots, name := name or question.__name__)
        many = np.asfortranarray(points.reshape(-1, setup.problem.dynamics.n_factors))
        time = checks.number("time", time, minimum=0)
        problem = setup.problem
        if time > problem.schedule.maturity * (1 + 1e-12):
            raise ValueError(
                f"time={time!r} is after maturity={problem.schedule.maturity!r}; "
                "pass years from today, up to maturity"
            )
        if not (self.solution.bermudans or problem.dynamics.is_certain(problem.schedule.maturity)):
            raise ValueError(
                f"{checks.show(setup.inputs.contract)} ends today at these spots, so nothing was "
                f"fitted for Lattice.{name}; fit it without today's date"
            )
        time = own_time(problem, time)
        history = self.history(time, **words)
        with serial_blas():
            n_threads = request.threads_of(self.n_threads)
            surface = Surface(problem, self.solution, time, history, n_threads)
            is_bumped = question in (Surface.delta, Surface.gamma)
            outside = surface.outside(many, setup.inputs.spot_range, is_bumped)
            if outside.any():
                at_least = "at least " * (len(many) >= MANY_POINTS)
                remedy = "call fit with a spot_range that holds them"
                if not problem.pilot.begins_with_prices:
                    remedy = "stay nearer to where the state can be by then"
                warnings.warn(
                    f"{at_least}{outside.sum()} of {len(many)} points, "
                    f"the first being {checks.show(many[outside][0])}, lie outside "
                    f"the region fitted for time={time:g}, so their values may be far off; "
                    f"{remedy}",
                    ExtrapolationWarning,
                    stacklevel=3,
                )
            answers = question(surface, many)
        return answers if points.ndim == 2 else answers[0, ...]

    def history(
        self,
        time: float,
        knocked_in: bool | None = None,
        missed_coupons: int | None = None,
        n_rights: int | None = None,
        fixings: object = None,
        choices: object = None,
    ) -> History:
        contract = self.setup.inputs.contract
        modes = {"knocked_in": knocked_in, "missed_coupons": missed_coupons, "n_rights": n_rights}
        past = {"fixings": fixings, "choices": choices}
        own, others = (past, modes) if isinstance(contract, Contract) else (modes, past)
        for name, value in others.items():
            if value is not None:
                raise ValueError(
                    f"{name}={checks.show(value)} does not tell the past of {contract!r}; "
                    f"use {' or '.join(own)}"
                )
        if isinstance(contract, Contract):
            spot = self.setup.problem.dynamics.spot
            known = {0.0: spot} | checked_fixings(fixings, len(spot), before=time)
            return History(None, known, _checked_choices(choices, time))
        if knocked_in is not None:
            knocked_in = checks.flag("knocked_in", knocked_in)
        if missed_coupons is not None:
            missed_coupons = checks.integer("missed_coupons", missed_coupons, minimum=0)
        return History(contract._named(time, knocked_in, missed_coupons, n_rights))

    def _checked_spots(self, spots: object, name: str) -> Array:
        problem = self.setup.problem
        dynamics, pilot = problem.dynamics, problem.pilot
        d = dynamics.n_factors
        are_prices = pilot.begins_with_prices and d == dynamics.n_assets
        points = checks.array("spots", spots, above=0 if are_prices and pilot.is_positive else None)
        if points.ndim > 2 or (points.shape[-1] if points.ndim else 1) != d:
            state = (
                f", each a state of {type(dynamics.model).__name__} like today's, "
                f"{checks.show(dynamics.start[:d])}"
            )
            raise ValueError(
                f"spots has shape {points.shape}; "
                f"pass shape ({d},) for one point or (n, {d}) for many{'' if are_prices else state}"
            )
        if pilot.begins_with_prices and not are_prices:
            prices, rest = np.split(points, [dynamics.n_assets], axis=-1)
            checks.array("the prices in spots", prices, above=0 if pilot.is_positive else None)
            if dynamics.mean_variances(0.0) is not None:
                checks.array("the variances in spots", rest, minimum=0)
        # Five arrays of doubles the size of the answer are alive at once.
        if name == "gamma" and 40 * points.size * d > MAX_MEMORY:
            raise ValueError(
                f"spots has shape {points.shape}, whose gammas pass the memory limit; "
                "ask for fewer points at a time"
            )
        return points
