"""American, Bermudan and European options on many assets, priced with an interval."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ilattice.config import __version__, show_config
from ilattice.contracts import (
    American,
    Basket,
    Bermudan,
    Call,
    CustomPayoff,
    European,
    Geometric,
    Max,
    Min,
    Option,
    Put,
    Rank,
)
from ilattice.method.settings import Settings
from ilattice.models import (
    BlackScholes,
    Curve,
    Dividend,
    Heston,
    LocalVol,
    Model,
    nearest_correlation,
)
from ilattice.pricing import (
    Bound,
    ConvergenceWarning,
    ExtrapolationWarning,
    Greeks,
    Lattice,
    Result,
    fit,
    load,
    price,
)

if TYPE_CHECKING:
    from ilattice.frontends.books import price_many
    from ilattice.frontends.plots import plot_exercise_region, plot_fit, plot_value

# Loaded on first use, to keep the import quick.
_LAZY = {
    "price_many": "books",
    "plot_exercise_region": "plots",
    "plot_fit": "plots",
    "plot_value": "plots",
}

__all__ = [
    "American",
    "Basket",
    "Bermudan",
    "BlackScholes",
    "Bound",
    "Call",
    "ConvergenceWarning",
    "Curve",
    "CustomPayoff",
    "Dividend",
    "European",
    "ExtrapolationWarning",
    "Geometric",
    "Greeks",
    "Heston",
    "Lattice",
    "LocalVol",
    "Max",
    "Min",
    "Model",
    "Option",
    "Put",
    "Rank",
    "Result",
    "Settings",
    "__version__",
    "fit",
    "load",
    "nearest_correlation",
    "plot_exercise_region",
    "plot_fit",
    "plot_value",
    "price",
    "price_many",
    "show_config",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ilattice' has no attribute {name!r}")
    return getattr(import_module(f"ilattice.frontends.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
