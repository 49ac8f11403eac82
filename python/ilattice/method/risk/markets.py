"""The same model in another market: other spots, vols, a rate or correlations."""

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple, cast, get_args

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.dynamics.local_vols import SteppedVol
from ilattice.method.risk.parameters import Parameter, as_argument, parameters_of
from ilattice.models import Bachelier, Curve, Heston, ImpliedVols, LocalVol, Model
from ilattice.models.curves import by_asset, shifted
from ilattice.models.market import Market
from ilattice.models.protocol import is_built_in
from ilattice.models.smile.quotes import SettledVols
from ilattice.models.vol_curves import VolCurves
from ilattice.value import changed

# What stays as it is while the spots move.
Sticky = Literal["local vol", "strike", "moneyness"]


class Start(NamedTuple):
    """A model, and the state of its own that it is in today."""

    model: Model
    state: Array

    @classmethod
    def of(cls, model: Model) -> "Start":
        return cls(model, np.array(model.initial_state(), float))

    def as_model(self) -> Model:
        """One whose initial state that is."""
        model, d = self.model, self.model.n_assets
        if np.array_equal(self.state, model.initial_state()):
            return model
        if type(model) is LocalVol:
            return changed(model, spot=self.state, vol=model.vol_functions)
        if type(model) is Heston:
            return changed(model, spot=self.state[:d], variance=self.state[d:])
        if _is_market(model):
            return changed(model, spot=self.state)
        return cast(Model, _Restarted(model, self.state))


@dataclasses.dataclass(frozen=True, eq=False)
class _Restarted:
    _model: Model
    _state: Array

    def initial_state(self) -> Array:
        return self._state.copy()

    def __getattr__(self, name: str) -> object:
        return getattr(self._model, name)


def _named(model: Model, name: str) -> Parameter:
    for parameter in parameters_of(model):
        if parameter.name == name:
            return parameter
    raise ValueError(
        f"{type(model).__name__} has no {name} to move; leave it out, or make the model a "
        f"dataclass with {name!r} among its parameters"
    )


def _is_market(model: Model) -> bool:
    return is_built_in(model) and isinstance(model, Market)


def per_entry(name: str, given: float | Array, shape: tuple[int, ...]) -> Array:
    if np.ndim(given) and np.shape(given) != shape:
        raise ValueError(
            f"{name}={checks.show(given)} does not fit the model's, of shape {shape}; "
            "give one number for all, or one for each"
        )
    return np.full(shape, given)


# Spots


def checked_sticky(sticky: object, model: Model) -> Sticky:
    """It is "local vol" wherever the three are the same."""
    if sticky not in get_args(Sticky):
        raise ValueError(f"sticky={checks.show(sticky)} is unknown; choose from {get_args(Sticky)}")
    if type(model) is LocalVol:
        if sticky == "strike" and len(model.smiles) < model.n_assets:
            raise ValueError(
                "sticky='strike' holds quotes, and this LocalVol has a function in their place; "
                "give it ImpliedVols, or use 'moneyness' or 'local vol'"
            )
        return cast(Sticky, sticky)
    # Further shocks of a market make a smile, which moves with the spot.
    has_smile = isinstance(model, Market) and model.n_shocks > model.n_assets
    if sticky != "local vol" and (not is_built_in(model) or (has_smile and sticky == "strike")):
        raise ValueError(
            f"sticky={sticky!r} cannot be kept under {type(model).__name__}, whose smile follows "
            "from its parameters; leave sticky out, or use LocalVol on the quotes"
        )
    return "local vol"


@dataclasses.dataclass(frozen=True)
class _Scaled:
    """A local vol at prices that are so many times as high."""

    vol: Callable[[Array, float], object]
    factors: Array | float

    def __call__(self, prices: Array, time: float) -> object:
        return self.vol(prices / self.factors, time)


