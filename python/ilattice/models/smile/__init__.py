"""From quoted implied vols to a local vol. docs/smile.md has the mathematics."""

from ilattice.models.smile.dupire import DupireVol
from ilattice.models.smile.quotes import ImpliedVols

__all__ = ["DupireVol", "ImpliedVols"]
