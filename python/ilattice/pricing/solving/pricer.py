"""Prices at the values that a search asks for, on one seed and within one time limit."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from ilattice import checks
from ilattice.contracts import AnyContract, Contract, Note, Option
from ilattice.method.budget import Budget, Tolerance
from ilattice.method.choices import Setup
from ilattice.method.solution import Solution
from ilattice.method.solver import solve
from ilattice.models import Model
from ilattice.pricing import request
from ilattice.pricing.lattice import Lattice, conclude
from ilattice.pricing.solving.probes import Probe
from ilattice.pricing.warnings import advice_on

Build = Callable[[float], tuple[AnyContract, Model]]

# The shares of the time left that a coarse price and a fine one may take.
_COARSE_SHARE, _FINE_SHARE = 0.35, 0.8
# Once the time is up, a price that is still needed gets so long, which is the least work.
_NO_TIME = 1e-3
# A target that was typed can be this share of the scale off the same amount worked out.
_ROUNDING = 1e-13
# A width of this many scales is met by the first answer.
_ANY_WIDTH = 1e9
# The sizes of a price that only has to show where the root is not.
_LEAST_POINTS, _LEAST_PATHS = 256, 256
# So few paths may have missed the fit's rarer errors, so their interval is widened this many times.
_FEW_PATHS_DOUBT = 2.0


class LatticePricer:
    """``whole`` is the call's budget, of which each price gets a part.

    Attributes
    ----------
    advice : str
        What kept the last fine price from its width, if anything did.
    """

    def __init__(
        self,
        build: Build,
        target: float,
        rtol: object,
        atol: object,
        whole: Budget,
        progress: object,
        settings: object,
    ) -> None:
        self._build = build
        self._target = target
        self._tolerance = request.tolerance_of(rtol, atol)
        self._whole = whole
        self._progress = progress
        self._settings = request.checked_settings(settings)
        self._setups: dict[float, Setup] = {}
        self.advice = ""

    @property
    def is_late(self) -> bool:
        return self._whole.is_late()

    def setup(self, x: float) -> Setup:
        if x not in self._setups:
            try:
                self._setups[x] = request.new_setup(*self._built(x), self._settings, None)
            except Exception as error:
                error.add_note(
                    f"This was for the value {x!r}. Every value in bracket, its ends included, "
                    "must give a contract and a model that can be priced."
                )
                raise
        return self._setups[x]

    def tolerance_at(self, x: float) -> float:
        """In currency. The default ``atol`` follows the contract's scale, which may move with x."""
        scale = self.setup(x).problem.scale
        width = self._tolerance(scale).at(self._target / scale) * scale
        if width == 0:
            raise ValueError("atol=0 with target=0 asks for an exact price; make atol positive")
        return width

    def _built(self, x: float) -> tuple[object, object]:
        built: object = self._build(x)
        match built:
            case (Option() | Note() | Contract() as contract, model):
                return contract, model
        raise TypeError(
            f"build returned {checks.show(built)}; it must return (contract, model), "
            "with an Option, a Note or a Contract first"
        )

    def probe(self, x: float, width: float, is_fine: bool) -> Probe:
        whole = self._whole
        left = whole.started + whole.time_limit - time.monotonic()
        seconds = left * (_FINE_SHARE if is_fine else _COARSE_SHARE)
        limit = max(seconds, _NO_TIME) if math.isfinite(seconds) else None
        budget = Budget(whole.n_threads, whole.seed, limit)
        with request.running(budget, self._progress):
            setup = self.setup(x)
            if math.isinf(width):
                setup = _at_least_sizes(setup)
            scale = setup.problem.scale
            tolerance = Tolerance(0.0, min(max(width, self.tolerance_at(x)) / scale, _ANY_WIDTH))
            outcome = solve(setup, Solution(), tolerance, budget)
        del self._setups[x]  # its tables can be large
        if is_fine and outcome.shortfall:
            self.advice = advice_on(outcome.shortfall, whole)
        # The search warns once, for all its prices.
        quiet = outcome._replace(shortfall=None)
        result = conclude(
            quiet, Lattice(setup, outcome.solution), self._tolerance(scale).rtol, budget
        )
        doubt = _FEW_PATHS_DOUBT if math.isinf(width) and result.n_paths else 1.0
        below, above = (
            doubt * abs(end - result.price) + _ROUNDING * scale for end in result.interval
        )
        miss = result.price - self._target
        return Probe(x, miss, miss - below, miss + above)


def _at_least_sizes(setup: Setup) -> Setup:
    """As far as the user's settings leave them open. They save about a third of the time."""
    given = setup.inputs.settings
    least = replace(
        given, n_points=given.n_points or _LEAST_POINTS, n_paths=given.n_paths or _LEAST_PATHS
    )
    return replace(setup, inputs=setup.inputs._replace(settings=least))
