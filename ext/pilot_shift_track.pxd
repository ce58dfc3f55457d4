from .layout cimport Tables
from .memory cimport Arena
from .simd cimport cvec, vec
from .track cimport Tracker

# One pilot of a symbol in each lane.
cdef struct Pilot:
    cvec product  # with what the channel should have made of it
    vec weight  # the power of that
    vec carrier

# Weighted sums for the straight line through the symbols' delays.
cdef struct Line:
    double weight
    double time
    double time_squared
    double delay
    double delay_time


cdef class CombTracker:
    cdef Arena arena
    cdef Tables tables
    cdef Tracker smoother
    cdef int spacing
    cdef int pilot_count
    cdef int symbols
    cdef double mean_power
    cdef double complex* known
    cdef float* carriers
    cdef float* times  # for each symbol, from the middle of the training
    cdef float* used  # 1 for each symbol, and 0 for the lanes after the last
    cdef float* powers  # for each carrier: the channel's
    cdef float* matching  # and what turns its point into the output of a matched filter
    cdef Pilot* pilots

    cdef Line line
    cdef double prior
    cdef double delay  # in samples, at the training
    cdef double clock
    cdef double rate  # of the common phase, in cycles a symbol
    cdef float* slips  # for each symbol: how far its window was moved
    cdef float* phases

    cdef void start(self, double noise) noexcept nogil
    cdef void pick(self, int group, const cvec* points, vec offsets) noexcept nogil
    cdef vec slope(self, int group) noexcept nogil
    cdef cvec aligned(self, int group, int tooth, vec slope) noexcept nogil
    cdef void measure_delays(self, int group) noexcept nogil
    cdef void fit_clock(self) noexcept nogil
    cdef bint clock_measured(self) noexcept nogil
    cdef void follow_phase(self) noexcept nogil
    cdef double complex gain(self) noexcept nogil
    cdef double pilot_noise(self, double complex gain) noexcept nogil
