"""What to improve next: a pure function from widths and costs to an action.

It always goes for the part of the width that is cheapest to cut. Costs are in the budget's units of
work. Nothing here samples or fits, so it is tested on made-up numbers.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple


class Obstacle(Enum):
    """Why a tolerance was not met."""

    TIME = "the time limit"
    WORK = "the limit on work"
    GAP = "the gap between the bounds"
    PATHS = "the number of paths in the settings"
    DATES = "the extrapolation to continuous exercise"
    STEP = "the model's time step"
    PRECISION = "rounding"


class Stop(NamedTuple):
    obstacle: Obstacle | None  # None if only a fit was wanted, and it will do


class SampleFirstStep(NamedTuple):
    factor: float  # by which to cut its variance


class SamplePaths(NamedTuple):
    n_paths: int
    lean: bool  # leave the upper bound to a few of them
    expected_work: float = 0.0  # to the end, if paths are all that is needed


class Refine(Enum):
    """A change of the lattice, after which sampling starts again."""

    DATES = "halve the steps"
    DESCENDANTS = "double each path's descendants"
    FIT = "fit at the next resolution"


Action = Stop | SampleFirstStep | SamplePaths | Refine


@dataclass(frozen=True)
class Widths:
    """The parts of the interval's width, both sides together."""

    tolerance: float
    gap: float
    margins: float
    allowance: float = 0.0  # for the extrapolation
    noiseless_allowance: float = 0.0  # what more paths would leave of it
    step_allowance: float = 0.0
    rounding: float = 0.0
    first_share: float = 0.0  # the first step's part of the margins' variance
    noise_share: float = 0.0  # the descendants' part of the paths' variance
    tail: float = 0.0  # see Interval

    @property
    def room(self) -> float:
        """What is left for the parts that this controller can cut."""
        return self.tolerance - self.rounding - self.step_allowance

    @property
    def free(self) -> float:
        """And what is left of that for the margins."""
        return self.room - self.gap - self.allowance

    @property
    def excess(self) -> float:
        """How many times too large the variance is."""
        return (self.margins / max(self.free, _LEAST_FREE * self.room)) ** 2


@dataclass(frozen=True)
class Costs:
    spent: float
    most: float
    fit: float = 0.0  # of the present lattice
    first_step: float = 0.0  # of its sets so far, once only more of them can help
    per_path: float = 0.0
    n_paths: int = 0
    is_lean: bool = False

    @property
    def left(self) -> float:
        return self.most - self.spent

    @property
    def paths(self) -> float:
        return self.n_paths * self.per_path


@dataclass(frozen=True)
class Freedom:
    """What the contract, the settings and the caller leave open."""

    has_paths: bool = True  # False if one step reaches maturity
    fixed_paths: int | None = None
    n_halvings_left: int = 0
    can_halve: bool = False
    can_double_descendants: bool = True
    can_refit: bool = True
    fit_only: bool = False  # no price is wanted, only a lattice that could give one


@dataclass(frozen=True)
class Memory:
    """What one decision hands to the next."""

    refits_pay: bool = True
    before_refit: tuple[float, float] | None = None  # a path's variance, and the gap


# However wide the gap, the margins aim for at least this share of the room.
_LEAST_FREE = 0.1
# Under this share, they are so squeezed that cutting the gap beats adding paths.
_SQUEEZED = 0.25
# Work after which a hopeless tolerance is given up: enough for a useful answer.
_FAIR_TRY = 2.0
# Sampling is hopeless if it needs this many times the work allowed; and so is refining if it needs
# the second, since no lattice within reach is a hundred times better.
_HOPELESS, _BEYOND_ANY_LATTICE = 3, 300

# The first step is cheap, so it is held to this share of the variance allowed; or to the second
# where it is the whole price. It is left alone up to the third, and grows by at least the fourth.
_FIRST_SHARE, _FIRST_SHARE_ALONE, _FIRST_TOLERATED, _LEAST_FACTOR = 0.2, 0.9, 0.3, 1.5

