"""Statuses, rights and rules for the cases of descendant_inputs."""

import descendant_inputs as cases
import descendant_twins
import numpy as np

N_STATUSES = 5
# Every level is kept this far from every threshold: many times what single precision loses.
CLEARANCE = 5e-5


def with_modes(rng, case, n_anchors=2, n_fitted=2, n_rights=3, n_starts=3):
    """The case with fits, blends, offers and starts that all differ."""
    # Some statuses skip some anchors, whose fits the kernel then leaves for later.
    shape = N_STATUSES, n_anchors
    return case | {
        "params": cases.fits(rng, n_anchors, n_fitted, len(case["center"])),
        "limits": rng.uniform([-0.5, 0.5], [0, 1.5], (n_anchors, n_fitted, 2)),
        "blend": rng.uniform(-0.2, 1, shape) * (rng.random(shape) < 0.7),
        "offers": rng.uniform([-0.3, -0.2], [0.5, 1], (N_STATUSES, 2)),
        "n_rights": n_rights,
        "starts": rng.integers(1, N_STATUSES, (len(case["parents"]), n_starts), np.intp),
    }


def rules(rng, observations, thresholds):
    """Random tables, in which about one cell in seven ends the contract."""
    shape = len(thresholds), N_STATUSES, 4
    cash = rng.uniform(-0.1, 0.3, shape)
    statuses = rng.integers(1, N_STATUSES, shape) * (rng.random(shape) < 0.85)
    cash[:, 0] = statuses[:, 0] = 0
    return {
        "observations": np.array(observations),
        "thresholds": np.array(thresholds, float),
        "cash": cash,
        "statuses": statuses,
    }


def _in_a_gap(ordered, quantile):
    """The middle of the gap nearest to a quantile, of those that leave the clearance."""
    wide = np.flatnonzero(np.diff(ordered) > 2 * CLEARANCE * np.abs(ordered[1:]).clip(1))
    at = wide[np.abs(wide - quantile * len(ordered)).argmin()]
    return ordered[at : at + 2].mean()


def with_rules(rng, case, observations, quantiles=(0.25, 0.5, 0.75)):
    """The case with random rules, whose thresholds lie among its levels but close to none."""
    levels = np.hstack([own[0] for own in descendant_twins.descendants(case)])
    thresholds = np.zeros((max(*observations, 0) + 1, 3))
    for k in set(observations) - {-1}:
        ordered = np.sort(levels[np.equal(observations, k)], axis=None)
        thresholds[k] = [_in_a_gap(ordered, quantile) for quantile in quantiles]
    return case | {"rules": rules(rng, observations, thresholds)}
