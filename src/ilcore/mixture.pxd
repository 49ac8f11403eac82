from ilcore.simd cimport il_hinge, il_mixture, il_recipe


cdef class Terms:
    cdef il_mixture c
    cdef float[::1] params
    cdef const float[::1] center
    cdef void load(self, const double *params) noexcept nogil


cdef class Recipe:
    cdef il_recipe c
    cdef const float[::1] rows
    cdef const float[::1] pairs
    cdef const double[::1] units
    cdef int read_hinge(self, hinge, il_hinge *out) except -1
