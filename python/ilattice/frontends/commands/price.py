"""``ilattice price``: one trade."""

import json
import warnings
from argparse import Namespace
from dataclasses import replace

from ilattice.contracts import Note
from ilattice.frontends import reports
from ilattice.frontends.commands.flags import read_request
from ilattice.frontends.files.trades import read_trade
from ilattice.frontends.request import Timetable
from ilattice.frontends.status import Status, tell
from ilattice.pricing import ConvergenceWarning, price

# Of the time limit, a note's outcomes get this much for each part that the price or the Greeks get.
_OUTCOMES_WEIGHT = 0.15


def run(arguments: Namespace) -> Status:
    """Print the trade's price, a note's outcomes, and the Greeks if they are asked for."""
    request = read_request(arguments)
    clock = Timetable(request.time_limit)
    contract, market = read_trade(arguments.trade, arguments.encoding)
    is_note = isinstance(contract, Note)
    later = _OUTCOMES_WEIGHT * is_note + arguments.greeks
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        own = replace(request, time_limit=clock.share(1 / (1 + later)))
        result = price(contract, market.model, **own.keywords())
    if own.time_limit is not None:  # the user knows the limit, and not the price's share of it
        share, whole = (f"time_limit={each.time_limit:g}" for each in (own, request))
        result = replace(result, advice=result.advice.replace(share, whole))
    outcomes = None
    greeks = None
    try:
        if is_note:
            outcomes = result.outcomes(time_limit=clock.share(_OUTCOMES_WEIGHT / later))
        if arguments.greeks:
            market.warn_of_greeks()
            greeks = result.greeks(time_limit=clock.share(1.0))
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
