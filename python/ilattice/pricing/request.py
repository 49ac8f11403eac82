"""Checks the arguments of a pricing call, before anything large is allocated."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.compile.problem import Problem
from ilattice.contracts import Contract, CustomPayoff, Note, Option
from ilattice.contracts.underlyings import form_of
from ilattice.limits import MAX_ASSETS, MAX_DATES, MAX_MEMORY
from ilattice.method.budget import MOST_WORK, OPERATIONS_PER_WORK, Budget, Tolerance
from ilattice.method.choices import Setup, set_up
from ilattice.method.sampling.grids import SpotRange
from ilattice.method.settings import Settings
from ilattice.models import Bachelier, Model
from ilattice.pricing.warnings import PerformanceWarning
from ilcore import simd

DEFAULT_ATOL = 1e-6  # of the contract's scale
MAX_THREADS = 1024
# The sizes that a request is judged by, unless its settings give others.
_USUAL_POINTS, _USUAL_DESCENDANTS = 4096, 1024
# The roughest answer takes about so many operations for each date and for each right on it, and
# as many as this number of paths would.
_DATE_COST, _MODE_COST, _LEAST_MOVES = 5e7, 1e6, 1000
# An answer within so many seconds does more good than a refusal, however short the time limit.
_LEAST_REFUSED = 10.0


def new_setup(
    option: object,
    model: object,
    settings: object,
    spot_range: object,
    time_limit: float = math.inf,
) -> Setup:
    """The problem that the arguments pose, and the classes that solve it."""
    if not isinstance(option, Option | Note | Contract):
        raise TypeError(
            f"option must be an Option, a Note or a Contract, got {checks.show(option)}; "
            "write Option(payoff, exercise), or Contract(terms)"
        )
    model = checked_model(model, option.maturity)
    settings = checked_settings(settings)
    spot_range = _spot_range(spot_range)
    if not (model.n_assets or isinstance(option, Contract)):
        raise ValueError(
            f"{checks.show(option)} reads prices, and {type(model).__name__} has none; "
            "write a Contract on c.bond(maturity), or use a model with prices"
        )
    if isinstance(model, Bachelier) and not isinstance(option, Contract):
        _check_any_sign(option, model)
    _check_rights(option, time_limit)
    setup = set_up(option, model, settings, spot_range)
    _check_memory(setup.problem, settings)
    _check_work(setup.problem, time_limit)
    if spot_range is not None and not setup.problem.pilot.begins_with_prices:
        raise ValueError(
            f"spot_range={spot_range} needs a model whose state begins with its prices, and that "
            f"of {type(model).__name__} does not; leave it out, or build the model at other spots"
        )
    if slowness := setup.problem.dynamics.slowness:
        message = f"{type(model).__name__} is stepped by NumPy, several times slower: {slowness}"
        warnings.warn(message, PerformanceWarning, stacklevel=3)
    return setup


def checked_settings(settings: object) -> Settings:
    if settings is None:
        return Settings()
    if not isinstance(settings, Settings):
        raise TypeError(
            f"settings must be a Settings or None, got {checks.show(settings)}; write Settings(...)"
        )
    return settings


def checked_model(model: object, maturity: float) -> Model:
    if isinstance(model, type) or not isinstance(model, Model):
        raise TypeError(
            f"model must be a Model, got {checks.show(model)}; pass BlackScholes(...), "
            "or an object "
            "with n_assets, n_shocks, initial_state, step, prices and discount"
        )
    has_rates = hasattr(model, "step_discount")
    checks.integer(
        "the model's n_assets", model.n_assets, minimum=1 - has_rates, maximum=MAX_ASSETS
    )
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
    return model


def _check_memory(problem: Problem, settings: Settings) -> None:
    """The grids and one set of descendants are the only arrays that grow with the request."""
    dynamics = problem.dynamics
    width = len(dynamics.start) + dynamics.n_shocks
    n_dates = problem.schedule.most_dates
    n_grids = 6
    if not dynamics.can_leap:
        # A grid that has to be stepped to its date is kept at some of the dates before.
        n_grids += 2 + 2 * math.isqrt(n_dates + len(dynamics.events))
    n_points = settings.n_points or _USUAL_POINTS
    n_descendants = settings.n_descendants or _USUAL_DESCENDANTS
    # In bytes: a grid has a quarter more points, and a descendant is held three times.
    need = 10 * n_grids * n_points * (width + 16) + 24 * n_descendants * width
    if need > MAX_MEMORY:
        raise ValueError(
            f"{dynamics.n_assets} assets on {n_dates} dates, with n_points={n_points} and "
            f"n_descendants={n_descendants}, need about {need / 2**30:.1f} GiB, past the limit of "
            f"{MAX_MEMORY / 2**30:.0f} GiB; lower one of them, the last two through settings"
        )


def _check_any_sign(contract: Option | Note, model: Bachelier) -> None:
    """Refuse a contract that has no meaning on these prices."""
    if isinstance(contract, Note) and model.spot.min() <= 0:
        raise ValueError(
            f"spot={checks.show(model.spot)} is not all above 0, so a Note's level, made of "
            "each price over its initial one, has no meaning; write the contract as an Option"
        )
    payoff = contract if isinstance(contract, Note) else contract.payoff
    on = None if isinstance(payoff, CustomPayoff) else payoff.on
    form = None if on is None else form_of(on, model.n_assets)
    if form is not None and form.kind == "product":
        raise ValueError(
            f"on={checks.show(on)} needs positive prices, and Bachelier's take any sign; "
            "use Basket, or BlackScholes with dividend_yield=rate for lognormal futures"
        )


def _check_rights(option: object, time_limit: float) -> None:
    """Before its modes are listed, which at such sizes takes seconds itself."""
    if isinstance(option, Option) and option.n_rights > 1:
        n_dates = len(option.exercise.times)
        n_rights = min(option.n_rights, n_dates)
        _check_time(f"{n_rights:,} right(s)", n_dates, n_dates * n_rights * _MODE_COST, time_limit)


def _check_work(problem: Problem, time_limit: float) -> None:
    """Refuse sizes at which even the roughest answer would come far too late."""
    dynamics = problem.dynamics
    times = [0.0, *(date.time for date in problem.calendar.dates())]
    moving = _LEAST_MOVES * sum(dynamics.cost(start, end) for start, end in pairwise(times))
    _check_time(f"{dynamics.n_assets:,} asset(s)", len(times) - 1, moving, time_limit)


def _check_time(sizes: str, n_dates: int, operations: float, time_limit: float) -> None:
    operations += n_dates * _DATE_COST
    seconds = operations / OPERATIONS_PER_WORK
    is_limited = math.isfinite(time_limit)
    if seconds > (max(2 * time_limit, _LEAST_REFUSED) if is_limited else MOST_WORK):
        limit = f"time_limit={time_limit:g}" if is_limited else f"the limit of {MOST_WORK:g}"
        raise ValueError(
            f"{sizes} on {n_dates:,} dates need "
            f"about {seconds:,.0f} seconds for even a rough price, past {limit}; "
            f"lower one of them, or pass time_limit={2 * math.ceil(seconds)} or more"
        )


def _spot_range(value: object) -> SpotRange | None:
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


def tolerance_of(rtol: object, atol: object) -> Callable[[float], Tolerance]:
    """Checks now; the contract's scale comes later."""
    relative = checks.number("rtol", rtol, minimum=0)
    absolute = None if atol is None else checks.number("atol", atol, minimum=0)
    if relative == 0 and not absolute:
        raise ValueError(
            f"rtol={rtol!r} with atol={atol!r} asks for an exact price; make one of them positive"
        )
    return lambda scale: Tolerance(relative, DEFAULT_ATOL if absolute is None else absolute / scale)


def threads_of(n_threads: object) -> int:
    if n_threads is None:
        return simd.default_threads()
    return checks.integer("n_threads", n_threads, minimum=1, maximum=MAX_THREADS)


def new_budget(seed: object, n_threads: object, time_limit: object = None) -> Budget:
    limit = None if time_limit is None else checks.number("time_limit", time_limit, above=0)
    return Budget(threads_of(n_threads), checks.integer("seed", seed, minimum=0), limit)


@contextmanager
def running(budget: Budget, progress: object) -> Iterator[None]:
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

        bar_format = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(
            total=1.0,
            bar_format=bar_format,
            delay=0 if progress else 1,
            leave=False,
            miniters=0,
            desc="pricing",
        ) as bar:

            def report(status: str, done: float) -> None:
                bar.set_description_str(status, refresh=False)
                bar.update(done - bar.n)

            budget.report = report
            yield
