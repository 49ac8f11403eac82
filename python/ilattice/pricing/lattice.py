"""A fitted lattice, and the result of bounding its price. Each leads to the other."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.compile.arrays import Mask
from ilattice.contracts import AnyContract, Call, Contract, CustomPayoff, Option, Put, Underlying
from ilattice.method.budget import Budget
from ilattice.method.choices import Setup
from ilattice.method.interpolant.fitted_date import DateFit
from ilattice.method.risk.hedges import Conventions
from ilattice.method.risk.markets import Sticky, checked_sticky, fixed_forwards_of
from ilattice.method.risk.surface import Surface, own_time
from ilattice.method.sampling.grids import spot_box
from ilattice.method.solution import Solution
from ilattice.method.solver import solve
from ilattice.method.state import Outcome
from ilattice.models import Model
from ilattice.pricing import exposure, request
from ilattice.pricing.cashflows import USUAL_PATHS, Cashflows, cashflows_of
from ilattice.pricing.exposure import Exposure, Position, exposure_of
from ilattice.pricing.greeks import Greeks, greeks_of
from ilattice.pricing.outcomes import Outcomes, outcomes_of
from ilattice.pricing.queries import ModeWords, Queries
from ilattice.pricing.quote import Asked, Bound, Quote
from ilattice.pricing.scenarios import Revaluation, Scenarios, Shock, checked_shocks
from ilattice.pricing.warnings import warn_if_blocked

Spots = Number | Vector | Matrix


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """The value function of one contract under one model, from `fit`, `load` or `Result.lattice`.

    The surface methods take one point of shape (k,) or many of shape (n, k), and a time in years
    from today up to maturity. A point is a state of the model: for most, just its d prices. They
    answer in the currency of that time, and give an
    `ExtrapolationWarning` outside the region that the fit covered.

    They also take the past, up to just before that time. For an `Option` or a `Note` that is the
    keywords ``knocked_in``, ``missed_coupons`` and ``n_rights``, by default as they stand today.
    For a `Contract` it is ``fixings``, which maps times from today on to prices, and ``choices``,
    which maps times to the option taken, or to a list where a date has several choices. Only those
    that the value still depends on are needed.
    """

    _setup: Setup
    _solution: Solution
    _n_threads: int | None = None

    @property
    def option(self) -> AnyContract:
        """The contract: an `Option`, a `Note` or a `Contract`."""
        return self._setup.inputs.contract

    @property
    def model(self) -> Model:
        return self._setup.inputs.model

    @property
    def spot_range(self) -> tuple[float, float] | None:
        return self._setup.inputs.spot_range

    @property
    def spot_box(self) -> Array | None:
        """The lowest and the highest spots that ``spot_range`` stands for, shape (2, d)."""
        spot_range = self.spot_range
        return None if spot_range is None else spot_box(self._setup.problem.dynamics, spot_range)

    @property
    def diagnostics(self) -> tuple[DateFit, ...]:
        """Points, terms and validation error at each fitted date. A bare payoff needs no fit."""
        return tuple(date.report for date in self._solution.finest if date.report is not None)

    @property
    def _queries(self) -> Queries:
        return Queries(self._setup, self._solution, self._n_threads)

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
    ) -> "Result":
        """Bound today's price on fresh paths. The arguments are those of `price`.

        If this lattice is too coarse for the tolerance, a finer one is fitted and returned in the
        result, unless ``refine`` is False. This one never changes.
        """
        if not isinstance(refine, bool | np.bool_):
            raise TypeError(
                f"refine must be True or False, got {checks.show(refine)}; leave it out"
            )
        threads = self._n_threads if n_threads is None else n_threads
        budget = request.new_budget(seed, threads, time_limit)
        tolerance = request.tolerance_of(rtol, atol)(self._setup.problem.scale)
        with request.running(budget, progress):
            outcome = solve(self._setup, self._solution, tolerance, budget, refine)
        is_same = outcome.solution.bermudans is self._solution.bermudans
        lattice = self if is_same else Lattice(self._setup, outcome.solution, threads)
        return conclude(outcome, lattice, tolerance.rtol, budget)

    def value(self, spots: Spots, time: float = 0, **mode: Unpack[ModeWords]) -> float | Array:
        """The contract's value, with what it pays at ``time``: a float, or shape (n,)."""
        values = self._queries.ask(Surface.value, spots, time, mode)
        return values if values.ndim else float(values)

    def continuation(
        self, spots: Spots, time: float = 0, **mode: Unpack[ModeWords]
    ) -> float | Array:
        """The value of what comes after ``time``; 0 at maturity. A float, or shape (n,)."""
        values = self._queries.ask(Surface.continuation, spots, time, mode)
        return values if values.ndim else float(values)

    def should_exercise(
        self, spots: Spots, time: float = 0, **mode: Unpack[ModeWords]
    ) -> bool | Mask:
        """Whether to exercise, or for a note's issuer to call: a bool, or shape (n,)."""
        answers = self._queries.ask(Surface.best_option, spots, time, mode, "should_exercise") > 0
        problem = self._setup.problem
        if isinstance(self.option, Option) and own_time(problem, time) == self.option.maturity:
            answers = self._queries.ask(Surface.value, spots, time, mode) > 0
        return answers if answers.ndim else bool(answers)

    def best_choice(
        self, spots: Spots, time: float = 0, **mode: Unpack[ModeWords]
    ) -> float | Array:
        """The option that is best for whoever makes that time's next choice: a float, or (n,).

        That is its first choice, unless ``choices`` has some of that time's own.
        """
        if not isinstance(self.option, Contract):
            return np.add(self.should_exercise(spots, time, **mode), 0.0)
        problem = self._setup.problem
        program, now = problem.source.program, own_time(problem, checks.number("time", time))
        shown = self._queries.history(now, **mode).next_options(program, now)
        best = shown[self._queries.ask(Surface.best_option, spots, time, mode, "best_choice")]
        return best if best.ndim else float(best)

    def delta(self, spots: Spots, time: float = 0, **mode: Unpack[ModeWords]) -> Array:
        """The gradient of `value` in the prices: shape (d,), or (n, d).

        If the model's state does not begin with its prices, it is in all k columns of the state.
        """
        return self._queries.ask(Surface.delta, spots, time, mode)

    def gamma(self, spots: Spots, time: float = 0, **mode: Unpack[ModeWords]) -> Array:
        """Its second derivatives: shape (d, d), or (n, d, d)."""
        return self._queries.ask(Surface.gamma, spots, time, mode)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to ``path``, whole or not at all. `load` reads it back, in any later release."""
        from ilattice.pricing import storage  # zipfile is slow to import

        storage.write(self._setup, self._solution, path)


@dataclass(frozen=True)
class Result(Quote):
    """A price and how sure it is, in today's currency.

    Attributes
    ----------
    price : float
        Midway between the bounds.
    interval : (float, float)
        Holds the true price at least 95 times in 100.
    lower, upper : Bound
        From the stopping rule and from its dual; the other way round where the issuer chooses. An
        American's are extrapolated, and those of a model with an inexact step are for the
        discretised model, moved by its estimated bias.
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

    lattice: Lattice = field(repr=False, compare=False)
    _seed: int = field(repr=False, compare=False)
    _asked: Asked = field(default=Asked(), repr=False, compare=False)

    @property
    def diagnostics(self) -> tuple[DateFit, ...]:
        """Points, terms and validation error at each fitted date."""
        return self.lattice.diagnostics

    def greeks(
        self,
        *,
        sticky: Sticky = "local vol",
        expiries: bool | Vector | None = None,
        fixed_forwards: bool | Sequence[bool] | None = None,
        rtol: float | None = None,
        seed: int | None = None,
        n_threads: int | None = None,
        time_limit: float | None = None,
    ) -> Greeks:
        """Delta, gamma, vega, correlation sensitivities, rho and theta, with their errors.

        Parameters
        ----------
        sticky : {"local vol", "strike", "moneyness"}
            What stays as the spots move under a smile: the local vol, the implied vol of each
            strike, or that of each strike over the spot. It changes delta and gamma.
        expiries : True or array_like, optional
            Also give vega in buckets that end at these times, or at the model's own expiries.
        fixed_forwards : bool or one for each asset, optional
            True of a future or a quanto, whose yield then moves with the rate in rho. By default
            it is true of each `QuantoSmile`.
        rtol : float, optional
            Sample until each standard error is within this share of its Greek's largest entry. By
            default the aim is 0.005, or looser for a loose price, and the work is in proportion
            to the price's.
        seed, n_threads : int, optional
            By default, those of the price.
        time_limit : float, optional
            Seconds, after which the Greeks are returned as they stand. A first estimate is always
            made.
        """
        setup, solution = self.lattice._setup, self.lattice._solution
        maturity = setup.problem.source.maturity
        conventions = Conventions.of(self.lattice.model, maturity, sticky, fixed_forwards, expiries)
        budget = self._budget(seed, n_threads, None)
        return greeks_of(setup, solution, self, self._asked, conventions, rtol, time_limit, budget)

    def scenarios(
        self,
        shocks: Iterable[Shock | Model],
        *,
        sticky: Sticky = "local vol",
        fixed_forwards: bool | Sequence[bool] | None = None,
        rtol: float | None = None,
        seed: int | None = None,
        n_threads: int | None = None,
        time_limit: float | None = None,
    ) -> Scenarios:
        """The change in the price under each `Shock`, or under each other model of its assets.

        A scenario that cannot be priced gets NaN and a warning; if none can be, that is an error.

        Parameters
        ----------
        sticky, fixed_forwards
            As for `greeks`.
        rtol : float, optional
            Work until each standard error is within this share of the price. By default the aim is
            the price's own ``rtol``, and the work is in proportion to the price's.
        seed, n_threads, time_limit
            As for `greeks`.
        """
        setup, model = self.lattice._setup, self.lattice.model
        asked = checked_shocks(shocks), checked_sticky(sticky, model)
        flags = fixed_forwards_of(model, fixed_forwards)
        rtol = None if rtol is None else checks.number("rtol", rtol, above=0)
        budget = self._budget(seed, n_threads, time_limit)
        revaluation = Revaluation(setup, self.lattice._solution, self, self._asked, rtol, budget)
        return revaluation.scenarios(*asked, flags)

    def _budget(self, seed: int | None, n_threads: int | None, time_limit: float | None) -> Budget:
        threads = self.lattice._n_threads if n_threads is None else n_threads
        return request.new_budget(self._seed if seed is None else seed, threads, time_limit)

    def outcomes(
        self,
        *,
        n_paths: int | None = None,
        seed: int | None = None,
        n_threads: int | None = None,
        time_limit: float | None = None,
    ) -> Outcomes:
        """When a `Note` ends and whether at a loss, under the pricing measure.

        Parameters
        ----------
        n_paths : int, optional
            Each probability has a standard error of at most 0.5 over its square root. By default
            65,536, or as many as the price's ``time_limit`` allows.
        seed, n_threads : int, optional
            By default, those of the price.
        time_limit : float, optional
            Seconds, after which the paths so far are counted.
        """
        n_paths, budget = self._paths(n_paths, USUAL_PATHS, seed, n_threads, time_limit)
        return outcomes_of(self.lattice._setup, self.lattice._solution, n_paths, budget)

    def cashflows(
        self,
        *,
        n_paths: int | None = None,
        seed: int | None = None,
        n_threads: int | None = None,
        time_limit: float | None = None,
    ) -> Cashflows:
        """What is paid on each date, and how the contract ends. The arguments are `outcomes`'."""
        n_paths, budget = self._paths(n_paths, USUAL_PATHS, seed, n_threads, time_limit)
        return cashflows_of(self.lattice._setup, self.lattice._solution, self, n_paths, budget)

    def exposure(
        self,
        times: Number | Vector,
        quantile: float = 0.95,
        *,
        n_paths: int | None = None,
        seed: int | None = None,
        n_threads: int | None = None,
        time_limit: float | None = None,
    ) -> Exposure:
        """The value of all that is paid after each time: its means, and one quantile.

        Parameters
        ----------
        times : array_like, shape (m,)
            In years, from today up to the last payment. A new lattice is fitted with these dates.
        quantile : float
        n_paths, seed, n_threads, time_limit
            As for `outcomes`, with 20,000 paths by default.
        """
        n_paths, budget = self._paths(n_paths, exposure.USUAL_PATHS, seed, n_threads, time_limit)
        position = Position(self.lattice._setup, self.lattice._solution, self)
        return exposure_of([position], None, times, quantile, n_paths, budget)

    def _paths(
        self,
        n_paths: int | None,
        usual: int,
        seed: int | None,
        n_threads: int | None,
        time_limit: float | None,
    ) -> tuple[int, Budget]:
        if n_paths is None and time_limit is None:
            time_limit = self._asked.time_limit
        return usual if n_paths is None else n_paths, self._budget(seed, n_threads, time_limit)

    def _estimates(self) -> list[tuple[str, str]]:
        solution = self.lattice._solution
        is_stepped = math.isfinite(solution.step.longest)
        rows = []
        if self.allowance:
            causes = ["continuous exercise"] * bool(solution.tail) + ["the time step"] * is_stepped
            text = f"{self.allowance:.2g} each side, an estimate for {' and '.join(causes)}"
            rows.append(("allowance", text))
        if is_stepped:
            problem = self.lattice._setup.problem
            shift = solution.step.shift * problem.scale
            text = f"bounds are for the discretised model, moved by {shift:+.2g} for its bias"
            rows.append(("time step", text))
        return rows


