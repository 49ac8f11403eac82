"""One leg of a lattice: from points on a date, through a transition and a plan, to the next."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport NAN, isnan
from libc.string cimport memcpy, memset

from ilcore.simd cimport (
    IL_BARRED, IL_BLOCK, IL_CALLED, IL_LOGNORMAL, IL_NORMAL, IL_SUM, IL_TABULATED, IL_TRACED,
    check_size, il_lay_out, il_parents, il_table, table, team
)

cdef il_fits NO_FITS = il_fits(0, 1, 0, 1, NULL, NULL)
cdef il_sphere NO_SPHERE = il_sphere(0, 0, 0, 0, NULL, NULL)
# Operations between calls of `spend`, which looks at the clock and at Ctrl-C.
cdef double SLAB = 2e9
# Numbers in the descendants that are stored at once, so that they stay in the cache.
cdef Py_ssize_t MOST_STORED = 2**19

cdef enum:
    HALF = IL_BLOCK // 2


cdef class Blocks:
    """A block for each thread, and after it some more floats."""


cdef class Stored:
    """Rows as a leg's loops read them."""


cdef class Leg:
    """A plan, whose observations are at those stops of a transition that the `ends` number.

    A point is a row of its state and then of the plan's inputs. Column i of a state is seen as
    (max(frame[0, i] x - frame[1, i], 0) - frame[2, i]) frame[3, i]. The first two are a dividend
    that is due at the start, and do nothing if they are 1 and 0. Traced steps take their state as
    it is, and their columns only by the last.
    `supply(rows)` returns the (n_supplied, n) rows that the plan takes from Python.

    With `widths`, one for each observation, `means` smooths the thresholds: "above" rises from 0 to
    1 as x goes from -k2 width to k2 width, and what depends on it is mixed in those shares. The
    plan must then lead to at most two modes.

    A `watch` adds columns to the frame, and shocks to each stop. A move that Python takes has none,
    and gives those columns itself.
    """

    def __cinit__(
        self, Transition move not None, Plan plan not None, ends, frame, supply=None, widths=None,
        Watch watch=None,
    ):
        self.move, self.plan, self.supply, self.widths = move, plan, supply, None
        self.frame = np.array(frame, np.float64, order="C")
        self.ends = np.array([*ends, -1], np.intc)
        self.is_called = move.c.kind == IL_CALLED
        cdef int d = plan.c.n_assets, n = plan.c.n_observations, s
        if move.c.n_assets != d or self.frame.shape[0] != 4:
            raise ValueError(f"the move must be for {d} assets, and the frame have 4 rows")
        self.read_watch(Watch() if watch is None else watch)
        cdef int n_seen = self.c.n_columns - plan.c.n_watched - plan.c.n_quotes
        if self.frame.shape[1] != self.c.n_columns or d + plan.c.features.n_hidden > n_seen:
            raise ValueError(f"the frame and the features must fit {self.c.n_columns} columns")
        if move.c.kind == IL_TRACED and not np.all(np.transpose(self.frame[:3]) == (1, 0, 0)):
            raise ValueError("the frame of traced steps can only have units")
        if plan.n_supplied and supply is None:
            raise ValueError("the plan takes rows from Python, so it needs a supply")
        if self.ends.shape[0] != n + 1:
            raise ValueError(f"ends must be for {n} observations")
        for s in range(0 if self.is_called else n):
            if self.ends[s] <= (self.ends[s - 1] if s else -1):
                raise ValueError(f"ends must rise from 0, got {list(ends)}")
        if not self.is_called and self.ends[n - 1] != move.c.n_stops - 1:
            raise ValueError(f"the last of the ends must be {move.c.n_stops - 1}")
        if widths is not None:
            if np.shape(widths) != (n,) or not 0 <= np.min(widths) <= np.max(widths) < 1e30:
                raise ValueError(f"widths must be {n} finite numbers from 0 up")
            if plan.c.n_statuses * plan.c.n_controls > 2:
                raise ValueError("widths need a plan that leads to at most two modes")
            self.widths = np.append(widths, widths[n - 1]).astype(np.float32)  # and for the cases
        self.scaled = move.in_units(self.frame[3, :move.n_columns], &self.c.steps)
        has_variances = self.c.steps.variances != NULL or move.c.kind == IL_TABULATED
        if plan.c.reads_band and not has_variances and n_seen < 2 * d:
            raise ValueError("a band needs variances")
        self.c.plan, self.c.ends = &plan.c, &self.ends[0]

    cdef int read_watch(self, Watch watch) except -1:
        cdef Transition move = self.move
        cdef int n = watch.c.n_columns
        if n != (0 if self.is_called else self.plan.c.n_watched):
            raise ValueError("the watch must have the plan's columns, unless Python takes the move")
        if n and (move.c.kind in (IL_LOGNORMAL, IL_TRACED) or move.c.n_stops != move.c.n_steps):
            raise ValueError("a watch needs steps of a known kind, with no stops inside them")
        if n and (watch.n_assets != move.c.n_assets or watch.n_steps not in (0, move.c.n_steps)):
            raise ValueError(f"the watch must be for {move.c.n_assets} assets, and every step")
        if watch.c.n_needed and watch.c.logs == (move.c.kind == IL_NORMAL):
            if watch.c.logs or watch.c.kind != IL_SUM:
                raise ValueError("barriers must be logs just where prices are positive")
        check_size("the number of shocks", move.n_dims + <Py_ssize_t>n * move.c.n_stops)
        self.watch, self.c.watch, self.n_dims = watch, watch.c, move.n_dims + n * move.c.n_stops
        self.c.n_columns, self.c.n_dims = move.n_columns + n, 1 if self.is_called else self.n_dims
        self.c.n_state = move.c.n_state or move.n_columns
        return 0

    cdef const il_fits *read_fits(self, Fits fits) except NULL:
        if fits is None or fits.c.n_statuses == 0:
            return &NO_FITS
        p = self.c.plan
        if (fits.c.n_statuses, fits.c.n_controls) != (p.n_statuses, p.n_controls):
            raise ValueError(f"fits must be for {p.n_statuses} statuses, {p.n_controls} controls")
        if fits.c.fits.mixture.n_features != p.n_features:
            raise ValueError(f"fits must be on {p.n_features} features")
        return &fits.c

    cdef Blocks blocks(
        self, const il_fits *fits, const il_sphere *sphere, int n_threads, Py_ssize_t n_more
    ):
        cdef Blocks made = Blocks()
        cdef int k
        cdef il_block unused
        sphere = sphere if sphere else &NO_SPHERE
        made.n_threads, made.size = n_threads, il_lay_out(&self.c, fits, sphere, NULL, &unused)
        made.scratch = Scratch(n_threads, made.size + n_more)
        made.memory = np.empty(n_threads * sizeof(il_block), np.uint8)
        made.each = <il_block *>&made.memory[0]
        for k in range(n_threads):
            start = made.scratch.start + k * made.scratch.stride
            il_lay_out(&self.c, fits, sphere, start, made.each + k)
        return made

    cdef Blocks smoothed(self, Blocks blocks):
        cdef int k
        for k in range(blocks.n_threads if self.widths is not None else 0):
            blocks.each[k].widths = &self.widths[0]
        return blocks

    cdef Stored stored(self, rows):
        cdef Stored made = Stored()
        made.rows = rows
        cdef Py_ssize_t n = made.rows.shape[2]
        if made.rows.shape[0] * n < 1 or made.rows.shape[1] != self.c.n_columns or n % IL_BLOCK:
            raise ValueError(f"rows must be (n_observations, {self.c.n_columns}, whole blocks)")
        made.c = il_stored(made.rows.shape[0], n, &made.rows[0, 0, 0], NULL)
        if self.plan.n_supplied:
            made.supplied = np.ascontiguousarray(self.supply(rows), np.float32)
            if (made.supplied.shape[0], made.supplied.shape[1]) != (self.plan.n_supplied, n):
                raise ValueError(f"supply must return ({self.plan.n_supplied}, {n})")
            made.c.supplied = &made.supplied[0, 0]
        return made

    cdef float column(self, double value, int i) noexcept nogil:
        if self.c.steps.n_state:
            return <float>value
        # Scaled in double precision, so that rounding a unit cannot add up to a drift.
        if self.frame[0, i] != 1 or self.frame[1, i] != 0:
            value = self.frame[0, i] * value - self.frame[1, i]
            value = 0 if value < 0 else value
        value = (value - self.frame[2, i]) * self.frame[3, i]
        return <float>(1e18 if value > 1e18 else value)

    cdef void read_inputs(
        self, const double[:, :] inputs, Py_ssize_t first, const il_block *b
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.c.plan.n_inputs):
            for j in range(IL_BLOCK):
                b.inputs[i * IL_BLOCK + j] = <float>inputs[min(first + j, inputs.shape[0] - 1), i]

    def rows_of(self, const double[:, :] columns not None):
        """Rows (1, n_columns, whole blocks) of points (n, n_columns) that stand still."""
        cdef Py_ssize_t n = columns.shape[0], i, j
        if columns.shape[1] != self.c.n_columns or n < 1:
            raise ValueError(f"there must be points, with {self.c.n_columns} columns")
        result = np.empty((1, self.c.n_columns, n + (IL_BLOCK - n % IL_BLOCK) % IL_BLOCK), "f")
        cdef float[:, :, ::1] out = result
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                value = (columns[min(j, n - 1), i] - self.frame[2, i]) * self.frame[3, i]
                out[0, i, j] = <float>(1e18 if value > 1e18 else value)
        return result

    def walk(self, states, shocks, int n_threads):
        """Each of the states (n, k) by its own shocks (n_dims, n).

        Returns the rows (n_observations, n_columns, whole blocks) that the plan sees on the way,
        and the states at the end.
        """
        cdef const double[:, :] start = states
        cdef const float[:, :] z = shocks
        cdef Py_ssize_t n = start.shape[0], n_columns = self.c.n_columns, half, first, i, j
        cdef Py_ssize_t last = self.c.plan.n_observations - 1
        if n < 1 or z.shape[0] != self.n_dims or z.shape[1] != n:
            raise ValueError(f"there must be states, and shocks ({self.n_dims}, {n})")
        if self.is_called:
            seen, ends = self.move.function(states, shocks)
            if np.shape(seen) != (last + 1, n_columns, n) or np.shape(ends) != np.shape(states):
                raise ValueError(f"the move must return ({last + 1}, {n_columns}, {n}), and states")
            return np.concatenate([self.rows_of(each.T) for each in seen]), ends
        n_columns = self.c.n_state
        if start.shape[1] != n_columns:
            raise ValueError(f"states must have {n_columns} columns, got {start.shape[1]}")
        cdef Py_ssize_t n_halves = 2 * ((n + IL_BLOCK - 1) // IL_BLOCK)
        rows = np.empty((last + 1, self.c.n_columns, n_halves * HALF), np.float32)
        ends = np.empty((n_columns, n))
        cdef float[:, :, ::1] out = rows
        cdef double[:, ::1] end = ends
        n_threads = team(n_threads, n * self.c.n_dims // 16384)
        cdef Blocks blocks = self.blocks(&NO_FITS, NULL, n_threads, 0)
        cdef const il_table *loops = table()
        cdef il_block *b
        for half in prange(n_halves, nogil=True, num_threads=n_threads, schedule="static"):
            b = blocks.each + threadid()
            first = half * HALF
            for i in range(n_columns):
                for j in range(HALF):
                    b.state[i * IL_BLOCK + j] = self.column(start[min(first + j, n - 1), i], i)
                memcpy(b.state + i * IL_BLOCK + HALF, b.state + i * IL_BLOCK, 4 * HALF)
            for i in range(self.c.n_dims):
                for j in range(HALF):
                    b.rest[i * HALF + j] = z[i, min(first + j, n - 1)]
            loops.walk(&self.c, b.rest, &out[0, 0, first], out.shape[2], b)
            for i in range(n_columns):
                for j in range(first, min(first + HALF, n)):
                    end[i, j] = b.state[i * IL_BLOCK + j - first]
                    if not self.c.steps.n_state:
                        end[i, j] = end[i, j] / self.frame[3, i] + self.frame[2, i]
        return rows, ends.T

    def arrive(self, rows, inputs, Fits fits, modes, bint has_features, int n_threads):
        """The plan on `rows`, for n points with these inputs (n, n_inputs).

        Returns its outputs (n, n_outputs); the features (n_features, n) and the envelope (n,), if
        asked for with no `fits`; and what each option does from each row of `modes` (m, n): its
        cash, its continuation value and the mode that it leads to, as (3, m, n_options, n). From a
        mode under 0, every option leads to BARRED.
        """
        cdef const double[:, :] given = inputs
        cdef const Py_ssize_t[:, :] starts = modes
        cdef const il_fits *values = self.read_fits(fits)
        cdef Stored stored = self.stored(rows)
        p = self.c.plan
        cdef Py_ssize_t n = given.shape[0], n_starts = starts.shape[0], block, first, count, i, j
        if not 0 < n <= stored.c.stride or given.shape[1] != p.n_inputs or starts.shape[1] != n:
            raise ValueError(f"rows, {p.n_inputs} inputs and modes must be for the same points")
        if n_starts and np.max(modes) >= p.n_modes or has_features and values.n_statuses:
            raise ValueError(f"modes must be under {p.n_modes}, and features need no fits")
        outputs = np.empty((p.n_outputs, n))
        seen = np.empty((p.n_features + 1 if has_features else 1, n), np.float32)
        cases = np.zeros((3, n_starts, p.n_options, n), np.float32)
        cases[2] = IL_BARRED
        cdef double[:, ::1] output = outputs
        cdef float[:, ::1] feature = seen
        cdef float[:, :, :, ::1] case = cases
        n_threads = team(n_threads, n * (self.c.n_columns + p.n_features) // 16384)
        cdef Blocks blocks = self.blocks(values, NULL, n_threads, 0)
        cdef const il_table *loops = table()
        cdef bint needs_features = has_features or values.n_statuses > 0
        cdef Py_ssize_t n_blocks = (n + IL_BLOCK - 1) // IL_BLOCK
        cdef il_block *b
        for block in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="static"):
            b = blocks.each + threadid()
            first = block * IL_BLOCK
            count = min(<Py_ssize_t>IL_BLOCK, n - first)
            self.read_inputs(given, first, b)
            loops.arrive(&self.c, values, &stored.c, first, needs_features, b)
            for i in range(p.n_outputs):
                for j in range(count):
                    output[i, first + j] = b.rows[p.output_rows[i] * IL_BLOCK + j]
            for i in range(feature.shape[0] - 1):
                memcpy(&feature[i, first], b.features + i * IL_BLOCK, 4 * count)
            memcpy(&feature[feature.shape[0] - 1, first], b.envelope, 4 * count)
            for i in range(n_starts):
                tell_outcomes(&self.c, values, b, starts, i, first, count, case)
        return outputs.T, seen[:len(seen) - 1], seen[len(seen) - 1], cases

    def means(
        self, Fits fits, Cluster cluster not None, parents, wanted, shifts, edges, int n_threads,
        double cost=0, spend=None,
    ):
        """Weighted means of the value over the descendants of each of the parents (n, ...).

        Parents edges[g] to edges[g + 1] use the set of shifts[g]. The value is that of the best
        options, with their cash, in each mode that is `wanted` (n, n_modes). Returns the means of
        weight * value (n, n_modes) and of weight (n,). `spend` is told now and then of the
        operations so far, at `cost` a descendant.
        """
        cdef const il_fits *values = self.read_fits(fits)
        cdef const Py_ssize_t[::1] runs = edges
        cdef const uint32_t[:, ::1] sets = shifts
        cdef const unsigned char[:, ::1] flags = wanted
        cdef const double[:, :] points = parents
        cdef Py_ssize_t n = points.shape[0], n_sets = sets.shape[0], size = cluster.size, g, end
        if cluster.c.n_dims != self.n_dims or sets.shape[1] != self.n_dims:
            raise ValueError(f"the cluster and the shifts must be for {self.n_dims} shocks")
        if flags.shape[0] != n or flags.shape[1] != self.c.plan.n_modes:
            raise ValueError(f"wanted must have shape ({n}, {self.c.plan.n_modes})")
        cdef Py_ssize_t n_columns = points.shape[1] - self.c.plan.n_inputs
        if n_columns < 1 or (n_columns != self.c.n_state and not self.is_called):
            raise ValueError(f"parents must have a state and {self.c.plan.n_inputs} inputs")
        if runs.shape[0] != n_sets + 1 or runs[0] != 0 or runs[n_sets] != n or n > 2**30:
            raise ValueError(f"edges must rise from 0 to {n} in {n_sets} steps, one for each set")
        for g in range(n_sets):
            if runs[g] > runs[g + 1]:
                raise ValueError(f"edges must rise from 0 to {n}")
        sums, masses = np.zeros((n, flags.shape[1])), np.zeros(n)
        is_stored = self.is_called or self.plan.n_supplied
        cdef double at_once = SLAB / (size * max(cost, 1.0))
        if is_stored:
            at_once = MOST_STORED / <double>(size * (self.n_dims + self.c.n_columns))
        g = 0
        while g < n_sets:
            end = min(g + (1 if is_stored else 2 * n_threads), n_sets)
            while end < n_sets and runs[end + 1] - runs[g] <= at_once:
                end += 1
            if is_stored:
                self.store_and_value(
                    values, cluster, parents, flags, shifts[g:end], edges[g:end + 1], sums, masses,
                    n_threads,
                )
            else:
                self.descend(
                    values, cluster, points, flags, sets[g:end], runs[g:end + 1], sums, masses,
                    n_threads,
                )
            if spend is not None:
                spend(cost * size * (runs[end] - runs[g]))
            g = end
        sums /= size
        masses /= size
        return sums, masses

    cdef int descend(
        self, const il_fits *fits, Cluster cluster, const double[:, :] parents,
        const unsigned char[:, ::1] wanted, const uint32_t[:, ::1] shifts,
        const Py_ssize_t[::1] edges, double[:, ::1] sums, double[::1] masses, int n_threads,
    ) except -1:
        cdef Py_ssize_t n_sets = shifts.shape[0], width = parents.shape[1], longest = 0
        cdef Py_ssize_t g, k, i, first, count
        for g in range(n_sets):
            longest = max(longest, edges[g + 1] - edges[g])
        n_threads = team(n_threads, n_sets)
        cdef Blocks blocks = self.smoothed(
            self.blocks(fits, &cluster.c.sphere, n_threads, longest * width)
        )
        cdef const il_table *loops = table()
        cdef il_parents run
        cdef float *own
        for g in prange(n_sets, nogil=True, num_threads=n_threads, schedule="guided"):
            first = edges[g]
            count = edges[g + 1] - first
            if count == 0:
                continue
            own = blocks.scratch.start + threadid() * blocks.scratch.stride + blocks.size
            for k in range(count):
                for i in range(self.c.n_state):
                    own[k * width + i] = self.column(parents[first + k, i], i)
                for i in range(self.c.n_state, width):
                    own[k * width + i] = <float>parents[first + k, i]
            run = il_parents(<int>count, own, &wanted[first, 0], &sums[first, 0])
            loops.descend(
                &self.c, fits, &cluster.c, &shifts[g, 0], &run, &masses[first],
                blocks.each + threadid(),
            )
            for k in range(count):
                masses[first + k] = masses[first]
                # The sorts drop a price that is NaN, and would leave a plausible number.
                for i in range(self.c.n_state):
                    if isnan(own[k * width + i]) or isnan(masses[first]):
                        sums[first + k, :] = NAN
        return 0

    cdef int store_and_value(
        self, const il_fits *fits, Cluster cluster, parents, const unsigned char[:, ::1] wanted,
        shifts, edges, double[:, ::1] sums, double[::1] masses, int n_threads,
    ) except -1:
        """The same for a leg that calls Python, which needs all the descendants at once."""
        cdef Py_ssize_t first = edges[0], n = edges[len(edges) - 1] - first, size = cluster.size
        cdef Py_ssize_t n_columns = parents.shape[1] - self.c.plan.n_inputs, k, i, j, block
        if n == 0:
            return 0
        shocks, weights = cluster.shocks(shifts)
        if len(shifts) != n or np.any(np.diff(edges) != 1):
            shocks, weights = shocks.repeat(np.diff(edges), 1), weights.repeat(np.diff(edges), 0)
        states = parents[first:first + n, :n_columns].T.repeat(size, axis=1).T
        cdef Stored stored = self.stored(self.walk(states, shocks.reshape(-1, n * size), 1)[0])
        cdef const float[:, ::1] weight = weights
        cdef const double[:, :] points = parents
        # Between stretches of NumPy, waking the other threads costs all that they would save.
        cdef Blocks blocks = self.smoothed(self.blocks(fits, NULL, 1, 0))
        cdef const il_table *loops = table()
        with nogil:
            for k in range(n):
                for i in range(self.c.plan.n_inputs):
                    for j in range(IL_BLOCK):
                        blocks.each.inputs[i * IL_BLOCK + j] = points[first + k, n_columns + i]
                for j in range(size):
                    masses[first + k] += weight[k, j]
                for block in range(size // IL_BLOCK):
                    j = block * IL_BLOCK
                    loops.arrive(
                        &self.c, fits, &stored.c, k * size + j, fits.n_statuses > 0, blocks.each
                    )
                    loops.add_values(
                        self.c.plan, fits, &wanted[first + k, 0], &weight[k, j], blocks.each,
                        &sums[first + k, 0],
                    )
        return 0


cdef void tell_outcomes(
    const il_leg *leg, const il_fits *fits, const il_block *b, const Py_ssize_t[:, :] modes,
    Py_ssize_t row, Py_ssize_t first, Py_ssize_t count, float[:, :, :, ::1] out,
) noexcept nogil:
    cdef float found[3][IL_BLOCK]
    cdef char is_done[IL_BLOCK]
    cdef int option, n_options = leg.plan.n_options
    cdef Py_ssize_t mode, lane, j, k
    memset(is_done, 0, sizeof(is_done))
    for lane in range(count):
        mode = modes[row, first + lane]
        if mode < 0 or is_done[lane]:
            continue
        for option in range(n_options):
            table().outcome(
                leg.plan, fits, <int>mode * n_options + option, b, found[0], found[1], found[2]
            )
            for j in range(lane, count):
                if modes[row, first + j] == mode:
                    is_done[j] = True
                    for k in range(3):
                        out[k, row, option, first + j] = found[k][j]
