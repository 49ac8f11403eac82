"""What a saved lattice holds, entry by entry. docs/files.md describes it.

These names are the format. The method's classes can change freely, as long as each function here
still turns them into the same entries and back. Any other change needs a new version, and an
upgrade from the last one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import cast, get_args

import numpy as np

from ilattice import contracts, models
from ilattice.compile.feature_spec import FeatureSpec, KernelSpec, PayoffFeature
from ilattice.method.bounds.step_bias import TimeStep
from ilattice.method.interpolant.fitted_date import DateFit, FittedDate, Interpolant
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.models.smile.quotes import ROUNDING, SettledVols
from ilattice.pricing.storage.archive import Record, Stored
from ilattice.pricing.storage.tables import Table, expect, items, pair, table

VERSION = 4

_MARKET = "spot rate dividend_yield correlation cash_dividends"
_HESTON = "variance mean_reversion long_variance vol_of_variance spot_variance_correlation"
_JUMPS = "intensity log_jump_mean log_jump_sd"
_FACTORS = "vol mean_reversion rate correlation"
_QUOTES = "times strikes vols tolerance bids asks"
# The only classes that a file can name, with their stored arguments. All of it is public API, but
# for SettledVols, which a model makes of its quotes. Those are by strike, whatever it was given.
_PUBLIC: dict[str, tuple[Callable[..., object], str]] = {
    "Barrier": (contracts.Barrier, "kind level watch rebate"),
    "Call": (contracts.Call, "strike on"),
    "Put": (contracts.Put, "strike on"),
    "European": (contracts.European, "maturity"),
    "Bermudan": (contracts.Bermudan, "times"),
    "American": (contracts.American, "maturity start"),
    "Max": (contracts.Max, "weights"),
    "Min": (contracts.Min, "weights"),
    "Rank": (contracts.Rank, "k weights"),
    "Basket": (contracts.Basket, "weights"),
    "Geometric": (contracts.Geometric, "weights"),
    "Bachelier": (models.Bachelier, "spot vol rate correlation"),
    "BlackScholes": (models.BlackScholes, f"{_MARKET} vol"),
    "Heston": (models.Heston, f"{_MARKET} {_HESTON}"),
    "LocalVol": (models.LocalVol, f"{_MARKET} vol"),
    "Merton": (models.Merton, f"spot vol rate {_JUMPS} dividend_yield correlation"),
    "MeanReverting": (models.MeanReverting, f"times forwards {_FACTORS} long_vol"),
    "GaussianRates": (models.GaussianRates, _FACTORS),
    "ImpliedVols": (models.ImpliedVols, _QUOTES),
    "SettledVols": (SettledVols, f"{_QUOTES} carry fx_loading noise stale"),
    "Curve": (models.Curve, "times values"),
    "Dividend": (models.Dividend, "asset time amount fraction"),
    "Settings": (Settings, "propagation greedy n_points n_descendants n_terms n_paths"),
}
# The arguments of the kernel's feature map. One that is left out keeps the default that it has now.
_KERNEL = (
    *("kind", "rows", "own", "logs", "envelope", "least", "direction", "rank"),
    *("first_sorted", "n_sorted", "n_squarings", "pairs", "n_paired", "hinged", "widening"),
)


class HoldsCode(Exception):
    """A value is, or has in it, something of the user's own."""


def store_public(value: object) -> Stored:
    if value is None or isinstance(value, int | float | str | np.ndarray):
        return value
    if isinstance(value, tuple):
        return tuple(map(store_public, value))
    name = type(value).__name__
    if name not in _PUBLIC or _PUBLIC[name][0] is not type(value):
        raise HoldsCode
    arguments = {each: getattr(value, each) for each in _PUBLIC[name][1].split()}
    if isinstance(value, models.ImpliedVols):
        arguments = _with_gaps(arguments, 0.0)
    return Record(name, {each: store_public(item) for each, item in arguments.items()})


def _with_gaps(arguments: dict[str, object], gap: float) -> dict[str, object]:
    """A file holds no NaN, so a gap in a smile's arrays is stored as 0."""
    return {
        name: np.where(item > 0, item, gap) if isinstance(item, np.ndarray) else item
        for name, item in arguments.items()
    }


def unless_code(value: object) -> Stored:
    try:
        return store_public(value)
    except HoldsCode:
        return None


def read_public(value: object) -> object:
    if isinstance(value, Record):
        arguments = {name: read_public(item) for name, item in value.fields.items()}
        if value.type in ("ImpliedVols", "SettledVols"):
            arguments = _with_gaps(arguments, np.nan)
            # Before smiles had bids, this was the default. It gives the same surface as today's.
            if "bids" not in arguments and arguments["tolerance"] == ROUNDING:
                del arguments["tolerance"]
        return _PUBLIC[value.type][0](**arguments)
    return tuple(map(read_public, value)) if isinstance(value, tuple) else value


_NUMBERS = "scale", "hinge_width", "influence", "payoff_width", "growth", "floor", "cap"
_FLAGS = "has_level", "own_hidden", "hidden_vols", "has_suggestions", "aggregates"
_OTHERS = "units", "origins", "kinks", "hidden", "own_prices", "payoff", "most_values"


