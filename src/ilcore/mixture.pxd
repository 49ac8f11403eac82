from ilcore.simd cimport il_hinge, il_mixture, il_feature_map


cdef class Terms:
    cdef il_mixture c
    cdef float[::1] params
    cdef const float[::1] center
    cdef void load(self, const double *params) noexcept nogil


cdef class FeatureMap:
    cdef il_feature_map c
    cdef const float[::1] rows
    cdef const float[::1] pairs
    cdef const double[::1] units
    cdef int read_hinge(self, hinge, il_hinge *out) except -1
