"""What a picture needs to know of a written contract: its dates, and the past before each."""

from collections.abc import Mapping, Sequence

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


def best_choices(lattice: Lattice, spots: Array, times: Sequence[float], mode: ModeWords) -> Array:
    """Shape (n_times, n). The last time has the whole past, and each other the part before it."""
    # Asked first, so that the lattice has checked all of the past before any is left out.
    last = lattice.best_choice(spots, times[-1], **mode)
    fixings, choices = mode.get("fixings"), mode.get("choices")
    earlier = [
        lattice.best_choice(spots, t, fixings=_before(fixings, t), choices=_before(choices, t))
        for t in times[:-1]
    ]
    return np.array([*earlier, last])
