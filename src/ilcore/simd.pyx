"""Which vector loops run, and on how many threads."""

import os

import numpy as np


cdef extern from "loops/loops.h" nogil:
    int il_targets(const il_table **)
    int il_has_openmp()
    int il_max_threads()


cdef const il_table *targets[3]
cdef int n_targets = il_targets(targets)
cdef const il_table *chosen = targets[0]
cdef bint forked = False


def available():
    """The instruction sets that this processor runs, best first."""
    return [targets[i].name.decode() for i in range(n_targets)]


def active():
    """The instruction set in use."""
    return chosen.name.decode()


def select(name):
    """Use the named instruction set from now on."""
    global chosen
    names = available()
    if name not in names:
        raise ValueError(
            f"ILATTICE_SIMD={name!r} is not an instruction set that this machine runs; "
            f"unset it or choose one of {', '.join(names)}"
        )
    chosen = targets[<int>names.index(name)]


def has_openmp():
    """Whether this build can use more than one thread."""
    return bool(il_has_openmp())


def default_threads():
    """OpenMP's own choice, which honours OMP_NUM_THREADS and the processor affinity."""
    return 1 if forked else il_max_threads()


def _after_fork():
    # libgomp's pool does not survive a fork: a team of two would wait for ever.
    global forked
    forked = True


cdef const il_table *table() noexcept nogil:
    return chosen


cdef int check_size(str name, Py_ssize_t size) except -1:
    if size > IL_MAX_SIZE:
        raise ValueError(f"{name} must be at most {IL_MAX_SIZE}, got {size}")
    return 0


cdef int team(int n_threads, Py_ssize_t n_tasks) except -1:
    """The threads to start for `n_tasks` pieces of work."""
    if n_threads < 1:
        raise ValueError(f"n_threads must be at least 1, got {n_threads}")
    # All or one: libgomp ends its spare threads whenever a smaller team follows a larger.
    return 1 if forked or n_tasks < 2 or not il_has_openmp() else n_threads


cdef object padded(values):
    """Flat and in single precision. A vector can be read from any entry, or from none."""
    flat = np.asarray(values).reshape(-1)
    result = np.zeros(len(flat) + IL_LANES, np.float32)
    result[:len(flat)] = flat
    return result


cdef class Scratch:
    """`n_slots` aligned runs of `size` floats, `stride` apart."""

    def __cinit__(self, Py_ssize_t n_slots, Py_ssize_t size):
        self.stride = (size + IL_LANES - 1) // IL_LANES * IL_LANES
        self.memory = np.empty(n_slots * self.stride + IL_LANES, np.float32)
        cdef float[::1] view = self.memory
        self.start = il_aligned(&view[0])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
if os.environ.get("ILATTICE_SIMD"):
    select(os.environ["ILATTICE_SIMD"].strip().lower())
