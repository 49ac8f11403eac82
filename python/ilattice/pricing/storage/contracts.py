"""The contract of a saved lattice. Its ``payoff``, or a note's underlying, may be code."""

from collections.abc import Callable

from ilattice import checks
from ilattice.contracts import (
    AnyContract,
    Call,
    Contract,
    CustomPayoff,
    Note,
    Option,
    OptionOrNote,
    Put,
    Underlying,
)
from ilattice.pricing.storage.archive import Stored
from ilattice.pricing.storage.programs import store_program
from ilattice.pricing.storage.schema import read_public, store_public, unless_code
from ilattice.pricing.storage.tables import Table, table

_OPTION: tuple[str, ...] = "exercise", "barrier", "n_rights"
_NOTE = (
    *("initial", "times", "notional", "coupon", "coupon_barrier", "memory", "autocall"),
    *("issuer_call", "knock_in", "watch", "strike", "knocked_in", "missed_coupons"),
)
# Files before version 4 lack these.
_LATER_TERMS = (
    *("payment_times", "funding_spread", "call_price", "participation", "cap", "buffer"),
    *("coupon_watch", "accrual", "average"),
)
_Payoff = Call | Put | CustomPayoff


def store_contract(contract: AnyContract) -> dict[str, Stored]:
    """Its entries. That of the ``payoff`` is None if it holds code."""
    if isinstance(contract, Contract):
        return {"program": store_program(contract), "payoff": None}
    if isinstance(contract, Note):
        terms = {name: store_public(getattr(contract, name)) for name in (*_NOTE, *_LATER_TERMS)}
        return {"payoff": unless_code(contract.on), "note": table(**terms), "program": None}
    terms = {name: store_public(getattr(contract, name)) for name in _OPTION}
    return {"payoff": unless_code(contract.payoff), "note": None, "program": None, **terms}


class StoredContract:
    """``payoff`` is an option's payoff or a note's underlying; None if that was code."""

    def __init__(self, content: Table) -> None:
        self.payoff = read_public(content["payoff"])
        self._build: Callable[..., OptionOrNote]
        if content["note"] is None:
            self._build, stored, names = Option, content, _OPTION
        else:
            self._build, stored, names = Note, Table(content["note"]), _NOTE
            names += tuple(name for name in _LATER_TERMS if name in stored.fields)
        self._terms = {name: read_public(stored[name]) for name in names}
        if self.payoff is not None:
            self.completed(self.payoff)  # so that bad terms count as damage

    def completed(self, payoff: object) -> OptionOrNote:
        name, kinds = ("on", Underlying) if self._build is Note else ("payoff", _Payoff)
        if not isinstance(payoff, kinds):
            raise TypeError(
                f"payoff={checks.show(payoff)} is no payoff; pass the one that was fitted, "
                "which for a note is its underlying"
            )
        return self._build(**{name: payoff}, **self._terms)
