"""`price`, `fit`, and what they return."""

from ilattice.pricing.api import fit, price
from ilattice.pricing.greeks import Greeks
from ilattice.pricing.lattice import Lattice, ModeWords, Result, load
from ilattice.pricing.outcomes import Outcomes
from ilattice.pricing.quote import Bound
from ilattice.pricing.warnings import ConvergenceWarning, ExtrapolationWarning, PerformanceWarning

__all__ = [
    "Bound",
    "ConvergenceWarning",
    "ExtrapolationWarning",
    "Greeks",
    "Lattice",
    "ModeWords",
    "Outcomes",
    "PerformanceWarning",
    "Result",
    "fit",
    "load",
    "price",
]
