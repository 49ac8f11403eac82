from ilcore.simd cimport il_watch


cdef class Watch:
    cdef il_watch c
    cdef list tables
    cdef int n_assets, n_steps

    cdef const float *keep(self, values, tuple shape, str name) except NULL
    cdef int set_parts(self, int n_assets, assets, signs) except -1
