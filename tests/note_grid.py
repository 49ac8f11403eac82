"""A yardstick for notes on one or two assets with flat or local vols, or one under Heston.

It steps back on a mesh from `note_meshes`, with a layer of values for being knocked in or not, and
for each number of coupons owed. The mesh is refined until the value settles, and the last change is
the accuracy.
"""

from functools import cache, reduce
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

import ilattice as il
import note_inputs
from dense_grid import Reference
from note_meshes import HestonMesh, PriceMesh

_FINENESSES = 1.0, 1.5, 2.25
_AIM = 6e-5  # a change under this share of the value ends the refining
_LUCK = 2e-5  # added to the accuracy, since two meshes can agree by chance

# The integrals from 0 of the two pieces of the weight that cubic interpolation gives to a node.
_NEAR = (Polynomial.fromroots([-1, 1, 2]) / 2).integ()
_FAR = (Polynomial.fromroots([1, 2, 3]) / -6).integ(lbnd=1)


def _share_above(axis, level):
    """Each node's weight in an integral from the level up: right for cubics, wherever it falls."""
    if not axis[2] < level < axis[-3]:
        return (axis > level).astype(float)
    near = np.searchsorted(axis, level) + np.arange(-2, 2)
    distance = np.arange(len(axis)) - Polynomial.fit(axis[near], near, 3)(level)
    size = np.abs(distance)
    return 0.5 + np.sign(distance) * (_NEAR(np.minimum(size, 1)) + _FAR(np.clip(size, 1, 2)))


class _Induction:
    """Values have the shape (knocked in or not, coupons owed, *mesh.shape)."""

    def __init__(self, note, mesh):
        self.note, self.mesh, self.events = note, mesh, note_inputs.events(note)
        is_watched = any(event.knock_in > -np.inf for event in self.events[:-1])
        self.statuses = [False, True] if is_watched else [note.knocked_in]
        self.above = cache(self._above)

    def _above(self, level):
        return reduce(np.multiply.outer, [_share_above(axis, level) for axis in self.mesh.axes])

    def _n_owed(self, date):
        """The layers just before a date. If nobody chooses, the value is linear in what is owed."""
        if not self.note.memory:
            return 1
        return date + 1 if self.note.issuer_call else min(date + 1, 2)

    def _redeemed(self, event, level):
        note = self.note
        worst = np.exp(reduce(np.minimum.outer, self.mesh.axes))
        shape = len(self.statuses), self._n_owed(event.date + 1), *self.mesh.shape
        values = np.full(shape, note.notional)
        for layer, is_in in zip(values, self.statuses, strict=True):
            if (is_in or level <= event.knock_in) and level < np.log(note.strike):
                layer *= worst / note.strike
        return values

    def _piece(self, later, event, level):
        """The values at every node, by the rules that hold where the worst is at ``level``."""
        note = self.note
        if later is None:
            later = self._redeemed(event, level)
        elif level <= event.knock_in:
            later = later[-1:]
        if event.date is None:
            return later
        n_owed, paid = self._n_owed(event.date), 0.0
        if level >= event.coupon_barrier:
            counts = np.arange(1, n_owed + 1).reshape(-1, *[1] * len(self.mesh.shape))
            later, paid = later[:, :1], note.notional * note.coupon * counts
        elif note.memory and later.shape[1] > n_owed:
            later = later[:, 1:]
        elif note.memory:
            later = later + (later[:, 1:] - later[:, :1])
        if level >= event.autocall:
            later = np.full_like(later, note.notional)
        if event.is_callable:
            later = np.minimum(later, note.notional)
        return later + paid

    def _before(self, later, event):
        """Each piece is smooth across the barriers, and counts only between its own two."""
        levels = {event.knock_in, event.coupon_barrier, event.autocall}
        if later is None:
            levels.add(np.log(self.note.strike))
        levels = sorted(filter(np.isfinite, levels)) or [0.0]
        values = self._piece(later, event, levels[-1] + 1) * self.above(levels[-1])
        values = values + self._piece(later, event, levels[0] - 1) * (1 - self.above(levels[0]))
        for low, high in pairwise(levels):
            share = self.above(low) - self.above(high)
            values = values + self._piece(later, event, (low + high) / 2) * share
        return values

    def value(self, rate):
        times, values = self.mesh.times, None
        events = {event.time: event for event in self.events}
        for step in reversed(range(len(times) - 1)):
            if event := events.get(times[step + 1]):
                values = self._before(values, event)
            values = self.mesh.back(values, step) * np.exp(-rate * (times[step + 1] - times[step]))
        return self.mesh.today(values[0, 0])


def applies(model):
    """Whether the model has at most two factors."""
    return model.n_assets <= (1 if isinstance(model, il.Heston) else 2)


def value_on(note, model, fineness):
    """The value on one mesh."""
    mesh = (HestonMesh if isinstance(model, il.Heston) else PriceMesh)(note, model, fineness)
    return _Induction(note, mesh).value(model.rate)


def price(note, model):
    """Today's value and its accuracy, as a `Reference`."""
    if not applies(model):
        raise ValueError("a grid takes at most two factors")
    value = value_on(note, model, _FINENESSES[0])
    for fineness in _FINENESSES[1:]:
        coarse, value = value, value_on(note, model, fineness)
        if abs(value - coarse) <= _AIM * value:
            break
    return Reference(value, float(abs(value - coarse) + _LUCK * value))
