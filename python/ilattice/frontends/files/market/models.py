"""The keys that choose a market's model: what each needs, what it refuses, and how it is read."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.assets import for_each, label, per_asset
from ilattice.frontends.files.market.carry import Carry
from ilattice.frontends.files.market.curves import (
    CURVE_KEYS,
    Reader,
    read_instant_vol,
    read_normal_vol,
    read_vol,
)
from ilattice.frontends.files.market.quote_times import in_years, read_times
from ilattice.frontends.files.market.vol_table import VOL_TABLE_KEYS, read_vol_table
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import (
    Bachelier,
    BlackScholes,
    GaussianRates,
    Heston,
    LocalVol,
    MeanReverting,
    Merton,
)

BuiltIn = BlackScholes | Heston | LocalVol | Bachelier | Merton | MeanReverting | GaussianRates
T = TypeVar("T")

# Past these, a plain number has more likely lost its unit: a rate's vol of 1,000 basis points, and
# a half-life of four months for a rate.
_PLAIN_RATE_VOL, _PLAIN_RATE_REVERSION = 0.1, 2.0


class Given(NamedTuple):
    """What a model is built from. ``own`` is the value of its ``key``."""

    key: str
    own: object
    keys: Mapping[str, object]
    names: Sequence[str]
    n_assets: int
    spot: float | Array
    carry: Carry
    correlation: Number | Matrix
    clock: Clock

    def table(self, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, object]:
        """The model's own entries."""
        entries = fields.table(self.key, self.own, [*required, *optional])
        fields.require(self.key, entries, required)
        return entries

    def each(self, name: str, value: object, read: Callable[[str, object], T]) -> T | list[T]:
        """One of those entries, for all the assets or for each."""
        return per_asset(f"{self.key}.{name}", value, read, self.names)


def _not_negative(name: str, value: object) -> float:
    return checks.number(name, fields.amount(name, value), minimum=0)


def _black_scholes(given: Given) -> BlackScholes:
    read, carry = partial(read_vol, clock=given.clock), given.carry
    vol = per_asset(given.key, given.own, read, given.names, own=CURVE_KEYS)
    yields = carry.yields(vol)
    return BlackScholes(given.spot, vol, carry.rate, yields, given.correlation, carry.dividends)


def _bachelier(given: Given) -> Bachelier:
    read = partial(read_normal_vol, clock=given.clock)
    vol = per_asset(given.key, given.own, read, given.names, own=CURVE_KEYS)
    return Bachelier(given.spot, vol, given.carry.rate, given.correlation)


def _local_vol(given: Given) -> LocalVol:
    read, carry = partial(read_vol_table, clock=given.clock), given.carry
    vols = per_asset(given.key, given.own, read, given.names, own=VOL_TABLE_KEYS)
    yields = carry.yields()
    return LocalVol(given.spot, vols, carry.rate, yields, given.correlation, carry.dividends)


_variance = partial(fields.fraction, plain_limit=checks.PLAIN_VOL**2)
_HESTON: Mapping[str, Reader] = {
    "variance": _variance,
    "mean_reversion": fields.amount,
    "long_variance": _variance,
    "vol_of_variance": partial(fields.fraction, plain_limit=10),
    "spot_variance_correlation": fields.fraction,
}


def _heston(given: Given) -> Heston:
    entries, carry = given.table(list(_HESTON)), given.carry
    v0, kappa, theta, xi, rho = (given.each(x, entries[x], read) for x, read in _HESTON.items())
    rest = (carry.rate, carry.yields(), given.correlation, carry.dividends)
    return Heston(given.spot, v0, kappa, theta, xi, rho, *rest)


_JUMPS: Mapping[str, Reader] = {
    "intensity": _not_negative,
    "log_jump_mean": partial(fields.fraction, plain_limit=checks.PLAIN_VOL),
    "log_jump_sd": fields.vol,
}


def _merton(given: Given) -> Merton:
    entries, carry = given.table(list(_JUMPS)), given.carry
    intensity, mean, sd = (given.each(x, entries[x], read) for x, read in _JUMPS.items())
    read_own = partial(read_instant_vol, clock=given.clock)
    vol = per_asset("vol", given.keys["vol"], read_own, given.names, own=CURVE_KEYS)
    yields = carry.yields()
    return Merton(given.spot, vol, carry.rate, intensity, mean, sd, yields, given.correlation)


