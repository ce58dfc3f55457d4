from .memory cimport Arena
from .samples cimport Span
from .simd cimport cvec


cdef class SlotSampler:
    cdef Arena arena
    cdef int n_fft, prefix, step, body_samples, lead, span_samples
    cdef int ticks, taps
    cdef bint correct_dc, correct_cfo
    cdef const float* filters
    cdef int* offsets
    cdef int branch_size
    cdef float* re  # a branch for each of a slot's samples, so that slots lie side by side
    cdef float* im

    cdef void prepare(self, Span body, double cfo) noexcept nogil
    cdef void mix(self, Span span, double complex dc, double gain, double cfo) noexcept nogil
    cdef void remove_leakage(self, double least_power) noexcept nogil
    cdef int clamp(self, int delay, int block) noexcept nogil
    cdef void sample(self, int first, int blocks, int delay, cvec* slots) noexcept nogil
