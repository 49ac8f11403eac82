"""The model of a market with the key ``smile``, in which a faulty smile costs only its asset."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

from ilattice import checks
from ilattice.checks import Array, Matrix, Number
from ilattice.frontends.files.market.assets import for_each, label, per_asset
from ilattice.frontends.files.market.carry import Carry
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.market.quote_times import Time, as_typed
from ilattice.frontends.files.market.smile_sheets import Smile
from ilattice.frontends.files.market.smiles import SMILE_KEYS, SmileOf, read_smile
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import LocalVol, OptionChain, QuantoSmile
from ilattice.models.smile import AssetMarket, Calibrated, calibrate

# A file's rows may be in any order, so a quote is known by its time and strike alone.
_PLACE_IN_MESSAGE = re.compile(r"vols\[\d+, \d+\] = ")


@dataclass(frozen=True)
class _Refused:
    """Stands for a smile, or for its local vol, and raises its error if it is ever used."""

    message: str

    def __call__(self, *_: object) -> NoReturn:
        raise ValueError(self.message)


class SmileModel:
    """Each asset's smile, read and calibrated.

    Attributes
    ----------
    carry : Carry
        With the yields that chains imply.
    faults : dict
        The error of each asset whose smile was refused.
    expiries : dict
        Those of each other asset, as they were typed.
    """

    def __init__(
        self,
        value: object,
        spots: Array,
        carry: Carry,
        names: Sequence[str],
        clock: Clock,
        files: NamedFiles,
    ) -> None:
        def read(name: str, entry: object) -> SmileOf:
            try:
                return read_smile(name, entry, names, clock, files)
            except ValueError as error:
                return _Refused(str(error))

        self._spots = checks.array("spot", spots, above=0)
        self._names = names
        self.carry = carry
        self.faults: dict[int, str] = {}
        self.expiries: dict[int, list[Time]] = {}
        self._found: dict[int, Calibrated] = {}
        self._remarks: list[str] = []
        entries = per_asset("smile", value, read, names, own=SMILE_KEYS)
        readers: list[SmileOf] = for_each("smile", entries, len(spots))
        for asset, smile_of in enumerate(readers):
            try:
                self._calibrate(asset, smile_of(names[asset] if names else None))
            except ValueError as error:
                self.faults[asset] = str(error)
        own_yields = [
            self._found[asset].own_yield if asset in self._found else carry.own_yield(asset)
            for asset in range(len(spots))
        ]
        self.carry = replace(carry, dividend_yield=own_yields)

    def _calibrate(self, asset: int, smile: Smile) -> None:
        def in_file_terms(message: str) -> str:
            whose = f", for {label(asset, self._names)}" if len(self._spots) > 1 else ""
            message = _PLACE_IN_MESSAGE.sub("", as_typed(message, smile.times))
            return f"{smile.source}{whose}: {message}"

        carry, quanto = self.carry, self.carry.quantos[asset]
        if carry.futures[asset] and isinstance(smile.quotes, OptionChain):
            raise ValueError(
                in_file_terms("a chain sets the forwards, and so would futures; leave that out")
            )
        dividends = tuple(paid for paid in carry.dividends if paid.asset == asset)
        market = AssetMarket(self._spots.item(asset), carry.rate, carry.own_yield(asset), dividends)
        try:
            found = calibrate(
                QuantoSmile(smile.quotes, *quanto) if quanto else smile.quotes, market
            )
        except ValueError as error:
            raise ValueError(in_file_terms(str(error))) from None
        self._found[asset] = found
        self.expiries[asset] = smile.times
        if found.remarks:
            told = "; ".join([*found.remarks, "'ilattice smile' shows each quote beside the fit"])
            self._remarks.append(in_file_terms(told))

    def report(self, needs_all: bool) -> None:
        """Warn of the fits and of the faults; or raise the first, if it leaves nothing to price."""
        if self.faults and (needs_all or not self._found):
            raise ValueError(next(iter(self.faults.values())))
        for remark in self._remarks:
            warnings.warn(remark, stacklevel=2)
        for asset, fault in self.faults.items():
            whose = label(asset, self._names)
            warnings.warn(f"nothing on {whose} can be priced: {fault}", stacklevel=2)

    def model(self, correlation: Number | Matrix) -> LocalVol:
        """The model of all the assets."""
        carry, found, assets = self.carry, self._found, range(len(self._spots))
        vols = [found[i].vol.quotes if i in found else _Refused(self.faults[i]) for i in assets]
        yields = [found[i].dividend_yield if i in found else 0.0 for i in assets]
        return LocalVol(self._spots, vols, carry.rate, yields, correlation, carry.dividends)
