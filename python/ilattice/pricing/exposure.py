"""What a contract, or a book of them, may be worth at later times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.method.budget import PATHS, Budget
from ilattice.method.choices import Setup
from ilattice.method.risk.exposures import (
    MarketPaths,
    PathValues,
    exercise_steps,
    fit_errors,
    path_values,
    times_seen,
)
from ilattice.method.risk.flows import Controlled
from ilattice.method.risk.surface import own_time
from ilattice.method.risk.walks import Walk
from ilattice.method.solution import Solution
from ilattice.models import Model
from ilattice.pricing.cashflows import LEAST_PATHS, as_written
from ilattice.pricing.quote import Quote
from ilattice.pricing.tables import Columns, ColumnTable
from ilattice.pricing.warnings import warn_of_reused_fits

USUAL_PATHS = 20_000
# Paths times dates, beyond which the values that a quantile needs pass a gigabyte.
_MOST_VALUES = 2 * 10**7
# A fit's errors cancel in a mean to about this share, and are so many times as large in a tail.
_FIT_ERRORS = 0.25, 2.0
# Against a fine tree, an American's mean and quantile err by up to about so many of its steps.
_STEP_ERRORS = 0.5, 2.0


@dataclass(frozen=True, eq=False)
class Exposure(ColumnTable):
    """The value of all that is paid after each time, under the pricing measure.

    Attributes
    ----------
    times : ndarray, shape (m,)
    positive, negative : ndarray, shape (m,)
        The means of ``max(value, 0)`` and of ``min(value, 0)``, discounted to today: with the
        contract's ``funding_spread``, but in `netted_exposure` at the market's rate alone.
    potential : ndarray, shape (m,)
        The ``quantile`` of ``max(value, 0)``, in the currency of that time.
    stderr, potential_stderr : ndarray, shape (m,)
        The largest standard error of the two means and of `net`, and that of the quantile. Both
        cover the fit's error, and that an American is exercised only on its lattice's dates.
    quantile : float
    n_paths : int
    """

    times: Array
    positive: Array
    negative: Array
    potential: Array
    stderr: Array
    potential_stderr: Array
    quantile: float
    n_paths: int
    _ERRORS: ClassVar = dict.fromkeys(["positive", "negative", "net"], "stderr") | {
        "potential": "potential_stderr"
    }

    @property
    def net(self) -> Array:
        """``positive + negative``. With what is paid by then, it is worth a contract's price."""
        return self.positive + self.negative

    def _columns(self) -> Columns:
        names = "positive negative net stderr potential potential_stderr"
        return {"time": self.times} | {name: getattr(self, name) for name in names.split()}

    def _rows(self) -> list[tuple[str, str]]:
        return [("potential", f"the {100 * self.quantile:g}% quantile of {self.n_paths:,} paths")]


class Position(NamedTuple):
    setup: Setup
    solution: Solution
    quote: Quote
    quantity: float = 1.0
    assets: Sequence[int] | None = None  # its model's, among those of the whole market


def last_payment(setup: Setup) -> float:
    source = setup.problem.source
    return max([source.maturity, *(each.due for each in source.program.statements)])


def fault_of(name: str, time: float, last: float) -> str:
    """What is wrong with a time of exposure, if anything."""
    if time <= last * (1 + 1e-12):
        return ""
    return (
        f"{name} has {time:g}, which is past maturity: the last payment is at {last:g}; "
        "pass years from today, up to that"
    )


