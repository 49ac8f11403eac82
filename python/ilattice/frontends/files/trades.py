"""The keys that describe a contract, and the trade file that joins them to a market."""

import math
from collections.abc import Mapping
from pathlib import Path

from ilattice.checks import show
from ilattice.contracts import (
    American,
    Basket,
    Bermudan,
    Call,
    European,
    Geometric,
    Max,
    Min,
    Option,
    Put,
    Rank,
)
from ilattice.contracts.underlyings import Underlying
from ilattice.frontends.files import fields
from ilattice.frontends.files.dates import Clock, is_date
from ilattice.frontends.files.documents import document
from ilattice.frontends.files.markets import MARKET_KEYS, NamedMarket
from ilattice.limits import MAX_ASSETS, MAX_DATES

CONTRACT_KEYS = (
    "type",
    "on",
    "strike",
    "maturity",
    "exercise",
    "exercise_start",
    "weights",
    "rank",
)
REQUIRED_KEYS = ("type", "strike", "exercise")
STYLES = ("european", "american")

PAYOFFS: dict[str, type[Call | Put]] = {"call": Call, "put": Put}
_UNDERLYINGS: dict[str, type[Max | Min | Rank | Basket | Geometric]] = {
    "max": Max,
    "min": Min,
    "rank": Rank,
    "basket": Basket,
    "geometric": Geometric,
}


def _underlying(keys: Mapping[str, object], n_assets: int) -> Underlying | None:
    on = fields.word("on", keys["on"], _UNDERLYINGS) if "on" in keys else None
    if "rank" in keys and on != "rank":
        raise ValueError(f'rank is {show(keys["rank"])}, which needs on = "rank"; drop one of them')
    if on is None:
        if n_assets > 1 or "weights" in keys:
            raise ValueError(
                "on is missing, which suits only one asset without weights; "
                f"add one of {', '.join(_UNDERLYINGS)}"
            )
        return None
    weights: float | list[float] | None = None
    if "weights" in keys:
        weights = fields.one_or_each("weights", keys["weights"], fields.fraction)
        if isinstance(weights, list) and len(weights) != n_assets:
            raise ValueError(
                f"weights is {show(weights)}, for {n_assets} asset(s); give one weight per asset"
            )
    underlying = _UNDERLYINGS[on]
    if not issubclass(underlying, Rank):
        return underlying(weights)
    fields.require("", keys, ["rank"])
    rank = Rank(fields.whole("rank", keys["rank"], 1, MAX_ASSETS), weights)
    rank.form(n_assets)
    return rank


def _listed_dates(keys: Mapping[str, object], clock: Clock) -> Bermudan:
    listed = keys["exercise"] if isinstance(keys["exercise"], list) else [keys["exercise"]]
    times = fields.each("exercise", listed, clock.years)
    try:
        dates = Bermudan(times)
    except ValueError as error:
        raise ValueError(f"exercise: {error}") from None
    if "maturity" in keys:
        maturity = clock.years("maturity", keys["maturity"])
        if not math.isclose(maturity, dates.maturity, rel_tol=1e-12):
            raise ValueError(
                f"maturity is {keys['maturity']}, but exercise ends at {listed[-1]}; "
                "make them agree, or leave maturity out"
            )
    return dates


def _exercise(keys: Mapping[str, object], clock: Clock) -> European | Bermudan | American:
    value = keys["exercise"]
    style = fields.fold(value) if isinstance(value, str) else None
    if "exercise_start" in keys and style != "american":
        raise ValueError(
            f"exercise_start is {keys['exercise_start']}, but only an American has a window; "
            'drop it, or write exercise = "american"'
        )
    counted = isinstance(value, int | float | str) and fields.is_number(str(value))
    if style not in STYLES and not counted:
        if isinstance(value, list) or is_date(value):
            return _listed_dates(keys, clock)
        raise ValueError(
            f'exercise is {show(value)}; write "european", "american", or for a Bermudan the '
            "number of evenly spaced dates or a list of them"
        )
    fields.require("", keys, ["maturity"])
    maturity = clock.years("maturity", keys["maturity"])
    if counted:
        return Bermudan.evenly(maturity, fields.whole("exercise", value, 1, MAX_DATES))
    if style == "european":
        return European(maturity)
    start = clock.years("exercise_start", keys.get("exercise_start", 0))
    if start > maturity:
        raise ValueError(
            f"exercise_start is {keys['exercise_start']}, after the maturity {keys['maturity']}; "
            "open the window at or before maturity"
        )
    return American(maturity, start)


def read_option(keys: Mapping[str, object], n_assets: int, clock: Clock) -> Option:
    """The contract that the keys of a file, or the cells of a row, describe."""
    fields.require("", keys, REQUIRED_KEYS)
    payoff = PAYOFFS[fields.word("type", keys["type"], PAYOFFS)]
    strike = fields.one_or_each("strike", keys["strike"], fields.amount)
    return Option(payoff(strike, on=_underlying(keys, n_assets)), _exercise(keys, clock))


def read_trade(path: Path, code_page: str | None = None) -> tuple[Option, NamedMarket]:
    """The contract and the market of a trade file."""
    words = (*PAYOFFS, *_UNDERLYINGS, *STYLES)
    with document(path, (*CONTRACT_KEYS, *MARKET_KEYS), code_page, words) as keys:
        market = NamedMarket.read(keys)
        return read_option(keys, market.model.n_assets, market.clock), market
