"""The martingale that both bounds subtract: the sum of V(k + 1) - E(k).

V is the fitted value, and E(k) the mean of V(k + 1) over fresh descendants, so the sum is a
martingale whatever the fit. Each bound is E(0), which is nearly the whole price and is sampled
apart, plus a small sum along paths, which `ilcore.paths` gives.
"""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Single
from ilattice.method.bounds.set_sizes import SetSizes
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Importance
from ilcore import paths

# Operations that a date takes on a block of paths, and on each path beyond its descendants.
_DATE_COST, PATH_COST = 5e6, 3000


def follow(
    descendants: Descendants,
    bermudans: Sequence[FittedDates],
    sizes: SetSizes,
    starts: Array,
    mode: int,
    seed: int,
    steer: Callable[[int, Single], Array | None] | None,
    *,
    stride: int = 0,
    n_copies: int = 1,
    n_measured: int = 0,
    n_plain: Sequence[int] | None = None,
    start: float = 0.0,
) -> tuple[Array, Array]:
    """`ilcore.paths.follow`, from points at the time ``start``, through nested Bermudans."""
    problem, budget = descendants.problem, descendants.budget
    places = {date.time: k for k, date in enumerate(bermudans[-1])}
    lattices = []
    for dates in bermudans:
        course = problem.course(dates)
        # The kernel's short cut would deny the holder's bound an issuer's ending for nothing.
        sides = {choice.side for choice in course.program.graph.choices.values()}
        is_never_negative = problem.source.is_never_negative and len(sides) < 2
        stages = []
        for k, date in enumerate(dates):
            hop = descendants.hop(course, k)
            if k == 0 and start:
                hop = descendants.hop_of(hop.draft, start, hop.leg.plan)
            cluster = descendants.cluster(hop, sizes.at(dates[k - 1], date) if k else sizes.usual)
            n_unmirrored = hop.leg.n_dims if n_plain is None else n_plain[k]
            known = places[date.time], *descendants.costs(hop, date), is_never_negative
            stages.append(
                paths.Stage(hop.leg, descendants.fits(date), cluster, *known, n_unmirrored)
            )
        lattices.append(stages)
    n_columns = len(descendants.dynamics.start)
    sums, variances = paths.follow(
        lattices,
        starts[:, :n_columns],
        starts[:, n_columns:],
        np.full(len(starts), mode, np.intp),
        seed,
        stride=stride,
        n_sharing=descendants.n_sharing,
        n_copies=n_copies,
        n_measured=n_measured,
        steer=steer,
        n_threads=budget.n_threads,
        spend=budget.spend,
    )
    budget.spend(sum(map(len, bermudans)) * (_DATE_COST + PATH_COST * len(starts)))
    problem.check_finite(sums)
    return sums, variances


class Martingale:
    """From today's state in one mode. ``sizes`` are those of each path's sets of descendants."""

    # Whether E is exact. Then V is no payoff even at maturity, and only many paths meet its errors.
    is_exact: ClassVar[bool] = False

    def __init__(
        self,
        descendants: Descendants,
        sizes: SetSizes,
        mode: int,
        importance: Importance,
        rng: np.random.Generator,
    ) -> None:
        self._descendants = descendants
        self._sizes = sizes
        self._mode = mode
        self._importance = importance
        self._rng = rng

    def along_paths(
        self, bermudans: Sequence[FittedDates], n: int, stride: int, measures_noise: bool
    ) -> tuple[Array, Array]:
        """Each lower bound less E(0) on n paths, and then each gap to the upper bound.

        The gap is far less noisy than either bound, so only every ``stride``-th path gives it. Also
        returns each Bermudan's variance, and the descendants' part of that.
        """
        descendants = self._descendants
        times = [0.0, *(date.time for date in bermudans[-1])]
        steer = self._importance.steering(times, descendants.dynamics.n_shocks, n, self._rng)
        sums, variances = follow(
            *(descendants, bermudans, self._sizes, descendants.problem.start(n), self._mode),
            *(int(self._rng.bit_generator.random_raw()), steer),
            stride=stride,
            n_measured=2 * measures_noise,
        )
        followed, holders, issuers = sums.transpose(1, 0, 2)
        return np.vstack([followed + issuers, holders - issuers]), variances

    def first_means(self, dates: FittedDates, n_sets: int, size: int) -> Array:
        """Independent estimates (n_sets,) of E(0), each from ``size`` descendants of today."""
        descendants = self._descendants.sharing(1)
        if self._importance.is_rare:
            return np.array([self._drifted_mean(dates, size) for _ in range(n_sets)])
        hop = descendants.hop(descendants.problem.course(dates), 0)
        today = descendants.problem.start(n_sets)
        return descendants.means(hop, today, [self._mode], dates[0], size, self._rng)[0]

    def _drifted_mean(self, dates: FittedDates, size: int) -> float:
        descendants = self._descendants
        problem, dynamics = descendants.problem, descendants.dynamics
        hop = descendants.hop(problem.course(dates), 0)
        importance = self._importance.over(0.0, hop.end)
        draws, weights = descendants.cluster(hop, size).shocks(
            points.shifts(self._rng, 1, hop.leg.n_dims)
        )
        # One more point takes no shock: a guess at the mean, which takes the weights' noise out.
        shocks = np.hstack([draws[:, 0], np.zeros((len(draws), 1), np.float32)])
        sums = shocks[: dynamics.n_shocks, :-1]  # over the steps of the move
        # Runs of consecutive points are balanced, so each drift takes a run.
        uniforms = np.tile((np.arange(size // 2) + self._rng.random()) / (size // 2), 2)
        sums += importance.pick(uniforms) * math.sqrt(hop.end)
        ratios = weights[0] * importance.weights(sums * np.sqrt(hop.end), hop.end)
        modes = np.full((1, size + 1), self._mode, np.intp)
        (values,) = descendants.values(hop, problem.start(size + 1), shocks, dates[0], modes)
        problem.check_finite(values)
        descendants.budget.spend(size * (dynamics.cost(0.0, hop.end) + PATH_COST))
        return float(values[-1] + ratios @ (values[:-1] - values[-1]) / size)
