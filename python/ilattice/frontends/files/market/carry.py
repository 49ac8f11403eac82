"""What sets the assets' drifts: the rate, yields and dividends, and futures and quanto terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from ilattice import checks
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.assets import for_each, label, per_asset
from ilattice.frontends.files.market.curves import CURVE_KEYS, read_rate, read_vol
from ilattice.frontends.files.market.dividends import read_dividends
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import Curve, Dividend
from ilattice.models.quanto import Quanto

_Curves = float | Curve | list[float | Curve]

_QUANTO_KEYS = ("foreign_rate", "fx_vol", "fx_correlation")


def _quanto(name: str, value: object, clock: Clock) -> Quanto | None:
    """One entry under ``quanto``; None for an asset in the payment currency."""
    if fields.is_none(value):
        return None
    entries = fields.table(name, value, _QUANTO_KEYS)
    fields.require(name, entries, _QUANTO_KEYS)
    correlation = fields.fraction(f"{name}.fx_correlation", entries["fx_correlation"])
    return Quanto(
        read_rate(f"{name}.foreign_rate", entries["foreign_rate"], clock),
        read_vol(f"{name}.fx_vol", entries["fx_vol"], clock),
        checks.number(f"{name}.fx_correlation", correlation, minimum=-1, maximum=1),
    )


@dataclass(frozen=True)
class Carry:
    """Those terms as the file has them. The models take futures and quantos as yields."""

    rate: float | Curve
    dividend_yield: _Curves
    dividends: tuple[Dividend, ...]
    futures: list[bool]
    quantos: list[Quanto | None]

    @classmethod
    def read(
        cls,
        keys: Mapping[str, object],
        model_key: str,
        names: Sequence[str],
        n_assets: int,
        clock: Clock,
        files: NamedFiles,
    ) -> "Carry":
        """The terms of a market whose model is chosen by ``model_key``."""
        is_normal = model_key == "normal_vol"
        futures = per_asset(
            "futures", keys.get("futures", is_normal), fields.flag, names, default=is_normal
        )
        read_yield, read_quanto = partial(read_rate, clock=clock), partial(_quanto, clock=clock)
        quantos = per_asset(
            "quanto", keys.get("quanto"), read_quanto, names, own=_QUANTO_KEYS, default="none"
        )
        written = keys.get("dividend_yield", 0)
        carry = cls(
            read_rate("rate", keys["rate"], clock),
            per_asset("dividend_yield", written, read_yield, names, own=CURVE_KEYS, default=0),
            read_dividends(keys, names, n_assets, clock, files),
            for_each("futures", futures, n_assets),
            for_each("quanto", quantos, n_assets),
        )
        if is_normal and not all(carry.futures):
            raise ValueError(
                f"futures is false for {label(carry.futures.index(False), names)}, but under "
                "normal_vol every price is a future's; leave futures out, or use vol"
            )
        if model_key not in ("vol", "smile") and any(carry.quantos):
            raise ValueError(
                f"quanto cannot go with {model_key}, under which its drift would move with the "
                "price or the variance; use vol or smile"
            )
        carry._check_futures_pay_nothing(names, "normal_vol" if is_normal else "futures")
        return carry

    def _check_futures_pay_nothing(self, names: Sequence[str], cause: str) -> None:
        if not any(self.futures):
            return
        payers = [
            ("dividend_yield", asset) for asset, each in enumerate(self._own_yields) if each != 0
        ]
        for paid in self.dividends:
            key = "proportional_dividends" if paid.fraction else "cash_dividends"
            payers.append((key, paid.asset))
        for key, asset in payers:
            if self.futures[asset]:
                raise ValueError(
                    f"{key} is given for {label(asset, names)}, which {cause} makes a futures "
                    "price; leave it out, as that price allows for it"
                )

    @cached_property
    def _own_yields(self) -> list[float | Curve]:
        return for_each("dividend_yield", self.dividend_yield, len(self.futures))

    def yields(self, vol: _Curves = 0.0) -> _Curves:
        """The model's yields. Only a quanto asset's depends on ``vol``."""
        if not any(self.futures) and not any(self.quantos):
            return self.dividend_yield
        vols: list[float | Curve] = for_each("vol", vol, len(self.futures))
        return [self.yield_of(asset, own) for asset, own in enumerate(vols)]

    def own_yield(self, asset: int) -> float | Curve:
        """One asset's yield in its own currency."""
        if not self.futures[asset]:
            return self._own_yields[asset]
        # A future has no drift in its own currency.
        quanto = self.quantos[asset]
        return quanto.foreign_rate if quanto else self.rate

    def yield_of(self, asset: int, vol: float | Curve) -> float | Curve:
        """The model's yield for one asset, were this its vol."""
        quanto, own = self.quantos[asset], self.own_yield(asset)
        return quanto.adjusted(own, vol, self.rate) if quanto else own
