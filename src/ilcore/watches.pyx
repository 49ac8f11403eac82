"""What a leg watches between its stops, at every moment.

Each adds columns to those of the state, which a plan reads as "watched", and takes a shock for each
column at each stop. Prices are as the plan sees them.
"""

from operator import index

import numpy as np

from ilcore.simd cimport IL_PRODUCT, IL_RANK, IL_SUM, check_size

cdef dict KINDS = {"rank": IL_RANK, "sum": IL_SUM, "product": IL_PRODUCT}


cdef class Watch:
    """The base, which watches nothing."""

    def __cinit__(self):
        self.tables = []

    cdef const float *keep(self, values, tuple shape, str name) except NULL:
        values = np.array(values, np.float32, order="C")
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite, with shape {shape}")
        cdef const float[::1] flat = values.ravel()
        self.tables.append(flat)
        return &flat[0]

    cdef int set_parts(self, int n_assets, assets, signs) except -1:
        check_size("the number of assets and of parts", max(n_assets, len(assets)))
        if not len(assets) or not all([0 <= index(asset) < n_assets for asset in assets]):
            raise ValueError(f"there must be parts, each on one of the {n_assets} assets")
        self.c.signs = self.keep(signs, (len(assets),), "signs")
        if (np.abs(signs) != 1).any():
            raise ValueError(f"each sign must be 1 or -1, got {signs}")
        cdef const int[::1] places = np.array(assets, np.intc)
        self.tables.append(places)
        self.n_assets, self.c.n_parts, self.c.assets = n_assets, len(assets), &places[0]
        return 0


cdef class Extremes(Watch):
    """A column for each of the `assets`: its highest since the observation before, or with a sign
    of -1 its lowest."""

    def __cinit__(self, int n_assets, assets, signs):
        self.set_parts(n_assets, assets, signs)
        self.c.n_columns = self.c.n_parts


cdef class Touch(Watch):
    """A column that is 1 on the date if, since the leg began, `n_needed` parts have at one moment
    been at or beyond their `barriers`. Beyond is above for a `sign` of 1.

    The parts of a "rank" are the `assets`. A "sum" or a "product" is one part, with those `weights`
    or powers, whose assets have that `correlation`. A barrier is a log if `logs`, which must hold
    where prices are positive, unless for a sum.

    `interest` is the log of what 1 grows to by the date, from the start of each step and from the
    date itself. With it, a second column has that growth from the first touch, given that there is
    one. It is random, with the right mean.
    """

    def __cinit__(
        self, int n_assets, str kind not None, barriers, int sign, bint logs, assets=(0,),
        int n_needed=1, weights=None, correlation=None, interest=None,
    ):
        self.set_parts(n_assets, assets, [sign] * len(assets))
        if kind not in KINDS or (kind != "rank" and self.c.n_parts > 1):
            raise ValueError(f"kind must be a rank, or a sum or a product of one part: {kind!r}")
        if not 1 <= n_needed <= self.c.n_parts <= n_assets:
            raise ValueError(f"n_needed must be from 1 to the parts, and those at most {n_assets}")
        self.c.kind, self.c.n_needed, self.c.logs = KINDS[kind], n_needed, logs
        self.c.barriers = self.keep(barriers, (self.c.n_parts,), "barriers")
        if kind != "rank":
            self.c.weights = self.keep(weights, (n_assets,), "weights")
            self.c.correlation = self.keep(correlation, (n_assets, n_assets), "correlation")
        self.c.n_columns = 1
        if interest is not None:
            if len(interest) < 2:
                raise ValueError("interest needs an entry for each step, and one more")
            self.c.interest = self.keep(interest, (len(interest),), "interest")
            self.c.n_columns, self.n_steps = 2, len(interest) - 1
