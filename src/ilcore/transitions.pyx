"""How shocks take a parent to its descendants, for each kind of model that the kernels know."""

from operator import index

import numpy as np

from libc.float cimport DBL_MIN, FLT_MAX, FLT_MIN
from libc.math cimport isnan

from ilcore.plans cimport Plan
from ilcore.simd cimport (
    IL_AFFINE, IL_CALLED, IL_CONSTANT, IL_INPUT, IL_LANES, IL_LOGNORMAL, IL_NORMAL, IL_SQUARE_ROOT,
    IL_STEPPED, IL_SUPPLIED, IL_TABULATED, IL_TRACED, check_size, il_plan, il_qe, il_quantiles
)

cdef enum:
    N_COEFFICIENTS = 10
    MOST_NODES = 1 << 13


cdef float held_share(means, deviations):
    """Simple returns add no drift in short steps, but lose the digits of a price that collapses.

    So they are used while a log return of 5 standard deviations leaves about 4 digits.
    """
    return np.min(means - 5 * deviations) > -7


cdef class Transition:
    """The base of the moves. Each takes `n_dims` shocks, and parents of `n_columns` columns."""

    # Subclasses are built in __cinit__ too, so that none is ever half made, or remade while in use.
    def __cinit__(self):
        self.tables, self.c.held = [], 1

    @property
    def n_stops(self):
        return self.c.n_stops

    cdef const float *keep(self, values, tuple shape, str name) except NULL:
        """A copy in single precision that lives as long as the move."""
        values = np.asarray(values, np.float32)
        if values.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, got {values.shape}")
        # One spare entry, so that even an empty table has an address.
        copy = np.zeros(values.size + 1, np.float32)
        copy[:values.size] = values.ravel()
        cdef const float[::1] flat = copy
        cdef Py_ssize_t k
        for k in range(flat.shape[0]):
            if isnan(flat[k]):
                raise ValueError(f"{name} must hold no NaN")
        self.tables.append(flat)
        return &flat[0]

    cdef int set_loadings(self, loadings, int size) except -1:
        """(size, size), or (1, size) for a diagonal."""
        self.c.dense = len(loadings) == size
        self.c.loadings = self.keep(loadings, (size if self.c.dense else 1, size), "loadings")
        return 0

    cdef object in_units(self, const double[::1] units, il_steps *out):
        """For prices that are multiplied by `units`. Returns what must be kept alive meanwhile."""
        out[0] = self.c


cdef class CalledTransition(Transition):
    """Steps that Python takes, on many points at once. See `ilcore.legs.Leg.walk`.

    `function(states, shocks)` returns the `n_columns` that a plan sees at each of its observations,
    as (n_observations, n_columns, n), and the states at the end.
    """

    def __cinit__(self, function, int n_assets, int n_columns, int n_dims):
        if not 0 < n_assets <= n_columns or n_dims < 1:
            raise ValueError("there must be shocks, and a column for each of some assets")
        check_size("the number of columns and of shocks", max(n_columns, n_dims))
        self.c.kind, self.c.n_assets = IL_CALLED, n_assets
        self.function, self.n_columns, self.n_dims = function, n_columns, n_dims


cdef class LognormalTransition(Transition):
    """One step, with d + m growth factors g = exp(mean + loadings @ z).

    A price goes from s to max(s g[i] - sum_k amounts[k] g[d + k], 0), over those of the m payments
    that have assets[k] == i. `variances` (d,) are what a band sees.
    """

    cdef const int[::1] assets
    cdef const double[::1] amounts

    def __cinit__(self, mean, loadings, variances, assets=(), amounts=()):
        cdef int d = len(variances), m = len(assets)
        check_size("the number of shocks", <Py_ssize_t>d + m)
        if d < 1 or len(amounts) != m or not all([0 <= index(asset) < d for asset in assets]):
            raise ValueError(f"there must be assets, and each payment must be on one of the {d}")
        self.assets = np.array([*assets, 0], np.intc)
        self.amounts = np.array([*amounts, 0.0])
        if m and not np.isfinite(self.amounts).all():
            raise ValueError(f"amounts must be finite, got {amounts}")
        self.c.kind, self.c.n_assets, self.c.n_steps, self.c.n_stops = IL_LOGNORMAL, d, 1, 1
        self.c.n_drops, self.c.drop_assets = m, &self.assets[0]
        self.c.mean = self.keep(mean, (d + m,), "mean")
        self.c.variances = self.keep(variances, (d,), "variances")
        self.set_loadings(loadings, d + m)
        self.c.held = held_share(mean, np.sqrt(np.square(loadings).sum(axis=<int>self.c.dense)))
        self.n_dims, self.n_columns = d + m, d

    cdef object in_units(self, const double[::1] units, il_steps *out):
        cdef float[::1] drops = np.empty(self.c.n_drops + 1, np.float32)
        cdef int k
        for k in range(self.c.n_drops):
            drops[k] = <float>(self.amounts[k] * units[self.assets[k]])
        out[0] = self.c
        out.drops = &drops[0]
        return drops


