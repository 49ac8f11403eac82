"""A contract's prices that can be read in two ways, such as 1,300, held against the spots."""

import itertools
import re
from collections.abc import Iterator, Mapping

import numpy as np

from ilattice.checks import Array, show
from ilattice.contracts import AnyContract, Contract, CustomPayoff, Note, OptionOrNote
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.field import Unit
from ilattice.frontends.files.contract.keys import FIELDS

# A strike or a barrier is seldom further than this factor from the spot.
_NEAR = 10


def _prices(contract: OptionOrNote, spot: Array) -> Iterator[tuple[str, list[float], float]]:
    """Each key that holds prices, with them as they were read, and the spot to compare them to."""
    if isinstance(contract, Note):
        for initial, own in np.broadcast(contract.initial, spot):
            yield "initial", [initial], own
    elif not isinstance(contract.payoff, CustomPayoff):
        [level] = contract.payoff.level(spot[None], 0.0)
        yield "strike", np.ravel(contract.payoff.strike).tolist(), level
        if contract.barrier is not None:
            yield "barrier_level", [contract.barrier.level], level


def _doubtful(value: object) -> list[str]:
    """The numbers with two readings in a cell, or in a file's value. Only text can have any."""
    if isinstance(value, list):
        return [number for entry in value for number in _doubtful(entry)]
    pieces = re.split(r",?\s+|[|;\[\]]", value) if isinstance(value, str) else []
    return [piece for piece in pieces if fields.doubtful_mark(piece) and "%" not in piece]


def _check(name: str, text: str, taken: list[float], spot: float) -> None:
    mark = fields.doubtful_mark(text)
    assert mark is not None
    decimal = fields.amount(name, fields.with_point(name, text, mark))
    whole = round(1000 * decimal)
    for one, other in itertools.permutations((decimal, whole)):
        if one in taken and 1 / _NEAR <= abs(spot / other) <= _NEAR:
            raise ValueError(
                f"{name} is {show(text)}, which would be {one:g} on a spot of {spot:g}, as "
                f"{mark!r} may mark thousands or decimals; write {whole} or {text}0"
            )


def _check_arguments(keys: Mapping[str, object], read: Mapping[str, object], spot: Array) -> None:
    """Any argument of a written contract may be a price."""
    for key, value in read.items():
        for text in _doubtful(keys.get(key)):
            entries = map(str, value if isinstance(value, list) else [value])
            taken = [fields.amount(key, x) for x in entries if fields.is_number(x) and "%" not in x]
            for own in spot:
                _check(key, text, taken, own)


def check_readings(
    keys: Mapping[str, object], read: Mapping[str, object], contract: AnyContract, spot: Array
) -> None:
    """Refuse a price that its file's decimal mark has put a thousand times from the spot.

    ``keys`` are as they were typed, and ``read`` has the contract's own, with decimal points.
    """
    if isinstance(contract, Contract):
        _check_arguments(keys, read, spot)
        return
    doubtful = {x.name: _doubtful(keys.get(x.name)) for x in FIELDS if x.unit is Unit.PRICE}
    if isinstance(table := keys.get("barrier"), Mapping):
        doubtful["barrier_level"] = _doubtful(list(table.values()))
    if any(doubtful.values()):
        for key, taken, level in _prices(contract, spot):
            for text in doubtful[key]:
                _check(key, text, taken, level)
