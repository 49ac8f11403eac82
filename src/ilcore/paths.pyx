"""A block of paths through one or more lattices, with both bounds of each.

On a date, let Q be an option's cash plus the fitted value C of the mode that it leads to, V the Q
of the best options, and E the mean of the next V over fresh descendants. Whatever the choices, the
cash of a path less a martingale is then

    E(today) + the sum over the dates of (Q - V) + (E - C).

The paths give that sum: where both sides follow the fit; at its highest over the holder's choices,
made in hindsight; and at its lowest over the issuer's. One pass over the dates finds the last two,
as it keeps the best so far for each mode.
"""

import numpy as np

from ilcore.clusters import fractions, normals

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, NAN, isnan, sqrt
from libc.stdint cimport uint64_t

from ilcore.clusters cimport Cluster, draw
from ilcore.legs cimport Blocks, Leg, Stored
from ilcore.mixture cimport Fits
from ilcore.simd cimport (
    IL_BARRED, IL_BLOCK, IL_ENDED, il_block, il_fits, il_plan, table, team
)

# A path where little is at stake still has these odds of getting descendants.
cdef double LEAST_ODDS = 0.15
cdef enum:
    # One path in this many is done twice, to measure the descendants' noise.
    NOISE_STRIDE = 8
    # The sides, as places in the arrays that have one for each.
    HOLDER = 0
    ISSUER = 1


cdef class Stage:
    """A leg, the fits of the date that it leads to, and the descendants that a path takes on it.

    `end` counts that date among those of the walk. A descendant takes `cost` operations, and
    `mode_cost` more in each mode. Of the leg's shocks, those from `n_plain` on are mirrored.
    If `is_never_negative`, so is all that is paid later.
    """

    cdef Leg leg
    cdef Fits fits
    cdef Cluster cluster
    cdef Py_ssize_t end, n_plain
    cdef double cost, mode_cost
    cdef bint is_never_negative

    def __cinit__(
        self, Leg leg not None, Fits fits, Cluster cluster not None, Py_ssize_t end, double cost=0,
        double mode_cost=0, bint is_never_negative=False, Py_ssize_t n_plain=2**30,
    ):
        self.leg, self.fits, self.cluster, self.end = leg, fits, cluster, end
        self.cost, self.mode_cost, self.n_plain = cost, mode_cost, n_plain
        self.is_never_negative = is_never_negative

    cdef tuple means(self, tuple runs, n_runs, seed, stream, cost, n_threads, spend):
        """Over the first runs of parents. Each takes the shift of its number among all the sets."""
        parents, wanted, edges, numbers, n_sets = runs
        shifts = fractions(seed, stream, self.leg.n_dims, n_sets, self.n_plain).T[numbers[:n_runs]]
        return self.leg.means(
            self.fits, self.cluster, parents[:edges[n_runs]], wanted[:edges[n_runs]],
            np.ascontiguousarray(shifts), edges[:n_runs + 1], n_threads, cost, spend,
        )


ctypedef struct Outcomes:
    # One lane of the options in one mode. Entries are IL_BLOCK apart.
    const il_plan *plan
    const float *cash
    const float *held
    const float *next


cdef inline double value_of(const Outcomes *x, int option) noexcept nogil:
    return <double>x.cash[option * IL_BLOCK] + x.held[option * IL_BLOCK]


cdef int best_option(const Outcomes *x, int depth, int first, int n) noexcept nogil:
    """Among n options from `first`, which differ from that choice on; -1 if all are barred."""
    if n == 1:
        return -1 if x.next[first * IL_BLOCK] == IL_BARRED else first
    cdef int choice = x.plan.choices[depth], count = abs(choice), each = n // count
    cdef int best = -1, k, found
    for k in range(count):
        found = best_option(x, depth + 1, first + k * each, each)
        # A tie keeps the earlier option, so that nothing is given up for nothing.
        if found >= 0 and (best < 0 or choice * (value_of(x, found) - value_of(x, best)) > 0):
            best = found
    return best


