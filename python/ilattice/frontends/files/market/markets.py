"""The keys that describe a market: its assets, their model and the calendar."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ilattice.checks import Array
from ilattice.frontends.files import fields
from ilattice.frontends.files.documents.documents import document
from ilattice.frontends.files.market.assets import per_asset, positions_of, read_names
from ilattice.frontends.files.market.carry import Carry
from ilattice.frontends.files.market.correlations import read_correlation
from ilattice.frontends.files.market.models import (
    KINDS,
    BuiltIn,
    Given,
    Kind,
    model_key,
    own_and_correlation,
)
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.market.quote_times import Time
from ilattice.frontends.files.market.smile_models import SmileModel
from ilattice.frontends.files.times.dates import Clock
from ilattice.limits import MAX_ASSETS

MARKET_KEYS = (
    "assets",
    "n_assets",
    "spot",
    *KINDS,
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
# Books and functions that are older than these keys may have a column or an argument so named.
FREE_KEYS = ("merton", "mean_reverting", "gaussian_rates")
# The arguments of models that have no entry for each asset.
_SHARED = ("rate", "times")


def _spots(
    keys: Mapping[str, object], names: Sequence[str], kind: Kind
) -> tuple[float | Array, int]:
    """The spots, if the model has any, and the number of assets."""
    spot = per_asset("spot", keys.get("spot", 0), fields.amount, names)
    counts = {"assets": len(names)} if names else {}
    if "n_assets" in keys:
        counts["n_assets"] = fields.whole("n_assets", keys["n_assets"], 1, MAX_ASSETS)
    if isinstance(spot, list):
        counts["spot"] = len(spot)
    if len(set(counts.values())) > 1:
        sizes = " but ".join(f"{key} is for {count}" for key, count in counts.items())
        raise ValueError(f"{sizes} asset(s); make them agree")
    if not counts and not isinstance(spot, list):
        return spot, kind.count(keys)
    return np.full(max(counts.values()), spot), max(counts.values())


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
        key = model_key(keys)
        kind = KINDS[key]
        spot, n_assets = _spots(keys, names, kind)
        carry = Carry.read(keys, key, names, n_assets, clock, files)
        own, written = own_and_correlation(key, keys)
        correlation = read_correlation(written, names, files)
        if kind.build is not None:
            given = Given(key, own, keys, names, n_assets, spot, carry, correlation, clock)
            return cls(kind.build(given), names, clock, carry, files.paths)
        smiles = SmileModel(own, np.full(n_assets, spot), carry, names, clock, files)
        smiles.report(needs_all)
        model, carry = smiles.model(correlation), smiles.carry
        return cls(model, names, clock, carry, files.paths, smiles.faults, smiles.expiries)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each asset's position, by its folded name."""
        return positions_of(self.names)

    @property
    def has_prices(self) -> bool:
        """Whether there are any assets. A model of rates has none."""
        return self.model.n_assets > 0

    def restricted(self, assets: list[int]) -> BuiltIn:
        """The model of some of the assets, in the order given. It shows nothing of the others."""
        for asset in assets:
            if asset in self.faults:
                raise ValueError(self.faults[asset])
        model = self.model
        if not self.has_prices:
            return model
        # A correlation may be of several factors for each asset.
        starts = range(0, len(model.correlation_matrix), model.n_assets)
        factors = [start + asset for start in starts for asset in assets]
        changes: dict[str, object] = {}
        for field in dataclasses.fields(model):
            value = getattr(model, field.name)
            if field.name == "correlation":
                changes[field.name] = model.correlation_matrix[np.ix_(assets, assets)]
            elif field.name == "cash_dividends":
                changes[field.name] = [
                    dataclasses.replace(paid, asset=assets.index(paid.asset))
                    for paid in value
                    if paid.asset in assets
                ]
            elif field.name not in _SHARED:
                listed = isinstance(value, np.ndarray | tuple)
                changes[field.name] = [value[i] if listed else value for i in assets]
        # Which fields there are depends on the model, whose constructor checks them.
        part = dataclasses.replace(model, **changes)  # type: ignore[arg-type]
        if len(assets) < len(factors) == part.n_shocks:
            whole = model.correlation_matrix[np.ix_(factors, factors)]
            return dataclasses.replace(part, correlation=whole)
        return part


def prices_today(model: BuiltIn) -> Array:
    """Shape (d,)."""
    return model.prices(model.initial_state()[None])[0]


def named_market(keys: Mapping[str, object], files: NamedFiles) -> NamedMarket:
    """The market of a book, which must name any assets that it has."""
    has_assets = not any("assets" in KINDS[key].refuses for key in keys if key in KINDS)
    if has_assets and not read_names(keys):
        raise ValueError('assets is missing; name them, as in assets = ["ACME", "BOLT"]')
    return NamedMarket.read(keys, files, needs_all=False)


def read_market(path: Path, code_page: str | None = None) -> NamedMarket:
    """The market file of a book."""
    with document(path, MARKET_KEYS, code_page) as keys:
        return named_market(keys, NamedFiles(path.parent, code_page))
