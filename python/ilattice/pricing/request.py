"""Checks the arguments of a pricing call, before anything is allocated."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ilattice import checks
from ilattice.contracts import Option
from ilattice.limits import MAX_ASSETS, MAX_DATES, MAX_MEMORY
from ilattice.method.arbitrage import without_worthless_exercise
from ilattice.method.claim import Claim
from ilattice.method.effort import Tolerance
from ilattice.method.grids import SpotRange
from ilattice.method.run import Run
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.models import BlackScholes, Model
from ilattice.pricing.blas import serial_blas
from ilcore import simd

DEFAULT_ATOL = 1e-6  # of the contract's scale
MAX_THREADS = 1024
# Single precision holds about e**80 either way, and has to square prices.
MAX_LOG_MOVE = 40.0


def new_solution(option: Any, model: Any, settings: Any, spot_range: Any) -> Solution:
    """A solution with nothing fitted yet."""
    if not isinstance(option, Option):
        raise TypeError(
            f"option must be an Option, got {checks.show(option)}; write Option(payoff, exercise)"
        )
    check_model(model, option.maturity)
    if settings is None:
        settings = Settings()
    if not isinstance(settings, Settings):
        raise TypeError(
            f"settings must be a Settings or None, got {checks.show(settings)}; write Settings(...)"
        )
    analytic = settings.propagation == "analytic"
    if analytic and (
        type(model) is not BlackScholes or any(t < option.maturity for t in model.event_times)
    ):
        raise ValueError(
            "propagation='analytic' needs BlackScholes without cash dividends, "
            f"got {checks.show(model)}; "
            "use propagation='descendants'"
        )
    _check_memory(option, model, settings)
    _check_product(option, model)
    spot_range = _spot_range(spot_range)
    asked, option = option, without_worthless_exercise(option, model)
    with serial_blas():
        claim = Claim(option, model, analytic)
    if spot_range is not None:
        require_price_state(claim, f"spot_range={spot_range}")
        if not claim.never_negative:
            # The pilot saw only where today's spots go.
            claim = Claim(option, model, analytic, replace(claim.layout, floor=-math.inf))
    return Solution(claim, settings, spot_range, asked=None if option is asked else asked)


def check_model(model: Any, maturity: float) -> None:
    if isinstance(model, type) or not isinstance(model, Model):
        raise TypeError(
            f"model must be a Model, got {checks.show(model)}; pass BlackScholes(...), "
            "or an object "
            "with n_assets, n_shocks, initial_state, step, prices and discount"
        )
    checks.integer("the model's n_assets", model.n_assets, minimum=1, maximum=MAX_ASSETS)
    n_shocks = checks.integer(
        "the model's n_shocks", model.n_shocks, minimum=1, maximum=2 * MAX_ASSETS
    )
    state = checks.array("the model's initial_state()", model.initial_state())
    if state.ndim != 1 or not 0 < len(state) <= 4 * MAX_ASSETS:
        raise ValueError(
            f"the model's initial_state() has shape {state.shape}; "
            f"return a flat array of at most {4 * MAX_ASSETS} numbers"
        )
    checks.array("the model's event_times", list(getattr(model, "event_times", ())), minimum=0)
    longest = getattr(model, "max_step", math.inf)
    if longest != math.inf:
        n_steps = maturity / checks.number("the model's max_step", longest, above=0)
        if n_steps > MAX_DATES:
            raise ValueError(
                f"the model's max_step={longest:g} needs {n_steps:,.0f} steps of {n_shocks} shocks "
                "to reach "
                f"maturity={maturity:g}, past the limit of {MAX_DATES:,}; "
                "shorten the maturity or lengthen the step"
            )
    if type(model) is BlackScholes:
        mean, covariance = model.log_step(0.0, maturity)
        variance = covariance.diagonal()
        moves = np.abs(mean + variance / 2) + variance / 2 + 4 * np.sqrt(variance)
        discount = (
            abs(math.log(max(model.discount(maturity), 1e-300)))
            if moves.max() <= MAX_LOG_MOVE
            else 0.0
        )
        if not max(moves.max(), discount) <= MAX_LOG_MOVE:
            raise ValueError(
                f"vol={checks.show(model.vol)}, rate={checks.show(model.rate)} and dividend_yield="
                f"{checks.show(model.dividend_yield)} move prices by more than a factor of "
                f"e**{MAX_LOG_MOVE:g} by "
                f"maturity={maturity:g}; give them as fractions (0.2 for 20%) and times in years"
            )


def _check_product(option: Option, model: Model) -> None:
    """Large powers move a product further than any one price."""
    form = option.payoff.form(model.n_assets)
    if form is None or form.kind != "product" or type(model) is not BlackScholes:
        return
    mean, covariance = model.log_step(0.0, option.maturity)
    variance = max(float(form.weights @ covariance @ form.weights), 0.0)
    if abs(form.weights @ mean + variance / 2) + variance / 2 + 4 * variance**0.5 > MAX_LOG_MOVE:
        raise ValueError(
            f"weights={checks.show(form.weights)} move the product by more than a factor of "
            f"e**{MAX_LOG_MOVE:g} by maturity={option.maturity:g}; use smaller powers"
        )


def _check_memory(option: Option, model: Model, settings: Settings) -> None:
    """The grids and one set of descendants are the only arrays that grow with the request."""
    width = len(model.initial_state()) + model.n_shocks
    n_dates = 1024 if option.exercise.continuous else len(option.exercise.times)
    events = getattr(model, "event_times", ())
    # A grid that has to be stepped to its date is kept at some of the dates before.
    is_direct = type(model) is BlackScholes and not len(events)
    n_grids = 6 if is_direct else 8 + 2 * math.isqrt(n_dates + len(events))
    n_points, n_descendants = settings.n_points or 4096, settings.n_descendants or 1024
    need = 10 * n_grids * n_points * (width + 16) + 24 * n_descendants * width
    if need > MAX_MEMORY:
        raise ValueError(
            f"{model.n_assets} assets on {n_dates} dates, with n_points={n_points} and "
            f"n_descendants={n_descendants}, need about {need / 2**30:.1f} GiB, past the limit of "
            f"{MAX_MEMORY / 2**30:.0f} GiB; lower one of them, the last two through settings"
        )


def _spot_range(value: Any) -> SpotRange | None:
    if value is None:
        return None
    ends = checks.array("spot_range", value, minimum=1e-3, maximum=1e3)
    if ends.shape != (2,) or not ends[0] <= 1 <= ends[1] or ends[0] == ends[1]:
        raise ValueError(
            "spot_range must be two multiples of today's spots that enclose 1, "
            f"got {checks.show(value)}; "
            "write for example (0.7, 1.3)"
        )
    return float(ends[0]), float(ends[1])


def require_price_state(claim: Claim, what: str) -> None:
    """Refuse a question about spots if spots alone do not make a state."""
    dynamics, states = claim.dynamics, claim.pilot.states
    if states.shape[1] != dynamics.n_assets or not np.array_equal(dynamics.prices(states), states):
        raise ValueError(
            f"{what} needs a model whose state is its prices, "
            f"and that of {type(dynamics.model).__name__} is not; "
            "call price() with a model built at those spots"
        )


def tolerance_of(rtol: Any, atol: Any) -> Callable[[float], Tolerance]:
    """Checks now; the contract's scale comes later."""
    relative = checks.number("rtol", rtol, minimum=0)
    absolute = None if atol is None else checks.number("atol", atol, minimum=0)
    if relative == 0 and not absolute:
        raise ValueError(
            f"rtol={rtol!r} with atol={atol!r} asks for an exact price; make one of them positive"
        )
    return lambda scale: Tolerance(relative, DEFAULT_ATOL if absolute is None else absolute / scale)