def bridge(lengths):
    """How the runs of shocks of a move become those of its stops, which have these lengths.

    The first run is their scaled sum. With x[0] set to that, run k + 1 splits a sum in two:
    for (a, b) = splits[k] and (c, s) = turns[k], x[a] and x[b] become c x[a] + s z and
    s x[a] - c z. Halving every step leaves these splits as the first ones.
    """
    edges = np.append(0.0, np.cumsum(lengths))
    n = len(edges) - 1
    spans = [2**k for k in reversed(range((n - 1).bit_length()))]
    cuts = [
        (a, a + span, min(a + 2 * span, n)) for span in spans for a in range(0, n - span, 2 * span)
    ]
    cuts = np.array(cuts, np.intc).reshape(n - 1, 3)
    parts = np.diff(edges[cuts], axis=1) + 1e-300  # a step may be too short to show in the sum
    return cuts[:, :2], np.sqrt(parts / parts.sum(axis=1, keepdims=True))


cdef class Steps(Transition):
    """The base of the moves in steps, whose shocks come by a `bridge` over their `lengths`.

    Those are the times up to each stop. Step k has the stops from `edges[k]`, and ends at its last;
    by default each step has one. Prices inside a step are interpolated: see loops/transitions.h.

    `loadings` correlates each step's first d shocks: one matrix for all, or (n_steps, d, d).
    `carry` (n_steps, d) is the log of a step's growth. `dividends` (2, n_steps - 1, d) are a share
    and an amount: between two steps, a price goes to max(share * price - amount, 0).
    """

    cdef const int[::1] splits, pays, edges
    cdef object amounts

    cdef object set_bridge(self, lengths):
        cdef int n_stops = self.c.n_stops
        lengths = np.asarray(lengths, np.float64)
        if lengths.shape != (n_stops,) or not (np.isfinite(lengths) & (lengths >= 0)).all():
            raise ValueError(f"lengths must be {n_stops} finite numbers from 0 up, got {lengths}")
        splits, turns = bridge(lengths)
        self.splits = np.append(splits, np.intc(0))
        self.c.splits = &self.splits[0]
        self.c.turns = self.keep(turns, (n_stops - 1, 2), "turns")
        return lengths

    cdef int set_steps(
        self, lengths, loadings, carry, dividends, int n_columns_each, edges=None
    ) except -1:
        n_steps, d = np.shape(carry)
        if n_steps < 1 or d < 1:
            raise ValueError(f"carry must have steps and assets, got {np.shape(carry)}")
        edges = np.arange(n_steps + 1) if edges is None else np.array(edges, np.intp, ndmin=1)
        counts = np.diff(edges)
        if edges.shape != (n_steps + 1,) or edges[0] != 0 or counts.min() < 1:
            raise ValueError(f"edges must rise from 0 in {n_steps} steps, got {edges}")
        n_stops = int(edges[n_steps])
        check_size("the number of shocks", n_stops * d * n_columns_each)
        self.c.n_steps, self.c.n_stops, self.c.n_assets = n_steps, n_stops, d
        self.n_columns = d * n_columns_each
        self.n_dims = n_stops * self.n_columns
        self.c.carry = self.keep(carry, (n_steps, d), "carry")
        lengths = self.set_bridge(lengths)
        self.edges = edges.astype(np.intc)
        self.c.edges = &self.edges[0]
        if n_stops > n_steps:
            lengths = lengths + 1e-300
            parts = lengths / np.add.reduceat(lengths, edges[:n_steps]).repeat(counts)
            shares = parts.cumsum() - np.arange(n_steps).repeat(counts)
            self.c.roots = self.keep(np.sqrt(parts), (n_stops,), "lengths")
            self.c.shares = self.keep(shares, (n_stops,), "lengths")

        table = np.array([np.ones((n_steps, d)), np.zeros((n_steps, d))])
        if dividends is not None:
            if np.shape(dividends) != (2, n_steps - 1, d) or not np.isfinite(dividends).all():
                raise ValueError(f"dividends must be finite, with shape (2, {n_steps - 1}, {d})")
            table[:, 1:] = dividends
        self.c.kept, self.amounts = self.keep(table[0], (n_steps, d), "dividends"), table[1]
        self.pays = ((table[0] != 1) | (table[1] != 0)).any(axis=1).astype(np.intc)
        self.c.pays = &self.pays[0]
        if np.ndim(loadings) < 3:
            return self.set_loadings(loadings, d)
        self.c.dense, self.c.loadings_stride = True, d * d
        self.c.loadings = self.keep(loadings, (n_steps, d, d), "loadings")
        return 0

    cdef object in_units(self, const double[::1] units, il_steps *out):
        scaled = self.amounts * np.asarray(units[:self.c.n_assets])
        cdef const float[::1] drops = scaled.astype(np.float32).ravel()
        out[0] = self.c
        out.drops = &drops[0]
        return drops


