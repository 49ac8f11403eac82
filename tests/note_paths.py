"""A yardstick for notes in which nobody chooses: fine paths of any number of assets.

Sobol points set the Brownian motions at a few knots, and random bridges fill the steps between.
The steps' bias is extrapolated from the change that longer steps make on common paths. The accuracy
is two standard errors, and what a slower order of convergence would add to that bias.

NumPy would take a minute a value, so the loop is `note_paths.c`, which the first use compiles.
"""

import ctypes
import dataclasses
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import ilattice as il
import note_inputs
import note_path_tables
from dense_grid import Reference

_LANES, _GROUP, _MOST_FACTORS, _MOST_KNOTS = 16, 128, 16, 16  # the most, as in the C file
_FLAGS = "-O3 -march=native -mprefer-vector-width=512 -fno-math-errno -shared -fPIC"
_WILDEST = 1000  # xi^2 / (kappa theta), past which a variance's step leaves the table of logs
# Paths in a batch. Sobol points gain from a large one, but hardly on a difference of two steps.
_BATCH, _CHANGE_BATCH = 2**17, 2**12
_FEWEST_BATCHES = 12  # for a standard error that is good to a fifth
_STANDARD_ERRORS = 2
_AIM = 1e-4  # of the value, for those standard errors
# In normals. After about ten seconds a worse accuracy will do, and after forty any.
_USUAL_WORK, _MOST_WORK = 6e9, 2.4e10
_GOOD_ENOUGH = 2.4e-4  # of the value: under half of what a default interval has on each side
_ROUNDING = 1e-5  # of the value, for single precision and the tables


_COARSE_STEP = 1 / 24  # whose bias is large enough to measure, and small enough to have its order


class _Scheme(NamedTuple):
    """Steps to a coarse one, the order of their bias, and the slowest that it might be."""

    split: int
    order: float
    slowest: float


# Heston's order was measured at 0.8 to 1 on three assets whose variances linger at 0.
_SCHEMES = {il.LocalVol: _Scheme(3, 2.0, 1.5), il.Heston: _Scheme(4, 1.0, 0.75)}


class _Job(ctypes.Structure):
    _COUNTS = "n_assets n_factors n_knots n_steps draws_a_step has_memory knocked_in"
    _fields_ = (
        *((name, ctypes.c_int32) for name in _COUNTS.split()),
        ("coupon", ctypes.c_float),
        ("strike", ctypes.c_float),
        ("arrays", ctypes.c_void_p * 7),
    )


@cache
def _compiled():
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "note_paths.so"
        source = Path(__file__).with_suffix(".c")
        subprocess.run(["gcc", *_FLAGS.split(), source, "-o", library, "-lm"], check=True)
        function = ctypes.CDLL(library).mean_paid
    function.argtypes = [ctypes.POINTER(_Job), ctypes.c_int, *[ctypes.c_void_p] * 3]
    function.restype = ctypes.c_double
    return function


def _aligned(array, dtype):
    """A copy that starts on a vector's boundary. Both types have four bytes."""
    room = np.empty(np.size(array) + _LANES, dtype)
    first = -room.ctypes.data // 4 % _LANES
    copy = room[first : first + np.size(array)].reshape(np.shape(array))
    copy[...] = array
    return copy


def _knots(dates, times):
    """Times in the order of a Brownian bridge: the last, then dates, each far from those before."""
    knots = [dates[-1]]
    for candidates in (np.array(dates), times[1:]):
        while len(knots) < _MOST_KNOTS:
            gaps = np.abs(candidates[:, None] - [0.0, *knots]).min(axis=1)
            if gaps.max() == 0:
                break
            knots.append(candidates[gaps.argmax()])
    return np.array(knots)


def _bridge(knots):
    at_knots = np.linalg.cholesky(np.minimum.outer(knots, knots))[knots.argsort()]
    return np.diff(at_knots, axis=0, prepend=0)


def _draws(knots, times):
    knots, lengths = np.sort(knots), np.diff(times)
    ahead = np.searchsorted(knots, times[1:])
    pulls = lengths / (knots[ahead] - times[:-1])
    return np.column_stack([ahead, pulls, np.sqrt(lengths * (1 - pulls))])


def _steps(note, rate, times):
    events = {event.time: event for event in note_inputs.events(note)}
    rows = []
    for time, length in zip(times[1:], np.diff(times), strict=True):
        event = events.get(time, note_inputs.Event(time))
        discount = 0 if event.date is None else np.exp(-rate * time)
        rows.append([length, discount, event.knock_in, event.coupon_barrier, event.autocall])
    return np.array(rows)


def _loadings(model):
    """From factors, the largest first, to shocks: of the prices, or of variances and the rest."""
    sizes, directions = np.linalg.eigh(model.correlation_matrix)
    prices = (directions * np.sqrt(np.maximum(sizes, 0)))[:, ::-1]
    if not isinstance(model, il.Heston):
        return prices
    rho = np.diag(note_inputs.heston_parameters(model)[-1])
    rest = np.sqrt(np.eye(model.n_assets) - rho**2)
    return np.block([[rho @ prices, rest], [rest @ prices, -rho]])


