from ilcore.simd cimport il_fits, il_mixture


cdef class Terms:
    cdef il_mixture c
    cdef float[::1] params
    cdef const float[::1] center
    cdef void load(self, const double *params) noexcept nogil


cdef class Fits:
    cdef il_fits c
    cdef unsigned char[::1] memory
    cdef const float[::1] center
    cdef list owners
