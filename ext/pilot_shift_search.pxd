from .fft cimport Fft
from .memory cimport Arena
from .qam cimport Modulation
from .simd cimport cvec, uvec, vec

cdef enum Placement:
    LOWEST_PAPR
    FIXED
    RANDOM


cdef class OffsetSearch:
    cdef Arena arena
    cdef Fft fft
    cdef Modulation modulation
    cdef Placement placement
    cdef int spacing
    cdef int pilot_count
    cdef int data_count
    cdef int oversampling
    cdef float early_exit
    cdef int* bins
    cdef double complex* pilots
    cdef float* delays  # for each fraction of a sample, each carrier's phasor
    cdef uvec* words
    cdef cvec* data
    cdef cvec* candidate
    cdef cvec* samples
    cdef vec* ratios

    cdef void take_words(self, const unsigned int[:, ::1] words, Py_ssize_t first) noexcept nogil
    cdef void take_payload(self, uvec counters, int first) noexcept nogil
    cdef void map_words(self) noexcept nogil
    cdef void insert_pilots(self, vec offsets) noexcept nogil
    cdef vec peak_ratio(self, vec offsets) noexcept nogil
    cdef vec choose(self) noexcept nogil