# Paths are drawn for this many times the number that seems needed, so that one round usually does.
_OVERSHOOT = 1.08
# A round adds between these multiples of the paths so far, and at least so many.
_LEAST_GROWTH, _MOST_GROWTH, _LEAST_NEW_PATHS = 0.15, 7.0, 256
# From this many paths in all they are lean, and then each costs about this share of a full one.
_MANY_PATHS, _LEAN_COST = 6000, 0.6

# Dates are halved once the allowance takes this share of the room, if it stands out of the margins
# by this factor: before that, noise may be all that inflates it.
_ALLOWANCE_SHARE, _STANDS_OUT = 0.45, 1.5
# A tail this long means a slow order, at which a halving leaves this share of the allowance. It
# must end under this share of the room.
_SLOW_TAIL, _SLOW_SHRINKAGE, _MOST_ALLOWANCE_SHARE = 1.5, 0.65, 0.7

# Descendants are doubled if they make this share of the paths' variance; or the second, once the
# gap, which their noise also widens, takes the third of the room.
_NOISY, _NOISY_IF_WIDE, _WIDE_GAP = 0.75, 0.3, 0.3
# That discards the paths so far, so they must be under 1 / this of those needed, or the gap take
# the second share of the room.
_WORTH_RESTARTING, _VERY_WIDE_GAP = 4, 0.5

# A finer fit is due if the gap takes this share of the room, or paths would cost this many fits.
_GAP_SHARE, _FITS_OF_PATHS = 0.55, 6
# It costs up to this many of the present one, and has paid if it leaves under these shares of the
# variance or of the gap.
_REFIT_COST, _PAID_VARIANCE, _PAID_GAP = 4, 0.7, 0.6


def decide(widths: Widths, costs: Costs, freedom: Freedom, memory: Memory) -> tuple[Action, Memory]:
    """The next action for an interval that is still too wide, or that is owed paths."""
    if freedom.fit_only and not freedom.has_paths:
        return Stop(None), memory
    n_owed = (freedom.fixed_paths or 0) - costs.n_paths
    if n_owed > 0 and freedom.has_paths and not freedom.fit_only:
        return SamplePaths(n_owed, lean=False), memory

    if widths.room <= 0:
        # No work can meet the tolerance, but a fair try still improves the answer.
        width = widths.gap + widths.margins + widths.allowance
        if costs.spent > _FAIR_TRY or freedom.fit_only or width < widths.rounding / 2:
            is_step = widths.step_allowance > widths.rounding
            return Stop(Obstacle.STEP if is_step else Obstacle.PRECISION), memory
        widths = replace(widths, tolerance=width / 2, rounding=0.0, step_allowance=0.0)
    if costs.left <= 0:
        return Stop(Obstacle.WORK), memory

    is_first_quiet = (
        widths.first_share * widths.excess <= _FIRST_TOLERATED or widths.first_share <= _FIRST_SHARE
    )
    if not (freedom.has_paths and is_first_quiet):
        return _first_step(widths, costs, freedom), memory

    needed = costs.paths * (widths.excess - 1) * (1.0 if costs.is_lean else _LEAN_COST)
    if costs.spent > _FAIR_TRY and needed > _BEYOND_ANY_LATTICE * costs.most:
        return Stop(Obstacle.WORK), memory
    if costs.spent > 2 * _FAIR_TRY and _dates_fall_short(widths, freedom):
        return Stop(Obstacle.DATES), memory

    memory = _judge_last_refit(widths, costs, memory)
    change = _refinement(
        widths, costs, freedom, memory, math.inf if freedom.fixed_paths else needed
    )
    if change is Refine.FIT:
        memory = replace(memory, before_refit=(widths.margins**2 * costs.n_paths, widths.gap))
    return change or _paths(widths, costs, freedom, needed), memory


