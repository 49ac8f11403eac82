from libc.stdint cimport uint32_t

from ilcore.simd cimport il_sphere


cdef class Sphere:
    cdef il_sphere c
    cdef const float[:, ::1] directions
    cdef const uint32_t[::1] strata
