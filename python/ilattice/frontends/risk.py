"""What is asked of a trade beside its price: the conventions of its Greeks, and scenarios."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np

from ilattice import checks
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.scenarios.scenarios import Scenario
from ilattice.method.risk.markets import Sticky, checked_sticky, own_expiries
from ilattice.models import Bachelier, LocalVol, Model
from ilattice.pricing import Result, Shock
from ilattice.pricing.exposure import fault_of, last_payment

# The steps of an exposure profile: enough to show its shape, and few enough to print.
_N_EXPOSURES = 24


class Change(NamedTuple):
    """In the price of one unit. It is NaN if there is an error."""

    value: float
    stderr: float
    error: str = ""


class _Conventions(TypedDict):
    sticky: Sticky
    expiries: tuple[float, ...] | None
    fixed_forwards: tuple[bool, ...] | None


@dataclass(frozen=True)
class TradeRisk:
    """The arguments for one trade. ``shocks`` are by the names of their scenarios."""

    sticky: Sticky = "local vol"
    fixed_forwards: tuple[bool, ...] | None = None
    expiries: tuple[float, ...] | None = None
    shocks: tuple[tuple[str, Shock], ...] = ()

    def conventions(self) -> _Conventions:
        """For `Result.greeks`, which the caller calls so that its warnings are the caller's."""
        return _Conventions(
            sticky=self.sticky, expiries=self.expiries, fixed_forwards=self.fixed_forwards
        )

    def changes(
        self, result: Result, markets: Sequence[Shock | Model], time_limit: float | None
    ) -> list[Change]:
        """With no warning and no error for those that fail, which the caller knows by name."""
        # catch_warnings is not safe on threads. This filter stays, but matches only this module.
        warnings.filterwarnings("ignore", "scenario ", module=__name__)
        found = result.scenarios(
            [*markets, Shock()],  # so that one can always be priced
            sticky=self.sticky,
            fixed_forwards=self.fixed_forwards,
            time_limit=time_limit,
        )
        errors = (
            error.removeprefix(f"scenario {k}, {checks.show(market)}: ")
            for k, (market, error) in enumerate(zip(markets, found.errors, strict=False))
        )
        return list(map(Change, found.change.tolist(), found.stderr.tolist(), errors))

    def scenarios(self, result: Result, time_limit: float | None) -> dict[str, Change]:
        """Each error names its scenario."""
        if not self.shocks:
            return {}
        names, shocks = zip(*self.shocks, strict=True)
        return {
            name: x._replace(error=x.error and f"scenario {checks.show(name)}: {x.error}")
            for name, x in zip(names, self.changes(result, shocks, time_limit), strict=True)
        }


class Risk:
    """What is asked of every trade in a market, checked before any is priced.

    Parameters
    ----------
    expiries : sequence, optional
        Times as they were typed. With none in it, the market's own are taken.
    prefix : str
        What an argument's name begins with in an error.

    Attributes
    ----------
    buckets : dict
        The end of each bucket of vega, by its label.
    """

    def __init__(
        self,
        market: NamedMarket,
        has_greeks: bool = False,
        sticky: object = None,
        expiries: Sequence[object] | None = None,
        scenarios: Sequence[Scenario] = (),
        prefix: str = "--",
    ) -> None:
        self.market, self.has_greeks, self.scenarios = market, has_greeks, scenarios
        greeks = f"{prefix}greeks"
        if sticky is not None and not (has_greeks or scenarios):
            raise ValueError(
                f"{prefix}sticky is {checks.show(sticky)}, which moves no price; "
                f"add {greeks} or {prefix}scenarios, or leave it out"
            )
        if expiries is not None and not has_greeks:
            raise ValueError(f"{prefix}expiries splits vega; add {greeks}, or leave it out")
        self._sticky: Sticky = "local vol"
        if sticky is not None:
            self._sticky = checked_sticky(sticky, self._sound_model())
        self.buckets = {} if expiries is None else self._buckets(f"{prefix}expiries", expiries)
        self._warn_of_quantos()

    def _sound_model(self) -> Model:
        """Without the assets whose smiles were refused."""
        market = self.market
        sound = [asset for asset in range(market.model.n_assets) if asset not in market.faults]
        return market.restricted(sound) if market.faults else market.model

    def _buckets(self, name: str, typed: Sequence[object]) -> dict[str, float]:
        own = own_expiries(self._sound_model())
        if not (typed or own):
            raise ValueError(
                f"{name} has no times, and the market's vols are flat; give some, such as 3M and 1Y"
            )
        if not typed:
            return {self.market.clock.label(time): time for time in own}
        times = [self.market.clock.years(name, each) for each in typed]
        checks.increasing_times(name, times, above=0)
        return dict(zip(map(str, typed), times, strict=True))

    def _warn_of_quantos(self) -> None:
        moves_vol = any(key == "vol" for x in self.scenarios for key, _ in x.changes)
        is_yield = any(self.market.carry.quantos) and not isinstance(self.market.model, LocalVol)
        if is_yield and (self.has_greeks or moves_vol):
            warnings.warn(
                "vega and a scenario's vol hold yields fixed, which leaves out the change in a "
                "quanto's adjustment; for the whole effect, give the asset a smile",
                stacklevel=4,
            )

    def of(self, assets: Sequence[int]) -> TradeRisk:
        """For a trade on those assets. A scenario that could not be read is left out."""
        if not (self.has_greeks or self.scenarios):
            return TradeRisk()
        n_factors = len(assets) or self.market.model.n_shocks
        return TradeRisk(
            self._sticky,
            fixed_forwards(self.market, assets),
            tuple(self.buckets.values()) or None,
            tuple((x.name, x.shock(assets, n_factors)) for x in self.scenarios if not x.error),
        )


def fixed_forwards(market: NamedMarket, assets: Sequence[int]) -> tuple[bool, ...] | None:
    """Which are futures or quantos, if the model has any of those as a yield."""
    flags = tuple(bool(market.carry.futures[x] or market.carry.quantos[x]) for x in assets)
    return flags if any(flags) and not isinstance(market.model, Bachelier) else None


def times_in_life(
    times: Sequence[float], results: Sequence[Result]
) -> tuple[list[float], list[str]]:
    """Those of ``--exposure`` that can be had, and an error for each other one."""
    last = max(last_payment(result.lattice._setup) for result in results)
    faults = {time: fault_of("--exposure", time, last) for time in times}
    return [time for time in times if not faults[time]], list(filter(None, faults.values()))


def usual_times(maturity: float) -> list[float]:
    """Those of an exposure profile, if none are given."""
    return np.unique(np.linspace(0, maturity, _N_EXPOSURES + 1)[:-1]).tolist()
