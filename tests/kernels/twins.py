"""Each kernel in plain NumPy and double precision, as its docstring describes it.

Those of `means` and bands are in descendant_twins.
"""

from itertools import combinations

import numpy as np
from scipy.special import expit, log_ndtr, ndtri


def split(params, n_features, rank):
    """The affine part (F + 1,), rows (K, rank, F + 1) and weights (K,)."""
    width = n_features + 1
    terms = params[width:].reshape(-1, rank * width + 1)
    return params[:width], terms[:, :-1].reshape(-1, rank, width), terms[:, -1]


def join(affine, rows, weights):
    return np.concatenate([affine, *(np.append(r, w) for r, w in zip(rows, weights, strict=True))])


def with_ones(points):
    return np.vstack([points, np.ones(points.shape[1])])


def gaussians(rows, points):
    return np.exp(-0.5 * ((rows @ with_ones(points)) ** 2).sum(axis=1))


def mixture(params, rank, points):
    affine, rows, weights = split(params, len(points), rank)
    return affine @ with_ones(points) + weights @ gaussians(rows, points)


def _rank_features(
    s, axis, rows, logs, direction=1, rank=0, first_sorted=0, n_sorted=1, n_squarings=-1, **pairing
):
    order = np.argsort(-direction * s, axis=0)
    ordered = np.take_along_axis(s, order, axis=0)
    level = ordered[rank]
    found = list(axis(ordered[first_sorted : first_sorted + n_sorted]))
    log_ratios = (np.log(s / level) if logs else s - level) if n_squarings >= 0 else None
    if n_squarings >= 0 and rank > 0:
        for q in (1, 2, 4):
            sigma = expit(q * 2.0**n_squarings * log_ratios)
            bump = sigma * (1 - sigma)
            found += [sigma.sum(axis=0), bump.sum(axis=0), *rows[:1].reshape(-1, len(s)) @ sigma]
            found += [row @ bump for row in rows]
    elif n_squarings >= 0:
        x = np.exp(direction * 2.0**n_squarings * log_ratios)
        for q in (1, 2, 4):
            mass = (x**q).sum(axis=0)
            found += [np.log(mass), *(row @ x**q / mass for row in rows)]
        if pairing:
            found += [_pair_sum(x**q, order, **pairing) for q in (1, 2)]
    return found, level, level


def _pair_sum(x, order, pairs, n_paired):
    pi = np.take_along_axis(x, order[:n_paired], axis=0)
    pi /= pi.sum(axis=0)
    parts = (pi[a] * pi[b] * pairs[order[a], order[b]] for a, b in combinations(range(n_paired), 2))
    return sum(parts, np.zeros(x.shape[1]))


def _sum_features(s, axis, rows, logs):
    level, gross = rows[0] @ s, s.sum(axis=0)
    if not logs:
        return [level], level, level
    found = [axis(gross)]
    if rows[0].min() < 0:
        found.append(level / gross)
    if len(rows) > 1:
        found.append(np.sqrt(rows[1] @ s**2) / gross)
    return found + [row @ s / gross for row in rows[2:]], level, gross


def _product_features(s, axis, rows, logs):
    level = (s ** rows[0][:, None]).prod(axis=0)
    return [axis(level)], level, level


def features(options, hinge, prices):
    """`options` are the arguments of a FeatureMap."""
    options = dict(options)
    s = (prices * options.pop("units")).T
    logs, least = options.pop("logs", True), options.pop("least", 1e-5)
    own, hinged = options.pop("own", False), options.pop("hinged", False)
    base, slope = options.pop("envelope", (1, 0))
    rows, widening = np.array(options.pop("rows", ()), float), options.pop("widening", 0)
    build = {"rank": _rank_features, "sum": _sum_features, "product": _product_features}

    def axis(x):
        return np.log(x + least) if logs else x

    found, level, size = build[options.pop("kind")](s, axis, rows, logs, **options)
    envelope = base + slope * size
    if own:
        found = [*axis(s), *found]
    if hinged:
        sign, strike, width = hinge
        if widening:
            width = width * (widening * np.sqrt(rows[1] @ s**2) + 1e-3)
        x = sign * (level - strike)
        a = np.abs(x) / width
        found.append((np.maximum(x, 0) + 0.4 * width * np.exp(-1.25 * a - 0.3 * a**2)) / envelope)
    return np.array(found).reshape(len(found), len(prices)), level, envelope


def normals(points, shifts, additive):
    points, shifts = points[:, None, :].astype(np.int64), shifts.T[:, :, None].astype(np.int64)
    shifted = (points + shifts) % 2**32 if additive else points ^ shifts
    return ndtri((shifted + 0.5) / 2**32)


def _quadratic(mean, psi, z, slope):
    """The next variance and log E exp(slope * it), in Andersen's notation."""
    b2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
    a = mean / (1 + b2)
    room = 1 - 2 * slope * a
    return a * (np.sqrt(b2) + z) ** 2, slope * b2 * a / room - np.log(room) / 2