def conclude(outcome: Outcome, lattice: Lattice, rtol: float, budget: Budget) -> Result:
    """The outcome in currency."""
    problem = lattice._setup.problem
    scale = problem.scale
    interval = outcome.interval
    ends = scale * np.array([interval.price, interval.low, interval.high])
    price, low, high = problem.source.as_paid(ends, problem.dynamics.spot[None], 0.0).tolist()
    return Result(
        price=price,
        interval=(low, high),
        lower=Bound(interval.lower * scale, interval.errors[0] * scale),
        upper=Bound(interval.upper * scale, interval.errors[1] * scale),
        converged=outcome.shortfall is None,
        allowance=interval.allowance * scale,
        advice=warn_if_blocked(outcome, scale, budget, stacklevel=4),
        n_paths=outcome.n_paths,
        lattice=lattice,
        _seed=budget.seed,
        _asked=Asked(
            rtol, budget.work, None if math.isinf(budget.time_limit) else budget.time_limit
        ),
    )


def load(
    path: str | os.PathLike[str],
    *,
    payoff: Call | Put | CustomPayoff | Underlying | None = None,
    model: Model | None = None,
) -> Lattice:
    """Read a lattice that `Lattice.save` wrote.

    A file holds no code. If the payoff was a `CustomPayoff` or on an underlying of your own, or the
    model your own or a `LocalVol` with a function, hand the same one back as ``payoff`` or
    ``model``; it is checked against values in the file.
    A note's own underlying is handed back as ``payoff``.
    """
    from ilattice.pricing import storage

    with serial_blas():
        return Lattice(*storage.read(path, payoff, model))