def _forward(name: str, value: object) -> float:
    return checks.number(name, fields.amount(name, value), above=0)


def _has_rows(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(entry, list) for entry in value)


def _forwards(given: Given, value: object, n_times: int) -> list[tuple[float, ...]]:
    """A row for each asset."""
    name = f"{given.key}.forwards"

    def read_row(place: str, row: object) -> tuple[float, ...]:
        return tuple(fields.each(place, row, _forward))

    rows: list[tuple[float, ...]]
    if isinstance(value, dict) or _has_rows(value):
        rows = for_each(name, per_asset(name, value, read_row, given.names), given.n_assets)
    else:
        rows = [read_row(name, value)] * given.n_assets
    for asset, row in enumerate(rows):
        if len(row) != n_times:
            whose = f" for {label(asset, given.names)}" if given.n_assets > 1 else ""
            raise ValueError(
                f"{name} has {len(row)} price(s){whose}, {show(row)}, and times has {n_times}; "
                "give one per time"
            )
    return rows


def _mean_reverting(given: Given) -> MeanReverting:
    entries = given.table(["times", "forwards", "vol", "mean_reversion"], ["long_vol"])
    times = read_times(f"{given.key}.times", entries["times"], given.clock, may_be_today=True)
    forwards = _forwards(given, entries["forwards"], len(times))

    def by_asset(key: str, read: Callable[[str, object], T], default: object = None) -> T | list[T]:
        name, value = f"{given.key}.{key}", entries.get(key, default)
        if isinstance(value, list) and len(value) != given.n_assets:
            over_time = ", or over time a table of times and values" * key.endswith("vol")
            raise ValueError(
                f"{name} is {show(value)}, for {given.n_assets} asset(s); give one entry per "
                f"asset{over_time}"
            )
        return per_asset(name, value, read, given.names, own=CURVE_KEYS, default=default)

    read_own = partial(read_instant_vol, clock=given.clock)
    vol, long_vol = by_asset("vol", read_own), by_asset("long_vol", read_own, default=0)
    reversion, rate = by_asset("mean_reversion", _not_negative), given.carry.rate
    return MeanReverting(
        in_years(times), forwards, vol, reversion, rate, given.correlation, long_vol
    )


def _rate_vol(name: str, value: object) -> float:
    vol = checks.number(name, fields.fraction(name, value), minimum=0)
    if vol > _PLAIN_RATE_VOL and fields.is_number(str(value)) and "%" not in str(value):
        raise ValueError(
            f'{name} is {vol:g}, which has no unit; write the vol of the rate itself, as in "80bp" '
            "or 0.008"
        )
    return vol


def _rate_reversion(name: str, value: object) -> float:
    return checks.number(name, fields.fraction(name, value, _PLAIN_RATE_REVERSION), minimum=0)


def _gaussian_rates(given: Given) -> GaussianRates:
    key, entries = given.key, given.table(["vol", "mean_reversion"])
    read_own = partial(read_instant_vol, clock=given.clock, read=_rate_vol)
    vol = fields.one_or_each(f"{key}.vol", entries["vol"], read_own)
    reversion = fields.one_or_each(
        f"{key}.mean_reversion", entries["mean_reversion"], _rate_reversion
    )
    # Factors that revert alike are one factor, so a list of vols alone was meant otherwise.
    n_factors = len(reversion) if isinstance(reversion, list) else 1
    if isinstance(vol, list) and len(vol) != n_factors:
        raise ValueError(
            f"{key}.vol is {show(entries['vol'])}, but mean_reversion is for {n_factors} "
            "factor(s); give each factor one of both, or over time a table of times and values"
        )
    if n_factors == 1 and given.correlation not in (0, [[1]]):
        raise ValueError(
            f"correlation is {show(given.correlation)}, but there is one factor; leave it out, or "
            "list a mean_reversion for each factor"
        )
    return GaussianRates(given.carry.rate, vol, reversion, given.correlation)


def _longest_list(keys: Mapping[str, object]) -> int:
    per_asset_keys = (*KINDS, "dividend_yield", "futures", "quanto", "correlation")
    values = [keys.get(key) for key in per_asset_keys]
    for table in (keys.get("heston"), keys.get("merton")):
        values += table.values() if isinstance(table, dict) else ()
    return max([1, *(len(value) for value in values if isinstance(value, list))])


