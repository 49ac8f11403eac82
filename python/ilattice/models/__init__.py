"""How prices move: the `Model` protocol and the built-in models, as immutable values."""

from ilattice.models.bachelier import Bachelier
from ilattice.models.black_scholes import BlackScholes
from ilattice.models.correlation import factorize, nearest_correlation
from ilattice.models.curves import Curve
from ilattice.models.dividends import Dividend
from ilattice.models.gaussian_rates import GaussianRates
from ilattice.models.heston import Heston
from ilattice.models.local_vol import LocalVol
from ilattice.models.mean_reverting import MeanReverting
from ilattice.models.merton import Merton
from ilattice.models.protocol import Model
from ilattice.models.smile import ImpliedVols, OptionChain, QuantoSmile

__all__ = [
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
    "factorize",
    "nearest_correlation",
]
