"""What is priced: options, notes and their parts, as immutable values."""

from ilattice.contracts.barrier import Barrier
from ilattice.contracts.contract import Contract
from ilattice.contracts.exercise import American, Bermudan, European
from ilattice.contracts.note import Note
from ilattice.contracts.option import Option
from ilattice.contracts.payoffs import Call, CustomPayoff, Put
from ilattice.contracts.underlyings import Basket, Form, Geometric, Max, Min, Rank, Underlying
from ilattice.contracts.writer import Writer

OptionOrNote = Option | Note
AnyContract = Option | Note | Contract

__all__ = [
    "American",
    "AnyContract",
    "Barrier",
    "Basket",
    "Bermudan",
    "Call",
    "Contract",
    "CustomPayoff",
    "European",
    "Form",
    "Geometric",
    "Max",
    "Min",
    "Note",
    "Option",
    "OptionOrNote",
    "Put",
    "Rank",
    "Underlying",
    "Writer",
]
