"""Early-exercise contracts on many assets, priced with an interval."""

from importlib import import_module
from typing import TYPE_CHECKING

from ilattice.config import __version__, show_config

# Each name loads on first use, so that `ilattice --help` waits for neither NumPy nor the kernels.
_NAMES_BY_MODULE = {
    "contracts": (
        "American",
        "Barrier",
        "Basket",
        "Bermudan",
        "Call",
        "Contract",
        "CustomPayoff",
        "European",
        "Geometric",
        "Max",
        "Min",
        "Note",
        "Option",
        "Put",
        "Rank",
        "Underlying",
        "Writer",
    ),
    "frontends.book_frames": ("book_risk", "book_totals", "price_book"),
    "frontends.books": ("price_many",),
    "frontends.fit_plot": ("plot_fit",),
    "frontends.plots": ("plot_exercise_region", "plot_value"),
    "frontends.risk_plots": ("plot_cashflows", "plot_exposure", "plot_ladder"),
    "frontends.smile_plot": ("plot_smile",),
    "frontends.smile_tables": ("read_smile",),
    "method.settings": ("Settings",),
    "models": (
        "Bachelier",
        "BlackScholes",
        "Curve",
        "Dividend",
        "GaussianRates",
        "Heston",
        "ImpliedVols",
        "LocalVol",
        "MeanReverting",
        "Merton",
        "Model",
        "OptionChain",
        "QuantoSmile",
        "nearest_correlation",
    ),
    "pricing": (
        "Bound",
        "Cashflows",
        "ConvergenceWarning",
        "Exposure",
        "ExtrapolationWarning",
        "Greeks",
        "Lattice",
        "Outcomes",
        "PerformanceWarning",
        "Result",
        "Scenarios",
        "Shock",
        "fit",
        "load",
        "netted_exposure",
        "price",
    ),
    "pricing.solving": ("Root", "implied_vol", "solve"),
}

if TYPE_CHECKING:
    from ilattice.contracts import (
        American,
        Barrier,
        Basket,
        Bermudan,
        Call,
        Contract,
        CustomPayoff,
        European,
        Geometric,
        Max,
        Min,
        Note,
        Option,
        Put,
        Rank,
        Underlying,
        Writer,
    )
    from ilattice.frontends.book_frames import book_risk, book_totals, price_book
    from ilattice.frontends.books import price_many
    from ilattice.frontends.fit_plot import plot_fit
    from ilattice.frontends.plots import plot_exercise_region, plot_value
    from ilattice.frontends.risk_plots import plot_cashflows, plot_exposure, plot_ladder
    from ilattice.frontends.smile_plot import plot_smile
    from ilattice.frontends.smile_tables import read_smile
    from ilattice.method.settings import Settings
    from ilattice.models import (
        Bachelier,
        BlackScholes,
        Curve,
        Dividend,
        GaussianRates,
        Heston,
        ImpliedVols,
        LocalVol,
        MeanReverting,
        Merton,
        Model,
        OptionChain,
        QuantoSmile,
        nearest_correlation,
    )
    from ilattice.pricing import (
        Bound,
        Cashflows,
        ConvergenceWarning,
        Exposure,
        ExtrapolationWarning,
        Greeks,
        Lattice,
        Outcomes,
        PerformanceWarning,
        Result,
        Scenarios,
        Shock,
        fit,
        load,
        netted_exposure,
        price,
    )
    from ilattice.pricing.solving import Root, implied_vol, solve
else:
    # A type checker that saw this function would accept any misspelt name.
    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                value = getattr(import_module(f"ilattice.{module}"), name)
                globals()[name] = value
                return value
        raise AttributeError(f"module 'ilattice' has no attribute {name!r}")


__all__ = [
    "American",
    "Bachelier",
    "Barrier",
    "Basket",
    "Bermudan",
    "BlackScholes",
    "Bound",
    "Call",
    "Cashflows",
    "Contract",
    "ConvergenceWarning",
    "Curve",
    "CustomPayoff",
    "Dividend",
    "European",
    "Exposure",
    "ExtrapolationWarning",
    "GaussianRates",
    "Geometric",
    "Greeks",
    "Heston",
    "ImpliedVols",
    "Lattice",
    "LocalVol",
    "Max",
    "MeanReverting",
    "Merton",
    "Min",
    "Model",
    "Note",
    "Option",
    "OptionChain",
    "Outcomes",
    "PerformanceWarning",
    "Put",
    "QuantoSmile",
    "Rank",
    "Result",
    "Root",
    "Scenarios",
    "Settings",
    "Shock",
    "Underlying",
    "Writer",
    "__version__",
    "book_risk",
    "book_totals",
    "fit",
    "implied_vol",
    "load",
    "nearest_correlation",
    "netted_exposure",
    "plot_cashflows",
    "plot_exercise_region",
    "plot_exposure",
    "plot_fit",
    "plot_ladder",
    "plot_smile",
    "plot_value",
    "price",
    "price_book",
    "price_many",
    "read_smile",
    "show_config",
    "solve",
]


def __dir__() -> list[str]:
    return list(__all__)
