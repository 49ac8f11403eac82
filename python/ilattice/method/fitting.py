"""Builds the lattices of a solution: first at sizes guessed from the tolerance, then finer."""

import math
from dataclasses import replace

import numpy as np

from ilattice.method.bounds import Stages
from ilattice.method.bracket import N_LEVELS
from ilattice.method.descendants import Descendants
from ilattice.method.effort import LOWEST_GRADE, Tolerance, effort_at, least_descendants
from ilattice.method.grids import Grids
from ilattice.method.induction import Induction
from ilattice.method.run import FIT, Run
from ilattice.method.schedule import dates_of, is_american
from ilattice.method.solution import Solution
from ilattice.method.step_bias import choose_step
from ilattice.method.tilt import Tilt, choose_tilt

MOST_DESCENDANTS = 2**13


def prepare(
    solution: Solution, tolerance: Tolerance, run: Run, refine: bool
) -> tuple[Solution, Tilt]:
    """A solution with levels and a time step that suit the tolerance, and its paths' law."""
    claim, is_new = solution.claim, not solution.levels
    size = max(float(np.abs(claim.pilot.payoffs).mean(axis=1).max()) / claim.scale, 1e-300)
    if is_new:
        # A tighter tolerance starts here too: the lower grades cost little, and leave an answer.
        american, is_loose = is_american(claim), tolerance.at(size) >= 4e-3 * size
        grade = LOWEST_GRADE if is_loose else int(american)
        # Every stop starts a run of dates, so with many of them the first level is already fine.
        top_level = N_LEVELS - (is_loose or len(claim.stops) > 8) if american else 0
        if solution.spot_range is not None:
            grade, top_level = (1, top_level + 2) if american else (3, 0)
        solution = replace(
            solution, grade=grade, top_level=top_level, longest_step=claim.step_limit
        )
    times = [time for time, _ in dates_of(claim, solution.top_level)]
    tilt = choose_tilt(claim, solution.dynamics(times))
    if is_new:
        solution = fit_levels(solution, tilt, run)
    allowed = 0.2 * tolerance.at(size)
    if math.isfinite(claim.step_limit) and (is_new or (refine and solution.step_doubt > allowed)):
        run.status = "choosing the time step"
        solution = choose_step(solution, tilt, allowed, run)
    return solution, tilt


def fit_levels(solution: Solution, tilt: Tilt, run: Run, kept: tuple[Stages, ...] = ()) -> Solution:
    """With levels fitted at the solution's sizes, after the coarser ones that are ``kept``."""
    claim, settings, spot_range = solution.claim, solution.settings, solution.spot_range
    american, top = is_american(claim), solution.top_level
    lowest = top - N_LEVELS + 1 + len(kept) if american else top
    schedules = [dates_of(claim, level) for level in range(lowest, top + 1)]
    dynamics = solution.dynamics([time for time, _ in schedules[-1]])
    descendants, levels, started = Descendants.of(claim, dynamics, run), list(kept), run.work
    effort = effort_at(solution.grade, claim, settings, spot_range is not None)
    for dates in schedules:
        run.status = f"fitting {len(dates)} dates"
        rng = run.stream(FIT, solution.grade - LOWEST_GRADE, len(dates))
        grids = Grids(dynamics, tilt, [time for time, _ in dates], spot_range, rng, run)
        levels.append(Induction(descendants, grids, dates, effort, rng).stages())
    size = _descendants_for_paths(levels[-1], solution.grade)
    return replace(
        solution,
        levels=tuple(levels),
        fit_work=run.work - started + (solution.fit_work if kept else 0.0),
        n_descendants=settings.n_descendants or max(size, least_descendants(claim)),
    )


def _descendants_for_paths(stages: Stages, grade: int) -> int:
    """The fit averaged its noise over the grid, but a path bears all of its own."""
    reports = [stage.report for stage in stages if stage.report and stage.report.n_descendants]
    if not reports:
        return 64
    noise = sum(report.noise_floor**2 for report in reports)
    error = sum(report.validation_error**2 for report in reports)
    usual = 2 ** round(np.mean([math.log2(report.n_descendants) for report in reports]))
    return min(
        usual * (2 if noise > 0.35 * error and grade > LOWEST_GRADE else 1), MOST_DESCENDANTS
    )
