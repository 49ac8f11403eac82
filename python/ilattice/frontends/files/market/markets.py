"""The keys that describe a market: its assets, their model and the calendar."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number
from ilattice.frontends.files import fields
from ilattice.frontends.files.documents.documents import document
from ilattice.frontends.files.market.assets import per_asset, positions_of, read_names
from ilattice.frontends.files.market.carry import Carry
from ilattice.frontends.files.market.correlations import read_correlation
from ilattice.frontends.files.market.curves import CURVE_KEYS, Reader, read_normal_vol, read_vol
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.market.quote_times import Time
from ilattice.frontends.files.market.smile_models import SmileModel
from ilattice.frontends.files.market.vol_table import VOL_TABLE_KEYS, read_vol_table
from ilattice.frontends.files.times.dates import Clock
from ilattice.limits import MAX_ASSETS
from ilattice.models import Bachelier, BlackScholes, Heston, LocalVol

BuiltIn = BlackScholes | Heston | LocalVol | Bachelier

_MODEL_KEYS = ("vol", "heston", "local_vol", "smile", "normal_vol")
MARKET_KEYS = (
    "assets",
    "n_assets",
    "spot",
    *_MODEL_KEYS,
    "rate",
    "dividend_yield",
    "cash_dividends",
    "proportional_dividends",
    "futures",
    "quanto",
    "correlation",
    "valuation_date",
    "day_count",
    "holidays",
)

_variance = partial(fields.fraction, plain_limit=checks.PLAIN_VOL**2)
_HESTON: Mapping[str, Reader] = {
    "variance": _variance,
    "mean_reversion": fields.amount,
    "long_variance": _variance,
    "vol_of_variance": partial(fields.fraction, plain_limit=10),
    "spot_variance_correlation": fields.fraction,
}


def _model_key(keys: Mapping[str, object]) -> str:
    given = [key for key in _MODEL_KEYS if key in keys]
    if not given:
        raise ValueError(f"vol is missing; add it, or one of {', '.join(_MODEL_KEYS[1:])}")
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each choose a model; keep one")
    return given[0]


def _spots(keys: Mapping[str, object], names: Sequence[str]) -> tuple[float | Array, int]:
    """The spots, and the number of assets."""
    spot = per_asset("spot", keys["spot"], fields.amount, names)
    counts = {"assets": len(names)} if names else {}
    if "n_assets" in keys:
        counts["n_assets"] = fields.whole("n_assets", keys["n_assets"], 1, MAX_ASSETS)
    if isinstance(spot, list):
        counts["spot"] = len(spot)
    if len(set(counts.values())) > 1:
        sizes = " but ".join(f"{key} is for {count}" for key, count in counts.items())
        raise ValueError(f"{sizes} asset(s); make them agree")
    if not counts and not isinstance(spot, list):
        return spot, _longest_list(keys)
    return np.full(max(counts.values()), spot), max(counts.values())


def _longest_list(keys: Mapping[str, object]) -> int:
    """The number of assets in a file with no names and one spot for all."""
    per_asset_keys = (*_MODEL_KEYS, "dividend_yield", "futures", "quanto", "correlation")
    values = [keys.get(key) for key in per_asset_keys]
    if isinstance(heston := keys.get("heston"), dict):
        values += heston.values()
    return max([1, *(len(value) for value in values if isinstance(value, list))])


def _model(
    key: str,
    value: object,
    spot: float | Array,
    carry: Carry,
    correlation: Number | Matrix,
    names: Sequence[str],
    clock: Clock,
) -> BuiltIn:
    if key == "normal_vol":
        vol = per_asset(key, value, partial(read_normal_vol, clock=clock), names, own=CURVE_KEYS)
        return Bachelier(spot, vol, carry.rate, correlation)
    if key == "vol":
        vol = per_asset(key, value, partial(read_vol, clock=clock), names, own=CURVE_KEYS)
        yields = carry.yields(vol)
        return BlackScholes(spot, vol, carry.rate, yields, correlation, carry.dividends)
    rest = (carry.rate, carry.yields(), correlation, carry.dividends)
    if key == "local_vol":
        read_table = partial(read_vol_table, clock=clock)
        tables = per_asset(key, value, read_table, names, own=VOL_TABLE_KEYS)
        return LocalVol(spot, tables, *rest)
    heston = fields.table(key, value, _HESTON)
    fields.require(key, heston, _HESTON)
    v0, kappa, theta, xi, rho = (
        per_asset(f"{key}.{name}", heston[name], read, names) for name, read in _HESTON.items()
    )
    return Heston(spot, v0, kappa, theta, xi, rho, *rest)


@dataclass(frozen=True)
class NamedMarket:
    """A model, with its assets' names (if the file gives any) and its calendar.

    ``carry`` has the terms that the model's yields were made of, and ``files`` are those that the
    market names. The model holds all their numbers. ``faults`` has the errors of the assets whose
    smiles were refused, and ``expiries`` those of the other smiles as they were typed.
    """

    model: BuiltIn
    names: tuple[str, ...]
    clock: Clock
    carry: Carry = dataclasses.field(compare=False)
    files: tuple[Path, ...] = dataclasses.field(compare=False)
    faults: Mapping[int, str] = dataclasses.field(compare=False, default_factory=dict)
    expiries: Mapping[int, list[Time]] = dataclasses.field(compare=False, default_factory=dict)

    @classmethod
    def read(
        cls, keys: Mapping[str, object], files: NamedFiles, needs_all: bool = True
    ) -> "NamedMarket":
        """The market that the keys of a file describe.

        Unless it ``needs_all`` its assets, a smile that is refused costs only its own asset.
        """
        names = read_names(keys)
        clock = Clock.read(keys)
        fields.require("", keys, ["spot", "rate"])
        key = _model_key(keys)
        spot, n_assets = _spots(keys, names)
        carry = Carry.read(keys, key, names, n_assets, clock, files)
        correlation = read_correlation(keys.get("correlation", 0), names, files)
        if key != "smile":
            model = _model(key, keys[key], spot, carry, correlation, names, clock)
            return cls(model, names, clock, carry, files.paths)
        smiles = SmileModel(keys[key], np.full(n_assets, spot), carry, names, clock, files)
        smiles.report(needs_all)
        model, carry = smiles.model(correlation), smiles.carry
        return cls(model, names, clock, carry, files.paths, smiles.faults, smiles.expiries)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each asset's position, by its folded name."""
        return positions_of(self.names)

    def warn_of_greeks(self) -> None:
        """Say which Greeks leave out part of a move, since the model has some terms as yields."""
        if any(self.carry.futures) and not isinstance(self.model, Bachelier):
            warnings.warn(
                "rho holds yields fixed, so in it a futures price drifts as the rate moves; for "
                "the rho with futures prices fixed, price again at another rate",
                stacklevel=3,
            )
        if any(self.carry.quantos):
            which = "rho holds" if isinstance(self.model, LocalVol) else "vega and rho hold"
            warnings.warn(
                f"{which} yields fixed, which leaves out the change in a quanto's "
                "adjustment; for the whole effect, price again at another vol or rate",
                stacklevel=3,
            )

    def restricted(self, assets: list[int]) -> BuiltIn:
        """The model of some of the assets, in the order given. It shows nothing of the others."""
        for asset in assets:
            if asset in self.faults:
                raise ValueError(self.faults[asset])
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


def named_market(keys: Mapping[str, object], files: NamedFiles) -> NamedMarket:
    """The market of a book, which must name its assets."""
    if not read_names(keys):
        raise ValueError('assets is missing; name them, as in assets = ["ACME", "BOLT"]')
    return NamedMarket.read(keys, files, needs_all=False)


def read_market(path: Path, code_page: str | None = None) -> NamedMarket:
    """The market file of a book."""
    with document(path, MARKET_KEYS, code_page) as keys:
        return named_market(keys, NamedFiles(path.parent, code_page))
