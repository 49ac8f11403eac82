"""The greedy searches: terms are added, and kept while the validation error falls."""

from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.fitting.regression import Fit, Regression
from ilattice.method.fitting.sizes import FitSizes

# Terms are added by half their number, within these, since each addition costs a refinement of all.
_LEAST_NEW, _MOST_NEW = 3, 8
# New terms are kept if they leave under this share of the error. The search ends at so many misses.
_WORTH_KEEPING = 0.98
_MOST_MISSES = 2
# A fit from nothing that is still this many times its goal may have so many.
_FAR_OFF, _MOST_FIRST_MISSES = 4, 5
# New terms gain slowly while they find their places, so they get this many times the patience.
_NEW_PATIENCE = 5
# The share by which the squared error may rise, to make room for better terms.
_PRUNING_COST = 0.3
# The later date's terms are taken without a second look if their error grows by less than this.
_STILL_FITS = 2
# New weights alone will do if they leave this share of the goal.
_WELL_MET = 0.4
# The relaxed search ends this many terms after its last gain.
_RELAXED_PATIENCE = 6


class _Trial(NamedTuple):
    params: Array
    error: float  # of validation


def orthogonal_search(
    regression: Regression, start: Fit | None, sizes: FitSizes, rng: np.random.Generator
) -> Fit:
    """From the later date's terms, add a few at a time and refine all together."""
    # A fit from nothing is one that every earlier date will build on.
    n_rounds = sizes.n_rounds * (2 if start is None else 1)
    reweighted = None
    if start is not None and start.mixture.n_terms:
        reweighted = regression.solve_linear(regression.params_of(start.mixture))
        error = regression.validate(reweighted)
        if error < _WELL_MET * regression.goal:
            history = [(start.mixture.n_terms, error)]
            return regression.finish(reweighted, history)
    best = _begin(regression, start, reweighted, n_rounds, sizes.patience)
    has_no_room = regression.n_terms(best.params) > sizes.most_terms - _LEAST_NEW
    if best.error > regression.goal and has_no_room:
        best = _make_room(regression, best)

    history = [(regression.n_terms(best.params), best.error)]
    n_misses = 0
    while best.error > regression.goal:
        is_patient = start is None and best.error > _FAR_OFF * regression.goal
        if n_misses >= (_MOST_FIRST_MISSES if is_patient else _MOST_MISSES):
            break
        n_terms = regression.n_terms(best.params)
        n_new = min(max(n_terms // 2, _LEAST_NEW), _MOST_NEW, sizes.most_terms - n_terms)
        if n_new <= 0:
            break
        longer = regression.extend(best.params, n_new, rng)
        trial = _refined(regression, longer, n_rounds, _NEW_PATIENCE * sizes.patience)
        if trial.error < _WORTH_KEEPING * best.error:
            best = trial
            history.append((regression.n_terms(best.params), best.error))
        else:
            n_misses += 1
    return regression.finish(best.params, history)


def _refined(regression: Regression, params: Array, n_rounds: int, patience: float) -> _Trial:
    params = regression.refine(params, n_rounds, patience)
    return _Trial(params, regression.validate(params))


def _begin(
    regression: Regression,
    start: Fit | None,
    reweighted: Array | None,
    n_rounds: int,
    patience: float,
) -> _Trial:
    """The later date's terms, unless none do better."""
    warm = None
    if start is not None and reweighted is not None:
        warm = _refined(regression, reweighted, n_rounds, patience)
        if warm.error < _STILL_FITS * start.validation_error:
            return warm
    affine = regression.affine()
    cold = _Trial(affine, regression.validate(affine))
    return warm if warm is not None and warm.error < cold.error else cold


def _make_room(regression: Regression, full: _Trial) -> _Trial:
    """Without the terms that served later dates and do little here, if there are enough."""
    fewer = regression.prune(full.params, _PRUNING_COST)
    if regression.n_terms(fewer) > regression.n_terms(full.params) - _LEAST_NEW:
        return full
    error = regression.validate(fewer)
    return _Trial(fewer, error) if error < (1 + _PRUNING_COST) * full.error else full


def relaxed_search(regression: Regression, most_terms: int, rng: np.random.Generator) -> Fit:
    """The paper's way: each step blends one new term in, and never revisits the old ones."""
    params = best = regression.affine()
    history = [(0, regression.validate(params))]
    while history[-1][1] > regression.goal:
        if regression.n_terms(params) >= min(most_terms, history[-1][0] + _RELAXED_PATIENCE):
            break
        params = regression.blend(params, rng)
        error = regression.validate(params)
        if error < history[-1][1]:
            best = params
            history.append((regression.n_terms(params), error))
    return regression.finish(best, history)