def threads_of(n_threads: Any) -> int:
    if n_threads is None:
        return simd.default_threads()
    return checks.integer("n_threads", n_threads, minimum=1, maximum=MAX_THREADS)


def new_run(seed: Any, n_threads: Any, time_limit: Any = None) -> Run:
    limit = None if time_limit is None else checks.number("time_limit", time_limit, above=0)
    return Run(threads_of(n_threads), checks.integer("seed", seed, minimum=0), limit)


@contextmanager
def running(run: Run, progress: Any) -> Iterator[None]:
    """Holds BLAS to one thread, and shows progress once a run has lasted a second."""
    if not (progress is None or isinstance(progress, bool | np.bool_)):
        raise TypeError(
            f"progress must be True, False or None, got {checks.show(progress)}; "
            "None shows it on a terminal or in a notebook"
        )
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    with serial_blas():
        if not (watched if progress is None else progress):
            yield
            return
        from tqdm import tqdm  # its import would otherwise be a third of ours

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(
            total=1.0,
            bar_format=layout,
            delay=0 if progress else 1,
            leave=False,
            miniters=0,
            desc="pricing",
        ) as bar:

            def report(status: str, done: float) -> None:
                bar.set_description_str(status, refresh=False)
                bar.update(done - bar.n)

            run.report = report
            yield