def _exponential(mean, psi, z, slope):
    p = (psi - 1) / (psi + 1)
    beta = (1 - p) / mean
    following = np.maximum(np.log(1 - p) - log_ndtr(-z), 0) / beta
    return following, np.log(p + beta * (1 - p) / (beta - slope))


def qe_step(state, shocks, factor, coefficients, growth):
    """Needs xi > 0. Also returns psi, the ratio that chooses the branch."""
    (s, v), (w, u) = np.hsplit(state, 2), np.hsplit(shocks, 2)
    m0, m1, p0, p1, r0, r1, r2, xi, loading, rho = coefficients.T
    if factor is not None:
        w = w @ factor.T
    rho_bar, mean, slope = np.sqrt(1 - rho**2), m0 + m1 * v, loading / xi
    z, psi = rho * w + rho_bar * u, xi**2 * (p0 + p1 * v) / mean**2
    following, log_mean = np.where(
        psi > 1.5,
        # Where this branch is not taken, its mean need not be finite.
        _exponential(mean, np.maximum(psi, 1.5), z, np.where(psi > 1.5, slope, 0)),
        _quadratic(mean, np.minimum(psi, 1.5), z, slope),
    )
    r = np.maximum(r0 + r1 * v + r2 * following, 0)
    log_return = slope * following - log_mean + np.sqrt(r) * (rho_bar * w - rho * u) - r / 2
    return np.hstack([s * growth * np.exp(log_return), following]), psi


class Problem:
    """Weighted least squares: the twin of a Sample and of the searches on it."""

    def __init__(self, points, targets, weights):
        self.points, self.targets, self.weights = points, targets, weights
        self.scales = np.sqrt(weights)

    def norm(self, values):
        return np.linalg.norm(self.scales * values, axis=-1)

    def error(self, params, rank):
        return self.norm(self.targets - mixture(params, rank, self.points)) ** 2

    def solve(self, rows, penalty=0.0):
        """The best params with these rows."""
        basis = np.vstack([with_ones(self.points), gaussians(rows, self.points)])
        ridge = np.sqrt(penalty) * np.eye(len(basis))[len(self.points) + 1 :]
        design = np.vstack([(basis * self.scales).T, ridge])
        wanted = np.append(self.scales * self.targets, np.zeros(len(ridge)))
        best = np.linalg.lstsq(design, wanted, rcond=None)[0]
        return join(best[: len(self.points) + 1], rows, best[len(self.points) + 1 :])

    def extend(self, params, rank, candidates, n_new):
        rows, left = split(params, len(self.points), rank)[1], list(candidates)
        for _ in range(min(n_new, len(left))):
            errors = [self.error(self.solve(np.array([*rows, new])), rank) for new in left]
            rows = np.array([*rows, left.pop(np.argmin(errors))])
        return self.solve(rows)

    def prune(self, params, rank, budget):
        rows, most = split(params, len(self.points), rank)[1], self.error(params, rank) + budget
        while len(rows):
            trials = [np.delete(rows, k, axis=0) for k in range(len(rows))]
            errors = [self.error(self.solve(trial), rank) for trial in trials]
            if min(errors) > most:
                break
            rows = trials[np.argmin(errors)]
        return self.solve(rows)

    def _blends(self, fit, phi, budget):
        """The best shares (lam, beta) of (1 - lam) fit + beta phi, for each sign of the budget."""
        residual = self.targets - fit
        if budget == np.inf:
            design = (self.scales * [-fit, phi]).T
            lam = np.clip(np.linalg.lstsq(design, self.scales * residual, rcond=None)[0][0], 0, 1)
            yield lam, self.weights @ (phi * (residual + lam * fit)) / self.norm(phi) ** 2
            return
        for amplitude in np.array([-budget, budget]) / self.norm(phi):
            way = amplitude * phi - fit
            lam = np.clip(self.weights @ (way * residual) / self.norm(way) ** 2, 0, 1)
            yield lam, lam * amplitude

    def relax(self, params, rank, candidates, budget):
        affine, rows, weights = split(params, len(self.points), rank)
        fit = mixture(params, rank, self.points)
        trials = [
            join((1 - lam) * affine, [*rows, new], [*(1 - lam) * weights, beta])
            for new, phi in zip(candidates, gaussians(candidates, self.points), strict=True)
            for lam, beta in self._blends(fit, phi, budget)
        ]
        return min(trials, key=lambda trial: self.error(trial, rank))

    def slopes(self, params, rank):
        """The mixture's derivative in each param, by differences."""
        bumps = 1e-6 * np.eye(len(params))
        up, down = (
            [mixture(params + h, rank, self.points) for h in way] for way in (bumps, -bumps)
        )
        return np.subtract(up, down) / 2e-6

    def gauss_newton(self, params, rank, first):
        """The undamped step on the params from `first`."""
        design = (self.scales * self.slopes(params, rank)[first:]).T
        residual = self.scales * (self.targets - mixture(params, rank, self.points))
        return np.append(np.zeros(first), np.linalg.lstsq(design, residual, rcond=1e-7)[0])
