"""What is priced: underlyings, payoffs and exercise rights, as immutable values."""

from ilattice.contracts.exercise import American, Bermudan, European
from ilattice.contracts.option import Option
from ilattice.contracts.payoffs import Call, CustomPayoff, Put
from ilattice.contracts.underlyings import Basket, Form, Geometric, Max, Min, Rank, Underlying

__all__ = [
    "American",
    "Basket",
    "Bermudan",
    "Call",
    "CustomPayoff",
    "European",
    "Form",
    "Geometric",
    "Max",
    "Min",
    "Option",
    "Put",
    "Rank",
    "Underlying",
]
