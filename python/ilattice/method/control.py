"""What to improve next: a pure function from widths and costs to an action.

It forecasts what each of a few plans would cost, and takes the first step of the cheapest one that
meets the tolerance. If none does within the budget, it follows the one that ends narrowest. Costs
are in the budget's units of work. Nothing here samples or fits, so it is tested on made-up numbers.
"""

import math
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

from ilattice.method.forecast import Costs, Forecast, Freedom, Plan, RefitEffect, Widths, forecasts


class Obstacle(Enum):
    """The part of the interval that kept it too wide."""

    NOISE = "the margins for sampling error"
    GAP = "the gap between the bounds"
    DATES = "the extrapolation to continuous exercise"
    STEP = "the model's time step"
    PRECISION = "rounding"
    TAIL = "a payoff whose variance no sample can tell"


class Limit(Enum):
    """What ended the work."""

    TIME = "the time limit"
    WORK = "the limit on work"
    REACH = "nothing that is allowed would do"


class Stop(NamedTuple):
    limit: Limit | None  # None if only a fit was wanted, and it will do


class SampleFirstStep(NamedTuple):
    factor: float  # by which to cut its variance


class SamplePaths(NamedTuple):
    n_paths: int
    subsamples: bool  # leave the upper bound to a few of them
    expected_work: float = 0.0  # to the end, if paths are all that is needed


Action = Stop | SampleFirstStep | SamplePaths | Plan


class Memory(NamedTuple):
    """What one decision hands to the next."""

    refit: RefitEffect = RefitEffect()
    expected: Forecast | None = None  # of the refit just made, had it changed nothing


# Work after which a tolerance that rounding alone rules out is given up.
_BRIEF_TRY = 2.0
# And one that needs too much work: enough for a useful answer.
_FAIR_TRY = 6.0
# That is, more than this many times what is left. Forecasts are rough.
_HOPELESS = 3.0
# For the same reason, a plan counts on only this share of what is left.
_SAFE_SHARE = 0.8
# A change of lattice must promise to cut the cost, or else the final width, to this share.
_WORTH_CHANGING = 0.85
# More paths are no use once the margins are this share of the width.
_SETTLED = 0.1

# The first step is cheap, so it is held to this share of the variance allowed.
_FIRST_SHARE = 0.2
# It is left alone up to this share.
_FIRST_TOLERATED = 0.3
# Where it is the whole price, it may have this share.
_FIRST_SHARE_ALONE = 0.9
_LEAST_FIRST_FACTOR = 1.5

# Paths are drawn for this many times the number that seems needed, so that one round usually does.
_OVERSHOOT = 1.08
# A round adds between these multiples of the paths so far.
_LEAST_GROWTH, _MOST_GROWTH = 0.15, 7.0
_LEAST_NEW_PATHS = 256


def decide(widths: Widths, costs: Costs, freedom: Freedom, memory: Memory) -> tuple[Action, Memory]:
    """The next action for an interval that is still too wide, or that is owed paths."""
    if freedom.fit_only and not freedom.has_paths:
        return Stop(None), memory
    n_owed = (freedom.fixed_paths or 0) - costs.n_paths
    if n_owed > 0 and freedom.has_paths and not freedom.fit_only:
        return SamplePaths(n_owed, subsamples=False), memory
    if costs.left <= 0:
        return Stop(Limit.TIME if freedom.has_time_limit else Limit.WORK), memory
    has_tried = costs.spent > _BRIEF_TRY or freedom.fit_only or widths.total < 2 * widths.rounding
    if widths.tolerance <= widths.rounding and has_tried:
        return Stop(Limit.REACH), memory

    memory = _learn(widths, costs, memory)
    present, *others = forecasts(widths, costs, freedom, memory.refit)
    chosen = _cheaper(present, others, widths.tolerance)
    needed = chosen.cost_to(widths.tolerance)
    goal = widths.tolerance
    if needed > costs.left:
        is_hopeless = needed > _HOPELESS * costs.left and not freedom.has_time_limit
        usable = _SAFE_SHARE * (_FAIR_TRY - costs.spent if is_hopeless else costs.left)
        if is_hopeless and usable <= 0:
            return Stop(Limit.WORK if math.isfinite(needed) else Limit.REACH), memory
        chosen = _narrower(present, others, usable)
        goal = max(present.width_after(usable / _SAFE_SHARE), goal)

    if chosen is not present:
        return _first_move(chosen.plan, widths, costs, freedom, memory)
    return _sample(replace(widths, tolerance=goal), costs, freedom), memory


