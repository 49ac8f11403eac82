from libc.stdint cimport uint32_t, uint64_t

from ilcore.simd cimport il_cluster, il_sphere


cdef class Sphere:
    cdef il_sphere c
    cdef const float[:, ::1] directions
    cdef const uint32_t[::1] strata


cdef class Cluster:
    cdef il_cluster c
    cdef const uint32_t[:, ::1] points
    cdef const float[::1] widths, tails
    cdef Sphere sphere
    cdef readonly bint is_weighted


cdef inline uint64_t draw(uint64_t seed, uint64_t place) noexcept nogil:
    """That entry of the seed's SplitMix64 stream (Steele, Lea and Flood, 2014)."""
    cdef uint64_t x = seed + (place + 1) * 0x9e3779b97f4a7c15ULL
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL
    return x ^ (x >> 31)
