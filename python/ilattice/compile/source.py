"""A contract's program for one market, less the choices that are provably not worth making."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.dynamics.diffusions import SquareRootVariance
from ilattice.compile.dynamics.general import General
from ilattice.compile.dynamics.local_vols import SteppedVol, TabulatedVol, can_tabulate
from ilattice.compile.dynamics.lognormal import Lognormal
from ilattice.compile.dynamics.normal import SIZE_IN_DEVIATIONS, Normal
from ilattice.compile.graph import Graph, Term, shifted
from ilattice.compile.jumps import is_steady
from ilattice.compile.lowering import Lowering
from ilattice.compile.program import Program
from ilattice.compile.schedules import ListedDates, Schedule, Window, window_pilot_times
from ilattice.compile.shape import Shape
from ilattice.compile.state import Layout, State
from ilattice.compile.vanilla import Vanilla
from ilattice.compile.watches import watch_of
from ilattice.contracts import AnyContract, Contract, CustomPayoff, Option
from ilattice.models import Bachelier, BlackScholes, Curve, Heston, LocalVol, Model
from ilattice.models.protocol import is_built_in

# Multiples of the spots at which a payoff is looked at, to tell whether it changes with time.
_PROBES = np.exp(np.linspace(-2, 2, 17))
_LAST_BITS = 1e-14


class Source:
    """For an American, the ``program`` is that of a Bermudan with a few dates.

    Attributes
    ----------
    worthwhile_times : tuple of float or None
        If it is priced with the choices of these times alone.
    is_by_parity : bool
        Whether the program is a put, which with a forward stands for a call.
    amounts : callable or None
        An American's payoff, as a function of the prices and of any time in its window.
    """

    def __init__(self, contract: AnyContract, model: Model) -> None:
        self._contract = contract
        self.spot = Dynamics(model).spot
        self._is_additive = type(model) is Bachelier
        self._is_positive = is_built_in(model) and not self._is_additive
        self._priceless = "" if model.n_assets else type(model).__name__
        self._sizes = np.where(self.spot == 0, 1.0, np.abs(self.spot))
        if isinstance(model, Bachelier) and self._is_additive:
            moves = SIZE_IN_DEVIATIONS * model.deviations(0.0, contract.maturity)
            self._sizes = np.where(moves > 0, moves, moves.max() or self._sizes)
        self._spread = 0.0 if isinstance(contract, Option) else contract.funding_spread
        self.has_spread = bool(self._spread)
        self.worthwhile_times: tuple[float, ...] | None = None
        self.is_by_parity = False
        self._first_layout: Layout | None = None
        self._window: tuple[float, ...] = ()
        self._exercise: tuple[float, ...] | None = None  # of an American that has been simplified
        self.amounts = self.check = None
        self.varies_in_time = False
        if isinstance(contract, Option):
            self.amounts = contract.amounts
            self.check = partial(contract.amounts, time=contract.maturity)
            if contract.exercise.continuous and len(contract.exercise.times) > 1:
                self._window = contract.exercise.times
            if self._window and isinstance(contract.payoff, CustomPayoff):
                self.varies_in_time = not is_steady(self._probe, *self._window)
        self._read(self._lowered(window_pilot_times(*self._window) if self._window else None))
        self.watch = watch_of(self.program)
        self.dynamics = self.dynamics_of(model)
        self.check_model(self.dynamics)
        self.schedule = self._schedule()

    def check_model(self, dynamics: Dynamics) -> None:
        """Refuse one under which the contract cannot be priced."""
        self._check_foresight(dynamics)
        model = dynamics.model
        is_inconsistent = hasattr(model, "bond") and not hasattr(model, "step_discount")
        if self.program.graph.maturities and is_inconsistent:
            raise TypeError(
                f"{type(model).__name__} has bond but no step_discount, so its bonds would not be "
                "worth what they pay; add step_discount(state, start, end, shocks)"
            )
        dynamics.check_range(self.maturity, bool(np.isfinite(self.shape.ranges_paid()).all()))
        if self.vanilla is not None:
            self.vanilla.check_range(dynamics, self.maturity)

    def _check_foresight(self, dynamics: Dynamics) -> None:
        contract = self._contract
        if not isinstance(contract, Option) or contract.barrier is None:
            return
        if not isinstance(dynamics, General):  # the others' dividends have dates
            return
        is_exercised = self._window and contract._payoff_at_hit > contract.barrier.rebate
        if is_exercised and (len(dynamics.events) or dynamics.has_jumps(self.maturity)):
            raise ValueError(
                f"barrier={contract.barrier!r} on an American is exercised as the price reaches "
                f"it, and under {type(dynamics.model).__name__} the price may jump past it; "
                "list the times in its watch"
            )

    def _probe(self, time: float) -> Array:
        assert self.amounts is not None
        return self.amounts(self.spot + self._sizes * (_PROBES[:, None] - 1), time)

    def as_paid(self, values: Array, prices: Array, time: float) -> Array:
        """Scaling there and back must not leave a value a last bit away from an option's payoff."""
        if self.amounts is None or not (len(prices) and self.schedule.allows(time)):
            return values
        exact = self.amounts(prices, time)
        return np.where(np.abs(values - exact) <= _LAST_BITS * self._sizes.sum(), exact, values)

    def _lowered(self, times: Sequence[float] | None, dates: Sequence[float] = ()) -> Program:
        """``times`` are those of an American's exercise, and ``dates`` a lattice's."""
        contract = self._contract
        if isinstance(contract, Contract):
            tape = contract._written(self.spot)
        elif isinstance(contract, Option):
            tape = contract._written(self.spot, dates, times)
        else:
            tape = contract._written(self.spot, dates)
        origins = self.spot * self._is_additive
        graph = Graph(origins, self._sizes, self._is_additive)
        return Lowering(graph, self.spot, self.worthwhile_times, self._priceless).run(tape)

    def _read(self, program: Program) -> None:
        self.program, self.maturity = program, program.maturity
        shape = self.shape = Shape(program, self._is_positive)
        level = None if shape.level is None else program.graph.level_of(shape.level)
        self.form = None if level is None else level.form
        self.vanilla = None
        if level is not None and shape.payoffs is not None and not self.varies_in_time:
            self.vanilla = Vanilla(level, self._sizes, shape.payoffs)
        self.is_plain = shape.is_plain and not self.has_spread
        least = min((low for low, _ in shape.ranges_paid()), default=0.0)
        self.is_never_negative = least >= 0 and not self.varies_in_time

    def _schedule(self) -> Schedule:
        if self._window:
            return Window(self._window, self.dynamics)
        return ListedDates(tuple(sorted({*self.program.choices_at, self.maturity})))

    @property
    def has_window(self) -> bool:
        return bool(self._window)

    @property
    def has_touch(self) -> bool:
        return self.program.graph.threshold is not None

    # Simpler programs with the same price

    def simplify(self) -> None:
        if self.has_spread or self.vanilla is None:
            return
        if self.shape.loses_nothing_by_waiting:
            self.keep_only(self.vanilla.worthwhile_times(self.schedule, self.dynamics))
        is_european = self.is_plain and len(self.schedule.times) == 1
        if is_european and self.vanilla.is_safer_as_put(self.dynamics, self.maturity):
            self.turn_to_put()

    def keep_only(self, times: tuple[float, ...] | None) -> None:
        if times is not None:
            self._exercise = times if self.has_window else None
            self.worthwhile_times, self._window = times, ()
            self._read(self._lowered(self._exercise))
            self.schedule = self._schedule()

    def turn_to_put(self) -> None:
        program = self.program
        (last,) = program.statements
        if self.vanilla is None or not isinstance(last.amount, Term):
            raise TypeError("only a call is priced by parity")
        gain = program.graph.nodes[last.amount.node].operands[0]
        put = program.graph.maximum(shifted(gain, -last.amount.slope), 0.0)
        statements = [last._replace(when=1.0, amount=put)]
        self._read(Program(program.graph, statements, program.names, program.suggestions))
        self.is_by_parity = True

    def forward(self, prices: Array, now: float, dynamics: Dynamics) -> Array | float:
        """What parity adds to the value at these prices, in today's currency."""
        if self.vanilla is None or not self.is_by_parity:
            return 0.0
        return self.vanilla.forward(prices, now, self.maturity, dynamics)

    # For a lattice

    def on(self, times: Sequence[float], dates: Sequence[float] = ()) -> tuple[Program, Shape]:
        """The program whose exercise, if it is an American, is today and at these times.

        A barrier's touch is told on those ``dates``.
        """
        if self._window:
            program = self._lowered([0.0, *times] if self._window[0] == 0 else times, dates)
        elif self.has_touch:
            program = self._lowered(self._exercise, dates)
        else:
            return self.program, self.shape
        return program, Shape(program, self._is_positive)

    def first_layout(self, most_values: int) -> Layout:
        """The state after today, which is the same on any dates."""
        if self._first_layout is None:
            state = State(self.program, most_values)
            times = sorted({0.0, *self.schedule.times}) if state.has_controls else [0.0]
            self._first_layout = state.layouts(times)[0][0]
        return self._first_layout

    def discount_under(self, dynamics: Dynamics) -> Callable[[float], float]:
        spread = self._spread
        if isinstance(spread, Curve):
            return lambda time: dynamics.discount(time) * math.exp(-spread.integral(0.0, time))
        if spread:
            return lambda time: dynamics.discount(time) * math.exp(-spread * time)
        return dynamics.discount

    def dynamics_of(self, model: Model) -> Dynamics:
        dynamics = self._unwatched(model)
        dynamics.may_have_bands = self.has_window
        if self.watch is not None:
            dynamics.add_watch(self.watch, self.maturity)
        return dynamics

    def _unwatched(self, model: Model) -> Dynamics:
        """By the model's own class: a subclass may step in its own way."""
        maturity, watched, form = self.maturity, self.shape.watched, self.form
        exposure = None
        if form is not None and (form.kind != "rank"):
            is_direct = form.kind == "product" or self._is_additive
            exposure = form.weights * (1.0 if is_direct else self.spot)
        if type(model) is BlackScholes:
            return Lognormal(model, watched, exposure, maturity)
        if type(model) is Bachelier:
            return Normal(model, watched, exposure, maturity)
        if type(model) is Heston:
            return SquareRootVariance(model, watched, exposure)
        if type(model) is LocalVol:
            kind = TabulatedVol if can_tabulate(model, maturity) else SteppedVol
            return kind(model, watched, exposure, maturity)
        return General(model, watched, maturity)