def with_spots(start: Start, factors: Array, sticky: Sticky) -> Start:
    """With each price multiplied."""
    model, d = start.model, start.model.n_assets
    if not d:
        raise ValueError(f"{type(model).__name__} has no spots to move; leave spot out")
    if is_built_in(model) and hasattr(model, "_scaled"):
        return Start.of(model._scaled(factors))
    if not _is_market(model):
        dynamics = Dynamics(model)
        state = dynamics.state_with(dynamics.spot * factors)
        if state is None:
            raise ValueError(
                f"no state of {type(model).__name__} was found with those spots; "
                "pass a model that is built at them in place of the Shock"
            )
        return Start(model, state)
    state = np.append(start.state[:d] * factors, start.state[d:])
    if isinstance(model, LocalVol) and sticky != "local vol":
        # It keeps its own spot, so that the other assets' tables can be used again.
        model = changed(model, vol=_vols_at(model, factors, sticky))
    return Start(model, state)


def _vols_at(model: LocalVol, factors: Array, sticky: Sticky) -> object:
    """The local vols that the same quotes give at other spots."""
    if not (model.smiles or isinstance(model.vol, tuple)):
        return _Scaled(cast(Callable[..., object], model.vol), factors)
    own = model.vol if isinstance(model.vol, tuple) else (model.vol,) * model.n_assets
    vols: list[object] = list(own)
    for asset in np.flatnonzero(factors != 1).tolist() if sticky == "moneyness" else ():
        vol, factor = own[asset], float(factors[asset])
        if isinstance(vol, ImpliedVols):
            vols[asset] = changed(vol, strikes=vol.strikes * factor)
        else:
            vols[asset] = _Scaled(vol, factor)
    moved = changed(model, spot=model.spot * factors, vol=tuple(vols))
    return tuple(
        old if factor == 1 else new
        for factor, old, new in zip(
            factors, model._functions_by_asset(), moved._functions_by_asset(), strict=True
        )
    )


# Vols


def with_vols(start: Start, shift: float | Array) -> Start:
    """As vega moves them."""
    model, d = start.model, start.model.n_assets
    if type(model) is Heston:
        vols = _not_negative(np.sqrt(start.state[d:]) + per_entry("vol", shift, (d,)), shift)
        return Start(model, np.append(start.state[:d], vols**2))
    if type(model) is LocalVol:
        for asset, own in enumerate(per_entry("vol", shift, (d,)).tolist()):
            if own:
                dynamics = SteppedVol(model, (), None, 0.0)
                _not_negative(_lowest_vol(model, asset) + own, shift)
                model = dynamics.with_vol(asset, own)[0]
        return start._replace(model=model)
    entries = np.empty(d, object)
    if _is_market(model) and isinstance(model, VolCurves):
        entries[:] = by_asset(model.vol, d)
    else:
        entries = _named(model, "vol").entries
    moved = np.frompyfunc(shifted, 2, 1)(entries, per_entry("vol", shift, entries.shape))
    moved = np.array(moved, object)
    for vol in moved.ravel().tolist():
        _not_negative(vol.values if isinstance(vol, Curve) else np.array(vol), shift)
    return start._replace(model=changed(model, vol=as_argument(moved)))


def _lowest_vol(model: LocalVol, asset: int) -> Array:
    """Of a function, only today's is known. Any other is checked as it is met."""
    if asset in model.smiles:
        quotes = model.smiles[asset].quotes
        return np.array(np.nanmin(quotes.vols))
    return np.array(model.vols(model.spot[None], 0.0)[0, asset])


def _not_negative(vols: Array, shift: float | Array) -> Array:
    if np.min(vols) < 0:
        raise ValueError(
            f"vol={checks.show(shift)} takes a vol to {np.min(vols):.4g}, which is negative; "
            "use a smaller fall"
        )
    return vols


