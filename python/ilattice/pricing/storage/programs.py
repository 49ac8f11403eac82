"""A written contract in a file. It is read by writing it again, which checks every entry."""

import math
import os
from typing import cast

import numpy as np

from ilattice.contracts import Contract, Writer
from ilattice.contracts.symbols import Symbol, apply, stack, symbol_of
from ilattice.contracts.tape import BINARY, REDUCTIONS, UNARY, Data, Place, key_of
from ilattice.limits import MAX_OPERATIONS
from ilattice.models.curves import number_or_curve
from ilattice.pricing.storage.archive import Record, Stored
from ilattice.pricing.storage.schema import read_public, store_public
from ilattice.pricing.storage.tables import Table, expect, items, number, table

_N_ARGUMENTS = {**dict.fromkeys(UNARY, 1), **dict.fromkeys(BINARY, 2), "where": 3}


def _stored(data: Data) -> Stored:
    if isinstance(data, np.ndarray):  # as a list, since it may hold infinity
        return table(shape=data.shape, values=tuple(data.ravel().tolist()))
    if isinstance(data, tuple):
        return tuple(map(_stored, data))
    assert not callable(data)
    return data


def _data(value: Stored) -> Data:
    if isinstance(value, Record):
        stored = Table(value)
        shape = [expect(length, int) for length in items(stored["shape"])]
        return np.array([number(each) for each in items(stored["values"])]).reshape(shape)
    if isinstance(value, tuple):
        return tuple(_data(cast(Stored, each)) for each in value)
    return value


def store_program(contract: Contract) -> Record:
    entries = tuple(
        (operation, arguments, _stored(data), os.path.basename(place.file).strip("<>"), place.line)
        for operation, arguments, data, place in contract._tape
    )
    return table(
        name=contract._name,
        entries=entries,
        funding_spread=store_public(contract.funding_spread),
        n_assets=contract._n_assets,
    )


def read_program(value: Stored) -> Contract:
    stored = Table(value)
    entries = [items(each) for each in items(stored["entries"])]
    fixings = {}
    for operation, _, data, _, _ in entries:
        if operation == "fixing":
            time, prices = items(data)
            fixings[number(time)] = expect(_data(prices), np.ndarray)

    def terms(c: Writer) -> None:
        symbols: list[Symbol | None] = []
        for operation, arguments, data, _, _ in entries:
            places = [expect(each, int) for each in items(arguments)]
            if not all(0 <= place < len(symbols) for place in places):
                raise ValueError("its program reads an entry that comes later")
            of = [expect(symbols[place], Symbol) for place in places]
            symbols.append(_written(c, expect(operation, str), of, _data(data)))

    spread = number_or_curve("funding_spread", read_public(stored["funding_spread"]))
    n_assets = None if stored["n_assets"] is None else stored.integer("n_assets")
    again = Contract(terms, spread, fixings, n_assets=n_assets)
    tape = tuple(
        # Not a path, so that no line of a file on this machine is quoted for it.
        entry._replace(place=Place(f"<{os.path.basename(expect(file, str))}>", expect(line, int)))
        for entry, (*_, file, line) in zip(again._tape, entries, strict=True)
    )
    return Contract._of(expect(stored["name"], str), tape, again.funding_spread, again._n_assets)


def _written(c: Writer, operation: str, of: list[Symbol], data: Data) -> Symbol | None:
    match operation, of, data:
        case _, _, None if _N_ARGUMENTS.get(operation) == len(of):
            return apply(c._recorder, operation, *of)
        case _, [array], None | int() if operation in REDUCTIONS:
            reduced: Symbol = getattr(array, operation)(data)
            return reduced
        case "constant", [], int() | float() | np.ndarray():
            return symbol_of(c._recorder, data)
        case "sort", [array], int(axis):
            return array.sorted(axis)
        case "stack", [_, *_], int(axis):
            return stack(c._recorder, of, axis)
        case "index", [array], tuple(parts):
            sizes = [each.size for each in parts if isinstance(each, np.ndarray)]
            if math.prod(sizes) > MAX_OPERATIONS:
                raise ValueError("its program has too large an index")
            return array[key_of(data)]
        case ("observe", [], float(time)) | ("fixing", [], (float(time), _)):
            return c.observe(time)
        case "lowest" | "highest", [], None:
            return c.lowest() if operation == "lowest" else c.highest()
        case "bond", [], float(maturity):
            return c.bond(maturity)
        case "choose", [], (str(party), np.ndarray() as options, float(is_boolean)):
            return c.choose(options != 0 if is_boolean else options, party)
        case "pay", [amount], float(due):
            c.pay(amount, due)
        case "end", [when, amount], float(due):
            c.end(when, amount, due)
        case "require", [condition], None:
            c.require(condition)
        case _:
            raise ValueError(f"its program has an entry {operation!r} of no known form")
    return None
