from libc.stdint cimport uint32_t

from ilcore.clusters cimport Cluster
from ilcore.mixture cimport Fits
from ilcore.transitions cimport Transition
from ilcore.plans cimport Plan
from ilcore.watches cimport Watch
from ilcore.simd cimport Scratch, il_block, il_fits, il_leg, il_sphere, il_stored


cdef class Blocks:
    cdef Scratch scratch
    cdef unsigned char[::1] memory
    cdef il_block *each
    cdef Py_ssize_t size
    cdef int n_threads


cdef class Stored:
    cdef il_stored c
    cdef const float[:, :, ::1] rows
    cdef const float[:, ::1] supplied


cdef class Leg:
    cdef il_leg c
    cdef Transition move
    cdef Watch watch
    cdef readonly Plan plan
    cdef readonly int n_dims
    cdef const double[:, ::1] frame
    cdef const int[::1] ends
    cdef const float[::1] widths
    cdef object scaled, supply
    cdef bint is_called

    cdef int read_watch(self, Watch watch) except -1
    cdef const il_fits *read_fits(self, Fits fits) except NULL
    cdef Blocks blocks(
        self, const il_fits *fits, const il_sphere *sphere, int n_threads, Py_ssize_t n_more
    )
    cdef Blocks smoothed(self, Blocks blocks)
    cdef Stored stored(self, rows)
    cdef float column(self, double value, int i) noexcept nogil
    cdef void read_inputs(
        self, const double[:, :] inputs, Py_ssize_t first, const il_block *b
    ) noexcept nogil
    cdef int descend(
        self, const il_fits *fits, Cluster cluster, const double[:, :] parents,
        const unsigned char[:, ::1] wanted, const uint32_t[:, ::1] shifts,
        const Py_ssize_t[::1] edges, double[:, ::1] sums, double[::1] masses, int n_threads,
    ) except -1
    cdef int store_and_value(
        self, const il_fits *fits, Cluster cluster, parents, const unsigned char[:, ::1] wanted,
        shifts, edges, double[:, ::1] sums, double[::1] masses, int n_threads,
    ) except -1
