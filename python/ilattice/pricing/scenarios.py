"""What a price would be in other markets."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.compile.arrays import Mask
from ilattice.compile.problem import Problem
from ilattice.compile.source import Source
from ilattice.method.budget import Budget, OutOfTime, Tolerance
from ilattice.method.choices import Setup, set_up
from ilattice.method.risk import markets
from ilattice.method.risk.markets import Start, Sticky
from ilattice.method.risk.scenarios import Bounds, Change, Group, Known
from ilattice.method.sampling.importance import choose_importance
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.method.solver import solve
from ilattice.method.state import ROUNDING
from ilattice.models import Model
from ilattice.pricing import request
from ilattice.pricing.quote import INTERVAL_ERRORS, Asked, Quote
from ilattice.pricing.tables import Columns, ColumnTable
from ilattice.pricing.warnings import ConvergenceWarning
from ilattice.value import Value

# Without an rtol, each scenario may take this share of the price's work, or this much.
_WORK_SHARE, _LEAST_WORK = 0.2, 0.005
# One whose error is still so many times the aim is priced from the start.
_TOO_ROUGH = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Shock(Value):
    """A change of today's market.

    Parameters
    ----------
    spot : float or array_like of shape (d,)
        Multiplies the prices: 0.9 is a fall of 10%. Under `MeanReverting`, all the forwards. It
        takes a negative price towards 0; to add to a price, pass a model in place of the Shock.
    vol : float or array_like of shape (d,)
        Is added to the vols that vega moves: 0.01 is one point. `Bachelier`'s are in the units of
        the price, and those of `GaussianRates` in the rate's.
    rate : float
        Is added to the rate.
    correlation : float or array_like of shape (d, d)
        Is added to that of each pair.
    """

    spot: float | Array = 1.0
    vol: float | Array = 0.0
    rate: float = 0.0
    correlation: float | Array = 0.0

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: Number | Vector = 1.0,
            vol: Number | Vector = 0.0,
            rate: Number = 0.0,
            correlation: Number | Matrix = 0.0,
        ) -> None: ...

    def __post_init__(self) -> None:
        correlation = checks.array("correlation", self.correlation, minimum=-2, maximum=2)
        if correlation.ndim not in (0, 2):
            raise ValueError(
                f"correlation={checks.show(correlation)} is for no pairs; "
                "give one number for all, or a matrix with 0 on its diagonal"
            )
        self._store(
            spot=checks.number_or_vector("spot", self.spot, "asset", above=0),
            vol=checks.number_or_vector("vol", self.vol, "asset"),
            rate=checks.number("rate", self.rate),
            correlation=correlation if correlation.ndim else float(correlation),
        )

    def _applied(self, model: Model, sticky: Sticky, fixed_forwards: Mask) -> Start:
        start = Start.of(model)
        factors = markets.per_entry("spot", self.spot, (model.n_assets,))
        if np.any(self.vol):
            start = markets.with_vols(start, self.vol)
        if self.rate:
            start = start._replace(model=markets.with_rate(start.model, self.rate, fixed_forwards))
        if np.any(self.correlation):
            start = start._replace(model=markets.with_correlations(start.model, self.correlation))
        return markets.with_spots(start, factors, sticky) if np.any(self.spot != 1) else start


@dataclass(frozen=True, eq=False)
class Scenarios(ColumnTable):
    """The change in today's price, in each of some other markets.

    Attributes
    ----------
    shocks : tuple of Shock or Model
        As they were given.
    change, stderr : ndarray, shape (n,)
        The standard error covers sampling, the fit, and the allowances. Both are NaN for a
        scenario that could not be priced.
    errors : tuple of str
        Why it could not; empty for the others.
    """

    shocks: tuple[Shock | Model, ...]
    change: Array
    stderr: Array
    errors: tuple[str, ...]
    _ERRORS: ClassVar = {"change": "stderr"}

    def _columns(self) -> Columns:
        def column(name: str) -> list[object]:
            values = (getattr(x, name) if isinstance(x, Shock) else None for x in self.shocks)
            return [x.tolist() if isinstance(x, np.ndarray) else x for x in values]

        shocks = {each.name: column(each.name) for each in fields(Shock)}
        models = [None if isinstance(x, Shock) else checks.show(x) for x in self.shocks]
        shocks |= {"model": list(models)} if any(models) else {}
        return shocks | {"change": self.change, "stderr": self.stderr, "error": self.errors}


def checked_shocks(shocks: object) -> tuple[Shock | Model, ...]:
    if isinstance(shocks, Shock):
        return (shocks,)
    every = tuple(shocks) if isinstance(shocks, Iterable) else (shocks,)
    for k, each in enumerate(every):
        if isinstance(each, type) or not isinstance(each, Shock | Model):
            raise TypeError(
                f"shocks[{k}] must be a Shock or a model, got {checks.show(each)}; "
                "write [Shock(spot=0.9), Shock(vol=0.01)]"
            )
    return every


class Revaluation:
    """Of one price. ``rtol`` is None unless the caller insists on it."""

    def __init__(
        self,
        setup: Setup,
        solution: Solution,
        quote: Quote,
        asked: Asked,
        rtol: float | None,
        budget: Budget,
    ) -> None:
        self._setup, self._solution, self._budget = setup, solution, budget
        problem = self._problem = setup.problem
        price, width = quote.price / problem.scale, np.ptp(quote.interval) / problem.scale
        aim = max(asked.rtol * abs(price), width) if rtol is None else rtol * abs(price)
        aim = max(aim, INTERVAL_ERRORS * ROUNDING * (1 + abs(price)))
        # The width of a price that is about 0 is no guide to what a shock may make of it.
        reached = asked.rtol if quote.converged else aim / max(abs(price), aim)
        self._known = Known(price, width / INTERVAL_ERRORS, aim, rtol or reached)
        self._insists = rtol is not None
        self._work = math.inf if self._insists else max(_WORK_SHARE * asked.work, _LEAST_WORK)
        self._base: Bounds | None = None
        if solution.bermudans and not problem.has_heavy_tail:
            self._importance = choose_importance(problem, solution.stepped(problem.dynamics))
            if not self._importance.is_rare:  # a lattice for a rare payoff covers little else
                self._base = self._bounds(problem, [Start.of(problem.dynamics.model)])

    def scenarios(
        self, shocks: tuple[Shock | Model, ...], sticky: Sticky, fixed_forwards: Mask
    ) -> Scenarios:
        changes: dict[int, Change] = {}
        errors = [""] * len(shocks)

        def fail(k: int, error: Exception) -> None:
            errors[k] = f"scenario {k}, {checks.show(shocks[k])}: {error}"

        groups: list[dict[int, Start]] = []
        for k, shock in enumerate(shocks):
            try:
                start = self._start(shock, sticky, fixed_forwards)
            except ValueError as error:
                fail(k, error)
                continue
            if start is None:
                changes[k] = Change(0.0, (), 0.0)
                continue
            alike = (x for x in groups if are_same(next(iter(x.values())).model, start.model))
            if (group := next(alike, None)) is None:
                groups.append(group := {})
            group[k] = start
        with serial_blas():
            for group in groups:
                with suppress(ValueError):  # priced from the start, the faulty one then tells why
                    changes |= zip(group, self._on_the_lattice(list(group.values())), strict=False)
                for k, start in group.items():
                    try:
                        changes[k] = self._checked(changes.get(k), start)
                    except ValueError as error:
                        changes.pop(k, None)
                        fail(k, error)
        return self._concluded(shocks, changes, errors)

    def _start(self, shock: Shock | Model, sticky: Sticky, fixed_forwards: Mask) -> Start | None:
        """None for today's market."""
        model = self._problem.dynamics.model
        if isinstance(shock, Shock):
            start = shock._applied(model, sticky, fixed_forwards)
        elif shock.n_assets == model.n_assets:
            start = Start.of(request.checked_model(shock, self._problem.source.maturity))
        else:
            raise ValueError(
                f"it has {shock.n_assets} asset(s); give it the {model.n_assets} priced"
            )
        is_same = are_same(start.model, model)
        return None if is_same and np.array_equal(start.state, model.initial_state()) else start

    def _bounds(self, problem: Problem, starts: list[Start]) -> Bounds:
        solution, dynamics = self._solution, problem.dynamics
        states = np.array(
            [np.append(x.state, dynamics.start[dynamics.n_factors :]) for x in starts]
        )
        extrapolation = self._setup.style.extrapolation(self._problem, solution)
        return Bounds(problem, solution, extrapolation, self._importance, states, self._budget)

    def _on_the_lattice(self, starts: list[Start]) -> list[Change]:
        """None of them, if its dates do not suit their model."""
        if self._base is None or (problem := self._under(starts[0].model)) is None:
            return []
        budget = self._budget
        group = Group(self._base, self._bounds(problem, starts), len(starts), self._known, budget)
        fit_work = self._solution.fit_work * (len(self._solution.finest) > 1)
        most_work = min(fit_work + len(starts) * self._work, budget.most_work)
        rounds = group.changes(fit_work, most_work)
        budget.has_answer = False  # a first estimate is always made
        changes = next(rounds)
        budget.has_answer = True
        with suppress(OutOfTime):
            for better in rounds:
                changes = better
        return changes

    def _under(self, model: Model) -> Problem | None:
        base, inputs = self._problem, self._setup.inputs
        if are_same(model, inputs.model):
            return base
        if type(model) is not type(inputs.model) or model.n_shocks != inputs.model.n_shocks:
            return None
        if base.source.vanilla is not None:  # no other contract is simplified for its market
            source = Source(inputs.contract, model)
            source.simplify()
            simplified = source.worthwhile_times, source.is_by_parity
            if simplified != (inputs.worthwhile_times, inputs.is_by_parity):
                return None
        problem = base.under(model)
        own, usual = problem.dynamics, base.dynamics
        base.source.check_model(own)
        is_alike = type(own) is type(usual) and own.events.tolist() == usual.events.tolist()
        is_alike &= not base.source.has_window or own.curve_knots() == usual.curve_knots()
        is_alike &= not own.is_certain(base.source.maturity)
        return problem if is_alike and not problem.has_heavy_tail else None

    def _checked(self, change: Change | None, start: Start) -> Change:
        """Or one from a price of its own, if that is needed."""
        known, budget = self._known, self._budget
        if change is not None:
            most = known.allowed(change) * (1 if self._insists else _TOO_ROUGH)
            if change.error <= most or budget.is_late():
                return change
        inputs, scale = self._setup.inputs, self._problem.scale
        setup = set_up(inputs.contract, start.as_model(), Settings(), None)
        ratio = setup.problem.scale / scale
        half = INTERVAL_ERRORS / _TOO_ROUGH / 2  # as the tolerance adds its two parts
        tolerance = Tolerance(half * known.rtol, half * known.aim / ratio)
        seconds = None if math.isinf(budget.time_limit) else max(budget.seconds_left, 1e-3)
        own = Budget(budget.n_threads, budget.seed + 1, seconds)
        interval = solve(setup, Solution(), tolerance, own).interval
        error = math.hypot(interval.width * ratio / INTERVAL_ERRORS, known.error)
        fresh = Change(interval.price * ratio - known.price, (), error)
        return fresh if change is None else min(change, fresh, key=lambda each: each.error)

    def _concluded(
        self, shocks: tuple[Shock | Model, ...], changes: dict[int, Change], errors: list[str]
    ) -> Scenarios:
        failures = [error for error in errors if error]
        if failures and not changes:
            raise ValueError("; ".join(failures))
        for message in failures:
            warnings.warn(f"{message}; its change is NaN", stacklevel=4)
        if self._insists and any(x.error > self._known.allowed(x) for x in changes.values()):
            message = "some standard errors are above rtol of the price; loosen rtol, or price "
            warnings.warn(message + "to a tighter one", ConvergenceWarning, stacklevel=4)
        numbers = np.full((2, len(shocks)), np.nan)
        for k, change in changes.items():
            size = 1 + abs(self._known.price) + abs(change.value)
            rounding = ROUNDING * size * bool(change.value)
            numbers[:, k] = change.value, math.hypot(change.error, rounding)
        values, stderr = numbers * self._problem.scale
        return Scenarios(shocks, values, stderr, tuple(errors))


def are_same(first: Model, second: Model) -> bool:
    """A user's dataclass may hold arrays, which its own == cannot compare."""
    if first is second:
        return True
    if isinstance(first, Value):
        return first == second
    own, others = (getattr(each, "__dict__", None) for each in (first, second))
    if type(first) is not type(second) or not own or not others or own.keys() != others.keys():
        return False
    return all(own[name] is others[name] or np.array_equal(own[name], others[name]) for name in own)