def _first_step(widths: Widths, costs: Costs, freedom: Freedom) -> Action:
    share = _FIRST_SHARE if freedom.has_paths else _FIRST_SHARE_ALONE
    factor = widths.first_share * widths.excess / share
    if costs.spent > _FAIR_TRY and costs.first_step * (factor - 1) > _HOPELESS * costs.most:
        return Stop(Obstacle.WORK)
    return SampleFirstStep(max(factor, _LEAST_FACTOR))


def _lasting_allowance(widths: Widths) -> float:
    return min(widths.allowance, widths.noiseless_allowance)


def _dates_fall_short(widths: Widths, freedom: Freedom) -> bool:
    """Whether convergence is so slow that even the most dates would leave too wide an allowance."""
    allowance = _lasting_allowance(widths)
    at_best = allowance * _SLOW_SHRINKAGE**freedom.n_halvings_left
    is_slow = widths.tail > _SLOW_TAIL and allowance > widths.margins
    return is_slow and at_best > _MOST_ALLOWANCE_SHARE * widths.room


def _judge_last_refit(widths: Widths, costs: Costs, memory: Memory) -> Memory:
    if memory.before_refit is None:
        return memory
    old_variance, old_gap = memory.before_refit
    variance = widths.margins**2 * costs.n_paths
    return Memory(variance < _PAID_VARIANCE * old_variance or widths.gap < _PAID_GAP * old_gap)


def _refinement(
    widths: Widths, costs: Costs, freedom: Freedom, memory: Memory, needed: float
) -> Refine | None:
    """A change of the lattice, if that beats the ``needed`` work on more paths."""
    room = widths.room
    gap = widths.gap
    allowance = _lasting_allowance(widths)

    is_real = allowance > _STANDS_OUT * widths.margins or (
        allowance > widths.margins / 2 and costs.paths > costs.fit / 2
    )
    can_halve = freedom.can_halve and 2 * costs.fit < costs.left
    if allowance > max(_ALLOWANCE_SHARE * room, gap) and is_real and can_halve:
        return Refine.DATES

    is_noisy = widths.noise_share > (_NOISY_IF_WIDE if gap > _WIDE_GAP * room else _NOISY)
    is_early = needed > _WORTH_RESTARTING * costs.paths or gap > _VERY_WIDE_GAP * room
    if is_noisy and is_early and freedom.can_double_descendants and costs.paths < costs.left:
        return Refine.DESCENDANTS

    is_squeezed = widths.free < _SQUEEZED * room and (
        gap > allowance or costs.paths > 2 * costs.fit
    )
    is_cheaper = memory.refits_pay and needed > _FITS_OF_PATHS * costs.fit
    can_refit = freedom.can_refit and _REFIT_COST * costs.fit < costs.left
    if (gap > _GAP_SHARE * room or is_squeezed or is_cheaper) and can_refit:
        return Refine.FIT
    return None


def _paths(widths: Widths, costs: Costs, freedom: Freedom, needed: float) -> Action:
    if widths.free < 0 and widths.margins < _SQUEEZED * (widths.gap + widths.allowance):
        return Stop(Obstacle.GAP if widths.gap > widths.allowance else Obstacle.DATES)
    if freedom.fit_only and not widths.tail:  # an extrapolation is part of the lattice
        return Stop(None)
    if freedom.fixed_paths:
        return Stop(Obstacle.PATHS)
    if needed > _HOPELESS * costs.left and costs.spent > _FAIR_TRY:
        return Stop(Obstacle.WORK)
    # With the margins squeezed, the need is a poor guess, so the paths are only doubled.
    most_growth = _MOST_GROWTH if widths.free > _SQUEEZED * widths.room else 1.0
    growth = max(_OVERSHOOT * widths.excess - 1, _LEAST_GROWTH)
    growth = min(growth, most_growth, costs.left / costs.paths)
    return SamplePaths(
        max(math.ceil(costs.n_paths * growth), _LEAST_NEW_PATHS),
        lean=costs.n_paths * widths.excess > _MANY_PATHS,
        expected_work=min(needed, costs.left),
    )
