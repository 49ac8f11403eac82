"""How closely to fit the quotes: within a tolerance, or as near as their noise allows."""

from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ilattice.checks import Array
from ilattice.models.smile.arbitrage import REMEDY, refuse_arbitrage
from ilattice.models.smile.fit import Fit, Slices
from ilattice.models.smile.loss import Loss, Mask, Spreads, Tail
from ilattice.models.smile.pure import PRICE_TOLERANCE, PureQuotes
from ilattice.models.smile.quotes import MOST_TOLERANCE, ROUNDING, ImpliedVols, SettledVols
from ilattice.models.smile.slices import REACHES
from ilattice.models.smile.surface import Surface

# The floor and the scale of the price at each expiry.
Parts: TypeAlias = tuple[tuple[float, float], ...]

# So that a model with one asset changed, or an unpickled one, need not fit the others again.
N_SURFACES_KEPT = 256

# A fit within a tolerance ends at the first of these weights of the quotes at which it misses none
# by more than so many tolerances and so much vol.
_PULLS = 1.0, 10.0, 100.0
_MOST_ERRORS, _MOST_MISS = 2.0, 3e-4

# The noise in the quotes is looked for on this ladder, with so many steps of the fit on each.
_NOISES = np.geomspace(MOST_TOLERANCE, ROUNDING, 10).tolist()
_N_FIRST_STEPS, _N_STEPS = 10, 3
# A noise is too small if more than this share of the quotes are missed by so many times it.
_MOST_MISSED, _MISSED_NOISES = 0.1, 2.0
# A quote is stale if it is missed by so many times the noise, and by this much vol.
_STALE_NOISES, _LEAST_STALE = 5.0, 0.005
# If more than this share look stale, there is no telling which are right.
_MOST_STALE = 0.2


@lru_cache(maxsize=N_SURFACES_KEPT)
def surface_of(quotes: ImpliedVols, parts: Parts) -> Surface:
    """That of quotes as `settled` leaves them."""
    pure = PureQuotes(quotes, *np.transpose(parts))
    noise = quotes.noise if isinstance(quotes, SettledVols) else None
    tolerance = quotes.tolerance or ROUNDING
    if noise is None and quotes.bids is None:
        refuse_arbitrage(pure, tolerance)
    # Far puts may have many times the vol at the money. A chain as a rule has such puts, and is
    # slow to fit, so it skips the first reach.
    for reach in REACHES if quotes.bids is None else REACHES[1:]:
        slices = _within(pure, tolerance, reach) if noise is None else _nearest(pure, noise, reach)
        surface = Surface(quotes.times, slices)
        if surface.edge_value <= PRICE_TOLERANCE:
            break
    return surface


@lru_cache(maxsize=N_SURFACES_KEPT)
def settled(quotes: ImpliedVols, parts: Parts) -> ImpliedVols:
    """The quotes; with their noise and the stale ones marked, unless they are to be met exactly."""
    if quotes.tolerance is not None or (isinstance(quotes, SettledVols) and quotes.noise):
        return quotes
    pure = PureQuotes(quotes, *np.transpose(parts))
    if quotes.bids is None:
        try:
            surface_of(quotes, parts)
        except ValueError:
            pass
        else:
            return quotes
    noise, is_stale = _screen(pure)
    # An index may have two series that expire on one day, at the open and at the close. No surface
    # is inside both where they do not overlap, and one between them would be inside neither.
    best_bids = pure.among_twins(np.maximum, pure.bids * ~is_stale)
    is_stale |= (pure.asks <= best_bids) & (pure.bids < best_bids)
    stale = zip(pure.rows[is_stale].tolist(), pure.columns[is_stale].tolist(), strict=True)
    return replace(SettledVols.of(quotes), noise=noise, stale=tuple(stale))


def _stale_mask(pure: PureQuotes) -> Mask:
    """Which quotes are marked as stale."""
    is_stale = np.zeros(pure.quotes.vols.shape, bool)
    for place in pure.quotes.stale if isinstance(pure.quotes, SettledVols) else ():
        is_stale[place] = True
    return is_stale[pure.rows, pure.columns]


def _in_vol(pure: PureQuotes, misses: Array) -> Array:
    """About the size in vol of misses in the log of the variance."""
    return pure.vols * np.abs(np.expm1(misses / 2))


def _within(pure: PureQuotes, tolerance: float, reach: int) -> Slices:
    """Refuses quotes that the slices cannot come that near, or that near to their spreads."""
    spreads, errors = Spreads(pure, pure.is_above_floor), pure.errors(tolerance)
    allowed = pure.vols * errors / 2 * (_MOST_ERRORS + _MOST_MISS / tolerance)
    fit = Fit(pure, pure.is_above_floor, reach)
    for pull in _PULLS:
        fit.descend(Loss(spreads, errors, pure.is_above_floor, Tail.GROWING), pull)
        values = fit.log_variances
        misses = _in_vol(pure, values - values.clip(spreads.bids, spreads.asks))
        excess = misses * pure.is_above_floor / allowed
        if excess.max() <= 1 and (slices := fit.slices):
            return slices
    worst = int(excess.argmax())
    raise ValueError(
        "the implied vols are too rough, or too near to arbitrage, for a smooth surface: it misses "
        f"{pure.describe(worst)} by about {misses[worst]:.2g}; {REMEDY}"
    )


def _screen(pure: PureQuotes) -> tuple[float, Mask]:
    """The least noise that explains most of the quotes, and those that are far beyond it."""
    is_kept = pure.is_above_floor
    spreads = Spreads(pure, is_kept)
    fit = Fit(pure, is_kept, REACHES[0])
    found = None
    for noise in _NOISES:
        errors = pure.errors(noise)
        loss = Loss(spreads, errors, is_kept, Tail.FADING)
        fit.descend(loss, most_steps=_N_STEPS if found else _N_FIRST_STEPS)
        misses = np.where(is_kept, spreads.outside(fit.log_variances), np.inf)
        least = np.maximum(_STALE_NOISES * errors, pure.errors(_LEAST_STALE))
        is_stale = misses > least
        is_missed = (misses > _MISSED_NOISES * errors) & ~is_stale
        if is_stale.mean() > _MOST_STALE or is_missed.mean() > _MOST_MISSED:
            break
        found = noise, is_stale
    if found is None:
        raise _too_far(pure, misses, is_stale | is_missed)
    return found


def _nearest(pure: PureQuotes, noise: float, reach: int) -> Slices:
    is_kept = ~_stale_mask(pure) & pure.is_above_floor
    spreads = Spreads(pure, is_kept)
    while noise <= MOST_TOLERANCE:
        fit = Fit(pure, is_kept, reach)
        fit.descend(Loss(spreads, pure.errors(noise), is_kept, Tail.LEVEL))
        if slices := fit.slices:
            return slices
        noise *= 2  # a smoother surface stays further from arbitrage between the fit's nodes
    misses = spreads.outside(fit.log_variances) * is_kept
    raise _too_far(pure, misses, misses > 0)


def _too_far(pure: PureQuotes, misses: Array, is_far: Mask) -> ValueError:
    """With the arbitrage that no noise explains, if there is any; else with the worst miss."""
    cause = (
        f"the worst is {pure.describe(int(misses.argmax()))}; correct them, and check their units"
    )
    try:
        refuse_arbitrage(pure, MOST_TOLERANCE)
    except ValueError as error:
        cause = str(error).replace(REMEDY, "correct the quotes")
    return ValueError(
        f"no surface that is free of arbitrage comes near {is_far.sum():,} of the "
        f"{len(is_far):,} quotes, too many to leave out as stale: {cause}"
    )
