"""The paper's search: each step blends one new term in, and never revisits the old ones."""

import math

import numpy as np

from ilattice.checks import Array
from ilattice.method.fitting.search import History
from ilattice.method.fitting.sizes import FitSizes
from ilcore.greedy import Search, Whitened
from ilcore.search import relax

# The search ends this many terms after its last gain.
_PATIENCE = 6


def relaxed(
    search: Search, points: Whitened, start: Array | None, start_error: float, sizes: FitSizes
) -> tuple[Array, History]:
    rank, width = sizes.term_rank, points.n_features + 1
    size = rank * width + 1
    params = best = search.reweighted(np.zeros(width))
    history = [(0, search.validate(params))]
    while history[-1][1] > search.goal:
        if search.n_terms(params) >= min(sizes.most_terms, history[-1][0] + _PATIENCE):
            break
        trial = relax(search.training, params, rank, search.candidates(params), math.inf)
        # Tune the new term's shape against what the rest leaves, then blend it in afresh.
        shapes = np.array([search.last_term_tuned(trial)[:-1], trial[-size:-1]])
        params = relax(search.training, params, rank, shapes.reshape(2, rank, width), math.inf)
        if (error := search.validate(params)) < history[-1][1]:
            best = params
            history.append((search.n_terms(params), error))
    return best, history
