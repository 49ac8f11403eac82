"""`price`, `fit`, and what they return."""

from ilattice.pricing.api import fit, price
from ilattice.pricing.cashflows import Cashflows
from ilattice.pricing.exposure import Exposure
from ilattice.pricing.greeks import Greeks
from ilattice.pricing.lattice import Lattice, Result, load
from ilattice.pricing.netting import netted_exposure
from ilattice.pricing.outcomes import Outcomes
from ilattice.pricing.queries import ModeWords
from ilattice.pricing.quote import Bound
from ilattice.pricing.scenarios import Scenarios, Shock
from ilattice.pricing.warnings import ConvergenceWarning, ExtrapolationWarning, PerformanceWarning

__all__ = [
    "Bound",
    "Cashflows",
    "ConvergenceWarning",
    "Exposure",
    "ExtrapolationWarning",
    "Greeks",
    "Lattice",
    "ModeWords",
    "Outcomes",
    "PerformanceWarning",
    "Result",
    "Scenarios",
    "Shock",
    "fit",
    "load",
    "netted_exposure",
    "price",
]
