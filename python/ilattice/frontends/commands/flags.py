"""The flags that several subcommands take."""

from argparse import Namespace

from ilattice import checks
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.functions import Functions
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.request import Request
from ilattice.frontends.risk import Risk

_USUAL_QUANTILE = 0.95


def read_functions(arguments: Namespace) -> Functions:
    """Those of the file that ``--contracts`` names, which is run for them."""
    return Functions() if arguments.contracts is None else Functions.load(arguments.contracts)


def read_request(arguments: Namespace) -> Request:
    """The checked arguments of `price` that the flags give."""
    if arguments.threads is not None:
        checks.integer("--threads", arguments.threads, minimum=1)
    return Request(
        arguments.rtol, arguments.atol, arguments.seed, arguments.threads, arguments.time_limit
    )


def read_risk(arguments: Namespace, market: NamedMarket) -> Risk:
    """What the flags ask of each trade beside its price."""
    scenarios = []
    if arguments.scenarios is not None:
        # It needs the readers of books, which a plain price should not wait for.
        from ilattice.frontends.files.scenarios.sources import read_scenarios

        scenarios = read_scenarios(arguments.scenarios, market, arguments.encoding)
    return Risk(market, arguments.greeks, arguments.sticky, arguments.expiries, scenarios)


def read_exposure(arguments: Namespace, market: NamedMarket) -> tuple[list[float], float]:
    """The times that ``--exposure`` lists, and the quantile."""
    if arguments.quantile is not None and arguments.exposure is None:
        raise ValueError(f"--quantile {arguments.quantile} is for --exposure; add that")
    typed = _USUAL_QUANTILE if arguments.quantile is None else arguments.quantile
    quantile = fields.fraction("--quantile", typed, plain_limit=1)
    times = [market.clock.years("--exposure", time) for time in arguments.exposure or ()]
    return times, checks.number("--quantile", quantile, above=0, maximum=1)
