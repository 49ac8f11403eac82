"""The exposure of several contracts together."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Number, Vector
from ilattice.models import Model
from ilattice.models.protocol import is_built_in
from ilattice.pricing import request
from ilattice.pricing.exposure import USUAL_PATHS, Exposure, Position, exposure_of
from ilattice.pricing.lattice import Result
from ilattice.pricing.scenarios import are_same

# Two models agree to this share, in a step so short by shocks so small.
_SAME, _MOMENT, _NUDGE = 1e-4, 1e-6, 1e-2
# Their curves are compared at these shares of a contract's life.
_SHARES = 0.0, 0.25, 0.5, 0.75, 1.0
# The numbers, one for each asset, that a path with no shocks may not tell.
_BY_ASSET = (
    *("mean_reversion", "long_variance", "vol_of_variance", "spot_variance_correlation"),
    *("intensity", "log_jump_mean", "log_jump_sd"),
)


def netted_exposure(
    results: Sequence[Result],
    times: Number | Vector,
    quantile: float = 0.95,
    *,
    quantities: Vector | None = None,
    market: Model | None = None,
    assets: Sequence[Sequence[int]] | None = None,
    n_paths: int = USUAL_PATHS,
    seed: int = 0,
    n_threads: int | None = None,
    time_limit: float | None = None,
) -> Exposure:
    """`Result.exposure` of a book, whose values are added up on common paths.

    The means are discounted at the market's rate, whatever the contracts' funding spreads.

    Parameters
    ----------
    results : sequence of Result
    times, quantile
        As for `Result.exposure`. A contract counts as 0 after its last payment.
    quantities : array_like, shape (n,), optional
        Of each contract, negative where it is sold. By default 1.
    market, assets : optional
        If the results are not all under one model: that of all the assets, and for each result the
        places of its own among them. Its model must be the market's, for those assets.
    n_paths, seed, n_threads : int
    time_limit : float, optional
        Seconds for each contract's fit. All the paths are always taken.
    """
    if not checks.is_sequence(results) or not len(results):
        raise TypeError(f"results is {checks.show(results)}; pass a list of what price returns")
    for k, result in enumerate(results):
        if not isinstance(result, Result):
            raise TypeError(f"results[{k}] is {checks.show(result)}; pass what price returns")
    sizes = np.ones(len(results)) if quantities is None else checks.array("quantities", quantities)
    places = [None] * len(results) if assets is None else _checked_lists(assets)
    for name, given in (("quantities", np.shape(sizes)), ("assets", (len(places),))):
        if given != (len(results),):
            raise ValueError(f"{name} has shape {given}, for {len(results)} results; give one each")
    if assets is not None and market is None:
        raise ValueError("assets are places among those of a market; pass that model as market")
    market = results[0].lattice.model if market is None else request.checked_model(market, 0.0)
    positions = [
        Position(x.lattice._setup, x.lattice._solution, x, size, _checked(k, x, own, market))
        for k, (x, size, own) in enumerate(zip(results, sizes.tolist(), places, strict=True))
    ]
    return exposure_of(
        positions, market, times, quantile, n_paths, request.new_budget(seed, n_threads, time_limit)
    )


def _checked_lists(assets: Sequence[Sequence[int]]) -> list[Sequence[int]]:
    if not (checks.is_sequence(assets) and all(map(checks.is_sequence, assets))):
        raise TypeError(
            f"assets is {checks.show(assets)}; pass a list of places for each result, "
            "such as [[0], [1, 2]]"
        )
    return list(assets)


def _checked(
    k: int, result: Result, assets: Sequence[int] | None, market: Model
) -> list[int] | None:
    model, d = result.lattice.model, market.n_assets
    if are_same(model, market) and (assets is None or list(assets) == list(range(d))):
        return None
    if assets is None:
        raise ValueError(
            f"results[{k}] is under {checks.show(model)}, and the paths under "
            f"{checks.show(market)}; price all under one model, or pass market and assets"
        )
    own = [checks.integer(f"assets[{k}]", x, minimum=0, maximum=d - 1) for x in assets]
    if not _is_part(model, market, own, result.lattice.option.maturity):
        raise ValueError(
            f"results[{k}] is under {checks.show(model)}, which is not the market on the assets "
            f"{checks.show(own)}; give the places of its own, in its order, and price it with "
            "the market's curves and dividends"
        )
    return own


def _is_part(model: Model, market: Model, assets: list[int], maturity: float) -> bool:
    if type(model) is not type(market) or not len(assets) == model.n_assets > 0:
        return False
    events = [time for each in (model, market) for time in getattr(each, "event_times", ())]
    times = np.union1d(maturity * np.array(_SHARES), [x for x in events if x < maturity])
    own, whole = (
        np.concatenate([*_terms(each, places, times.tolist())])
        for each, places in ((model, list(range(len(assets)))), (market, assets))
    )
    return np.allclose(own, whole, _SAME, 0)


def _terms(model: Model, assets: list[int], times: list[float]) -> Iterator[Array]:
    """Along the path that has no shocks, which shows the curves and the dividends."""
    yield np.array([model.discount(time) for time in times])
    for name in _BY_ASSET:
        if is_built_in(model) and hasattr(model, name):
            yield np.full(model.n_assets, getattr(model, name))[assets]
    state = np.array(model.initial_state(), float, ndmin=2)
    shocks = np.vstack([np.zeros(model.n_shocks), _NUDGE * np.eye(model.n_shocks)])
    for start, end in pairwise(times):
        nudged = model.step(state.repeat(len(shocks), 0), start, min(start + _MOMENT, end), shocks)
        prices = model.prices(nudged)[:, assets]
        covariance = (prices[1:] - prices[0]).T @ (prices[1:] - prices[0])
        yield np.ravel(covariance + covariance.max())
        yield prices[0]
        state = model.step(state, start, end, shocks[:1])
    yield model.prices(state)[0, assets]
