from ilcore.simd cimport il_hinge, il_feature_map, il_mixture, il_ridge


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


cdef class Ridge:
    cdef il_ridge c
    cdef const float[::1] correlation, factors
    cdef int n_assets
    cdef int read(self, FeatureMap feature_map, il_ridge *out) except -1