cdef class Bounds:
    """One lattice's sums on each path. Those in hindsight are kept for every `stride`-th."""

    cdef list stages
    cdef Py_ssize_t n, stride, n_passed
    cdef bint chooses[2]
    cdef object inputs
    cdef Py_ssize_t[::1] modes
    cdef double[::1] followed, weighted, weights
    cdef float[:, ::1] held
    cdef unsigned char[:, ::1] wanted
    # Times the side's sign: the best sum that leads to each mode, and last that which has ended.
    cdef double[:, :, ::1] best, before
    cdef double variance, noise

    def __cinit__(self, list stages not None, inputs, modes, Py_ssize_t stride):
        self.stages, self.inputs, self.stride = stages, inputs, stride
        self.modes = np.array(modes, np.intp)
        self.n = self.modes.shape[0]
        cdef Stage stage
        cdef Py_ssize_t n_modes = -1, k
        for stage in stages:
            if stage is None or n_modes not in (-1, stage.leg.c.plan.n_modes):
                raise ValueError("each stage must start in the modes that the last one leads to")
            p = stage.leg.c.plan
            n_modes = p.n_statuses * p.n_controls
            for k in range(p.n_choices if stride else 0):
                self.chooses[HOLDER if p.choices[k] > 0 else ISSUER] = True
        if not stages:
            raise ValueError("a lattice needs a stage")
        n_modes = (<Stage>stages[0]).leg.c.plan.n_modes
        if len(inputs) != self.n or not 0 <= np.min(modes) <= np.max(modes) < n_modes:
            raise ValueError(f"each path needs inputs, and a mode from 0 to {n_modes - 1}")
        self.followed, self.weighted, self.weights = np.zeros((3, self.n))
        self.best = self.unreached(n_modes)
        for k in range(self.best.shape[1]):
            self.best[:, k, self.modes[k * stride]] = 0

    cdef object unreached(self, Py_ssize_t n_modes):
        n_dual = (self.n + self.stride - 1) // self.stride if self.stride else 0
        return np.full((2, n_dual, n_modes + 1), -INFINITY)

    cdef int choose(self, Stage stage, rows, int n_threads) except -1:
        """Takes every path to the stage's date, and through its choices."""
        cdef Leg leg = stage.leg
        cdef const il_plan *p = leg.c.plan
        cdef const il_fits *fits = leg.read_fits(stage.fits)
        cdef Stored stored = leg.stored(rows)
        cdef const double[:, :] given = self.inputs
        cdef Py_ssize_t n_modes = p.n_statuses * p.n_controls, block, first, i, j
        if given.shape[1] != p.n_inputs or stored.c.stride < self.n:
            raise ValueError("each stage must take the inputs that the last one gives")
        self.inputs = np.empty((p.n_outputs, self.n)).T
        cdef double[:, :] outputs = self.inputs
        self.before, self.best = self.best, self.unreached(n_modes)
        self.best[:, :, n_modes] = self.before[:, :, p.n_modes]
        self.held = np.empty((self.n, n_modes), np.float32)
        self.wanted = np.zeros((self.n, n_modes), np.uint8)
        n_threads = team(n_threads, self.n * (8 + p.n_modes + p.n_features) // 8192)
        cdef Blocks blocks = leg.blocks(fits, NULL, n_threads, 3 * p.n_options * IL_BLOCK)
        cdef Py_ssize_t n_blocks = (self.n + IL_BLOCK - 1) // IL_BLOCK
        cdef bint is_never_negative = stage.is_never_negative
        cdef il_block *b
        for block in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="static"):
            b = blocks.each + threadid()
            first = block * IL_BLOCK
            leg.read_inputs(given, first, b)
            table().arrive(&leg.c, fits, &stored.c, first, fits.n_statuses > 0, b)
            for i in range(p.n_outputs):
                for j in range(min(<Py_ssize_t>IL_BLOCK, self.n - first)):
                    outputs[first + j, i] = b.rows[p.output_rows[i] * IL_BLOCK + j]
            self.choose_in_block(p, fits, b, first, is_never_negative, b.rows + blocks.size)
        return 0

    cdef void choose_in_block(
        self, const il_plan *p, const il_fits *fits, const il_block *b, Py_ssize_t first,
        bint is_never_negative, float *spare,
    ) noexcept nogil:
        cdef Py_ssize_t count = min(<Py_ssize_t>IL_BLOCK, self.n - first), path, j
        cdef Py_ssize_t modes[IL_BLOCK]
        cdef Py_ssize_t duals[IL_BLOCK]
        cdef int size = p.n_options * IL_BLOCK, mode, option, side, chosen
        cdef bint is_found, is_dual
        cdef Outcomes x
        for j in range(count):
            path = first + j
            modes[j] = self.modes[path]
            duals[j] = path // self.stride if self.stride and path % self.stride == 0 else -1
        for mode in range(p.n_modes):
            is_found = False
            for j in range(count):
                is_dual = duals[j] >= 0 and (
                    self.before[HOLDER, duals[j], mode] > -INFINITY
                    or self.before[ISSUER, duals[j], mode] > -INFINITY
                )
                if modes[j] != mode and not is_dual:
                    continue
                for option in range(0 if is_found else p.n_options):
                    table().outcome(
                        p, fits, mode * p.n_options + option, b, spare + option * IL_BLOCK,
                        spare + size + option * IL_BLOCK, spare + 2 * size + option * IL_BLOCK,
                    )
                is_found = True
                path = first + j
                x = Outcomes(p, spare + j, spare + size + j, spare + 2 * size + j)
                chosen = best_option(&x, 0, 0, p.n_options)
                if chosen < 0 or isnan(value_of(&x, chosen)):
                    self.weighted[path] = NAN
                    self.modes[path] = IL_ENDED
                    continue
                if modes[j] == mode:
                    self.modes[path] = self.reach(&x, chosen, path)
                for side in range(2):
                    if is_dual and self.chooses[side]:
                        self.try_all(
                            &x, side, 0, 0, p.n_options, path, duals[j], is_never_negative,
                            self.before[side, duals[j], mode]
                            - (1 - 2 * side) * value_of(&x, chosen),
                        )

    cdef inline Py_ssize_t reach(
        self, const Outcomes *x, int option, Py_ssize_t path
    ) noexcept nogil:
        cdef Py_ssize_t mode = <Py_ssize_t>x.next[option * IL_BLOCK]
        if mode >= 0:
            self.wanted[path, mode], self.held[path, mode] = True, x.held[option * IL_BLOCK]
        return mode

    cdef void try_all(
        self, const Outcomes *x, int side, int depth, int first, int n, Py_ssize_t path,
        Py_ssize_t dual, bint is_never_negative, double so_far,
    ) noexcept nogil:
        """Every option of one side, while the other follows the fit."""
        cdef Py_ssize_t mode
        cdef int k, each, found
        cdef bint is_own
        if so_far == -INFINITY:
            return
        if n > 1:
            each = n // abs(x.plan.choices[depth])
            is_own = (x.plan.choices[depth] > 0) == (side == HOLDER)
            found = -1 if is_own else best_option(x, depth, first, n)
            for k in range(n // each):
                if is_own or first + k * each <= found < first + (k + 1) * each:
                    self.try_all(
                        x, side, depth + 1, first + k * each, each, path, dual, is_never_negative,
                        so_far,
                    )
            return
        if x.next[first * IL_BLOCK] == IL_BARRED:
            return
        # No holder needs to end a contract for nothing, so nor does the upper bound.
        if is_never_negative and side == HOLDER and x.plan.n_choices == 1 and first > 0:
            if x.next[first * IL_BLOCK] == IL_ENDED and x.next[0] >= 0:
                if x.cash[first * IL_BLOCK] <= x.cash[0]:
                    return
        mode = self.reach(x, first, path)
        mode = self.best.shape[2] - 1 if mode < 0 else mode
        so_far += (1 - 2 * side) * value_of(x, first)
        self.best[side, dual, mode] = max(self.best[side, dual, mode], so_far)

    cdef object odds(self, uint64_t seed):
        """Paths that follow no dual are skipped at random where little is at stake."""
        cdef double total = 0
        cdef Py_ssize_t n_alive = 0, k
        cdef double[::1] stakes = np.ones(self.n)
        for k in range(self.n):
            if self.modes[k] >= 0:
                stakes[k] = self.weights[k] * sqrt(max(self.held[k, self.modes[k]], 0))
                total += stakes[k]
                n_alive += 1
        for k in range(self.n):
            if self.modes[k] < 0 or k % self.stride == 0 or not total > 0:
                stakes[k] = 1
                continue
            stakes[k] = min(max(stakes[k] * n_alive / total, LEAST_ODDS), 1)
            if (draw(seed, k) >> 11) * 2.0**-53 >= stakes[k]:
                self.wanted[k, self.modes[k]] = False
        return stakes

    cdef int drift(
        self, Stage stage, states, uint64_t seed, Py_ssize_t n_sharing, Py_ssize_t period,
        bint measures_noise, int n_threads, spend,
    ) except -1:
        """Adds E - C in each mode that a path may be in."""
        cdef double[::1] odds = None
        if self.stride > 1 and stage.is_never_negative:
            odds = self.odds(draw(seed, 0))
        cdef Py_ssize_t n_modes = self.held.shape[1], n = 0, n_sets = 0, n_wanted = 0, k, m, path
        cdef Py_ssize_t[:, ::1] found = np.empty((3, self.n + 1), np.intp)
        cdef Py_ssize_t n_before
        for path in range(self.n):
            n_before = n_wanted
            for m in range(n_modes):
                n_wanted += self.wanted[path, m]
            if n_wanted == n_before:
                continue
            if n == 0 or path // n_sharing != found[0, n - 1] // n_sharing:
                found[1, n_sets], found[2, n_sets] = n, path % period // n_sharing
                n_sets += 1
            found[0, n] = path
            n += 1
        if n == 0:
            return 0
        found[1, n_sets] = n
        paths, edges, sets = np.asarray(found)
        paths, edges, sets = paths[:n], edges[:n_sets + 1], sets[:n_sets]
        parents = np.hstack([states, self.inputs]) if self.inputs.shape[1] else states
        wanted = np.asarray(self.wanted)
        if n < self.n:
            parents, wanted = parents[paths], wanted[paths]
        cost = stage.cost + stage.mode_cost * n_wanted / n
        runs = parents, wanted, edges, sets, (period + n_sharing - 1) // n_sharing
        cdef const double[:, ::1] sums, again
        cdef const double[::1] masses, masses_again = np.zeros(0)
        sums, masses = stage.means(runs, n_sets, seed, 1, cost, n_threads, spend)
        if measures_noise and n_sets >= NOISE_STRIDE:
            again, masses_again = stage.means(
                runs, n_sets // NOISE_STRIDE, seed, 2, cost, n_threads, spend
            )
        cdef double change, weight, squares = 0
        cdef bint is_dual
        for k in range(n):
            path = found[0, k]
            is_dual = self.stride and path % self.stride == 0
            for m in range(n_modes):
                if not self.wanted[path, m]:
                    continue
                # The weights have mean 1, so C takes their noise out too.
                change = sums[k, m] - masses[k] * self.held[path, m]
                if isnan(change):
                    self.weighted[path] = NAN
                if is_dual:
                    self.best[HOLDER, path // self.stride, m] += change
                    self.best[ISSUER, path // self.stride, m] -= change
                if m != self.modes[path]:
                    continue
                weight = self.weights[path] / (1 if odds is None else odds[path])
                self.followed[path] += change
                self.weighted[path] += weight * change
                self.variance += (weight * change) ** 2 / self.n
                if k < masses_again.shape[0]:
                    change -= again[k, m] - masses_again[k] * self.held[path, m]
                    squares += (weight * change) ** 2
        if masses_again.shape[0]:
            self.noise += squares / masses_again.shape[0] / 2 * n / self.n
        return 0

    cdef object sums(self):
        result = np.zeros((3, self.n))
        result[0] = self.weighted
        for side, sign in enumerate((1, -1)):
            if self.chooses[side]:
                own = np.s_[::self.stride]
                gaps = sign * np.max(self.best[<int>side], axis=1) - np.asarray(self.followed)[own]
                result[1 + side, own] = self.stride * np.asarray(self.weights)[own] * gaps
        return result


def follow(
    list lattices not None, states, inputs, modes, uint64_t seed, *, Py_ssize_t stride=1,
    Py_ssize_t n_sharing=1, Py_ssize_t n_copies=1, Py_ssize_t n_measured=0, steer=None,
    int n_threads=1, spend=None,
):
    """Paths from states (n, k), inputs and modes (n,), through each lattice's list of stages.

    They walk the last lattice's legs. Every `stride`-th path follows the duals, or none if that is
    0. Runs of `n_sharing` paths share a set of descendants. The paths are `n_copies` runs, which
    all take the same random numbers. `steer(k, shocks)` may change the shocks (n_dims, n of a run)
    of leg k, and returns the run's likelihood ratios after it, or None.

    Returns, for each lattice, (3, n): the sum where both sides follow the fit, and what the holder
    and the issuer would each add to it. Then, for each, that sum's variance and the descendants'
    part of it, which is measured for the last `n_measured`.
    """
    cdef Py_ssize_t n = len(states), k, number
    if not lattices or min(n, n_sharing, n_copies) < 1 or stride < 0 or n % n_copies:
        raise ValueError("there must be a lattice, and paths in whole runs")
    cdef Py_ssize_t period = n // n_copies
    cdef Py_ssize_t n_drawn = (period + IL_BLOCK - 1) // IL_BLOCK * IL_BLOCK
    every = [Bounds(stages, inputs, modes, stride) for stages in lattices]
    cdef Bounds bounds
    cdef Stage stage, walked
    finest = lattices[len(lattices) - 1]
    for k, walked in enumerate(finest[:len(finest) - 1]):
        n_dims = walked.leg.n_dims
        uniforms = fractions(seed, k, n_dims, n_drawn, walked.n_plain)
        shocks = normals(uniforms, np.zeros((1, n_dims), np.uint32), False, n_threads)
        shocks = shocks[:, 0, :period]
        weights = None if steer is None else steer(k, shocks)
        if n_copies > 1:
            shocks = np.tile(shocks, n_copies)
        rows, states = walked.leg.walk(states, shocks, n_threads)
        for number, bounds in enumerate(every):
            stage = bounds.stages[bounds.n_passed]
            if stage.end != k or bounds.n_passed + 1 == len(bounds.stages):
                continue
            np.asarray(bounds.weights).reshape(n_copies, -1)[:] = 1 if weights is None else weights
            bounds.choose(stage, rows, n_threads)
            bounds.n_passed += 1
            bounds.drift(
                bounds.stages[bounds.n_passed], states, draw(draw(~seed, k), number), n_sharing,
                period, number >= len(every) - n_measured, n_threads, spend,
            )
    variances = [(bounds.variance, bounds.noise) for bounds in every]
    return np.array([bounds.sums() for bounds in every]), np.array(variances)
