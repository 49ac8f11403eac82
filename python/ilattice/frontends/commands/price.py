"""``ilattice price``: one trade."""

import json
import math
import warnings
from argparse import Namespace
from dataclasses import replace

from ilattice.contracts import Contract, Note
from ilattice.frontends import reports, written
from ilattice.frontends.commands.flags import read_exposure, read_functions, read_request, read_risk
from ilattice.frontends.fair_coupon import FairCoupon
from ilattice.frontends.files.trades import open_trade
from ilattice.frontends.request import Timetable
from ilattice.frontends.risk import Change, times_in_life, usual_times
from ilattice.frontends.status import Status, tell
from ilattice.pricing import ConvergenceWarning, price

# The shares of a time limit, beside the price's 1. A fair coupon takes a few prices.
_WEIGHTS = {
    "outcomes": 0.15,
    "greeks": 1.0,
    "scenarios": 2.0,
    "cashflows": 0.15,
    "exposure": 1.0,
    "fair_coupon": 3.0,
}


def run(arguments: Namespace) -> Status:
    """Print the price, any outcomes or choice of today, and what else the flags ask for."""
    request = read_request(arguments)
    clock = Timetable(request.time_limit)
    trade = open_trade(arguments.trade, arguments.encoding, read_functions(arguments))
    contract, market, _ = trade
    coupon = None if arguments.fair_coupon is None else FairCoupon.of(trade, arguments.fair_coupon)
    risk = read_risk(arguments, market)
    asked = risk.of(range(market.model.n_assets))
    times, quantile = read_exposure(arguments, market)
    flags = vars(arguments) | {"outcomes": isinstance(contract, Note)}
    later = {part: weight for part, weight in _WEIGHTS.items() if flags[part] not in (None, False)}

    def limit(part: str) -> float | None:
        weight = later.pop(part)
        return clock.share(weight / (weight + sum(later.values())))

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        own = replace(request, time_limit=clock.share(1 / (1 + sum(later.values()))))
        result = price(contract, market.model, **own.keywords())
    if own.time_limit is not None:  # the user knows the limit, and not the price's share of it
        share, whole = (f"time_limit={each.time_limit:g}" for each in (own, request))
        result = replace(result, advice=result.advice.replace(share, whole))
    outcomes = greeks = root = None
    changes: dict[str, Change] = {}
    errors: list[str] = []
    # The further parts, for programs and for people.
    parts: dict[str, tuple[object, str]] = {}
    try:
        choice = written.todays_choice(result.lattice) if isinstance(contract, Contract) else None
        if choice is not None:
            parts["best_choice"] = choice, f"best choice today  {choice:g}"
        if "outcomes" in later:
            outcomes = result.outcomes(time_limit=limit("outcomes"))
        if "greeks" in later:
            greeks = result.greeks(**asked.conventions(), time_limit=limit("greeks"))
        if "scenarios" in later:
            changes = {x.name: Change(math.nan, math.nan, x.error) for x in risk.scenarios}
            changes |= asked.scenarios(result, limit("scenarios"))
            parts["scenarios"] = reports.changes_as_json(changes), reports.changes_as_text(changes)
        if "cashflows" in later:
            flows = result.cashflows(time_limit=limit("cashflows"))
            parts["cashflows"] = reports.fields_as_json(flows), str(flows)
        if "exposure" in later:
            times, errors = times_in_life(times or usual_times(contract.maturity), [result])
        if "exposure" in later and times:
            exposure = result.exposure(times, quantile, time_limit=limit("exposure"))
            parts["exposure"] = reports.fields_as_json(exposure), str(exposure)
        if coupon is not None:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                root = coupon.find(replace(request, time_limit=limit("fair_coupon")))
            found = coupon.key, root
            parts["fair_coupon"] = reports.coupon_as_json(*found), reports.coupon_as_text(*found)
    finally:
        # The price is worth having even if the rest is refused or interrupted.
        if arguments.json:
            report = reports.as_json(result, outcomes, greeks)
            print(json.dumps(report | {k: x for k, (x, _) in parts.items()}, allow_nan=False))
        else:
            texts = (text for _, text in parts.values())
            print(reports.as_text(result, outcomes, greeks, market.names), *texts, sep="\n\n")
    errors += [change.error for change in changes.values() if change.error]
    for error in errors:
        tell(f"error: {error}")
    if not result.converged:
        tell(f"not converged: {result.advice}")
    if root and not root.converged:
        tell(f"the fair coupon has not converged: {root.advice}")
    if errors:
        return Status.ROWS_FAILED
    return Status.OK if result.converged and (not root or root.converged) else Status.NOT_CONVERGED
