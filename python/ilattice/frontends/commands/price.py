"""``ilattice price``: one trade."""

import json
import warnings
from argparse import Namespace

from ilattice.contracts import Note
from ilattice.frontends import reports
from ilattice.frontends.commands.flags import read_request
from ilattice.frontends.files.trades import read_trade
from ilattice.frontends.status import Status, tell
from ilattice.pricing import ConvergenceWarning, price


def run(arguments: Namespace) -> Status:
    """Print the trade's price, a note's outcomes, and the Greeks if they are asked for."""
    request = read_request(arguments)
    contract, market = read_trade(arguments.trade, arguments.encoding)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = price(contract, market.model, **request.keywords())
    outcomes = None
    greeks = None
    try:
        if isinstance(contract, Note):
            outcomes = result.outcomes()
        if arguments.greeks:
            market.warn_of_greeks()
            greeks = result.greeks(time_limit=request.time_limit)
    finally:
        # The price is worth having even if the rest is refused or interrupted.
        if arguments.json:
            print(json.dumps(reports.as_json(result, outcomes, greeks), allow_nan=False))
        else:
            print(reports.as_text(result, outcomes, greeks, market.names))
    if result.converged:
        return Status.OK
    tell(f"not converged: {result.advice}")
    return Status.NOT_CONVERGED
