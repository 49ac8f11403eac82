"""The keys that describe a market: its assets, their model and the calendar."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import ParamSpec, TypedDict, TypeVar

import numpy as np

from ilattice.checks import Array, Vector, show
from ilattice.frontends.files import fields
from ilattice.frontends.files.dates import Clock
from ilattice.frontends.files.dividends import read_dividends
from ilattice.frontends.files.documents import document
from ilattice.frontends.files.vol_table import VolTable
from ilattice.limits import MAX_ASSETS
from ilattice.models import BlackScholes, Curve, Heston, LocalVol

P = ParamSpec("P")
T = TypeVar("T")
Reader = Callable[[str, object], float]
BuiltIn = BlackScholes | Heston | LocalVol

MARKET_KEYS = (
    "assets",
    "n_assets",
    "spot",
    "vol",
    "heston",
    "local_vol",
    "rate",
    "dividend_yield",
    "cash_dividends",
    "proportional_dividends",
    "correlation",
    "valuation_date",
    "day_count",
)

# The ways to quote a curve: its key, how a number under that key is read, and what it builds.
_Quotes = Mapping[str, tuple[Reader, Callable[[Vector, Vector], Curve]]]
_RATE_QUOTES: _Quotes = {
    "values": (fields.rate, Curve),
    "zero_rates": (fields.rate, Curve.from_zero_rates),
    "discount_factors": (partial(fields.fraction, plain_limit=2), Curve.from_discount_factors),
}
_VOL_QUOTES: _Quotes = {
    "values": (fields.vol, Curve),
    "implied_vols": (fields.vol, Curve.from_implied_vols),
}
_variance = partial(fields.fraction, plain_limit=fields.PLAIN_VOL**2)
_HESTON: Mapping[str, Reader] = {
    "variance": _variance,
    "mean_reversion": fields.amount,
    "long_variance": _variance,
    "vol_of_variance": partial(fields.fraction, plain_limit=10),
    "spot_variance_correlation": fields.fraction,
}


class _Shared(TypedDict):
    """The arguments that every model takes."""

    spot: float | list[float] | Array
    rate: float | Curve
    dividend_yield: float | Curve | list[float | Curve]
    correlation: float | list[list[float]]


def _built(name: str, build: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> T:
    try:
        return build(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None


def _number_or_curve(name: str, value: object, quotes: _Quotes, clock: Clock) -> float | Curve:
    if not isinstance(value, dict):
        return quotes["values"][0](name, value)
    entries = fields.table(name, value, ["times", *quotes])
    fields.require(name, entries, ["times"])
    given = [key for key in quotes if key in entries]
    if len(given) != 1:
        raise ValueError(
            f"{name} has {' and '.join(given) or 'only times'}; "
            f"give exactly one of {', '.join(quotes)}"
        )
    read, build = quotes[given[0]]
    times = fields.each(f"{name}.times", entries["times"], clock.years)
    return _built(name, build, times, fields.each(f"{name}.{given[0]}", entries[given[0]], read))


def _vol_table(name: str, value: object, clock: Clock) -> VolTable:
    keys = ("times", "prices", "vols")
    entries = fields.table(name, value, keys)
    fields.require(name, entries, keys)
    return _built(
        name,
        VolTable,
        fields.each(f"{name}.times", entries["times"], clock.years),
        fields.each(f"{name}.prices", entries["prices"], fields.amount),
        fields.each(f"{name}.vols", entries["vols"], partial(fields.each, read=fields.vol)),
    )


def _asset_name(name: str, value: object) -> str:
    if not isinstance(value, str) or not fields.tidy(value) or "|" in value:
        raise ValueError(f"{name} is {show(value)}; write a name in quotes, with no '|' in it")
    return fields.tidy(value)


def _names(value: object) -> tuple[str, ...]:
    names = fields.each("assets", value, _asset_name)
    seen = set()
    for name in names:
        if fields.fold(name) in seen:
            raise ValueError(f"assets has {name!r} twice, letter case apart; rename one")
        seen.add(fields.fold(name))
    return tuple(names)


def _spots(keys: Mapping[str, object], names: Sequence[str]) -> float | list[float] | Array:
    """The spots, one per asset if the file says how many there are."""
    spot = fields.one_or_each("spot", keys["spot"], fields.amount)
    counts = {"assets": len(names)} if names else {}
    if "n_assets" in keys:
        counts["n_assets"] = fields.whole("n_assets", keys["n_assets"], 1, MAX_ASSETS)
    if isinstance(spot, list):
        counts["spot"] = len(spot)
    if len(set(counts.values())) > 1:
        sizes = " but ".join(f"{key} is for {count}" for key, count in counts.items())
        raise ValueError(f"{sizes} asset(s); make them agree")
    return np.full(max(counts.values()), spot) if counts else spot


def _correlation(value: object) -> float | list[list[float]]:
    if isinstance(value, list):
        return fields.each("correlation", value, partial(fields.each, read=fields.fraction))
    return fields.fraction("correlation", value)


def _model(keys: Mapping[str, object], names: Sequence[str], clock: Clock) -> BuiltIn:
    """The model, as yet without its listed dividends."""
    fields.require("", keys, ["spot", "rate"])
    given = [key for key in ("vol", "heston", "local_vol") if key in keys]
    if not given:
        raise ValueError("vol is missing; add it, or heston, or local_vol")
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each choose a model; keep one")
    read_rate = partial(_number_or_curve, quotes=_RATE_QUOTES, clock=clock)
    shared = _Shared(
        spot=_spots(keys, names),
        rate=read_rate("rate", keys["rate"]),
        dividend_yield=fields.one_or_each(
            "dividend_yield", keys.get("dividend_yield", 0), read_rate
        ),
        correlation=_correlation(keys.get("correlation", 0)),
    )
    if "vol" in keys:
        read_vol = partial(_number_or_curve, quotes=_VOL_QUOTES, clock=clock)
        vol = fields.one_or_each("vol", keys["vol"], read_vol)
        return BlackScholes(vol=vol, **shared)
    if "local_vol" in keys:
        read_table = partial(_vol_table, clock=clock)
        tables = fields.one_or_each("local_vol", keys["local_vol"], read_table)
        return LocalVol(vol=tables, **shared)
    heston = fields.table("heston", keys["heston"], _HESTON)
    fields.require("heston", heston, _HESTON)
    parameters = {
        key: fields.one_or_each(f"heston.{key}", heston[key], read) for key, read in _HESTON.items()
    }
    return Heston(**shared, **parameters, cash_dividends=())


@dataclass(frozen=True)
class NamedMarket:
    """A model, with its assets' names (if the file gives any) and its calendar."""

    model: BuiltIn
    names: tuple[str, ...]
    clock: Clock

    @classmethod
    def read(cls, keys: Mapping[str, object]) -> "NamedMarket":
        """The market that the keys of a file describe."""
        names = _names(keys["assets"]) if "assets" in keys else ()
        clock = Clock.read(keys)
        model = _model(keys, names, clock)
        if dividends := read_dividends(keys, names, model.n_assets, clock):
            model = dataclasses.replace(model, cash_dividends=dividends)
        return cls(model, names, clock)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each asset's position, by its folded name."""
        return {fields.fold(name): position for position, name in enumerate(self.names)}

    def restricted(self, assets: list[int]) -> BuiltIn:
        """The model of some of the assets, in the order given. It shows nothing of the others."""
        changes: dict[str, object] = {}
        for field in dataclasses.fields(self.model):
            value = getattr(self.model, field.name)
            if field.name == "correlation":
                changes[field.name] = self.model.correlation_matrix[np.ix_(assets, assets)]
            elif field.name == "cash_dividends":
                changes[field.name] = [
                    dataclasses.replace(paid, asset=assets.index(paid.asset))
                    for paid in value
                    if paid.asset in assets
                ]
            elif field.name != "rate":
                listed = isinstance(value, np.ndarray | tuple)
                changes[field.name] = [value[i] if listed else value for i in assets]
        # Which fields there are depends on the model, whose constructor checks them.
        return dataclasses.replace(self.model, **changes)  # type: ignore[arg-type]


def read_market(path: Path, code_page: str | None = None) -> NamedMarket:
    """The market file of a book."""
    with document(path, MARKET_KEYS, code_page) as keys:
        if "assets" not in keys:
            raise ValueError('assets is missing; name them, as in assets = ["ACME", "BOLT"]')
        return NamedMarket.read(keys)
