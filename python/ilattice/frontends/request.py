"""How closely, and with what means, trades are to be priced."""

import time
import warnings
from dataclasses import dataclass
from typing import TypedDict

from ilattice import checks
from ilattice.contracts import AnyContract, Option
from ilattice.frontends.identity import trade_seed
from ilattice.frontends.risk import TradeRisk
from ilattice.method.settings import Settings
from ilattice.models import Model
from ilattice.pricing import ConvergenceWarning, Greeks, Result, price
from ilattice.pricing.request import new_budget, tolerance_of
from ilattice.pricing.solving import Root, implied_vol

# However late it is, a part has this share of the limit, as none at all would be refused.
_LEAST_LEFT = 0.01


class _Keywords(TypedDict):
    rtol: float
    atol: float | None
    seed: int
    n_threads: int | None
    time_limit: float | None
    settings: Settings | None


class Timetable:
    """Shares one time limit, from now on, among the parts of an answer."""

    def __init__(self, time_limit: float | None) -> None:
        self._time_limit = time_limit
        self._started = time.monotonic()

    def share(self, share: float) -> float | None:
        """The limit for the next part: that share of the time that is left."""
        if self._time_limit is None:
            return None
        left = self._time_limit - (time.monotonic() - self._started)
        return share * max(left, _LEAST_LEFT * self._time_limit)


@dataclass(frozen=True)
class Request:
    """The arguments of `price` that trades share, checked before any is priced."""

    rtol: float = 1e-3
    atol: float | None = None
    seed: int = 0
    n_threads: int | None = None
    time_limit: float | None = None
    settings: Settings | None = None

    def __post_init__(self) -> None:
        tolerance_of(self.rtol, self.atol)
        # A plain int, since the digest of a NumPy one would differ.
        object.__setattr__(
            self, "seed", new_budget(self.seed, self.n_threads, self.time_limit).seed
        )
        if not (self.settings is None or isinstance(self.settings, Settings)):
            raise TypeError(f"settings is {checks.show(self.settings)}; pass Settings(...) or None")

    def keywords(self) -> _Keywords:
        """The keyword arguments to pass to `price` or `fit`."""
        return _Keywords(
            rtol=self.rtol,
            atol=self.atol,
            seed=self.seed,
            n_threads=self.n_threads,
            time_limit=self.time_limit,
            settings=self.settings,
        )

    def price(
        self, contract: AnyContract, model: Model, seeded_as: AnyContract | None = None
    ) -> Result:
        """The result of one trade of a book. The caller reports a missed tolerance."""
        return price(contract, model, progress=False, **self._for_trade(seeded_as or contract))

    def implied_vol(self, option: Option, model: Model, target: float) -> Root:
        """The vol at which one trade of a book is worth the target."""
        return implied_vol(option, model, target, progress=False, **self._for_trade(option))

    def greeks(self, result: Result, risk: TradeRisk) -> Greeks:
        """The Greeks of a result of `price`. Near an exercise boundary, their errors show it."""
        return result.greeks(**risk.conventions(), time_limit=self.time_limit)

    def _for_trade(self, contract: AnyContract) -> _Keywords:
        # catch_warnings is not safe on threads. This filter stays, but matches only this module.
        warnings.filterwarnings("ignore", category=ConvergenceWarning, module=__name__)
        keywords = self.keywords()
        keywords["seed"] = trade_seed(self.seed, contract)
        return keywords
