"""What a move's steps do to a descendant's status, as tables."""

import numpy as np

from ilcore.simd cimport IL_ENDED, IL_LANES, IL_ZONES, check_size


cdef class Rules:
    """Step s of a move ends in observation number `observations[s]`, or in none if that is -1.

    In observation k, a level is in the zone that counts the `thresholds[k]` (3,) under it. A
    descendant in status a and zone z is paid `cash[k, a, z]`, and goes to `statuses[k, a, z]`.
    Status 0 has ended: it is paid nothing, and stays.
    """

    def __cinit__(self, observations, thresholds, cash, statuses):
        observations, statuses = np.asarray(observations), np.asarray(statuses)
        thresholds, cash = np.asarray(thresholds, np.float32), np.asarray(cash, np.float32)
        if cash.ndim != 3 or cash.shape[2] != IL_ZONES or not cash.size:
            raise ValueError(f"cash must have shape (n, n_statuses, 4), got {cash.shape}")
        n, n_statuses, n_zones = cash.shape
        check_size("the size of an observation, and their number", max(n_statuses * n_zones, n))
        if statuses.shape != cash.shape or thresholds.shape != (n, n_zones - 1):
            raise ValueError(f"statuses must have shape {cash.shape}, and thresholds ({n}, 3)")
        if np.isnan(thresholds).any() or not np.isfinite(cash).all():
            raise ValueError("thresholds must hold no NaN, and cash must be finite")
        if not _are_within(statuses, 0, n_statuses):
            raise ValueError(f"statuses must be whole numbers from 0 to {n_statuses - 1}")
        if statuses[:, IL_ENDED].any() or cash[:, IL_ENDED].any():
            raise ValueError("status 0 has ended, and so must stay and be paid nothing")
        if observations.ndim != 1 or not _are_within(observations, -1, n):
            raise ValueError(f"observations must be a list of whole numbers from -1 to {n - 1}")

        # Most levels are in a zone where nothing happens, and the loops then skip the tables.
        is_idle = ((statuses == np.arange(n_statuses)[:, None]) & (cash == 0)).all(axis=1)
        idle_zones = np.where(is_idle.any(axis=1), is_idle.argmax(axis=1), -1)
        self.idle_zones = idle_zones.astype(np.float32)
        self.observations = observations.astype(np.intc)
        self.thresholds = thresholds.flatten()
        self.cash = np.append(cash, np.zeros(IL_LANES, np.float32))
        self.statuses = np.append(statuses, np.zeros(IL_LANES)).astype(np.float32)
        self.n_steps = len(observations)
        self.c = il_rules(
            n_statuses, &self.observations[0], &self.thresholds[0], &self.idle_zones[0],
            &self.cash[0], &self.statuses[0],
        )


def _are_within(values, low, high):
    return values.dtype.kind == "i" and values.size and low <= values.min() <= values.max() < high
