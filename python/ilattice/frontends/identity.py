"""Digests of values that are the same in every process, on every machine and in every run."""

import dataclasses
import hashlib
from collections.abc import Iterator

import numpy as np

from ilattice.contracts import AnyContract, Contract, CustomPayoff, Underlying
from ilattice.models import Dividend
from ilattice.value import Value

# Fields that were required at first. Results on file have them in their digests, even at 0.
_ALWAYS_DIGESTED = {(Dividend, "amount")}


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, CustomPayoff):
        yield b"CustomPayoff"  # a function has no identity that outlives its process
    elif isinstance(value, Underlying) and not isinstance(value, Value):
        yield type(value).__name__.encode()  # a user's own may hold functions, or print its address
    elif isinstance(value, Contract):
        yield from _parts(("Contract", value._key()))  # what == compares: not its name or its lines
    elif dataclasses.is_dataclass(value):
        yield type(value).__name__.encode()
        # Leaving out defaults keeps old digests valid when a class gains an optional field.
        for field in dataclasses.fields(value):
            entry = getattr(value, field.name)
            is_always = (type(value), field.name) in _ALWAYS_DIGESTED
            if is_always or isinstance(entry, np.ndarray) or entry != field.default:
                yield from _parts((field.name, entry))
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + (value + 0.0).astype("<f8").tobytes()
    elif isinstance(value, tuple):
        yield b"(%d" % len(value)
        for entry in value:
            yield from _parts(entry)
    else:
        # Adding zero turns -0.0 into 0.0.
        yield repr(float(value) + 0.0 if isinstance(value, float) else value).encode()


def digest(*values: object) -> str:
    """24 hexadecimal digits for contracts, models read from files, numbers and strings."""
    return hashlib.sha256(b"\0".join(_parts(values))).hexdigest()[:24]


def trade_seed(seed: int, contract: AnyContract) -> int:
    """The seed of one trade in a book.

    The market is left out, so that a book priced again after a move reuses its random numbers.
    48 bits fit in the 15 digits that a spreadsheet keeps.
    """
    return int(digest(seed, contract)[:12], 16)
