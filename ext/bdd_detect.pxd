from .fft cimport Fft
from .memory cimport Arena
from .simd cimport cvec, splat, vec


cdef class Detector:
    cdef Arena arena
    cdef int n_fft, block_slots, references, order
    cdef int slot_vectors, point_vectors  # in a block
    cdef bint per_carrier, combine_first
    cdef int trials
    cdef const double* trial_cfos
    cdef double cfo  # that carriers lose, in cycles a slot
    cdef Fft fft
    cdef cvec* slots  # the caller fills in the references, then the data blocks
    cdef cvec* spectra
    cdef cvec* values

    cdef const cvec* detect(self, int symbols) noexcept nogil
    cdef double complex common_turn(self, int symbols) noexcept nogil
    cdef bint estimate_cfo(self, int symbols) noexcept nogil
    cdef void first_stage(self, int blocks) noexcept nogil
    cdef void to_carriers(self, int blocks) noexcept nogil
    cdef void combine(self, int rows) noexcept nogil


cdef inline vec nearest_whole(vec x) noexcept nogil:
    cdef vec rounder = splat(12582912.0)  # adding 1.5 * 2**23 drops the fraction
    return (x + rounder) - rounder
