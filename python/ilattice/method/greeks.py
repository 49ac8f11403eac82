"""Today's Greeks with their errors, sampled until they are good enough."""

from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.claim import Claim
from ilattice.method.dynamics import Lognormal
from ilattice.method.graded import GradedLattices
from ilattice.method.run import GREEKS, Run
from ilattice.method.sensitivities import Estimates, Sensitivities, Tally
from ilattice.method.solution import Solution
from ilattice.method.tilt import Tilt

# Paths in a batch. An American has so many dates that its corrections would otherwise be few.
_BERMUDAN_PATHS = 8192
_AMERICAN_PATHS = 1024
_AMERICAN_DESCENDANTS = 128
# The extrapolation's own size, times this, is the least error that it is credited with.
_EXTRAPOLATION_ERROR = 0.15
# More dates are tried while delta or vega is in doubt by more than this many times the aim.
_DOUBT_OVER_AIM = 3.2
_MOST_LEVELS = 4
# With one shock that nearly always succeeds, so it may take this many times the usual work.
_PATIENCE = 8


class Found(NamedTuple):
    """Greeks and their errors in units of the scale, and whether those are within the aim."""

    values: Estimates
    errors: Estimates
    is_met: bool


def _is_within(errors: Array, values: Array, rtol: float) -> bool:
    return bool(errors.max() <= rtol * np.abs(values).max())


def _found(values: Estimates, noise: Estimates, doubts: Estimates, rtol: float) -> Found:
    errors = {name: np.hypot(noise[name], doubts[name]) for name in values}
    is_met = all(_is_within(errors[name], values[name], rtol) for name in values)
    return Found(values, errors, is_met)


def _needs_paths(values: Estimates, noise: Estimates, doubts: Estimates, rtol: float) -> bool:
    """Whether some Greek misses the aim, and more paths would help it."""
    return any(
        not _is_within(np.hypot(noise[name], doubts[name]), values[name], rtol)
        and noise[name].max() > doubts[name].max() / 2
        for name in values
    )


def bermudan_greeks(
    solution: Solution, tilt: Tilt, rtol: float, most_work: float, run: Run
) -> Found:
    """From the lattice that gave the price."""
    claim, stages = solution.claim, solution.levels[-1]
    source = Sensitivities(claim, stages, tilt, solution.n_descendants, _BERMUDAN_PATHS, run)
    tally, rng = Tally(claim.dynamics.n_assets), run.stream(GREEKS)
    while True:
        tally.sample(source, rng)
        noise = {name: tally.noise(name) for name in tally.means}
        doubts = {name: tally.rule_error(name) for name in tally.means}
        if run.work > most_work or not _needs_paths(tally.means, noise, doubts, rtol):
            return _found(tally.means, noise, doubts, rtol)


def american_greeks(
    solution: Solution,
    lattices: GradedLattices,
    tilt: Tilt,
    rtol: float,
    most_work: float,
    run: Run,
) -> Found:
    """Extrapolated from the finest two of three Bermudans, and checked against the coarser two."""
    claim, rng = solution.claim, run.stream(GREEKS)
    # A convex payoff's shortfall halves with the step. Any other's order is the price's estimate.
    reach = 1.0 if claim.is_convex else max(solution.reach, 1.0)
    size = max(solution.n_descendants, _AMERICAN_DESCENDANTS)
    steady_until = _steady_until(claim)
    lattices.refine()
    lattices.refine()
    tallies = [Tally(claim.dynamics.n_assets) for _ in lattices.levels]
    levels = list(lattices.levels)

    def sample(first: int) -> None:
        for tally, stages in zip(tallies[first:], levels[first:], strict=True):
            source = Sensitivities(claim, stages, tilt, size, _AMERICAN_PATHS, run, steady_until)
            tally.sample(source, rng)

    sample(0)
    while True:
        values, noise, doubts = _extrapolated(tallies[-3:], reach)
        is_rough = not lattices.is_blurred and not all(
            _is_within(doubts[name], values[name], _DOUBT_OVER_AIM * rtol)
            or doubts[name].max() < noise[name].max()
            for name in ("delta", "vega")
        )
        can_refit = is_rough and run.work < (_PATIENCE if claim.has_one_shock else 1) * most_work
        if can_refit and len(levels) < _MOST_LEVELS:
            lattices.refine()
            levels.append(lattices.levels[-1])
            tallies.append(Tally(claim.dynamics.n_assets))
            sample(-1)
        elif can_refit:
            # What is left is more likely the fits' own errors, which other fits average out.
            levels[-3:] = map(lattices.refit, levels[-3:])
            sample(-3)
        elif run.work < most_work and _needs_paths(values, noise, doubts, rtol):
            sample(-3)
        else:
            return _found(values, noise, doubts, rtol)


def _extrapolated(tallies: list[Tally], reach: float) -> tuple[Estimates, Estimates, Estimates]:
    """The Greeks, their sampling errors, and the errors that more paths would not cut."""
    coarse, middle, fine = tallies
    values, noise, doubts = {}, {}, {}
    for name in fine.means:
        gain = fine.means[name] - middle.means[name]
        earlier_gain = middle.means[name] - coarse.means[name]
        values[name] = fine.means[name] + reach * gain
        noise[name] = np.hypot((1 + reach) * fine.noise(name), reach * middle.noise(name))
        disagreement = (1 + reach) * gain - reach * earlier_gain
        rule_error = np.maximum(fine.rule_error(name), middle.rule_error(name))
        doubts[name] = np.sqrt(
            (reach * disagreement / 2) ** 2
            + (_EXTRAPOLATION_ERROR * reach * gain) ** 2
            + (reach * rule_error) ** 2
        )
    return values, noise, doubts


def _steady_until(claim: Claim) -> float:
    """The first time at which the market, the payoff or the right to exercise may change."""
    assert isinstance(claim.dynamics, Lognormal)
    if claim.form is None or claim.option.exercise.times[0] > 0:
        return 0.0
    knots = [time for _, time in claim.dynamics.model.knots()]
    return min([*knots, *claim.stops, claim.option.maturity])
