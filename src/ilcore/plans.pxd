from ilcore.simd cimport il_plan


cdef class Plan:
    cdef il_plan c
    cdef int n_supplied
    cdef list owners

    cdef void *room(self, Py_ssize_t n_bytes) except NULL
    cdef int read_levels(self, levels) except -1
    cdef int read_cases(self, choices, next_modes, columns, amounts) except -1
