"""Finds the slices that match the quotes with the smoothest local vol.

The cost is a loss on the misses of the quotes, plus the roughness of the log of the local variance
at both ends of every period. That log exists only where there is no arbitrage.
Gauss-Newton starts from flat smiles, which have none, and never steps out of that region.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ilattice.blas import serial_blas
from ilattice.checks import Array
from ilattice.models.smile.loss import Loss, Mask
from ilattice.models.smile.pure import PureQuotes
from ilattice.models.smile.slices import COARSE, FINE, Nodes, nodes, splines_at

# The weights of the integrals, over the place, of three squares: the bend of the log local
# variance; its slope, which counts for more far out and so levels the wings off; and its distance
# from that of flat smiles, which keeps it above 0 where the quotes leave a period no variance.
_BEND, _SLOPE, _LEVEL = 0.3, 0.02, 1e-3
_FAR_OUT = 4.0  # standard deviations
# The weight of a change in the slices' slopes from one to the next. Wings with no quotes then
# follow those of an expiry that has some.
_LIKENESS = 100.0
# The flat smiles give each period at least this share of the mean variance so far.
_LEAST_FORWARD = 1e-2
# The quotes are pulled in slowly: their weight starts low, and grows by a factor each round.
_FIRST_PULL, _PULL_GROWTH = 1e-5, 10.0
# The fit ends once a step promises to take less than this off the cost.
_LEAST_GAIN = 1e-4
_MOST_STEPS, _MOST_HALVINGS = 80, 20


class Slices(NamedTuple):
    widths: Array  # (m,)
    coefficients: Array  # (m, n_coefficients)
    reach: int


class _Point(NamedTuple):
    """Slices, and what the cost needs of them. Periods have their start first, then their end."""

    coefficients: Array
    values: Array  # (3, m, n)
    convexities: Array  # (m + 1, n), from today on
    growths: Array  # (2, m, n)
    log_variances: Array  # (2, m, n), the local ones, but for a constant in each period


class Fit:
    """Slices that start flat, and move towards the quotes that are kept."""

    def __init__(self, pure: PureQuotes, is_kept: Mask, reach: int) -> None:
        self._reach = reach
        self._cost = _Cost(pure, is_kept, reach)
        self._point = self._cost.flat
        self._pull = _FIRST_PULL

    def descend(self, loss: Loss, pull: float = 1.0, most_steps: int = _MOST_STEPS) -> None:
        """To the least cost, in which the loss counts ``pull`` times."""
        with serial_blas():
            self._point = _descend(self._cost, self._point, loss, self._pull, pull, most_steps)
        self._pull = pull

    @property
    def log_variances(self) -> Array:
        """The logs of the total variances at the quotes."""
        return self._cost.at_quotes(self._point)

    @property
    def slices(self) -> Slices | None:
        """None if they have arbitrage between the nodes of the fit."""
        if self._cost.at(self._point.coefficients, nodes(FINE, self._reach)) is None:
            return None
        return Slices(self._cost.widths[:, 0], self._point.coefficients, self._reach)


def _descend(
    cost: "_Cost", point: _Point, loss: Loss, pull: float, last_pull: float, most_steps: int
) -> _Point:
    """To the least cost, while the weight of the quotes grows from ``pull`` to ``last_pull``."""
    from scipy.linalg import solveh_banded  # slow to import, and only a smile needs it here

    for _ in range(most_steps):
        gradient, bands = cost.normal_equations(point, loss, pull)
        step = -solveh_banded(bands, gradient.ravel(), lower=True).reshape(gradient.shape)
        if pull == last_pull and -np.vdot(gradient, step) < _LEAST_GAIN:
            return cost.at(point.coefficients + step) or point
        better = _search(cost, point, step, loss, pull)
        if pull == last_pull and better is None:
            break
        point = better or point
        pull = min(pull * _PULL_GROWTH, last_pull)
    return point


def _search(cost: "_Cost", point: _Point, step: Array, loss: Loss, pull: float) -> _Point | None:
    """A point along the step that has a lower cost and no arbitrage."""
    before = cost(point, loss, pull)
    for n_halvings in range(_MOST_HALVINGS):
        trial = cost.at(point.coefficients + step / 2**n_halvings)
        if trial is not None and cost(trial, loss, pull) < before:
            return trial
    return None


class _Cost:
    def __init__(self, pure: PureQuotes, is_kept: Mask, reach: int) -> None:
        self.nodes = nodes(COARSE, reach)
        self.roughness, self.likeness = _penalties(reach)
        variances = _rough_variances(pure, is_kept)
        self.widths = np.sqrt(variances)[:, None]
        self.widenings = np.diff(np.log(self.widths), axis=0)

        # Each quote sees a few coefficients in a row, which are counted through all the slices.
        places = np.arcsinh(pure.logs / self.widths[pure.rows, 0])
        columns, self._splines = splines_at(places, reach)
        self._seen = columns + self.nodes.n_coefficients * pure.rows[:, None]

        flat = self.at(np.repeat(np.log(variances)[:, None], self.nodes.n_coefficients, axis=1))
        assert flat is not None
        self.flat = flat

    def at(self, coefficients: Array, grid: Nodes | None = None) -> _Point | None:
        """None if these slices have arbitrage at a node of the grid, by default the fit's own."""
        grid = grid or self.nodes
        values = grid.values(coefficients)
        u, slope, _ = values
        # Up to the first expiry, w is the first slice's times a share that runs from 0 to 1.
        today = 1 - grid.tanh * slope[0] / 2
        growths = np.ones((2, *u.shape))
        slopes = np.array([slope[:-1], slope[1:]])
        growths[:, 1:] = grid.growth(np.diff(u, axis=0), self.widenings, slopes)
        with np.errstate(all="ignore"):
            convexities = np.vstack([today**2, grid.convexity(values, self.widths)])
        if not (today.min() > 0 and growths.min() > 0 and convexities.min() > 0):
            return None
        ends = np.vstack([u[0], u]) - np.log(convexities)
        log_variances = np.log(growths) + np.array([ends[:-1], ends[1:]])
        return _Point(coefficients, values, convexities, growths, log_variances)

    def at_quotes(self, point: _Point) -> Array:
        return np.einsum("qc,qc->q", self._splines, point.coefficients.ravel()[self._seen])

    def __call__(self, point: _Point, loss: Loss, pull: float) -> float:
        shapes = point.log_variances - self.flat.log_variances
        changes = np.diff(point.coefficients, axis=0)
        return float(
            pull * loss(self.at_quotes(point))
            + np.vdot(shapes, shapes @ self.roughness)
            + np.vdot(changes, changes @ self.likeness)
        )

    def _jacobian(self, point: _Point) -> Array:
        """The log variances' slopes (2, 2, m, n, c), in the slice before a period and after."""
        bases, tanh = self.nodes.bases, self.nodes.tanh
        # Of u - log g, today and at each expiry, in u, u' and u''.
        own = np.zeros((3, *point.convexities.shape))
        own[:, 1:] = -self.nodes.convexity_slopes(point.values, self.widths) / point.convexities[1:]
        own[1, 0] = tanh / np.sqrt(point.convexities[0])
        own[0] += 1
        ends = np.einsum("dmn,dnc->mnc", own, bases)

        jacobian = np.zeros((2, *point.growths.shape, self.nodes.n_coefficients))
        before, after = jacobian
        after[0, 0] = ends[0]
        before[0, 1:] = ends[1:-1]
        after[1] = ends[1:]
        inverses = 1 / point.growths[:, 1:, :, None]
        in_rise = inverses * bases[0]
        in_slope = inverses * (self.widenings * tanh)[:, :, None] * bases[1]
        before[:, 1:] -= in_rise
        after[:, 1:] += in_rise
        before[0, 1:] -= in_slope[0]
        after[1, 1:] -= in_slope[1]
        return jacobian

    def normal_equations(self, point: _Point, loss: Loss, pull: float) -> tuple[Array, Array]:
        """Half the cost's gradient (m, c), and half its Hessian as LAPACK's lower bands."""
        c = self.nodes.n_coefficients
        # Products of one slice's width are too small for BLAS to start its threads on.
        before, after = jacobian = self._jacobian(point)
        with_before, with_after = (self.roughness @ jacobian).swapaxes(-1, -2)
        shapes = (point.log_variances - self.flat.log_variances)[..., None]
        changes = np.diff(point.coefficients, axis=0) @ self.likeness

        gradient = (with_after @ shapes).sum(axis=0)[..., 0]
        gradient[:-1] += (with_before @ shapes).sum(axis=0)[1:, :, 0] - changes
        gradient[1:] += changes

        # Each slice's columns of the Hessian, from the diagonal block down.
        columns = np.zeros((len(gradient), 3 * c, c))
        diagonal, below = columns[:, :c], columns[:, c : 2 * c]
        diagonal += (with_after @ after).sum(axis=0)
        diagonal[:-1] += (with_before @ before).sum(axis=0)[1:] + self.likeness
        diagonal[1:] += self.likeness
        below[:-1] = (with_after @ before).sum(axis=0)[1:] - self.likeness
        column = np.arange(c)
        bands = np.hstack(list(columns[:, np.arange(2 * c)[:, None] + column, column]))

        def summed(terms: Array) -> Array:
            seen = self._seen[:, : terms.shape[1]]
            return pull * np.bincount(seen.ravel(), terms.ravel(), gradient.size).astype(float)

        slopes, bends = loss.derivatives(self.at_quotes(point))
        gradient += summed(slopes[:, None] * self._splines).reshape(gradient.shape)
        weighted = bends[:, None] * self._splines
        for band in range(weighted.shape[1]):
            bands[band] += summed(weighted[:, : -band or None] * self._splines[:, band:])
        bands[0] *= 1 + 1e-12  # so that rounding leaves it positive definite
        return gradient, bands


