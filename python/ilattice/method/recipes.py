"""The features that the Gaussians live on, for each form of underlying.

Each function returns keyword arguments of `ilcore.mixture.Recipe`, which defines the features.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Form

# Up to this many assets, each price can be a feature of its own.
FEW_ASSETS = 5


class Behaviour(NamedTuple):
    """How the log prices move over the life of the option, exactly or as a pilot saw them."""

    mean: Array
    covariance: Array
    is_exact: bool  # lognormal, with no cash dividends
    is_symmetric: bool  # any two assets can be swapped


def features_for(form: Form, units: Array, spot: Array, behaviour: Behaviour) -> dict[str, Any]:
    """Features of prices times ``units``."""
    build = {"rank": _rank, "sum": _sum, "product": _product}[form.kind]
    return {"kind": form.kind, "units": units} | build(form, units * spot, behaviour)


def _spreads(behaviour: Behaviour) -> Array:
    """The variance of the log ratio of each pair of prices."""
    variance = behaviour.covariance.diagonal()
    return variance[:, None] + variance - 2 * behaviour.covariance


def reach_of(behaviour: Behaviour) -> float:
    """How far, in logs, one asset typically moves against another."""
    return math.sqrt(max(_spreads(behaviour).mean(), 1e-8))


def _rank(form: Form, spot: Array, behaviour: Behaviour) -> dict[str, Any]:
    d = len(spot)
    direction = 1 if form.rank <= (d + 1) // 2 else -1
    rank = form.rank - 1 if direction > 0 else d - form.rank
    options: dict[str, Any] = {"direction": direction, "rank": rank}
    if d <= (FEW_ASSETS if behaviour.is_symmetric else 3):
        own = not behaviour.is_symmetric and d > 1
        # With every price a feature, the last of the sorted ones adds nothing.
        return options | {"own": own, "n_sorted": d - own}

    # Rivals matter while they are within about one standard deviation of the leader.
    variance, reach = behaviour.covariance.diagonal(), reach_of(behaviour)
    options["n_squarings"] = min(max(round(math.log2((1.8 if rank == 0 else 2.2) / reach)), 0), 8)
    if rank == 0:
        options["n_sorted"] = 2 if behaviour.is_symmetric else 3
    else:
        options |= {"first_sorted": rank - 1, "n_sorted": 3}
    if behaviour.is_symmetric:
        return options
    beta = behaviour.covariance.mean(axis=1) / math.sqrt(variance.mean() or 1.0)
    traits = np.array([np.sqrt(variance), behaviour.mean + variance / 2, beta])
    options["rows"] = _distinct(traits[: 2 if rank == 0 else 3], 0.02 * reach)[:2]
    if rank == 0:
        options |= {"pairs": _spreads(behaviour) / reach**2, "n_paired": min(d, 5)}
    return options


def _distinct(rows: Array, least: float) -> Array:
    """The rows that vary by more than ``least`` once the rows before them are projected out."""
    kept: list[Array] = []
    for row in rows - rows.mean(axis=1, keepdims=True):
        for other in kept:
            row = row - other * np.mean(row * other)
        if row.std() > least:
            kept.append(row / row.std())
    return np.array(kept)


def _sum(form: Form, spot: Array, behaviour: Behaviour) -> dict[str, Any]:
    signs = np.where(form.weights < 0, -1.0, 1.0)
    if len(spot) <= 3:
        return {"rows": [signs], "own": len(spot) > 1}
    # The basket's variance and drift, to first order in its make-up, and its dispersion.
    variance = behaviour.covariance.diagonal()
    beta = signs * (behaviour.covariance @ (signs * spot))
    drift = signs * (behaviour.mean + variance / 2)
    rows = [signs, variance / (variance.mean() or 1.0)]
    for row in (beta, drift):
        if np.ptp(row) > 1e-9 * np.abs(row).max():
            rows.append((row - row.mean()) / row.std())
    own = len(spot) <= FEW_ASSETS and not behaviour.is_symmetric
    return {"rows": rows, "own": own}


def _product(form: Form, spot: Array, behaviour: Behaviour) -> dict[str, Any]:
    # A product of lognormals is lognormal, and so needs no other feature.
    return {"rows": [form.weights], "own": not behaviour.is_exact and 1 < len(spot) <= 16}


def without_form(spot: Array, positive: bool) -> dict[str, Any]:
    """Prices and sorted prices, for a payoff of unknown structure."""
    d, size = len(spot), np.where(spot == 0, 1.0, np.abs(spot))
    alike = size.max() < 1.5 * size.min()
    units = 1 / (np.full(d, size.mean()) if alike else size)
    own = d <= 24
    n_sorted = d - 1 if d <= FEW_ASSETS else 3
    return {"kind": "rank", "units": units, "own": own, "logs": positive, "n_sorted": n_sorted}


def brownian(spot: Array) -> dict[str, Any]:
    """Log prices alone: the coordinates in which a Gaussian steps back in closed form."""
    return {"kind": "rank", "units": 1 / spot, "own": True, "n_sorted": 0, "least": 1e-36}
