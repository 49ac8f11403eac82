"""Saving and loading a lattice. A file holds no code, so the user's own is handed back."""

import math
import os
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.feature_spec import FeatureSpec
from ilattice.compile.problem import Problem
from ilattice.contracts import AnyContract, Contract
from ilattice.method.choices import Inputs, Setup, restore
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.models import Model
from ilattice.pricing import request
from ilattice.pricing.storage import archive, probes, schema, version_3
from ilattice.pricing.storage.archive import DAMAGE, damaged
from ilattice.pricing.storage.contracts import StoredContract, store_contract
from ilattice.pricing.storage.programs import read_program
from ilattice.pricing.storage.tables import Table, expect, items, number, pair, table
from ilattice.pricing.storage.upgrades import upgraded

Path = str | os.PathLike[str]

# Above all that a fit or its settings can reach, and yet within memory.
_MOST_DESCENDANTS, _MOST_STEPS = 2**20, 2**18


def write(setup: Setup, solution: Solution, path: Path) -> None:
    inputs = setup.inputs
    contract = store_contract(inputs.contract)
    model = schema.unless_code(inputs.model)
    probe = None
    if model is None or (contract["payoff"] is None and contract["program"] is None):
        shocks = probes.new_shocks(inputs.model)
        moves, paid = probes.of_model(inputs.contract, inputs.model, shocks), np.zeros(0)
        if not isinstance(inputs.contract, Contract):
            paid = np.concatenate(probes.of_payoff(inputs.contract, inputs.model, moves))
        probe = table(shocks=shocks, model=moves, payoff=paid)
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
        program = content["program"]
        stored_contract = StoredContract(content) if program is None else read_program(program)
        stored_model = schema.read_public(content["model"])
        settings = expect(schema.read_public(content["settings"]), Settings)
        spot_range = None if content["spot_range"] is None else pair(content["spot_range"])
        times = content["worthwhile_times"]
        worthwhile = None if times is None else tuple(map(number, items(times)))
        is_corrected = content.flag("is_corrected")
        is_by_parity = content.flag("is_by_parity")
        spec = schema.read_features(content["features"])
        solution = schema.read_solution(content["solution"])
        probe = {}
        if content["probe"] is not None:
            probe = {
                name: Table(content["probe"]).array(name) for name in ("shocks", "model", "payoff")
            }
    except DAMAGE as error:
        raise damaged(path, error) from error
    contract: AnyContract
    if isinstance(stored_contract, Contract):
        contract = stored_contract
        _stored_or_given("payoff", contract, payoff, path)
    else:
        given = _stored_or_given("payoff", stored_contract.payoff, payoff, path)
        contract = stored_contract.completed(given)
    model = _stored_or_given("model", stored_model, model, path)
    model = request.checked_model(model, contract.maturity)
    if (model.n_assets or 1) != len(spec.units):
        raise _not_the_same("model", path)
    if probe and stored_model is None:
        _check_model(contract, model, probe, path)
    if probe and isinstance(stored_contract, StoredContract) and stored_contract.payoff is None:
        _check_payoff(contract, model, probe, spec if version < 4 else None, path)
    try:
        if version < 4 and not isinstance(contract, Contract):
            spec = version_3.with_kinks(spec, contract, is_by_parity)
        ways = worthwhile, is_corrected, spec, is_by_parity
        setup = restore(Inputs(contract, model, settings, spot_range, *ways))
        _check_sizes(solution, setup.problem)
        _check_dates(solution, setup.problem)
        if version < 4 and not isinstance(contract, Contract):
            bermudans = (version_3.by_mode(x, contract, setup.problem) for x in solution.bermudans)
            solution = replace(solution, bermudans=tuple(bermudans))
        _check_fits(solution, setup.problem)
    except DAMAGE as error:
        raise damaged(path, error) from error
    return setup, solution


def _check_model(contract: AnyContract, model: Model, probe: dict[str, Array], path: Path) -> None:
    if probe["shocks"].shape != (model.n_shocks, probes.N_PROBES) or not probes.are_same(
        probes.of_model(contract, model, probe["shocks"]), probe["model"]
    ):
        raise _not_the_same("model", path)


def _check_payoff(
    contract: AnyContract,
    model: Model,
    probe: dict[str, Array],
    old: FeatureSpec | None,
    path: Path,
) -> None:
    """An ``old`` probe has the hidden columns and the payoff before the user's features."""
    assert not isinstance(contract, Contract)
    paid, features = probes.of_payoff(contract, model, probe["model"])
    stored_paid, rest = np.split(probe["payoff"], [len(paid)])
    if old is not None:
        features = features[: None if old.has_suggestions else 0]
        n_aggregates = 3 * probes.N_PROBES * old.aggregates
        rest = rest[probes.N_PROBES * (len(old.hidden) + 1) : len(rest) - n_aggregates]
    if not (probes.are_same(paid, stored_paid) and probes.are_same(features, rest)):
        raise _not_the_same("payoff", path)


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


def _check_sizes(solution: Solution, problem: Problem) -> None:
    step, spec = solution.step, problem.spec
    if not 0 < solution.n_descendants <= _MOST_DESCENDANTS or not step.longest > 0:
        raise ValueError("its numbers of descendants or of steps are out of range")
    if not 0 <= step.n_halvings <= math.log2(_MOST_STEPS):
        raise ValueError("its steps are halved too often")
    if problem.schedule.maturity / step.longest * 2**step.n_halvings > _MOST_STEPS:
        raise ValueError("its steps are too short")
    if not math.isfinite(solution.tail + step.shift) or step.allowance < 0:
        raise ValueError("its allowances are out of range")
    if solution.tail and len(solution.bermudans) < 2:
        raise ValueError("it extrapolates from one set of dates")
    if spec.hidden_vols and problem.dynamics.mean_variances(0.0) is None:
        raise ValueError("its features are for variances, which its model has not")


def _check_dates(solution: Solution, problem: Problem) -> None:
    choices = set() if problem.source.has_window else set(problem.schedule.times) - {0.0}
    for dates in solution.bermudans:
        times = [0.0, *(date.time for date in dates)]
        if times[-1] != problem.schedule.maturity or not choices <= set(times):
            raise ValueError("its dates do not end at maturity, or lack a choice")
        if any(before >= after for before, after in pairwise(times)):
            raise ValueError("its dates do not rise")
        if any(not (0 <= x.advance <= x.time and 0 <= x.band < math.inf) for x in dates):
            raise ValueError("its dates have corrections that are out of range")


def _check_fits(solution: Solution, problem: Problem) -> None:
    """The kernels check each plan, and the shapes of a date's fits against each other."""
    for dates in solution.bermudans:
        course = problem.course(dates)
        for k, (date, layout) in enumerate(zip(dates, course.layouts[1:], strict=True)):
            date.kernel()
            if len(date.fits) != layout.n_statuses * (k < len(dates) - 1):
                raise ValueError("its fits do not match its contract")
            if any(len(fit.limits) != layout.n_controls for fit in date.fits):
                raise ValueError("its fits do not match its choices")
            mixtures = [date.smoothed_value, *(fit.mixture for fit in date.fits)]
            n_features = problem.plan(course, k).n_features
            if any(len(each.center) != n_features for each in mixtures if each is not None):
                raise ValueError("its terms do not match its features")
            if date.fits and date.extent is not None and date.extent.shape != (2, n_features):
                raise ValueError("its grid's extent does not match its features")