@cache
def _penalties(reach: int) -> tuple[Array, Array]:
    """The quadratic forms for a log local variance at the nodes, and for a change of slice."""
    grid = nodes(COARSE, reach)
    levels = np.eye(len(grid.places))
    slopes = np.diff(levels, axis=0) / grid.spacing
    bends = np.diff(slopes, axis=0) / grid.spacing
    deviations = np.sinh(grid.places[:-1, None] + grid.spacing / 2)
    slopes *= np.hypot(1, (deviations / _FAR_OUT) ** 2)
    roughness = _BEND * bends.T @ bends + _SLOPE * slopes.T @ slopes + _LEVEL * levels
    return grid.spacing * roughness, grid.spacing * _LIKENESS * grid.bases[1].T @ grid.bases[1]


def _rough_variances(pure: PureQuotes, is_kept: Mask) -> Array:
    """About the total variance at the money, strictly increasing."""
    times = pure.quotes.times
    variances = np.full(len(times), np.nan)
    for row in np.unique(pure.rows[is_kept]).tolist():
        own = is_kept & (pure.rows == row)
        variances[row] = np.interp(0, pure.logs[own], pure.deviations[own]) ** 2
    is_known = ~np.isnan(variances)
    usual = np.median(pure.vols) ** 2
    if is_known.any():
        usual = np.interp(times, times[is_known], (variances / times)[is_known])
    variances = np.where(is_known, variances, usual * times)
    for row in range(1, len(times)):
        least = 1 + _LEAST_FORWARD * (times[row] / times[row - 1] - 1)
        variances[row] = max(variances[row], least * variances[row - 1])
    return variances
