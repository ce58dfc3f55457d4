from .memory cimport Arena
from .samples cimport Span
from .simd cimport cvec


cdef class OffsetEstimator:
    cdef Arena arena
    cdef int n_fft
    cdef int parts
    cdef cvec* taper
    cdef double* weights
    cdef float* re
    cdef float* im

    cdef double estimate(
        self, Span window, double complex dc, double gain, double coarse
    ) noexcept nogil
    cdef double complex correlate(self, int lag) noexcept nogil
