"""From quoted implied vols or prices to a local vol. docs/smile.md has the mathematics."""

from ilattice.models.smile.chain import OptionChain
from ilattice.models.smile.dupire import DupireVol
from ilattice.models.smile.forward import AssetMarket
from ilattice.models.smile.kinds import Calibrated, QuantoSmile, Smile, calibrate
from ilattice.models.smile.quotes import ImpliedVols

__all__ = [
    "AssetMarket",
    "Calibrated",
    "DupireVol",
    "ImpliedVols",
    "OptionChain",
    "QuantoSmile",
    "Smile",
    "calibrate",
]
