"""What a model and a payoff do on a few shocks, to recognise them when they are handed back."""

import math

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics
from ilattice.contracts import AnyContract, Note, Option
from ilattice.contracts.underlyings import form_of
from ilattice.models import LocalVol, Model

# The shocks: how many, and from how small to how large. So many exercise dates are tried.
N_PROBES, _PROBE_SIZES, _N_PROBED_DATES = 32, (0.5, 3.0), 64
# Under a smile, a step is at most the maturity over this.
_SMILE_STEPS = 24
# Code is the same if it agrees this well, relatively and as a share of its largest value.
_RTOL, _ATOL = 1e-4, 1e-6


def new_shocks(model: Model) -> Array:
    shocks = np.random.default_rng(0).standard_normal((model.n_shocks, N_PROBES))
    return shocks * np.linspace(*_PROBE_SIZES, N_PROBES)


def are_same(seen: Array, stored: Array) -> bool:
    atol = _ATOL * np.abs(seen).max(initial=0.0)
    return seen.shape == stored.shape and np.allclose(seen, stored, _RTOL, atol)


def _watched(contract: AnyContract) -> tuple[float, ...]:
    if isinstance(contract, Note):
        return (*contract.times, *(() if contract.knocked_in else contract._watch_times))
    if isinstance(contract, Option) and contract.barrier is not None:
        return contract.barrier._watch_times(contract.exercise.times)
    return ()


def of_model(contract: AnyContract, model: Model, shocks: Array) -> Array:
    """Today's state, two steps and a discount. Those steps are part of the format."""
    dynamics, maturity = Dynamics(model, _watched(contract)), contract.maturity
    longest = min(maturity / 2, getattr(model, "max_step", math.inf))
    if type(model) is LocalVol and model.smiles:
        longest = min(longest, maturity / _SMILE_STEPS)
    states, moves = dynamics.today(N_PROBES), []
    for start in (0.0, maturity / 2) if maturity else ():
        end = dynamics.step_ends(start, start + longest)[1]
        states = dynamics.step(states, start, end, shocks)
        moves.append(states.ravel())
        if hasattr(model, "step_discount"):  # and then its random rates
            own = checks.read_only(shocks.T)
            moves.insert(0, model.step_discount(states, start, end, own))
            moves[:0] = [model.bond(states, start, maturity)] if hasattr(model, "bond") else []
    return np.concatenate([dynamics.start, *moves, [dynamics.discount(maturity)]])


def of_payoff(contract: Option | Note, model: Model, moves: Array) -> tuple[Array, Array]:
    """Its amounts and the user's features, where the ``moves`` of `of_model` end."""
    dynamics = Dynamics(model)
    states = dynamics.today(N_PROBES)
    if contract.maturity:
        states = moves[-1 - states.size : -1].reshape(states.shape)
    prices = dynamics.prices(np.asfortranarray(states))
    if isinstance(contract, Option):
        times = contract.exercise.times[::-1][:_N_PROBED_DATES]
        features = contract.payoff.extra_features(prices, contract.maturity)
        return np.concatenate(
            [contract.amounts(prices, time) for time in times]
        ), features.T.ravel()
    levels = contract.notional / contract.strike * contract.level(prices)
    has_choice = any(time < contract.maturity for time in contract.issuer_call)
    n_dates = min(len(contract.times), _N_PROBED_DATES) if has_choice else 1
    has_form = form_of(contract.on, model.n_assets) is not None
    return np.tile((contract.notional - levels).clip(0, None), n_dates), levels[
        : 0 if has_form else None
    ]
