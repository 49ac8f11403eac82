"""An asset of a market, as a file or a flag refers to it."""

from collections.abc import Sequence

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.limits import MAX_ASSETS


def find_asset(name: str, value: object, names: Sequence[str]) -> int:
    """The position of an asset, given by its name or by that position."""
    if isinstance(value, str):
        for position, known in enumerate(names):
            if fields.fold(known) == fields.fold(value):
                return position
        if not fields.is_number(value):
            remedy = fields.suggestion(value, names) if names else "count assets from 0"
            raise ValueError(f"{name} is {show(value)}, which names no asset; {remedy}")
    number = fields.amount(name, value)
    for position, known in enumerate(names):
        if known.isdecimal() and float(known) == number != position:
            remedy = f'write "{known}", in quotes, for the asset of that name'
            if number < len(names):
                remedy += f', or "{names[int(number)]}" for the one in that position'
            raise ValueError(
                f"{name} is {show(value)}, which may be a name or a position; {remedy}"
            )
    return fields.whole(name, value, 0, MAX_ASSETS - 1)
