from ilcore.mixture cimport Terms
from ilcore.simd cimport Scratch, il_mixture, il_sample


cdef class Sample:
    cdef il_sample c
    cdef const float[:, ::1] features
    cdef const float[::1] targets, scales
    cdef int n_features, n_parts, n_threads
    cdef double penalty

    cdef Terms terms(self, params, int rank)
    cdef double part_error(self, const il_mixture *m, int part) noexcept nogil
    cdef double squared_error(self, const il_mixture *m) noexcept nogil


cdef class Gram:
    cdef Sample sample
    cdef Scratch rows, parts
    cdef double[:, ::1] matrix
    cdef Py_ssize_t n_points
    cdef int size, padded, n_parts
    cdef bint full

    cdef void add_part(self, const il_mixture *m, int part, float *rows) noexcept nogil
    cdef void compute(self, const il_mixture *m) noexcept nogil
    cdef void add_penalty(self, const il_mixture *m) noexcept nogil


cdef class Gradient:
    cdef Sample sample
    cdef Scratch scratch, parts
    cdef int size, n_threads

    cdef double compute(self, const il_mixture *m, float *downhill) noexcept nogil