cdef class TracedTransition(Steps):
    """Steps that are `plans` of two parts, with the shocks supplied to the first.

    A plan's inputs are the state. Its outputs are the next state and then, where the contract
    looks, the first of the `n_columns` that it sees. The rest of those are 1.
    """

    def __cinit__(self, lengths, list plans not None, int n_assets, int n_columns):
        if not plans or not 0 < n_assets <= n_columns or None in plans:
            raise ValueError("there must be plans, and a column for each of some assets")
        cdef Plan plan = plans[0]
        cdef int n = len(plans), n_shocks = plan.n_supplied, k
        cdef unsigned char[::1] memory = np.empty(n * sizeof(il_plan *), np.uint8)
        cdef int[::1] work_edges = np.zeros(n + 1, np.intc)
        self.c.kind, self.c.n_steps, self.c.n_stops = IL_TRACED, n, n
        self.c.n_assets, self.c.n_state = n_assets, plan.c.n_inputs
        self.c.plans, self.c.work_edges = <const il_plan **>&memory[0], &work_edges[0]
        self.tables += [memory, work_edges, *plans]
        for k, plan in enumerate(plans):
            if not is_step(plan, self.c.n_state, n_shocks, n_columns):
                raise ValueError(f"plan {k} is no step of the first one's state and shocks")
            check_size("the rows of the steps", <Py_ssize_t>work_edges[k] + plan.c.n_rows)
            self.c.plans[k], work_edges[k + 1] = &plan.c, work_edges[k] + plan.c.n_rows
        check_size("the number of columns and of shocks", max(n_columns, <Py_ssize_t>n * n_shocks))
        self.n_columns, self.n_dims = n_columns, n * n_shocks
        self.set_bridge(lengths)

    cdef object in_units(self, const double[::1] units, il_steps *out):
        cdef const float[::1] own = np.asarray(units, np.float32)
        out[0] = self.c
        out.units = &own[0]
        return own


cdef bint is_step(Plan plan, int n_state, int n_shocks, int n_columns):
    cdef const il_plan *p = &plan.c
    cdef int k, code
    if (p.n_observations, p.is_date_rerun, p.n_inputs) != (2, True, n_state):
        return False
    for k in range(p.edges[2]):
        code = p.ops[k].code
        if code < IL_AFFINE and code != IL_CONSTANT:
            if code != (IL_SUPPLIED if k < p.edges[1] else IL_INPUT):
                return False
    if not (0 < n_shocks == plan.n_supplied and 0 < n_state <= p.n_outputs):
        return False
    return p.n_outputs - n_state <= n_columns


cdef class SteppedTransition(Steps):
    """Lognormal steps with these `vols` (n_steps, d). A band sees the last of them."""

    def __cinit__(self, lengths, loadings, carry, vols, dividends=None):
        self.set_steps(lengths, loadings, carry, dividends, 1)
        shape = self.c.n_steps, self.c.n_assets
        if np.shape(vols) != shape:
            raise ValueError(f"vols must have shape {shape}, got {np.shape(vols)}")
        deviations = np.sqrt(lengths)[:, None] * vols
        self.c.kind = IL_STEPPED
        self.c.deviations = self.keep(deviations, shape, "vols")
        self.c.carry = self.keep(carry - deviations**2 / 2, shape, "carry")
        self.c.held = held_share(carry - deviations**2 / 2, deviations)
        self.c.variances = self.keep(np.square(vols[shape[0] - 1]), shape[1:], "vols")


cdef class NormalTransition(Steps):
    """Steps that add `deviations` (n_steps, d) times the correlated shocks to prices of any sign.

    `variances` (d,), of the prices themselves, are what a band sees.
    """

    cdef object deviations, variances

    def __cinit__(self, lengths, loadings, deviations, variances):
        self.deviations, self.variances = np.array(deviations, float), np.array(variances, float)
        if self.deviations.ndim != 2 or self.variances.shape != self.deviations.shape[1:]:
            raise ValueError("deviations must have shape (n_steps, d), and variances (d,)")
        if not (np.isfinite(self.deviations).all() and np.isfinite(self.variances).all()):
            raise ValueError("deviations and variances must be finite")
        self.set_steps(lengths, loadings, np.zeros(self.deviations.shape), None, 1)
        self.c.kind = IL_NORMAL

    cdef object in_units(self, const double[::1] units, il_steps *out):
        scale = np.asarray(units)
        cdef const float[::1] deviations = (self.deviations * scale).astype(np.float32).ravel()
        cdef const float[::1] variances = (self.variances * scale * scale).astype(np.float32)
        out[0] = self.c
        out.deviations, out.variances = &deviations[0], &variances[0]
        return deviations, variances


