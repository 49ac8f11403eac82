"""What is priced: options, notes and their parts, as immutable values."""

from ilattice.contracts.barrier import Barrier
from ilattice.contracts.exercise import American, Bermudan, European
from ilattice.contracts.note import Note
from ilattice.contracts.option import Option
from ilattice.contracts.payoffs import Call, CustomPayoff, Put
from ilattice.contracts.underlyings import Basket, Form, Geometric, Max, Min, Rank, Underlying

Contract = Option | Note

__all__ = [
    "American",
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
    "Put",
    "Rank",
    "Underlying",
]
