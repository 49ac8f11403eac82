"""The assets of a market, as a file or a flag refers to them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TypeVar

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.limits import MAX_ASSETS

T = TypeVar("T")


def _asset_name(name: str, value: object) -> str:
    if not isinstance(value, str) or not fields.tidy(value) or "|" in value:
        raise ValueError(f"{name} is {show(value)}; write a name in quotes, with no '|' in it")
    return fields.tidy(value)


def read_names(keys: Mapping[str, object]) -> tuple[str, ...]:
    """The names under ``assets``, or else those that ``spot`` is keyed by, if any."""
    spot = keys.get("spot")
    if "assets" in keys:
        key, written = "assets", keys["assets"]
    elif isinstance(spot, dict):
        key, written = "spot", list(spot)
    else:
        return ()
    names = fields.each(key, written, _asset_name)
    seen = set()
    for name in names:
        if fields.fold(name) in seen:
            raise ValueError(f"{key} has {name!r} twice, letter case apart; rename one")
        seen.add(fields.fold(name))
    return tuple(names)


def positions_of(names: Sequence[str]) -> dict[str, int]:
    """Each asset's position, by its folded name."""
    return {fields.fold(name): position for position, name in enumerate(names)}


def by_position(name: str, table: Mapping[str, T], names: Sequence[str]) -> dict[int, T]:
    """The entries of a table that is keyed by the assets' names."""
    if not names:
        raise ValueError(
            f"{name} is keyed by {show(list(table))}, but the assets have no names; "
            'add them, as in assets = ["ACME", "BOLT"]'
        )
    positions = positions_of(names)
    entries: dict[int, T] = {}
    for written, entry in table.items():
        position = positions.get(fields.fold(written))
        if position is None:
            remedy = fields.suggestion(written, names)
            if any(known.startswith(f"{fields.fold(written)}.") for known in positions):
                remedy = 'put a name with a point in quotes, as in "BRK.B"'
            raise ValueError(f"{name}.{fields.tidy(written)[:60]} names no asset; {remedy}")
        if position in entries:
            raise ValueError(f"{name} has {names[position]!r} twice, letter case apart; keep one")
        entries[position] = entry
    return entries


def is_own_table(table: Mapping[str, object], own: Collection[str], names: Sequence[str]) -> bool:
    """Whether a table is one value, with the keys ``own``, and is not keyed by asset."""
    if not own:
        return False
    if not names or any(isinstance(entry, list) for entry in table.values()):
        return True
    positions = positions_of(names)
    return any(fields.key_name(key) in own and fields.fold(key) not in positions for key in table)


def per_asset(
    name: str,
    value: object,
    read: Callable[[str, object], T],
    names: Sequence[str],
    *,
    own: Collection[str] = (),
    default: object = None,
) -> T | list[T]:
    """One entry for all the assets, or one each from a list or from a table keyed by name.

    Parameters
    ----------
    own : collection of str
        The keys of an entry that is itself a table, such as a curve.
    default : optional
        What is read for an asset that a table leaves out. Without it, none may be left out.
    """
    if not isinstance(value, dict) or is_own_table(value, own, names):
        return fields.one_or_each(name, value, read)
    entries = by_position(name, value, names)
    missing = [asset for i, asset in enumerate(names) if i not in entries]
    if missing and default is None:
        raise ValueError(f"{name} has no entry for {show(missing)}; give one for every asset")
    return [read(f"{name}.{asset}", entries.get(i, default)) for i, asset in enumerate(names)]


def for_each(name: str, entries: T | list[T], n_assets: int) -> list[T]:
    """What `per_asset` gave, as one entry for each asset."""
    if not isinstance(entries, list):
        return [entries] * n_assets
    if len(entries) != n_assets:
        raise ValueError(
            f"{name} is for {len(entries)} asset(s), but the market has {n_assets}; "
            "give one entry per asset, or one for all"
        )
    return entries


def label(asset: int, names: Sequence[str]) -> str:
    """An asset, as an error names it."""
    return names[asset] if names else f"asset {asset}"


def factor_labels(n_factors: int) -> tuple[str, ...]:
    """What stands for the assets' names under a model that has none."""
    return tuple(f"factor {factor}" for factor in range(n_factors))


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
