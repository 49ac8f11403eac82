"""What a contract pays and when it ends, under the pricing measure."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Array
from ilattice.compile.problem import Problem, own_features
from ilattice.compile.source import Source
from ilattice.contracts import Note
from ilattice.method.budget import PATHS, Budget
from ilattice.method.choices import Setup
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.risk.flows import Flows, Repayment
from ilattice.method.risk.walks import Ending, Walk
from ilattice.method.solution import Solution
from ilattice.pricing.quote import Quote
from ilattice.pricing.tables import Columns, ColumnTable
from ilattice.pricing.warnings import warn_of_reused_fits

LEAST_PATHS, USUAL_PATHS = 100, 2**16
# The touch of an option's continuous barrier is told on at least so many dates.
_N_TOUCH_DATES = 12


@dataclass(frozen=True, eq=False)
class Cashflows(ColumnTable):
    """What the holder is paid, if both sides choose as the lattice says.

    These are means under the pricing measure, and no forecast.

    Attributes
    ----------
    times : ndarray, shape (m,)
        Those at which something may be paid, or the contract may end. An American's are the dates
        of its finest Bermudan. A continuous barrier's touch counts on the next of them.
    expected : ndarray, shape (m,)
        The mean amount, not discounted.
    present_value, stderr : ndarray, shape (m,)
        Its value today, and the standard error of that. The values add up to the price.
    end_probability : ndarray, shape (m,)
        That the contract ends then, though it may still owe later payments. They add up to 1.
    ended_by_holder, ended_by_issuer : ndarray, shape (m,)
        The parts of that in which it could have gone on, and that party chose not to.
    knock_in_probability, expected_loss, expected_loss_stderr : float, or None unless it is a `Note`
        That it knocks in before it ends; and the mean amount, not discounted, by which it pays back
        less than the notional.
    n_paths : int
        A probability p has the standard error ``sqrt(p (1 - p) / n_paths)``.
    """

    times: Array
    expected: Array
    present_value: Array
    stderr: Array
    end_probability: Array
    ended_by_holder: Array
    ended_by_issuer: Array
    knock_in_probability: float | None
    expected_loss: float | None
    expected_loss_stderr: float | None
    n_paths: int
    _ERRORS: ClassVar = dict.fromkeys(["expected", "present_value"], "stderr")

    def _columns(self) -> Columns:
        names = "expected present_value stderr end_probability ended_by_holder ended_by_issuer"
        return {"time": self.times} | {name: getattr(self, name) for name in names.split()}

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("in all", f"{self.present_value.sum():.6g}")]
        if self.expected_loss is not None:
            loss = f"{self.expected_loss:.4g}  (standard error {self.expected_loss_stderr:.2g})"
            rows += [("knock-in", f"{self.knock_in_probability:.1%}"), ("expected loss", loss)]
        return rows


def as_written(setup: Setup, solution: Solution) -> tuple[Problem, Solution]:
    """A call that was priced as a put and a forward pays as a call, and has no use for its fits."""
    inputs = setup.inputs
    if not inputs.is_by_parity:
        return setup.problem, solution
    source = Source(inputs.contract, inputs.model)
    source.keep_only(inputs.worthwhile_times)
    dates = tuple(FittedDate(*date.own_fields()) for date in solution.finest)
    return Problem(source, source.dynamics, own_features), replace(solution, bermudans=(dates,))


def flows_of(setup: Setup, solution: Solution, n_paths: int, budget: Budget) -> tuple[Flows, Walk]:
    n_paths = checks.integer("n_paths", n_paths, minimum=LEAST_PATHS)
    (problem, solution), note = as_written(setup, solution), setup.inputs.contract
    repayment = None
    if isinstance(note, Note):
        call_prices = np.full(len(note.times), note.call_price)
        repayment = Repayment(note.times, note.notional, call_prices, note.knocked_in)
    program = problem.source.program
    # An American's own times are those of its Bermudan.
    times = set() if problem.source.has_window else set(program.statements_at)
    if problem.source.has_touch and not (repayment or problem.source.has_window):
        times.update((program.maturity * np.arange(_N_TOUCH_DATES) / _N_TOUCH_DATES).tolist())
    with serial_blas():
        walk = Walk(problem, solution, times, False, budget)
        flows, rng = Flows(walk, repayment), budget.stream(PATHS)
        for n in walk.blocks(n_paths):
            flows.add(n, rng)
    if walk.has_reused_fits:
        warn_of_reused_fits(stacklevel=4)
    return flows, walk


def cashflows_of(
    setup: Setup, solution: Solution, quote: Quote, n_paths: int, budget: Budget
) -> Cashflows:
    flows, walk = flows_of(setup, solution, n_paths, budget)
    scale, n = walk.problem.scale, flows.means.n_paths
    times = sorted(flows.dues | flows.endings.keys())
    price = quote.price / scale, quote._error / scale
    (expected, _), (values, errors) = (
        scale * np.transpose([flows.means.mean((kind, time), *price) for time in times])
        for kind in ("amount", "value")
    )
    # If no path is paid anything, the control variate has no way to tell when the price is.
    unseen = quote.price - values.sum()
    values[-1] += unseen
    expected[-1] += unseen / walk.problem.discount(times[-1])
    errors[-1] = np.hypot(errors[-1], unseen)
    if len(flows.possible_dues) > 1:
        is_due = np.isin(times, list(flows.possible_dues))
        errors = np.hypot(errors, is_due * flows.means.grain(quote.price))
    endings = np.array([flows.endings[time] for time in times]) / n
    loss, square = (flows.losses / n).tolist()
    is_note = isinstance(setup.inputs.contract, Note)
    return Cashflows(
        times=np.array(times),
        expected=expected,
        present_value=values,
        stderr=errors,
        end_probability=endings.sum(axis=1),
        ended_by_holder=endings[:, Ending.HOLDER],
        ended_by_issuer=endings[:, Ending.ISSUER],
        knock_in_probability=flows.n_knocked_in / n if is_note else None,
        expected_loss=loss if is_note else None,
        expected_loss_stderr=(max(square - loss**2, 0.0) / n) ** 0.5 if is_note else None,
        n_paths=n,
    )