def own_expiries(model: Model) -> list[float]:
    """Those of its quotes or of its vol curves."""
    if type(model) is LocalVol and len(model.smiles) == model.n_assets:
        return sorted({t for vol in model.smiles.values() for t in vol.quotes.times.tolist()})
    if is_built_in(model) and isinstance(model, VolCurves):
        curves = [vol for vol in by_asset(model.vol, model.n_assets) if isinstance(vol, Curve)]
        return sorted({time for curve in curves for time in curve.times.tolist()})
    raise ValueError(
        f"expiries needs vols by expiry, and this {type(model).__name__} has none; leave it out, "
        "or use BlackScholes, Bachelier, Merton or a LocalVol on quotes"
    )


def with_later_vols(model: Model, asset: int, after: float, shift: float, ends: Array) -> Model:
    """With one asset's implied vols raised at the expiries beyond a time. A curve gets ``ends``."""
    if isinstance(model, LocalVol):
        quotes = model.smiles[asset].quotes
        shifts = shift * (quotes.times > after)[:, None]
        sides = {x: getattr(quotes, x) for x in ("vols", "bids", "asks")}
        raised = changed(quotes, **{k: x + shifts for k, x in sides.items() if x is not None})
        every = list(model.vol) if isinstance(model.vol, tuple) else [model.vol] * model.n_assets
        return changed(model, vol=(*every[:asset], raised, *every[asset + 1 :]))
    assert isinstance(model, VolCurves)
    vols, times = by_asset(model.vol, model.n_assets), np.union1d(own_expiries(model), ends)
    variances = np.array([model.vol_products(0.0, time)[asset, asset] for time in times.tolist()])
    implied = np.sqrt(variances / times) + shift * (times > after)
    # Where a vol falls to nearly 0, a rise before would make the total variance fall.
    totals = np.maximum.accumulate(implied**2 * times)
    vols[asset] = Curve.from_implied_vols(times, np.sqrt(totals / times))
    return changed(model, vol=tuple(vols))


# The rate and the correlations


def fixed_forwards_of(model: Model, given: object) -> Mask:
    """Which assets' forwards the rate does not move. A quanto smile is known to be one."""
    d = model.n_assets
    if checks.is_sequence(given):
        flags = np.array([checks.flag("fixed_forwards", each) for each in given], bool)
        per_entry("fixed_forwards", flags * 1.0, (d,))
    else:
        flags = np.full(d, given is not None and checks.flag("fixed_forwards", given))
    if flags.any() and not is_built_in(model):
        raise ValueError(
            f"fixed_forwards={checks.show(given)} needs yields to move with the rate, and those "
            f"of {type(model).__name__} are not known; leave it out"
        )
    if type(model) is LocalVol and given is None:
        for asset, vol in model.smiles.items():
            flags[asset] = isinstance(vol.quotes, SettledVols) and vol.quotes.carry is not None
    return flags & (isinstance(model, Market) and not isinstance(model, Bachelier))


def with_rate(model: Model, shift: float, fixed_forwards: Mask) -> Model:
    if not (_is_market(model) and isinstance(model, Market)):
        return changed(model, rate=shifted(_named(model, "rate").entries.item(), shift))
    changes: dict[str, object] = {"rate": shifted(model.rate, shift)}
    if fixed_forwards.any():
        yields = zip(by_asset(model.dividend_yield, model.n_assets), fixed_forwards, strict=True)
        changes["dividend_yield"] = [shifted(own, shift * is_fixed) for own, is_fixed in yields]
    return changed(model, **changes)


def with_correlations(model: Model, shift: float | Array) -> Model:
    if _is_market(model) and isinstance(model, Market):
        entries = model.correlation_matrix
    else:
        entries = _named(model, "correlation").entries.astype(float)
    shifts = per_entry("correlation", shift, entries.shape)
    if entries.ndim == 2 and not np.ndim(shift):
        shifts *= 1 - np.eye(len(entries))
    moved = entries + shifts
    if moved.ndim == 2 and (least := float(np.linalg.eigvalsh(moved)[0])) < -1e-10:
        raise ValueError(
            f"correlation={checks.show(shift)} leaves no valid correlation matrix: it has the "
            f"eigenvalue {least:.3g}; use a smaller change"
        )
    return changed(model, correlation=moved if moved.ndim else float(moved))