def store_features(spec: FeatureSpec) -> Record:
    kernel = {name: store_public(value) for name, value in spec.kernel.items()}
    entries = {name: getattr(spec, name) for name in (*_NUMBERS, *_FLAGS, *_OTHERS)}
    return table(kernel=table(**kernel), **entries)


def read_features(value: Stored) -> FeatureSpec:
    stored = Table(value)
    kernel = Table(stored["kernel"]).fields
    if unknown := kernel.keys() - _KERNEL:
        raise ValueError(f"its features have the unknown arguments {sorted(unknown)}")
    units = stored.array("units")
    origins, kinks = (None if stored[x] is None else stored.array(x) for x in ("origins", "kinks"))
    if units.ndim != 1 or (origins is not None and origins.shape != units.shape):
        raise ValueError("its origins do not match its units")
    if stored["payoff"] not in get_args(PayoffFeature) or not stored.number("scale") > 0:
        raise ValueError("its features have an unknown payoff, or no scale")
    hidden, own_prices = (
        tuple(expect(column, int) for column in items(stored[name]))
        for name in ("hidden", "own_prices")
    )
    # The kernel's arguments are checked as the features are built.
    spec = FeatureSpec(1.0, cast(KernelSpec, kernel), units, origins, kinks=kinks, hidden=hidden)
    plain: dict[str, object] = {name: stored.number(name) for name in _NUMBERS}
    plain |= {name: stored.flag(name) for name in _FLAGS}
    plain |= {"payoff": stored["payoff"], "most_values": stored.integer("most_values")}
    change: Callable[..., FeatureSpec] = replace
    return change(spec, own_prices=own_prices, **plain)


def store_solution(solution: Solution) -> Record:
    return table(
        bermudans=tuple(tuple(map(_store_date, dates)) for dates in solution.bermudans),
        n_halvings=solution.n_halvings,
        tail=solution.tail,
        resolution=solution.refinement,
        n_descendants=solution.n_descendants,
        fit_work=solution.fit_work,
        longest_step=solution.step.longest,
        step_halvings=solution.step.n_halvings,
        step_shift=solution.step.shift,
        step_allowance=solution.step.allowance,
    )


def read_solution(value: Stored) -> Solution:
    stored = Table(value)
    bermudans = [tuple(map(_read_date, items(dates))) for dates in items(stored["bermudans"])]
    return Solution(
        bermudans=tuple(bermudans),
        n_halvings=stored.integer("n_halvings"),
        tail=stored.number("tail"),
        refinement=stored.integer("resolution"),
        n_descendants=stored.integer("n_descendants"),
        fit_work=stored.number("fit_work"),
        step=TimeStep(
            stored.number("longest_step"),
            stored.integer("step_halvings"),
            *map(stored.number, ("step_shift", "step_allowance")),
        ),
    )


def _store_date(date: FittedDate) -> Record:
    return table(
        time=date.time,
        exercisable=date.exercisable,
        lead=date.advance,
        ridge=date.band,
        fits=tuple(map(_store_fit, date.fits)),
        smoothed_value=_store_mixture(date.smoothed_value),
        extent=date.extent,
        report=_store_report(date.report),
    )


def _read_date(value: Stored) -> FittedDate:
    stored = Table(value)
    return FittedDate(
        time=stored.number("time"),
        exercisable=stored.flag("exercisable"),
        advance=stored.number("lead"),
        band=stored.number("ridge"),
        fits=tuple(map(_read_fit, items(stored["fits"]))),
        smoothed_value=_read_mixture(stored["smoothed_value"]),
        extent=None if stored["extent"] is None else stored.array("extent"),
        report=_read_report(stored["report"]),
    )


def _store_fit(fit: Interpolant) -> Record:
    return table(mixture=_store_mixture(fit.mixture), limits=tuple(map(tuple, fit.limits.tolist())))


def _read_fit(value: Stored) -> Interpolant:
    stored = Table(value)
    return Interpolant(
        expect(_read_mixture(stored["mixture"]), Mixture),
        np.array([pair(each) for each in items(stored["limits"])]),
    )


def _store_mixture(mixture: Mixture | None) -> Record | None:
    if mixture is None:
        return None
    return table(center=mixture.center, rows=mixture.rows, coefficients=mixture.coefficients)


def _read_mixture(value: Stored) -> Mixture | None:
    if value is None:
        return None
    return Mixture(*map(Table(value).array, ("center", "rows", "coefficients")))


def _store_report(report: DateFit | None) -> Record | None:
    if report is None:
        return None
    return table(
        time=report.time,
        n_points=report.n_points,
        n_descendants=report.n_descendants,
        n_terms=report.n_terms,
        validation_error=report.validation_error,
        noise_floor=report.noise_floor,
        history=report.history,
    )


def _read_report(value: Stored) -> DateFit | None:
    if value is None:
        return None
    stored = Table(value)
    history = map(pair, items(stored["history"]))
    return DateFit(
        time=stored.number("time"),
        n_points=stored.integer("n_points"),
        n_descendants=stored.integer("n_descendants"),
        n_terms=stored.integer("n_terms"),
        validation_error=stored.number("validation_error"),
        noise_floor=stored.number("noise_floor"),
        history=tuple((int(n_terms), error) for n_terms, error in history),
    )
