"""What an interval would cost, and how wide it would be, after each way to change the lattice.

The ratios here are typical of the contracts in bench/everyday.py.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

# However wide the rest, the margins aim for at least this share of the tolerance.
_LEAST_FREE = 0.1
# From this many paths in all, most of them leave out the upper bound.
_MANY_PATHS = 4000
# Each then costs about this share of a full one, for the same variance.
_SUBSAMPLED_COST = 0.6
# The first step ends with about this share of the variance.
_FIRST_PART = 0.15
# Plans look this many levels ahead, in each way to refine.
_MOST_LEVELS = 3

# A refit at the next level multiplies the cost of the fit, and that of a path.
_REFIT_COST = 3.0
_REFIT_PATH_COST = 1.2
# Halving an American's steps costs this many times its fit so far, as only the finest is new.
_HALVING_COST = 1.15
# It multiplies the allowance; and the gap and the variance, as short steps are harder to fit.
_HALVING_ALLOWANCE = 0.5
_HALVING_ERRORS = 1.4
# Doubling the descendants multiplies their noise, which is less than half as they are evenly
# spread.
DOUBLING_NOISE = 0.4
_DOUBLING_PATH_COST = 1.8
# Halving them saves less, as the path itself is then more of the cost.
_THINNING_PATH_COST = 0.6
# And multiplies their noise by more, as small sets are the least even.
_THINNING_NOISE = 4.0
# Their noise is measured roughly where it is small, so they are halved at most this often at once.
_MOST_THINNINGS = 2
# Halving the allowance for the time step takes this many times the work so far on that.
_STEP_COST = 4.0
# About half the time that shortens the step too, which makes each path dearer.
_STEP_PATH_COST = 1.3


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

    @property
    def total(self) -> float:
        return self.gap + self.margins + self.allowance + self.step_allowance + self.rounding

    @property
    def lasting_allowance(self) -> float:
        return min(self.allowance, self.noiseless_allowance)

    @property
    def path_margins(self) -> float:
        return self.margins * math.sqrt(max(1 - self.first_share, 0.0))

    @property
    def free(self) -> float:
        """What the other parts will leave for the margins."""
        passing = self.margins + self.allowance - self.lasting_allowance
        return self.tolerance - (self.total - passing)

    @property
    def excess(self) -> float:
        """How many times too large the variance is."""
        return (self.margins / max(self.free, _LEAST_FREE * self.tolerance)) ** 2


@dataclass(frozen=True)
class Costs:
    spent: float
    left: float
    fit: float = 0.0  # of the present lattice
    step: float = 0.0  # of measuring its time step's bias
    first_step: float = 0.0  # of its sets so far, once only more of them can help
    per_path: float = 0.0
    n_paths: int = 0
    least_paths: int = 0  # with which sampling starts
    is_subsampled: bool = False

    @property
    def paths(self) -> float:
        return self.n_paths * self.per_path

    @staticmethod
    def should_subsample(n_paths: float) -> bool:
        return n_paths > _MANY_PATHS


class Plan(NamedTuple):
    """Levels to add in each way to refine. Sampling starts again after any of the first three."""

    n_refits: int = 0  # at the next level
    n_halvings: int = 0  # of an American's steps
    n_doublings: int = 0  # of each path's descendants; under 0, they are halved
    n_step_halvings: int = 0  # of the allowance for the time step


@dataclass(frozen=True)
class Freedom:
    """What the contract, the settings and the caller leave open."""

    levels: Plan  # that are left in each way
    n_thinnings: int = 0  # how often the descendants can still be halved
    has_paths: bool = True  # False if one step reaches maturity
    fixed_paths: int | None = None
    is_extrapolated: bool = False  # then the paths shape the lattice too
    has_time_limit: bool = False  # then the time is there to be used
    fit_only: bool = False  # no price is wanted, only a lattice that could give one


class RefitEffect(NamedTuple):
    """What a refit multiplies the fit's part of the variance by, and the gap."""

    variance: float = 0.28
    gap: float = 0.33

    def towards(self, variance: float, gap: float) -> "RefitEffect":
        """Halfway, in logs, to what was measured; one measurement is noisy."""
        pairs = zip(self, (variance, gap), strict=True)
        return RefitEffect(
            *(math.sqrt(usual * min(max(seen, usual), 2.0)) for usual, seen in pairs)
        )


