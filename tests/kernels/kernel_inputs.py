"""Seeded inputs for the kernels."""

import numpy as np

import twins

HINGE = (-1.0, 1.1, 0.2)


def _feature_maps():
    rng = np.random.default_rng(1)

    def feature_map(kind, d, **options):
        return {"kind": kind, "units": rng.uniform(0.008, 0.012, d), **options}

    def powers(d, n_rows, n_paired=0, **options):
        options = {"n_squarings": 2, "rows": rng.normal(size=(n_rows, d))} | options
        if n_paired:
            half = rng.random((d, d))
            options |= {"pairs": half + half.T, "n_paired": n_paired}
        return feature_map("rank", d, **options)

    def rows(signs, n_more):
        d = len(signs)
        return [signs, rng.uniform(0.5, 2, d), *rng.normal(size=(n_more, d))]

    hinged = {"hinged": True, "envelope": (0.5, 2.0)}
    # Sorts of up to 6 entries, and mixtures on up to 5 features, each have their own loop.
    return {f"sorted-{n}": feature_map("rank", 8, n_sorted=n) for n in range(1, 9)} | {
        "one-asset": feature_map("rank", 1),
        "lowest": feature_map("rank", 4, direction=-1, n_sorted=3, own=True),
        "third": feature_map("rank", 9, rank=2, first_sorted=1, n_sorted=4, **hinged),
        "second-lowest": feature_map("rank", 5, rank=1, direction=-1, n_sorted=1),
        "no-logs": feature_map("rank", 3, logs=False, own=True, n_sorted=2),
        "own-only": feature_map("rank", 3, own=True, n_sorted=0, least=1e-36),
        "large-least": feature_map("rank", 2, own=True, least=0.5),
        "powers": powers(20, 0, n_squarings=0),
        "powers-one-row": powers(7, 1, direction=-1),
        "powers-two-rows": powers(7, 2, n_squarings=4, **hinged),
        "pairs": powers(9, 2, 5, n_sorted=3),
        "pairs-lowest": powers(11, 1, 8, direction=-1, **hinged),
        "pairs-of-all": powers(5, 2, 5, n_sorted=2),
        "pairs-of-all-lowest": powers(8, 1, 8, direction=-1, **hinged),
        "pairs-of-one": powers(1, 0, 1),
        "basket": feature_map("sum", 3, rows=[[1, 1, 1]], own=True),
        "basket-traits": feature_map("sum", 6, rows=rows([1] * 6, 2), **hinged),
        "widening": feature_map("sum", 4, rows=rows([1, -1, -1, 1], 0), widening=0.8, **hinged),
        "spread": feature_map("sum", 2, rows=[[1, -1]], **hinged),
        "spread-traits": feature_map(
            "sum", 5, rows=rows([1, -1, 1, 1, -1], 1), envelope=(0.0, 1.0)
        ),
        "product": feature_map("product", 5, rows=[[0.2] * 5]),
        "ratio": feature_map("product", 3, rows=[[1.0, -0.5, 0.25]], own=True, **hinged),
        "soft": powers(20, 0, rank=9, n_squarings=0, first_sorted=8, n_sorted=3),
        "soft-one-row": powers(7, 1, rank=1, direction=-1, own=True),
        "soft-two-rows": powers(9, 2, rank=4, n_squarings=3, **hinged),
    }


FEATURE_MAPS = _feature_maps()


def prices(rng, n, d):
    return 100 * np.exp(0.3 * rng.normal(size=(n, d)))


def bits(rng, *shape):
    return rng.integers(2**32, size=shape, dtype=np.uint32)


def rows(rng, n_terms, rank, n_features):
    return rng.normal(size=(n_terms, rank, n_features + 1)) / np.sqrt(rank * n_features)


def params(rng, n_terms, rank, n_features):
    affine = rng.normal(size=n_features + 1) / n_features
    return twins.join(affine, rows(rng, n_terms, rank, n_features), rng.normal(size=n_terms))


def problem(rng, n, n_features):
    """Points, targets and weights that single precision holds exactly."""
    points = rng.normal(size=(n_features, n))
    targets = np.abs(points).max(axis=0) + np.sin(2 * points[0])
    arrays = points, targets, rng.uniform(0.2, 2, n)
    return [array.astype(np.float32).astype(float) for array in arrays]


def diffusion(rng, n, d, dt=0.1):
    """Arguments of `qe_step` but for the threads. A long step takes both branches."""
    low = [0.01 * dt, 1 - dt, 0.005 * dt**2, 0.9 * dt, -1e-3 * dt, 0.2 * dt, 0.2 * dt, 0.5, -1, -1]
    high = [0.05 * dt, 1, 0.02 * dt**2, dt, 1e-3 * dt, 0.5 * dt, 0.5 * dt, 1, 1, 1]
    variances = 0.2 * rng.random((n, d)) ** 2
    return {
        "state": np.asfortranarray(np.hstack([prices(rng, n, d), variances])),
        "shocks": np.asfortranarray(rng.normal(size=(n, 2 * d))),
        "factor": (rng.normal(size=(d, d)) / np.sqrt(d)).astype(np.float32),
        "coefficients": rng.uniform(low, high, (d, 10)),
        "growth": np.exp(0.05 * dt * rng.normal(size=d)),
    }