def obstacle(widths: Widths) -> Obstacle:
    """The largest part of a width, or rounding if that alone is too much."""
    if widths.rounding >= widths.tolerance:
        return Obstacle.PRECISION
    parts = {
        Obstacle.NOISE: widths.margins + widths.allowance - widths.lasting_allowance,
        Obstacle.GAP: widths.gap,
        Obstacle.DATES: widths.lasting_allowance,
        Obstacle.STEP: widths.step_allowance,
    }
    return max(parts, key=lambda part: parts[part])


def _cheaper(present: Forecast, others: list[Forecast], tolerance: float) -> Forecast:
    best = min(others, key=lambda forecast: forecast.cost_to(tolerance), default=present)
    is_better = best.cost_to(tolerance) < _WORTH_CHANGING * present.cost_to(tolerance)
    return best if is_better else present


def _narrower(present: Forecast, others: list[Forecast], work: float) -> Forecast:
    best = min(others, key=lambda forecast: forecast.width_after(work), default=present)
    return best if best.width_after(work) < _WORTH_CHANGING * present.width_after(work) else present


def _first_move(
    plan: Plan, widths: Widths, costs: Costs, freedom: Freedom, memory: Memory
) -> tuple[Action, Memory]:
    """Forecasts are too rough for more than one level at a time."""
    if plan.n_step_halvings and not plan.n_refits:  # the paths are kept, unless the step changes
        return Plan(n_step_halvings=1), memory
    move = Plan(min(plan.n_refits, 1), min(plan.n_halvings, 1), min(plan.n_doublings, 2))
    if move.n_refits:
        idle = RefitEffect(variance=1.0, gap=1.0)
        expected = next(f for f in forecasts(widths, costs, freedom, idle) if f.plan == move)
        memory = memory._replace(expected=expected)
    return move, memory


def _learn(widths: Widths, costs: Costs, memory: Memory) -> Memory:
    """The next refit is expected to do about what the last one did."""
    if memory.expected is None:
        return memory
    variance = widths.path_margins**2 * costs.n_paths / (memory.expected.path_variance or 1.0)
    gap = widths.gap / (memory.expected.gap or 1.0)
    return Memory(RefitEffect().towards(variance, gap))


def _sample(widths: Widths, costs: Costs, freedom: Freedom) -> Action:
    """More of the first step, or more paths, for the lattice as it is."""
    if widths.margins < _SETTLED * widths.total and widths.free < widths.margins / 2:
        return Stop(Limit.REACH)
    first_excess = widths.first_share * widths.excess
    if not freedom.has_paths:
        return SampleFirstStep(max(first_excess / _FIRST_SHARE_ALONE, _LEAST_FIRST_FACTOR))
    if first_excess > _FIRST_TOLERATED and widths.first_share > _FIRST_SHARE:
        return SampleFirstStep(max(first_excess / _FIRST_SHARE, _LEAST_FIRST_FACTOR))
    if freedom.fit_only and not freedom.is_extrapolated:
        return Stop(None if widths.free > 0 and costs.n_paths else Limit.REACH)
    if freedom.fixed_paths:
        return Stop(Limit.REACH)
    growth = min(max(_OVERSHOOT * widths.excess - 1, _LEAST_GROWTH), _MOST_GROWTH)
    growth = min(growth, costs.left / costs.paths)
    return SamplePaths(
        max(math.ceil(costs.n_paths * growth), _LEAST_NEW_PATHS),
        subsamples=Costs.should_subsample(costs.n_paths * widths.excess),
        expected_work=min(costs.paths * (widths.excess - 1), costs.left),
    )