class _Walk:
    """Paths that are drawn at ``times``, and whose prices step over ``stride`` of them at once."""

    def __init__(self, note, model, knots, times, stride=1):
        d, loadings, stepped = model.n_assets, _loadings(model), times[::stride]
        if len(loadings) > _MOST_FACTORS:
            raise ValueError(f"paths take at most {_MOST_FACTORS} factors")
        assets = np.zeros((8, d))
        assets[0], assets[2] = np.log(model.spot / note.initial), note_inputs.carries(model)
        if isinstance(model, il.Heston):
            assets[3:] = note_inputs.heston_parameters(model)
            kappa, theta, xi = assets[4:7]
            if not np.all((xi > 0) & (xi**2 < _WILDEST * kappa * theta)):
                raise ValueError("a variance is too steady or too wild for these paths")
            tables = note_path_tables.exponential_branch()
        else:
            assets[1] = note_path_tables.widths(model)
            tables = note_path_tables.local_steps(model, stepped)
        arrays = (
            _draws(knots, times),
            _steps(note, model.rate, stepped),
            assets.T,
            _bridge(knots),
            loadings,
            note_path_tables.normal_quantile(),
            tables,
        )
        self.arrays = [_aligned(array, np.float32) for array in arrays]
        self.job = _Job(
            *(d, len(loadings), len(knots), len(stepped) - 1, stride),
            *(note.memory, note.knocked_in, note.coupon, note.strike),
            tuple(array.ctypes.data for array in self.arrays),
        )
        self.dimension = len(loadings) * len(knots)
        self.work = len(loadings) * (len(times) + len(knots))

    def mean(self, points, shifts, seed):
        addresses = (array.ctypes.data for array in (points, shifts, seed))
        return _compiled()(self.job, len(points), *addresses)


class _Term:
    """Batches of one walk's mean, or of the first's less the second's on the same paths.

    The mean enters the value times ``weight``, and the accuracy times ``doubt``.
    """

    def __init__(self, walks, n_paths, rng, weight=1.0, doubt=0.0):
        self.walks, self.rng, self.weight, self.doubt = walks, rng, weight, doubt
        self.points = _sobol(walks[0].dimension, n_paths, rng)
        self.batch_work = n_paths * sum(walk.work for walk in walks)
        self.means = []
        for _ in range(_FEWEST_BATCHES):
            self.add_batch()

    def add_batch(self):
        shifts, seed = (
            _aligned(self.rng.integers(2**32, size=size), np.uint32)
            for size in (self.points.shape[1], 4 * _LANES)
        )
        first, *others = (walk.mean(self.points, shifts, seed) for walk in self.walks)
        self.means.append(first - sum(others))

    @property
    def variance(self):
        return self.weight**2 * np.var(self.means, ddof=1) / len(self.means)

    @property
    def work(self):
        return self.batch_work * len(self.means)


def _sobol(dimension, count, rng):
    """As 32-bit words, by group, coordinate and path."""
    points = (qmc.Sobol(dimension, bits=32, seed=rng).random(count) * 2**32).astype(np.uint32)
    return _aligned(points.reshape(-1, _GROUP, dimension).transpose(0, 2, 1), np.uint32)


def _terms(note, model, rng):
    scheme = _SCHEMES.get(type(model))  # flat vols have exact steps
    events = note_inputs.events(note)
    longest = _COARSE_STEP / scheme.split if scheme else np.inf
    times = note_inputs.step_times([event.time for event in events], longest)
    yield _Term([_Walk(note, model, _knots(note.times, times), times)], _BATCH, rng)
    if not scheme:
        return
    coarse = note_inputs.step_times(note.times, _COARSE_STEP)
    places = np.arange((len(coarse) - 1) * scheme.split + 1) / scheme.split
    fine = np.interp(places, np.arange(len(coarse)), coarse)
    if len(events) > len(note.times):
        # Coarse steps cannot see every day, and a note that is watched less has much the same bias.
        note = dataclasses.replace(note, watch=coarse[1:])
    knots = _knots(note.times, coarse)
    walks = [_Walk(note, model, knots, fine, stride) for stride in (1, scheme.split)]

    def weight(order):
        used, long, short = (np.sum(np.diff(each) ** (order + 1)) for each in (times, coarse, fine))
        return used / (long - short)

    likely = weight(scheme.order)
    yield _Term(walks, _CHANGE_BATCH, rng, likely, weight(scheme.slowest) - likely)


def price(note, model, seed=0):
    """Today's value and its accuracy, as a `Reference`."""
    if note.issuer_call:
        raise ValueError("paths cannot choose when the issuer calls")
    terms = list(_terms(note, model, np.random.default_rng(seed)))
    while True:
        value = sum(term.weight * np.mean(term.means) for term in terms)
        noise = _STANDARD_ERRORS * np.sqrt(sum(term.variance for term in terms))
        bias = sum(term.doubt * abs(np.mean(term.means)) for term in terms)
        accuracy, work = noise + bias + _ROUNDING * value, sum(term.work for term in terms)
        will_do = noise <= _AIM * value or work > _USUAL_WORK
        if (will_do and accuracy <= _GOOD_ENOUGH * value) or work > _MOST_WORK:
            return Reference(float(note.notional * value), float(note.notional * accuracy))
        max(terms, key=lambda term: term.variance / term.work).add_batch()
