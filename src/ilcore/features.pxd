from ilcore.simd cimport il_band, il_feature_map, il_features


cdef class FeatureMap:
    cdef il_feature_map c
    cdef const float[::1] rows
    cdef const float[::1] pairs


cdef class Band:
    cdef il_band c
    cdef const float[::1] correlation, factors
    cdef int n_assets

    cdef int read(self, FeatureMap feature_map, il_band *out) except -1


cdef class Features:
    cdef il_features c
    cdef tuple owners
    cdef const float[::1] numbers, vols
