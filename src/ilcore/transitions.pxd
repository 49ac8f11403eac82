from ilcore.simd cimport il_steps


cdef class Transition:
    cdef il_steps c
    cdef readonly int n_dims, n_columns
    cdef list tables
    cdef object function
    cdef const float *keep(self, values, tuple shape, str name) except NULL
    cdef int set_loadings(self, loadings, int size) except -1
    cdef object in_units(self, const double[::1] units, il_steps *out)