class Forecast(NamedTuple):
    """With n paths in all, the width is ``fixed + sqrt(path_variance / n)``."""

    plan: Plan
    work: float  # before any path is drawn
    gap: float
    fixed: float  # the gap, the allowances and rounding
    path_variance: float
    per_path: float
    n_kept: int  # paths that are already drawn
    least_paths: float
    most_paths: float

    def cost_to(self, tolerance: float) -> float:
        free = tolerance - self.fixed
        if free < _LEAST_FREE * tolerance:
            return math.inf
        n_paths = max(self.path_variance / free**2, self.least_paths)
        if n_paths > self.most_paths:
            return math.inf
        per_path = self.per_path * (_SUBSAMPLED_COST if Costs.should_subsample(n_paths) else 1.0)
        return self.work + max(n_paths - self.n_kept, 0) * per_path

    def width_after(self, work: float) -> float:
        n_new = (work - self.work) / self.per_path
        n_paths = self.n_kept + n_new / (_SUBSAMPLED_COST if Costs.should_subsample(n_new) else 1.0)
        if work < self.work or (n_paths < self.least_paths and not self.n_kept):
            return math.inf
        return self.fixed + math.sqrt(self.path_variance / min(n_paths, self.most_paths))


def forecasts(widths: Widths, costs: Costs, freedom: Freedom, refit: RefitEffect) -> list[Forecast]:
    """One for each plan that is open. The first is for the lattice as it is."""
    refits, halvings, doublings, step_halvings = (
        range(min(n_left, _MOST_LEVELS) + 1) for n_left in freedom.levels
    )
    thinnings = range(-min(freedom.n_thinnings, _MOST_THINNINGS), 0)
    plans = product(refits, halvings, [*doublings, *thinnings], step_halvings)
    return [_forecast(Plan(*levels), widths, costs, freedom, refit) for levels in plans]


def _forecast(
    plan: Plan, widths: Widths, costs: Costs, freedom: Freedom, refit: RefitEffect
) -> Forecast:
    work = costs.step * (_STEP_COST**plan.n_step_halvings if plan.n_step_halvings else 0.0)
    work *= refit.variance**plan.n_refits  # a better fit makes that measurement quieter too
    allowance = widths.lasting_allowance * _HALVING_ALLOWANCE**plan.n_halvings
    rest = allowance + widths.step_allowance / 2**plan.n_step_halvings + widths.rounding
    if not freedom.has_paths:  # the first step's sets so far stand for one path
        per_set = costs.first_step or 1e-9
        return Forecast(plan, work, 0.0, rest, widths.margins**2, per_set, 1, 1, math.inf)

    fit = costs.fit
    for level in range(max(plan.n_refits, plan.n_halvings)):
        is_halved = level < plan.n_halvings
        fit *= 2 if is_halved else 1
        if level < plan.n_refits:
            fit *= _REFIT_COST
            work += fit
        else:
            work += fit / 2 * _HALVING_COST

    # The descendants' noise makes its share of the gap too.
    per_doubling = DOUBLING_NOISE if plan.n_doublings > 0 else _THINNING_NOISE
    noise = widths.noise_share * per_doubling ** abs(plan.n_doublings)
    misfit = 1 - widths.noise_share
    harder = _HALVING_ERRORS**plan.n_halvings
    gap = widths.gap * (noise + misfit * refit.gap**plan.n_refits) * harder
    variance = widths.path_margins**2 * costs.n_paths / (1 - _FIRST_PART)
    variance *= (noise + misfit * refit.variance**plan.n_refits) * harder

    per_path = (
        costs.per_path / (_SUBSAMPLED_COST if costs.is_subsampled else 1.0) * 2**plan.n_halvings
    )
    per_path *= _REFIT_PATH_COST**plan.n_refits
    per_doubling = _DOUBLING_PATH_COST if plan.n_doublings > 0 else _THINNING_PATH_COST
    per_path *= per_doubling ** abs(plan.n_doublings)
    per_path *= _STEP_PATH_COST**plan.n_step_halvings
    n_kept = 0 if any(plan[:3]) else costs.n_paths
    least = freedom.fixed_paths or costs.least_paths
    most = freedom.fixed_paths or math.inf
    return Forecast(plan, work, gap, gap + rest, variance, per_path, n_kept, min(least, most), most)
