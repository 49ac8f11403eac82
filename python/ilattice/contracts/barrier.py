"""A level at which an option ends or begins."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Final, Literal, get_args

import numpy as np

from ilattice import checks
from ilattice.checks import Number, Vector
from ilattice.contracts.symbols import Symbol
from ilattice.value import Value

BarrierKind = Literal["up-and-out", "down-and-out", "up-and-in", "down-and-in"]
Continuous = Literal["continuous"]
CONTINUOUS: Final = "continuous"

# Times closer than this share of the maturity differ only by rounding.
_SAME_TIME = 1e-12


def aligned(times: tuple[float, ...], dates: tuple[float, ...]) -> tuple[float, ...]:
    """The times, with any that differs from one of the dates only by rounding set equal to it."""
    given = np.array(times)
    known = np.array(dates)
    tolerance = _SAME_TIME * dates[-1]
    nearest = known[np.searchsorted(known, given - tolerance).clip(None, len(known) - 1)]
    same = np.where(np.abs(nearest - given) <= tolerance, nearest, given)
    return tuple(np.unique(same).tolist())


def is_continuous(watch: object) -> bool:
    """A ValueError if it is any other word."""
    if isinstance(watch, str) and watch != CONTINUOUS:
        raise ValueError(f"watch={watch!r} is unknown; pass {CONTINUOUS!r}, or a list of times")
    return isinstance(watch, str)


def watch_times(
    watch: tuple[float, ...], dates: tuple[float, ...], name: str = "watch"
) -> tuple[float, ...]:
    """The times aligned with a contract's dates; a ValueError if any is after the last."""
    times = aligned(watch, dates)
    if times[-1] > dates[-1]:
        late = [time for time in times if time > dates[-1]]
        raise ValueError(
            f"{name} has times after maturity={dates[-1]}: {checks.show(late)}; "
            "leave them out, and give times in years from today"
        )
    return times


@dataclass(frozen=True, eq=False, repr=False)
class Barrier(Value):
    """Knocks an option out, or in, once its underlying is at or beyond a level.

    It is looked at before exercise at the same time.

    Parameters
    ----------
    kind : {"up-and-out", "down-and-out", "up-and-in", "down-and-in"}
    level : float
        In the units of the payoff's underlying, as its strike is.
    watch : sequence of float or "continuous", optional
        The times at which it is looked at, in years. By default the exercise dates,
        which an `Option` warns of.
    rebate : float
        Paid at the hit for a knock-out, and at maturity for a knock-in that is never hit.
    """

    kind: BarrierKind
    level: float
    watch: tuple[float, ...] | Continuous | None = None
    rebate: float = 0.0

    if TYPE_CHECKING:

        def __init__(
            self,
            kind: BarrierKind,
            level: Number,
            watch: Vector | Continuous | None = None,
            rebate: Number = 0,
        ) -> None: ...

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in get_args(BarrierKind):
            raise ValueError(
                f"kind={checks.show(self.kind)} is unknown; choose from {get_args(BarrierKind)}"
            )
        self._store(kind=str(self.kind), level=checks.number("level", self.level))
        self._store(rebate=checks.number("rebate", self.rebate, minimum=0))
        if is_continuous(self.watch):
            self._store(watch=CONTINUOUS)
        elif self.watch is not None:
            times = checks.increasing_times("watch", self.watch, minimum=0)
            self._store(watch=tuple(times.tolist()))

    @property
    def is_up(self) -> bool:
        return self.kind.startswith("up")

    @property
    def knocks_out(self) -> bool:
        return self.kind.endswith("out")

    def _watch_times(self, dates: tuple[float, ...]) -> tuple[float, ...]:
        """For an option with those dates; today alone, for a continuous watch."""
        return (0.0,) if isinstance(self.watch, str) else watch_times(self.watch or dates, dates)

    def _is_hit(self, level: Symbol) -> Symbol:
        return level >= self.level if self.is_up else level <= self.level
