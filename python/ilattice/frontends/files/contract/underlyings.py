"""The keys that say what a contract is written on."""

from collections.abc import Mapping

from ilattice.checks import show
from ilattice.contracts import Basket, Geometric, Max, Min, Rank, Underlying
from ilattice.frontends.files import fields
from ilattice.limits import MAX_ASSETS

UNDERLYINGS: dict[str, type[Max | Min | Rank | Basket | Geometric]] = {
    "max": Max,
    "min": Min,
    "rank": Rank,
    "basket": Basket,
    "geometric": Geometric,
}


def read_underlying(keys: Mapping[str, object], n_assets: int) -> Underlying | None:
    """The underlying, or None if the keys name none."""
    on = fields.word("on", keys["on"], UNDERLYINGS) if "on" in keys else None
    if "rank" in keys and on != "rank":
        raise ValueError(f'rank is {show(keys["rank"])}, which needs on = "rank"; drop one of them')
    if on is None:
        if "weights" in keys:
            raise ValueError(
                f"on is missing, and weights need it; add one of {', '.join(UNDERLYINGS)}"
            )
        return None
    weights: float | list[float] | None = None
    if "weights" in keys:
        weights = fields.one_or_each("weights", keys["weights"], fields.fraction)
        if isinstance(weights, list) and len(weights) != n_assets:
            raise ValueError(
                f"weights is {show(weights)}, for {n_assets} asset(s); give one weight per asset"
            )
    underlying = UNDERLYINGS[on]
    if not issubclass(underlying, Rank):
        return underlying(weights)
    fields.require("", keys, ["rank"])
    rank = Rank(fields.whole("rank", keys["rank"], 1, MAX_ASSETS), weights)
    rank.form(n_assets)
    return rank
