"""Whether a trace does what the model's own code does, and why not.

A trace sees one path. Code that mixes its paths, or draws numbers of its own, traces to something
else without an error.
"""

import traceback
from collections.abc import Callable

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dynamics.step_code import TracedStep
from ilattice.compile.dynamics.tracing import Untraceable

# The outputs (n, m) of a step, by the model's code, for states (n, k) and shocks (n, n_shocks).
Outputs = Callable[[Array, Array], Array]

# In single precision it must agree to this share of the step's moves, or of what does not move.
_OF_MOVES, _OF_STILL = 1e-3, 1e-6
# Rare branches are reached by so many more paths a state, with even shocks up to this size.
_N_FAR, _FURTHEST = 8, 6.0
# Copies of one path, in so many numbers, are enough to meet a rare draw of the code's own.
_N_COPIED = 2**15


def _allowed(expected: Array) -> Array:
    return np.maximum(_OF_MOVES * expected.std(axis=0), _OF_STILL * np.abs(expected).max(axis=0))


def _compare(traced: TracedStep, states: Array, shocks: Array, expected: Array) -> None:
    if not (np.abs(traced.evaluate(states, shocks) - expected) <= _allowed(expected)).all():
        raise Untraceable(
            "its trace gives other numbers, as it does if paths depend on each other or on more "
            "than their shocks, or if booleans are added"
        )


def check_usual_paths(
    traced: TracedStep, states: Array, shocks: Array, expected: Array, n_factors: int
) -> None:
    _compare(traced, states, shocks, expected)
    spreads, allowed = expected.std(axis=0), _allowed(expected)
    allowed = np.where(spreads > _OF_STILL * allowed, _OF_MOVES * spreads, allowed)
    single = traced.evaluate(states.astype(np.float32), shocks.astype(np.float32))
    if not (np.abs(single - expected) <= allowed)[:, :n_factors].all():
        raise Untraceable("its state moves too little for single precision")


def check_far_paths(traced: TracedStep, outputs: Outputs, states: Array, n_shocks: int) -> None:
    states = np.asfortranarray(states.repeat(_N_FAR, axis=0))
    shocks = np.random.default_rng(0).uniform(-_FURTHEST, _FURTHEST, (n_shocks, len(states))).T
    try:
        with np.errstate(all="ignore"):
            expected = outputs(states, shocks)
    except ValueError:  # which is told if a price ever goes there
        return
    _compare(traced, states, shocks, expected)


def check_no_draws(outputs: Outputs, state: Array, shock: Array) -> None:
    n = max(_N_COPIED // len(state), 2)
    found = outputs(*(np.tile(each[:, None], n).T for each in (state, shock)))
    if (np.ptp(found, axis=0) > _OF_STILL * np.abs(found[0])).any():
        raise Untraceable("it draws random numbers of its own, where its shocks would do")


def reason(error: Exception) -> str:
    """With the last line of the model's own code."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [x for x in frames if not _is_library(x.filename)]
    line = f", at `{own[-1].line}`" if own and own[-1].line else ""
    cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
    return f"{cause if isinstance(cause, Untraceable) else repr(cause)}{line}"


def _is_library(path: str) -> bool:
    folders = path.replace("\\", "/").split("/")
    return "numpy" in folders or "scipy" in folders or folders[-3:-1] == ["compile", "dynamics"]
