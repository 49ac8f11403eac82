"""``ilattice price``: one trade."""

import json
import warnings
from argparse import Namespace
from dataclasses import replace

from ilattice.contracts import Contract, Note
from ilattice.frontends import reports, written
from ilattice.frontends.commands.flags import read_functions, read_request
from ilattice.frontends.fair_coupon import FairCoupon
from ilattice.frontends.files.trades import open_trade
from ilattice.frontends.request import Timetable
from ilattice.frontends.status import Status, tell
from ilattice.pricing import ConvergenceWarning, price

# Of the time limit, a note's outcomes get this much for each part that the price or the Greeks get.
_OUTCOMES_WEIGHT = 0.15
# A fair coupon takes a few prices.
_COUPON_WEIGHT = 3.0


def run(arguments: Namespace) -> Status:
    """Print the price, any outcomes or choice of today, and a fair coupon and Greeks if asked."""
    request = read_request(arguments)
    clock = Timetable(request.time_limit)
    trade = open_trade(arguments.trade, arguments.encoding, read_functions(arguments))
    contract, market, _ = trade
    coupon = None if arguments.fair_coupon is None else FairCoupon.of(trade, arguments.fair_coupon)
    is_note = isinstance(contract, Note)
    last = _COUPON_WEIGHT * (coupon is not None)
    later = _OUTCOMES_WEIGHT * is_note + arguments.greeks + last
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        own = replace(request, time_limit=clock.share(1 / (1 + later)))
        result = price(contract, market.model, **own.keywords())
    if own.time_limit is not None:  # the user knows the limit, and not the price's share of it
        share, whole = (f"time_limit={each.time_limit:g}" for each in (own, request))
        result = replace(result, advice=result.advice.replace(share, whole))
    outcomes = None
    greeks = None
    root = None
    choice = None
    try:
        if isinstance(contract, Contract):
            choice = written.todays_choice(result.lattice)
        if is_note:
            outcomes = result.outcomes(time_limit=clock.share(_OUTCOMES_WEIGHT / later))
        if arguments.greeks:
            market.warn_of_greeks()
            greeks = result.greeks(time_limit=clock.share(1 / (1 + last)))
        if coupon is not None:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                root = coupon.find(replace(request, time_limit=clock.share(1.0)))
    finally:
        # The price is worth having even if the rest is refused or interrupted.
        if arguments.json:
            report = reports.as_json(result, outcomes, greeks)
            if choice is not None:
                report["best_choice"] = choice
            if coupon and root:
                report["fair_coupon"] = reports.coupon_as_json(coupon.key, root)
            print(json.dumps(report, allow_nan=False))
        else:
            print(reports.as_text(result, outcomes, greeks, market.names))
            if choice is not None:
                print(f"\nbest choice today  {choice:g}")
            if coupon and root:
                print(f"\n{reports.coupon_as_text(coupon.key, root)}")
    if not result.converged:
        tell(f"not converged: {result.advice}")
    if root and not root.converged:
        tell(f"the fair coupon has not converged: {root.advice}")
    return Status.OK if result.converged and (not root or root.converged) else Status.NOT_CONVERGED
