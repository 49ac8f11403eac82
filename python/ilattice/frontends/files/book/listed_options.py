"""An option's symbol as American brokers print it: the asset, expiry, type and strike in one."""

import re
from collections.abc import Mapping

from ilattice.checks import show
from ilattice.contracts import AnyContract, Call, Option, Put
from ilattice.frontends.files.tables.records import cell_of
from ilattice.frontends.files.times.dates import Clock

# The Options Clearing Corporation's form, in which the strike has eight digits and three decimals.
_SYMBOL = re.compile(r"([A-Z][A-Z0-9./]{0,5}?)\s*(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.IGNORECASE)
_PAYOFFS: dict[str, type[Call | Put]] = {"C": Call, "P": Put}
NO_MULTIPLIER = (
    "a listed option is as a rule on 100 shares, but the book has no multiplier, so each counts "
    "as an option on one; add a column named multiplier"
)


def is_symbol(cell: str) -> bool:
    """Whether a cell of ``assets`` is such a symbol."""
    return _SYMBOL.fullmatch(cell) is not None


def _terms(cell: str) -> dict[str, str]:
    found = _SYMBOL.fullmatch(cell)
    if not found:
        return {}
    asset, year, month, day, kind, strike = found.groups()
    return {
        "assets": asset,
        "type": kind.upper(),
        "maturity": f"20{year}-{month}-{day}",
        "strike": cell_of(int(strike) / 1000),
    }


def with_symbol(row: Mapping[str, str]) -> dict[str, str]:
    """The row with its symbol's asset, and with its terms in the cells that are empty."""
    terms = _terms(row.get("assets", ""))
    return {**row, **{key: x for key, x in terms.items() if key == "assets" or not row.get(key)}}


def check_symbol(cell: str, contract: AnyContract, clock: Clock) -> None:
    """Refuse a contract that is not the one of the symbol in that cell, if it has one."""
    terms = _terms(cell)
    if not terms:
        return
    payoff = _PAYOFFS[terms["type"]](float(terms["strike"]))
    is_option = isinstance(contract, Option) and contract.payoff == payoff
    if not (is_option and contract.maturity == clock.years("assets", terms["maturity"])):
        raise ValueError(
            f"assets is {show(cell)}, a {type(payoff).__name__.lower()} at {terms['strike']} that "
            f"expires on {terms['maturity']}, but the other cells say otherwise; make them agree"
        )
