from .memory cimport Arena
from .qam cimport Modulation
from .simd cimport cvec, vec

# The sums of a least-squares line through each row's timing.
cdef struct Line:
    double count
    double row
    double row_row
    double timing
    double row_timing


cdef class DecisionTracker:
    cdef Arena arena
    cdef int vectors
    cdef const vec* carriers
    cdef Modulation modulation
    cdef bint track_phase
    cdef double largest_drift
    cdef vec* weights
    cdef double centre  # the carrier about which timing turns a row
    cdef double leverage

    cdef double phase  # in cycles, at the centre
    cdef double rate  # of the phase, a row
    cdef double timing  # in cycles a carrier, as expected of the next row
    cdef double drift  # of the timing, a row
    cdef Line line

    cdef void start(self, const cvec* channel) noexcept nogil
    cdef void follow(
        self, cvec* points, int row, double known_phase, double known_timing
    ) noexcept nogil
    cdef void turn_back(self, cvec* points, double phase, double timing) noexcept nogil
    cdef (double, double) correct(self, cvec* points) noexcept nogil
    cdef void fit_timing(self, int row, double measured) noexcept nogil