def _n_forward_curves(keys: Mapping[str, object]) -> int:
    table = keys["mean_reverting"]
    entries = table.items() if isinstance(table, dict) else ()
    return next(
        (len(x) for k, x in entries if fields.key_name(k) == "forwards" and _has_rows(x)), 1
    )


class Kind(NamedTuple):
    """One way to give a model.

    Attributes
    ----------
    build : callable or None
        A smile has none, as `SmileModel` has more to tell than the model.
    needs, refuses : tuple of str
        Other keys of the market. ``reason`` says why it refuses them.
    count : callable
        The number of assets, where no key gives it outright.
    holds_correlation : bool
        Whether ``correlation`` may stand in its table, since its factors are not just the assets.
    """

    build: Callable[[Given], BuiltIn] | None
    needs: tuple[str, ...] = ("spot",)
    refuses: tuple[str, ...] = ()
    reason: str = ""
    count: Callable[[Mapping[str, object]], int] = _longest_list
    holds_correlation: bool = False


_LISTED_DIVIDENDS = ("cash_dividends", "proportional_dividends")
_OF_SPOTS = ("spot", "dividend_yield", *_LISTED_DIVIDENDS, "futures", "quanto")
KINDS: Mapping[str, Kind] = {
    "vol": Kind(_black_scholes),
    "heston": Kind(_heston),
    "local_vol": Kind(_local_vol),
    "smile": Kind(None),
    "normal_vol": Kind(_bachelier),
    "merton": Kind(
        _merton,
        needs=("spot", "vol"),
        refuses=(*_LISTED_DIVIDENDS, "quanto"),
        reason="takes only a dividend_yield",
    ),
    "mean_reverting": Kind(
        _mean_reverting,
        needs=(),
        refuses=_OF_SPOTS,
        reason="has today's prices and their drift from its forwards",
        count=_n_forward_curves,
        holds_correlation=True,
    ),
    "gaussian_rates": Kind(
        _gaussian_rates,
        needs=(),
        refuses=("assets", "n_assets", *_OF_SPOTS),
        reason="has bonds and no assets",
        count=lambda keys: 0,
        holds_correlation=True,
    ),
}


def model_key(keys: Mapping[str, object]) -> str:
    """The one key that chooses the model, once the others are seen to suit it."""
    given = [key for key in KINDS if key in keys]
    needed = {other for key in given for other in KINDS[key].needs}
    given = [key for key in given if key not in needed]
    if len(given) > 1:
        is_own = given[0] == "vol" and KINDS[given[1]].holds_correlation
        remedy = f"move vol into the table {given[1]}, or keep one" if is_own else "keep one"
        raise ValueError(f"{' and '.join(given)} each choose a model; {remedy}")
    kind = KINDS[given[0] if given else "vol"]
    # A key that has strayed into the model's table is better told of than called missing.
    table = keys[given[0]] if given else None
    strays = set(map(fields.key_name, table)) if isinstance(table, dict) else set()
    for key in (key for key in (*kind.needs, "rate") if key in strays and key not in keys):
        raise ValueError(f"{given[0]}.{key} is a key of the market; move it out of that table")
    fields.require("", keys, [*kind.needs, "rate"])
    if not given:
        others = (key for key in KINDS if "vol" not in (key, *KINDS[key].needs))
        raise ValueError(f"vol is missing; add it, or one of {', '.join(others)}")
    for key in (key for key in kind.refuses if key in keys):
        raise ValueError(f"{key} is {show(keys[key])}, but {given[0]} {kind.reason}; leave it out")
    return given[0]


def own_and_correlation(key: str, keys: Mapping[str, object]) -> tuple[object, object]:
    """The value of the model's key without any correlation, and the correlation as written."""
    own = keys[key]
    if not (KINDS[key].holds_correlation and isinstance(own, dict)):
        return own, keys.get("correlation", 0)
    found = [x for name, x in own.items() if fields.key_name(name) == "correlation"]
    found += [keys["correlation"]] if "correlation" in keys else []
    if len(found) > 1:
        raise ValueError(f"{key}.correlation is given twice, in that table or beside it; keep one")
    rest = {name: x for name, x in own.items() if fields.key_name(name) != "correlation"}
    return rest, found[0] if found else 0