def exposure_of(
    positions: Sequence[Position],
    market: Model | None,
    times: object,
    quantile: object,
    n_paths: object,
    budget: Budget,
) -> Exposure:
    """One position, on paths of its own; or any number, on those of a ``market``."""
    asked = np.atleast_1d(checks.number_or_vector("times", times, "date", minimum=0))
    quantile = checks.number("quantile", quantile, above=0, maximum=1)
    n = checks.integer("n_paths", n_paths, minimum=LEAST_PATHS, maximum=_MOST_VALUES // len(asked))
    if fault := fault_of("times", asked.max(), max(last_payment(x.setup) for x in positions)):
        raise ValueError(fault)
    ordered, places = np.unique(asked, return_inverse=True)
    price = sum(each.quantity * each.quote.price for each in positions)
    price_error = math.hypot(*(each.quantity * each.quote._error for each in positions))
    with serial_blas():
        values, errors = _netted(positions, market, ordered.tolist(), n, budget)
        rows = [
            _summary(PathValues(*own), error, price, price_error, quantile)
            for *own, error in zip(*values, errors, strict=True)
        ]
    positive, negative, potential, stderr, of_potential = np.array(rows)[places].T
    n_done = values.left.shape[1]
    return Exposure(asked, positive, negative, potential, stderr, of_potential, quantile, n_done)


def _summary(
    values: PathValues, errors: Array, price: float, price_error: float, quantile: float
) -> tuple[float, ...]:
    """The columns of an `Exposure` at one time. ``errors`` are in a mean and in a tail."""
    left, worth, whole = values
    means = Controlled()
    means.add(whole, {1: left.clip(0, None), -1: left.clip(None, 0), 0: left})
    (positive, negative, _), noises = np.transpose(
        [means.mean(key, price, price_error) for key in (1, -1, 0)]
    )
    # The quantiles so far to either side are about a standard error away.
    spread = math.sqrt(quantile * (1 - quantile) / len(left))
    levels = np.clip([quantile - spread, quantile, quantile + spread], 0, 1)
    low, potential, high = np.quantile(worth.clip(0, None), levels)
    grain = means.grain(price) * left.any()
    growth = np.abs(worth).sum() / (np.abs(left).sum() or 1.0)
    return (
        max(positive, 0.0),
        min(negative, 0.0),
        potential,
        math.hypot(noises.max(), grain, errors[0]),
        math.hypot((high - low) / 2, errors[1] * growth),
    )


def _netted(
    positions: Sequence[Position], market: Model | None, times: list[float], n: int, budget: Budget
) -> tuple[PathValues, Array]:
    """With the lattices' own errors (n_times, 2), in a mean and in a tail."""
    problems, solutions = zip(*(as_written(x.setup, x.solution) for x in positions), strict=True)
    # A time that a caller worked out may differ from a contract's in its last bits.
    every = [[own_time(x, t) if t <= x.source.maturity else t for t in times] for x in problems]
    common = None
    if market is not None:
        seen = map(times_seen, problems, solutions, every)
        common = MarketPaths(market, set[float]().union(*seen), set(times), n, budget)
    total, has_reused_fits = None, False
    squares, steps = np.zeros((2, len(times)))
    for position, problem, solution, own in zip(positions, problems, solutions, every, strict=True):
        if common is not None:  # or the tables of every trade would pile up
            problem = Problem(
                problem.source, problem.source.dynamics_of(problem.dynamics.model), problem.spec
            )
            budget.restart()  # or a book's last contracts would go unfitted
        walk = Walk(problem, solution, own, True, budget)
        if common is None:
            route = walk.own_route(budget.stream(PATHS))
            blocks = ((size, route) for size in walk.blocks(n))
        else:
            blocks = (block for block in common.routes(walk, position.assets))
        price = position.quote.price / problem.scale
        parts = [path_values(walk, own, price, *block) for block in blocks]
        values = PathValues(*(np.hstack(each) for each in zip(*parts, strict=True)))
        if common is not None:  # values net only under one discount
            fundings = np.array([problem.funding(0.0, time) for time in own])
            values = values._replace(left=values.left / fundings[:, None])
        total = (total or PathValues(*np.zeros((3, 1, 1)))).plus(values, position.quantity)
        squares += (position.quantity * fit_errors(walk, own)) ** 2
        steps += abs(position.quantity) * exercise_steps(walk, own, budget.stream(PATHS, 4))
        has_reused_fits |= walk.has_reused_fits
    if has_reused_fits:
        warn_of_reused_fits(stacklevel=4)
    assert total is not None
    return total, np.hypot(np.outer(np.sqrt(squares), _FIT_ERRORS), np.outer(steps, _STEP_ERRORS))
