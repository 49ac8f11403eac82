"""A scenario as a desk states it: changes, for all the assets or for some by name."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.models import Bachelier
from ilattice.pricing import Shock

# Past these, a plain change has more likely lost its unit. None is as large as 1, a usual step.
PLAIN_CHANGES = {"spot": 0.99, "vol": 0.5, "rate": 0.1, "correlation": 0.99}
# From here up, a spot with no sign may be a level: 90% of today's.
_LEAST_LEVEL = 0.5
_EVERY_ASSET = (*fields.BLANK_WORDS, "all", "*")


class Move(NamedTuple):
    """One change as it was typed. ``place`` is where; a ValueError stands for one that is lost."""

    scenario: str
    place: str
    key: str
    assets: str
    value: object


@dataclass
class Scenario:
    """``changes`` are by their key and their assets: none for all, or one, or a pair."""

    name: str
    error: str = ""
    changes: dict[tuple[str, frozenset[int]], float] = field(default_factory=dict)

    def _change(self, key: str, *assets: int) -> float:
        """That which names the most of these assets."""
        for named in (assets, *([asset] for asset in assets), ()):
            if (key, frozenset(named)) in self.changes:
                return self.changes[key, frozenset(named)]
        return 0.0

    def shock(self, assets: Sequence[int], n_factors: int) -> Shock:
        """For a trade on those assets, whose correlation matrix has so many rows."""
        named = {key for key, own in self.changes if not own.isdisjoint(assets)}
        spot, vol = (
            np.array([self._change(key, x) for x in assets]) if key in named else self._change(key)
            for key in ("spot", "vol")
        )
        correlation: float | np.ndarray = self._change("correlation") * (n_factors > 1)
        if "correlation" in named and len(assets) > 1:
            correlation = matrix = np.zeros((len(assets),) * 2)
            for (i, first), (j, second) in combinations(enumerate(assets), 2):
                matrix[i, j] = matrix[j, i] = self._change("correlation", first, second)
        return Shock(1 + spot, vol, self._change("rate"), correlation)

    def take(self, move: Move, market: NamedMarket) -> None:
        if isinstance(move.value, ValueError):
            raise move.value
        key, change = move.key, _number(move, market)
        assets = _assets(move.assets, market)
        targets: list[Sequence[int]] = [[asset] for asset in assets]
        if key == "rate" or not assets:  # a market has one rate
            targets = [()]
        elif key == "correlation" and len(assets) > 1:
            targets = list(combinations(assets, 2))
        for target in targets:
            if self.changes.setdefault((key, frozenset(target)), change) != change:
                whose = "|".join(market.names[asset] for asset in target) or "the whole market"
                raise ValueError(
                    f"{key} is {show(move.value)} for {whose}, which has another change already; "
                    "keep one, or rename the scenario"
                )

    def check_pairs(self, names: Sequence[str]) -> None:
        """Two assets' own changes of correlation both bear on their pair."""
        own = {min(x): c for (k, x), c in self.changes.items() if (k, len(x)) == ("correlation", 1)}
        for i, j in combinations(own, 2):
            if own[i] != own[j] and ("correlation", frozenset((i, j))) not in self.changes:
                raise ValueError(
                    f"correlation changes by {own[i]:g} for {names[i]} and by {own[j]:g} for "
                    f"{names[j]}; give that of {names[i]}|{names[j]} too"
                )


def _number(move: Move, market: NamedMarket) -> float:
    key, value = move.key, move.value
    if key == "vol" and isinstance(market.model, Bachelier):
        return fields.amount(key, value)
    is_of_rates = key == "vol" and not market.has_prices
    change = fields.fraction(key, value, PLAIN_CHANGES["rate" if is_of_rates else key])
    if key == "spot" and change and not market.has_prices:
        raise ValueError(f"spot is {show(value)}, but the market has only bonds; leave it out")
    if key == "spot" and change <= -1:
        raise ValueError(f"spot is {show(value)}, which leaves no price; write a fall under 100%")
    if key == "correlation" and abs(change) > 2:
        raise ValueError(f"correlation is {show(value)}; write a change between -200% and 200%")
    return change


def _assets(cell: str, market: NamedMarket) -> list[int]:
    known = market.positions
    if fields.fold(cell) in known:
        return [known[fields.fold(cell)]]
    if fields.fold(cell) in _EVERY_ASSET:
        return []
    names = [fields.tidy(name) for name in re.split(r"\|" if "|" in cell else "[;,]", cell)]
    for name in (name for name in names if fields.fold(name) not in known):
        remedy = fields.suggestion(name, market.names) if known else "name its assets there"
        raise ValueError(f"the market has no asset {show(name)}; {remedy}")
    return list(dict.fromkeys(known[fields.fold(name)] for name in names))


def _check_spots_are_changes(moves: Iterable[Move]) -> None:
    """A spreadsheet drops a plus, so it takes a fall to show that 60% is a rise."""
    spots = []
    for move in (x for x in moves if x.key == "spot" and fields.is_number(str(x.value))):
        try:
            spots.append((fields.fraction("spot", move.value), move))
        except ValueError:  # it will be refused when its turn comes
            continue
    if any(spot < 0 for spot, _ in spots):
        return
    for spot, move in spots:
        if spot >= _LEAST_LEVEL and not str(move.value).startswith("+"):
            raise ValueError(
                f"{move.place}: spot is {show(move.value)}, which may be a level or a rise; write "
                'each spot as a change with its sign, as in "-10%" or "+60%" (as text in Excel)'
            )


def scenarios_of(source: str, moves: Sequence[Move], market: NamedMarket) -> list[Scenario]:
    """In the order of their first moves. A faulty one has its error."""
    if not moves:
        raise ValueError(f"{source} has no scenario; add one, with a name and a change")
    _check_spots_are_changes(moves)
    by_name: dict[str, Scenario] = {}
    for move in moves:
        name = " ".join(move.scenario.split())
        scenario = by_name.setdefault(fields.fold(name).rstrip("."), Scenario(name))
        try:
            scenario.take(move, market)
        except (TypeError, ValueError) as error:
            scenario.error = scenario.error or f"{move.place}: scenario {show(name)}: {error}"
    for scenario in (each for each in by_name.values() if not each.error):
        try:
            scenario.check_pairs(market.names)
        except ValueError as error:
            scenario.error = f"{source}: scenario {show(scenario.name)}: {error}"
    return list(by_name.values())


def moves_in_tables(source: str, tables: Mapping[str, object]) -> Iterator[Move]:
    """From a table for each scenario, whose entries are changes or tables of them by asset."""
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise ValueError(
                f"{source}: {name} is {show(table)}; give each scenario a table of changes under "
                'its name, as in crash = { spot = "-20%" }'
            )
        try:
            entries = fields.table("", table, PLAIN_CHANGES) or {"spot": 0}
        except ValueError as error:
            entries = {"": error}
        for key, entry in entries.items():
            by_asset = entry if isinstance(entry, Mapping) and entry else {"": entry}
            yield from (Move(name, source, key, x, value) for x, value in by_asset.items())
