"""From a price back to an input: `solve` and `implied_vol`."""

from ilattice.pricing.solving.api import implied_vol, solve
from ilattice.pricing.solving.root import Root

__all__ = ["Root", "implied_vol", "solve"]
