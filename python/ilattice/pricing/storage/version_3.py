"""The parts of versions 1 to 3 that need the contract to be read: its hinges, and its fits.

Those versions fitted what each right adds, in a few statuses that were called anchors, from the
side that chooses. Any other status was a line between two anchors.
"""

import math
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.compile.course import Course
from ilattice.compile.feature_spec import FeatureSpec
from ilattice.compile.graph import Term
from ilattice.compile.problem import Problem
from ilattice.contracts import CustomPayoff, Note, Option
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates, Interpolant
from ilattice.method.interpolant.mixture import Mixture


def with_kinks(spec: FeatureSpec, contract: Option | Note, is_by_parity: bool) -> FeatureSpec:
    if isinstance(contract, Option) and contract.n_rights > 1:
        spec = replace(spec, cap=math.inf)  # which was that of one right
    if not spec.has_level:
        return spec
    origins = np.zeros((1, len(spec.units))) if spec.origins is None else spec.origins[None]
    times: tuple[float, ...] = (contract.maturity,)
    origin, sign = 0.0, -1
    if isinstance(contract, Note):
        strikes = np.array([contract.notional])
        if spec.origins is not None:
            origin = contract.notional / contract.strike * contract.level(origins)[0]
    elif isinstance(contract.payoff, CustomPayoff):
        raise ValueError("its features are for a call or a put")
    else:
        times, sign = contract.exercise.times, -1 if is_by_parity else contract.payoff.sign
        strikes = np.array([contract.strike_at(time) for time in times])
        if spec.origins is not None:
            origin = contract.payoff.level(origins, 0.0)[0]
    return replace(
        spec, kinks=np.array([times, [sign] * len(times), (strikes - origin) / spec.scale])
    )


def by_mode(dates: FittedDates, contract: Option | Note, problem: Problem) -> FittedDates:
    """From dates whose ``fits`` are each anchor's runs of rights, one after the other."""
    course = problem.course(dates)
    return tuple(_by_mode(date, k, course, contract) for k, date in enumerate(dates))


def _by_mode(date: FittedDate, k: int, course: Course, contract: Option | Note) -> FittedDate:
    if not date.fits:
        return date
    layout = course.layouts[k + 1]
    table, n_modes = layout.table(), layout.n_statuses * layout.n_controls
    named = {name: np.zeros(n_modes) for name in ("knocked_in", "owed", "n_used")}
    named["knocked_in"] += isinstance(contract, Note) and contract.knocked_in
    for name, time, value in course.program.names:
        if time <= date.time and not isinstance(value, Term):
            named[name] = np.full(n_modes, value)
        elif time <= date.time and isinstance(value, Term) and value.node in table:
            named[name] = value.slope * table[value.node] + value.offset
    is_in = named["knocked_in"] > 0.5
    if isinstance(contract, Note):
        weights = -_of_note(contract, date.time, is_in, named["owed"])
    else:
        can_knock_in = contract.barrier is not None and not contract.barrier.knocks_out
        anchors = np.array([~is_in, is_in]).T if can_knock_in else np.ones((n_modes, 1))
        n_left = min(contract.n_rights, len(contract.exercise.times)) - named["n_used"].round()
        rights = np.arange(len(date.fits) // anchors.shape[1]) < n_left[:, None]
        weights = (anchors[:, :, None] * rights[:, None, :]).reshape(n_modes, -1) * 1.0
    if weights.shape[1] != len(date.fits):
        raise ValueError("its fits do not match its contract")
    runs = np.split(weights, layout.n_statuses)
    return replace(date, fits=tuple(_combined(date.fits, each) for each in runs))


def _of_note(note: Note, time: float, is_in: Mask, owed: Array) -> Array:
    """The weights (n_modes, n_anchors). With memory, none, one and the most coupons were missed."""
    by_count = np.ones((len(owed), 1))
    can_miss = note.memory and note.coupon_barrier is not None
    if can_miss or note.missed_coupons:
        n_passed = bisect_right(note.times, time)
        coupons = (note.notional * np.full(len(note.times), note.coupon)).tolist()
        passed = [coupons[0]] * note.missed_coupons + coupons[:n_passed]
        n_most = note.missed_coupons + can_miss * n_passed
        least, most = sum(passed[-1:]), sum(passed[len(passed) - n_most :])
        owes = owed > 1e-9 * note.notional
        shares = owes * (owed - least) / (most - least) if most > least else 0 * owed
        by_count = np.array([~owes, owes - shares, shares]).T
    return np.hstack([by_count * ~is_in[:, None], by_count * is_in[:, None]])


def _combined(fits: tuple[Interpolant, ...], weights: Array) -> Interpolant:
    """One mixture, whose output c is ``weights[c] @ fits``."""
    weights = np.where(np.abs(weights) < 1e-9, 0.0, weights)
    used = np.flatnonzero(weights.any(axis=0)).tolist() or [0]
    center, width = fits[used[0]].mixture.center, len(fits[0].mixture.center) + 1
    mixtures, weights = [fits[k].mixture for k in used], weights[:, used]
    affine = weights @ [each.coefficients[0, :width] for each in mixtures]
    terms = [
        np.outer(w, x.coefficients[0, width:]) for w, x in zip(weights.T, mixtures, strict=True)
    ]
    rows = [each.rows for each in mixtures if len(each.rows)] or [mixtures[0].rows]
    limits = np.array([fits[k].limits[0] for k in used]).clip(-1e30, 1e30)
    ends = np.sort(weights[:, :, None] * limits, axis=2).sum(axis=1)
    ends = np.where(np.abs(ends) > 1e20, np.copysign(np.inf, ends), ends)
    return Interpolant(Mixture(center, np.concatenate(rows), np.hstack([affine, *terms])), ends)
