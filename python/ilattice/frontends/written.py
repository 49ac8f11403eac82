"""What pictures and reports need of a written contract: its dates, and the past before each."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Number, Vector
from ilattice.compile.program import Program
from ilattice.pricing import Lattice, ModeWords

# Times closer than this, in years, are one.
_SAME_TIME = 1e-9


def _program(lattice: Lattice) -> Program:
    return lattice._setup.problem.source.program


def choice_times(lattice: Lattice) -> list[float]:
    """When either party has a choice that could matter."""
    times = sorted(_program(lattice).choices_at)
    if not times:
        raise ValueError(
            f"{lattice.option!r} has no choice that could matter, so there is no region to draw; "
            "draw its value with plot_value"
        )
    return times


def todays_choice(lattice: Lattice) -> float | None:
    """The best option at the first choice that is to be made today, if there is one."""
    if 0 not in _program(lattice).choices_at:
        return None
    with suppress(ValueError):  # nothing is fitted for a contract that is sure to end today
        return float(lattice.best_choice(lattice.model.initial_state()))
    return None


def remembers_choice(lattice: Lattice, time: float) -> bool:
    """Whether the value after that time depends on what was chosen by then."""
    program = _program(lattice)
    (nodes,) = program.remembered([time])
    return any(program.graph.on_choices[node] for node in nodes)


def _told_times(mode: ModeWords) -> list[float]:
    times = []
    for name, told in (("fixings", mode.get("fixings")), ("choices", mode.get("choices"))):
        if not (told is None or isinstance(told, Mapping)):
            entry = "prices" if name == "fixings" else "option"
            raise TypeError(f"{name} is {checks.show(told)}; pass a dict, {{time: {entry}}}")
        times += [checks.number(f"a time in {name}", time) for time in told or ()]
    return times


def first_after(times: Sequence[float], mode: ModeWords, otherwise: float) -> float:
    """The first of the times after all the fixings and choices; ``otherwise`` if there are none.

    If no time is late enough, the last is returned, for the lattice to say what is wrong.
    """
    told = _told_times(mode)
    if not told:
        return otherwise
    return next((time for time in times if time > max(told) + _SAME_TIME), times[-1])


def value_time(lattice: Lattice, mode: ModeWords) -> float:
    """Today, or the contract's first date after the past that is told."""
    return first_after([0.0, *_program(lattice).times], mode, 0.0)


def _before(
    told: Mapping[float, Number | Vector] | None, time: float
) -> dict[float, Number | Vector]:
    return {when: entry for when, entry in (told or {}).items() if when < time - _SAME_TIME}


def best_choices(
    lattice: Lattice, states: Sequence[Array], times: Sequence[float], mode: ModeWords
) -> Array:
    """At each time's own states, shape (n_times, n).

    The last time has the whole past, and each other the part before it.
    """
    # Asked first, so that the lattice has checked all of the past before any is left out.
    last = lattice.best_choice(states[-1], times[-1], **mode)
    fixings, choices = mode.get("fixings"), mode.get("choices")
    earlier = [
        lattice.best_choice(own, t, fixings=_before(fixings, t), choices=_before(choices, t))
        for own, t in zip(states, times[:-1], strict=False)
    ]
    return np.array([*earlier, last])
