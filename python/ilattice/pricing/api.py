"""The two ways to start: a price, or a lattice to question."""

from ilattice.contracts import AnyContract
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.method.solver import solve
from ilattice.models import Model
from ilattice.pricing import request
from ilattice.pricing.lattice import Lattice, Result, conclude
from ilattice.pricing.warnings import warn_if_blocked


def price(
    option: AnyContract,
    model: Model,
    *,
    rtol: float = 1e-3,
    atol: float | None = None,
    seed: int = 0,
    n_threads: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    settings: Settings | None = None,
) -> Result:
    """Price a contract, with an interval that holds the true price at least 95 times in 100.

    Parameters
    ----------
    option : Option, Note or Contract
    model : Model
    rtol, atol : float
        Work goes on until the interval's full width is at most ``rtol * abs(price) + atol``.
        ``atol`` is in currency, and defaults to 1e-6 of the contract's scale.
    seed : int
        One seed gives the same bits on any number of threads, unless ``time_limit`` cuts in.
    n_threads : int, optional
        By default every core, or ``OMP_NUM_THREADS``.
    time_limit : float, optional
        Seconds, after which the interval is returned as it stands.
    progress : bool, optional
        By default a bar shows on long runs, on a terminal or in a notebook.
    settings : Settings, optional

    Warns
    -----
    ConvergenceWarning
        If a limit came before the tolerance. The result then has ``converged=False``.
    """
    budget = request.new_budget(seed, n_threads, time_limit)
    tolerance = request.tolerance_of(rtol, atol)
    with request.running(budget, progress):
        setup = request.new_setup(option, model, settings, None, budget.time_limit)
        outcome = solve(setup, Solution(), tolerance(setup.problem.scale), budget)
    return conclude(outcome, Lattice(setup, outcome.solution, n_threads), float(rtol), budget)


def fit(
    option: AnyContract,
    model: Model,
    *,
    spot_range: tuple[float, float] | None = None,
    rtol: float = 1e-3,
    atol: float | None = None,
    seed: int = 0,
    n_threads: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    settings: Settings | None = None,
) -> Lattice:
    """Fit a lattice that is fine enough for `Lattice.bounds` to reach the tolerance.

    Parameters
    ----------
    spot_range : (float, float), optional
        Make the surface hold wherever each spot is between these multiples of today's. Without it
        the fit covers only where today's spots may go.

    The rest are those of `price`.
    """
    budget = request.new_budget(seed, n_threads, time_limit)
    tolerance = request.tolerance_of(rtol, atol)
    with request.running(budget, progress):
        setup = request.new_setup(option, model, settings, spot_range, budget.time_limit)
        outcome = solve(setup, Solution(), tolerance(setup.problem.scale), budget, fit_only=True)
    warn_if_blocked(outcome, setup.problem.scale, budget, stacklevel=3)
    return Lattice(setup, outcome.solution, n_threads)
