from .fft cimport Fft
from .memory cimport Arena
from .simd cimport cvec, vec

cdef enum Rule:
    PAPER
    STRICT
    ENERGY
    COHERENT
    DELAY
    KNOWN


cdef class CombDetector:
    cdef Arena arena
    cdef Fft fft
    cdef int spacing
    cdef int pilot_count
    cdef double complex* pilots
    cdef float* thresholds
    cdef int threshold_count
    cdef vec* magnitudes  # for each carrier
    cdef vec* ranks
    cdef vec* marks  # for each comb
    cdef vec* scores
    cdef cvec* delays

    cdef vec detect(self, Rule rule, const cvec* points) noexcept nogil
    cdef void score_energy(self, const cvec* points) noexcept nogil
    cdef void score_coherent(self, const cvec* points) noexcept nogil
    cdef void score_delays(self, const cvec* points) noexcept nogil
    cdef vec mark(self, bint strict) noexcept nogil
    cdef void score_marked(self, vec threshold) noexcept nogil
