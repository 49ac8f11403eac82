"""The two ways to ask: for any input, or for the vol of one asset."""

import math
import warnings
from dataclasses import replace

from ilattice import checks
from ilattice.blas import serial_blas
from ilattice.checks import Number, Vector
from ilattice.contracts import CustomPayoff, Option
from ilattice.method.settings import Settings
from ilattice.models import Bachelier, BlackScholes, Curve, Model
from ilattice.models.curves import by_asset
from ilattice.pricing import request
from ilattice.pricing.solving.guide import guess
from ilattice.pricing.solving.pricer import Build, LatticePricer
from ilattice.pricing.solving.root import Root
from ilattice.pricing.solving.search import Found, Goal, Search
from ilattice.pricing.warnings import ConvergenceWarning

# The default bracket ends at this vol, or where the log price has this deviation by maturity. An
# option at the money is then worth 99% of all that it can be. A normal price's deviation is counted
# in the sum of the spot, the strike and the target, which always makes a call or a put worth more.
_HIGHEST_VOL, _HIGHEST_DEVIATION = 5.0, 5.0


def solve(
    build: Build,
    target: Number,
    bracket: Vector,
    *,
    rtol: float = 1e-3,
    atol: float | None = None,
    seed: int = 0,
    n_threads: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    settings: Settings | None = None,
) -> Root:
    """Find the value of an input at which the price is ``target``, with an interval.

    Parameters
    ----------
    build : callable
        ``build(x)`` returns ``(contract, model)``, for any ``x`` in the bracket.
    target : float
        A price, in today's currency.
    bracket : (float, float)
        The least and the most that ``x`` may be. The price may rise or fall between them.
    rtol, atol : float
        For the price, as in `price`. The interval is about that width over the price's slope.
    time_limit : float, optional
        Seconds, for all the prices together.

    The rest are those of `price`.

    Raises
    ------
    ValueError
        If no value in the bracket gives the target, or a whole range does, or several do.

    Warns
    -----
    ConvergenceWarning
        Once, if the result has ``converged=False``. Its wider interval still holds.
    """
    checks.function("build", build, "build(x) that returns (contract, model)")
    price = checks.number("target", target)
    ends = _bracket(bracket)
    budget = request.new_budget(seed, n_threads, time_limit)
    pricer = LatticePricer(build, price, rtol, atol, budget, progress, settings)
    with serial_blas():
        goal = Goal("value", price, min(map(pricer.tolerance_at, ends)), ends)
        found = Search(pricer, goal).from_ends()
    return _conclude(found, goal, pricer, time_limit)


def implied_vol(
    option: Option,
    model: Model,
    target: Number,
    *,
    bracket: Vector | None = None,
    rtol: float = 1e-3,
    atol: float | None = None,
    seed: int = 0,
    n_threads: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    settings: Settings | None = None,
) -> Root:
    """Find the flat vol at which an option on one asset is worth ``target``, with an interval.

    Parameters
    ----------
    option : Option
    model : BlackScholes or Bachelier
        It gives the spot, the curves and the dividends. Its ``vol``, which must be one number, is
        what is solved for, so any will do. Under `Bachelier` that is a normal vol.
    target : float
        A price, in today's currency.
    bracket : (float, float), optional
        The least and the most vol. By default from 0 to far beyond any market's.

    The rest, and the errors and the warning, are those of `solve`.
    """
    market = _with_one_vol(option, model)
    price = checks.number("target", target)
    ends = _vol_bracket(option, market, price) if bracket is None else _bracket(bracket, minimum=0)
    budget = request.new_budget(seed, n_threads, time_limit)

    def model_at(vol: float) -> Model:
        return replace(market, vol=vol)

    def build(vol: float) -> tuple[Option, Model]:
        return option, model_at(vol)

    pricer = LatticePricer(build, price, rtol, atol, budget, progress, settings)
    with serial_blas():
        problem = pricer.setup(ends[0]).problem
        goal = Goal("vol", price, pricer.tolerance_at(ends[0]), ends, bracket is not None)
        search = Search(pricer, goal)
        if problem.is_plain and problem.is_convex:  # so its price rises with the vol
            has_choice = len(problem.schedule.times) > 1
            found = search.from_guess(*guess(option, model_at, goal), is_rough=has_choice)
        else:
            found = search.from_ends()
    return _conclude(found, goal, pricer, time_limit)


def _bracket(value: object, minimum: float | None = None) -> tuple[float, float]:
    ends = checks.array("bracket", value, minimum=minimum)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(
            f"bracket must be two numbers, the lower first, got {checks.show(value)}; "
            "write for example (0.1, 0.5)"
        )
    return float(ends[0]), float(ends[1])


def _with_one_vol(option: object, model: object) -> BlackScholes | Bachelier:
    if not isinstance(option, Option):
        raise TypeError(
            f"option must be an Option, got {checks.show(option)}; "
            "for a Note, use solve, as for a Contract"
        )
    model = request.checked_model(model, option.maturity)
    if not isinstance(model, BlackScholes | Bachelier):
        raise ValueError(
            f"model is a {type(model).__name__}, which has no one vol to solve for; pass "
            "BlackScholes with the same spot, curves and dividends, or use solve for a parameter"
        )
    if model.n_assets != 1:
        raise ValueError(
            f"model has {model.n_assets} assets, and implied_vol is for one; "
            "use solve, with a build that says which vols move"
        )
    if isinstance(by_asset(model.vol, 1)[0], Curve):
        raise ValueError(
            f"model has the curve vol={checks.show(model.vol)}, and implied_vol finds a flat vol; "
            "give any number as its vol, or use solve to shift or scale the curve"
        )
    return model


def _vol_bracket(
    option: Option, model: BlackScholes | Bachelier, target: float
) -> tuple[float, float]:
    highest = _HIGHEST_DEVIATION / math.sqrt(option.maturity or 1.0)
    if isinstance(model, BlackScholes):
        return 0.0, min(highest, _HIGHEST_VOL)
    strike = 0.0 if isinstance(option.payoff, CustomPayoff) else option.strike_at(option.maturity)
    size = abs(float(model.spot[0])) + abs(strike) + abs(target) / model.discount(option.maturity)
    return 0.0, highest * (size or 1.0)


def _conclude(found: Found, goal: Goal, pricer: LatticePricer, time_limit: float | None) -> Root:
    if pricer.advice:
        advice = f"the price missed its tolerance, and {pricer.advice}"
    elif found.is_narrow:
        return Root(found.value, found.interval, True, "")
    elif pricer.is_late:
        advice = f"time_limit={time_limit:g} came first: raise it, or loosen rtol"
    else:
        advice = "the price jumps or is all but flat there, so the target hardly fixes it"
    low, high = found.interval
    message = f"the interval of the {goal.name} is {high - low:.3g} wide: {advice}"
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return Root(found.value, found.interval, False, advice)
