from .jsps_rows cimport Ramp
from .simd cimport cvec, vec

# A Kalman filter of a value and its rate, with time in symbols.
cdef struct Filter:
    double value
    double rate
    double value_variance
    double covariance
    double rate_variance
    double noise  # the variance of one measurement


cdef class Tracker:
    cdef const vec* carriers
    cdef bint tracks_clock
    cdef Filter phase  # in cycles, at the centre
    cdef Filter timing  # in samples by which the symbols come early
    cdef double elapsed  # symbols since the channel estimate
    cdef double centre  # the carrier about which the channels' power balances
    cdef double inertia
    cdef double detector_gain

    cdef void start(
        self, const cvec* channels, double noise, double half_spacing, double elapsed, double cfo
    ) noexcept nogil
    cdef void predict(self, double symbols) noexcept nogil
    cdef void correct(self, const cvec* row, const cvec* expected) noexcept nogil
    cdef Ramp add_to(self, Ramp ramp) noexcept nogil
    cdef double cfo(self) noexcept nogil
    cdef double clock(self) noexcept nogil
