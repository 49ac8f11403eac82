"""Saving and loading a lattice. A file holds no code, so the user's own is handed back."""

import math
import os

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.method.choices import Inputs, Setup, restore
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.problem import Problem
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.models import LocalVol
from ilattice.pricing import request
from ilattice.pricing.storage import archive, schema
from ilattice.pricing.storage.archive import DAMAGE, damaged
from ilattice.pricing.storage.contracts import StoredContract, store_contract
from ilattice.pricing.storage.tables import Table, expect, items, number, pair, table
from ilattice.pricing.storage.upgrades import upgraded

# The probe's shocks: how many, and from how small to how large. It tries so many exercise dates.
_N_PROBES, _PROBE_SIZES, _N_PROBED_DATES = 32, (0.5, 3.0), 64
# Under a smile, a step of the probe is at most the maturity over this.
_SMILE_STEPS = 24
# Code is the same if it agrees this well, relatively and as a share of its largest value.
_PROBE_RTOL, _PROBE_ATOL = 1e-4, 1e-6

Path = str | os.PathLike[str]


def write(setup: Setup, solution: Solution, path: Path) -> None:
    inputs = setup.inputs
    contract = store_contract(inputs.contract)
    model = schema.unless_code(inputs.model)
    probe = None
    if contract["payoff"] is None or model is None:
        shocks = np.random.default_rng(0).standard_normal((inputs.model.n_shocks, _N_PROBES))
        shocks *= np.linspace(*_PROBE_SIZES, _N_PROBES)
        probe = table(shocks=shocks, **_probe(setup.problem, shocks))
    content = table(
        **contract,
        model=model,
        settings=schema.store_public(inputs.settings),
        spot_range=inputs.spot_range,
        worthwhile_times=inputs.worthwhile_times,
        is_corrected=inputs.is_corrected,
        is_by_parity=inputs.is_by_parity,
        probe=probe,
        features=schema.store_features(inputs.feature_spec),
        solution=schema.store_solution(solution),
    )
    archive.write(content, schema.VERSION, path)


def read(path: Path, payoff: object, model: object) -> tuple[Setup, Solution]:
    stored, version = archive.read(path, schema.VERSION)
    try:
        content = Table(upgraded(stored, version))
        stored_contract = StoredContract(content)
        stored_model = schema.read_public(content["model"])
        settings = expect(schema.read_public(content["settings"]), Settings)
        spot_range = None if content["spot_range"] is None else pair(content["spot_range"])
        times = content["worthwhile_times"]
        worthwhile = None if times is None else tuple(map(number, items(times)))
        is_corrected = content.flag("is_corrected")
        is_by_parity = content.flag("is_by_parity")
        spec = schema.read_features(content["features"])
        n_assets = len(spec.kernel["units"])
        solution = schema.read_solution(content["solution"])
        probe = {}
        if content["probe"] is not None:
            probe = {
                name: Table(content["probe"]).array(name) for name in ("shocks", "model", "payoff")
            }
    except DAMAGE as error:
        raise damaged(path, error) from error

    option = stored_contract.completed(
        _stored_or_given("payoff", stored_contract.payoff, payoff, path)
    )
    model = _stored_or_given("model", stored_model, model, path)
    model = request.checked_model(model, option.maturity)
    if model.n_assets != n_assets or (probe and len(probe["shocks"]) != model.n_shocks):
        raise _not_the_same("model", path)
    try:
        ways = worthwhile, is_corrected, spec, is_by_parity
        setup = restore(Inputs(option, model, settings, spot_range, *ways))
    except DAMAGE as error:
        raise damaged(path, error) from error

    for name, seen in _probe(setup.problem, probe["shocks"]).items() if probe else ():
        atol = _PROBE_ATOL * np.abs(seen).max()
        if seen.shape != probe[name].shape or not np.allclose(seen, probe[name], _PROBE_RTOL, atol):
            # The model's shocks are turned to suit the payoff, so either can change its moves.
            raise _not_the_same(name if stored_model is None else "payoff", path)
    _check_solution(solution, setup.problem, path)
    return setup, solution


def _probe(problem: Problem, shocks: Array) -> dict[str, Array]:
    """What the model and the payoff do on a few shocks, to recognise them when handed back."""
    dynamics = problem.dynamics
    maturity = problem.schedule.maturity
    states = dynamics.today(shocks.shape[1])
    # These steps are part of the format, whichever ones the lattice takes.
    stepping, longest = dynamics, min(maturity / 2, getattr(dynamics.model, "max_step", math.inf))
    if type(dynamics.model) is LocalVol:
        stepping = Dynamics(dynamics.model)
        longest = min(longest, maturity / _SMILE_STEPS) if dynamics.model.smiles else longest
    moves = []
    for start in (0.0, maturity / 2) if maturity else ():
        end = dynamics.step_ends(start, start + longest)[1]
        states = stepping.step(states, start, end, shocks)
        moves.append(states.ravel())
    prices = dynamics.prices(states)
    times = problem.schedule.times[::-1][:_N_PROBED_DATES]
    paid = [problem.option.amounts(prices, time) for time in times]
    features = problem.features.at(states, Date(maturity, exercisable=True), 1).features
    own_features = features[problem.features.kernel_map.n_features :]
    return {
        "model": np.concatenate([dynamics.start, *moves, [dynamics.discount(maturity)]]),
        "payoff": np.concatenate([*paid, own_features.ravel()]),
    }


def _stored_or_given(name: str, stored: object, given: object, path: Path) -> object:
    if stored is None and given is None:
        raise ValueError(
            f"path={str(path)!r} was fitted with a {name} made of code, which files do not hold; "
            f"call load(path, {name}=...) with the same one"
        )
    if stored is not None and given is not None and given != stored:
        raise ValueError(
            f"{name}={checks.show(given)} differs from the {checks.show(stored)} in "
            f"path={str(path)!r}; leave it out"
        )
    return given if stored is None else stored


def _not_the_same(name: str, path: Path) -> ValueError:
    return ValueError(
        f"the {name} handed to load is not the one that path={str(path)!r} was fitted with; "
        "pass that one, or fit again"
    )


def _check_solution(solution: Solution, problem: Problem, path: Path) -> None:
    n_features = problem.features.n_features
    modes = problem.modes
    try:
        for dates in solution.bermudans:
            if dates[-1].time != problem.schedule.maturity:
                raise ValueError("its dates do not end at maturity")
            for date in dates[:-1]:
                n_fitted = {len(fits) for fits in date.fits}
                if len(date.fits) != len(modes.anchors(date.time)) or len(n_fitted) != 1:
                    raise ValueError("its fits do not match its contract")
                if not 0 < n_fitted.pop() <= modes.n_rights:
                    raise ValueError("its fits do not match its rights")
            mixtures = [date.smoothed_value for date in dates]
            mixtures += [fit.mixture for date in dates for fits in date.fits for fit in fits]
            # Building the kernel's terms checks a mixture's shapes against each other.
            if any(each.terms and len(each.center) != n_features for each in mixtures if each):
                raise ValueError("its terms do not match its features")
    except DAMAGE as error:
        raise damaged(path, error) from error
