from ilcore.simd cimport il_rules


cdef class Rules:
    cdef il_rules c
    cdef int n_steps
    cdef const int[::1] observations
    cdef const float[::1] thresholds, idle_zones, cash, statuses