cdef class SquareRootTransition(Steps):
    """Steps of `ilcore.diffusion.qe_step`, with `coefficients` (n_steps, d, 10)."""

    def __cinit__(self, lengths, loadings, carry, coefficients, dividends=None, edges=None):
        self.set_steps(lengths, loadings, carry, dividends, 2, edges)
        coefficients = np.array(coefficients, np.float64, ndmin=1)
        rho = coefficients[..., N_COEFFICIENTS - 1:N_COEFFICIENTS]
        if (np.abs(rho) > 1).any():
            raise ValueError("the last of the coefficients, rho, must be from -1 to 1")
        self.c.kind = IL_SQUARE_ROOT
        self.c.pairs = <const il_qe *>self.keep(
            np.concatenate([coefficients, np.sqrt(1 - rho**2)], axis=-1),
            (self.c.n_steps, self.c.n_assets, N_COEFFICIENTS + 1),
            "coefficients, with one more column,",
        )


cdef class TabulatedTransition(Steps):
    """Steps whose simple returns are read from tables, by the price and the correlated shock.

    `returns` has a table (d, n_starts, n_shocks) in single precision for each step, which is not
    copied. Its shocks are evenly spaced from -`reach` to `reach`. With x the log of a price over
    its entry in `origins`, and the entry in `scales`, its starts are evenly spaced in
    x / (scale + |x|) from -1 to 1. A return is linear in both, beyond the last shocks too, but not
    under -1.

    `origins` and `scales` are (n_steps + 1, d). Their last rows place the `vols` (d, n_nodes) that
    a band sees in the same way.
    """

    cdef object origins

    def __cinit__(
        self, lengths, loadings, returns, reach, origins, scales, vols, dividends=None, edges=None
    ):
        self.origins, scales = np.array(origins, np.float64), np.asarray(scales, np.float64)
        if np.ndim(vols) != 2 or not self.origins.shape == scales.shape == (
            len(returns) + 1, len(vols)
        ):
            raise ValueError("origins and scales must be (n_steps + 1, d), and vols (d, n_nodes)")
        self.set_steps(lengths, loadings, np.zeros((len(returns), len(vols))), dividends, 1, edges)
        # The look-up turns a NaN into the first node, so these would give a wrong step in silence.
        if not (np.isfinite(self.origins).all() and self.origins.min() >= DBL_MIN):
            raise ValueError("the origins must be positive and finite")
        if not (np.isfinite(scales).all() and scales.min() >= FLT_MIN):
            raise ValueError("the scales must be positive and finite")
        if not MOST_NODES * FLT_MIN <= float(reach) <= FLT_MAX:
            raise ValueError(f"the reach must be positive and finite, got {reach}")
        if not np.isfinite(vols).all():
            raise ValueError("vols must be finite")
        self.c.kind, self.c.reach, self.c.n_nodes = IL_TABULATED, reach, nodes(np.shape(vols)[1])
        self.c.vols = self.keep(vols, np.shape(vols), "vols")
        padded = np.append(np.minimum(scales, FLT_MAX), np.ones(IL_LANES))
        self.c.scales = self.keep(padded, padded.shape, "scales")

        cdef unsigned char[::1] memory = np.empty(self.c.n_steps * sizeof(il_quantiles), np.uint8)
        cdef il_quantiles *steps = <il_quantiles *>&memory[0]
        cdef const float[:, :, ::1] one
        cdef int k
        self.tables.append(memory)
        for k in range(self.c.n_steps):
            one = returns[k]
            if one is None or one.shape[0] != self.c.n_assets:
                raise ValueError(f"each table of returns must be for {self.c.n_assets} assets")
            steps[k] = il_quantiles(nodes(one.shape[1]), nodes(one.shape[2]), &one[0, 0, 0])
            # The floor of -1 would turn a NaN into a price of 0.
            if not np.isfinite(one).all():
                raise ValueError("the returns must be finite")
            self.tables.append(one)
        self.c.quantiles = steps

    cdef object in_units(self, const double[::1] units, il_steps *out):
        # A price whose unit is 0 stays at 0, wherever it is looked up.
        logs = np.log(np.maximum(self.origins * np.asarray(units), FLT_MIN))
        cdef const float[::1] origins = np.append(logs, np.zeros(IL_LANES)).astype(np.float32)
        drops = Steps.in_units(self, units, out)
        out.origins = &origins[0]
        return drops, origins


cdef int nodes(Py_ssize_t n) except -1:
    if not 2 <= n <= MOST_NODES:
        raise ValueError(f"each side of a table must have 2 to {<int>MOST_NODES} nodes, got {n}")
    return <int>n
