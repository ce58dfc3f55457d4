from .jsps_rows cimport Rows
from .memory cimport Arena
from .simd cimport cvec, vec

# In cycles a sample. The two from the pilots use the first antenna's alone.
cdef struct Cfos:
    double chosen
    double weighted
    double unweighted
    double wideband


cdef class Preamble:
    cdef Arena arena
    cdef Rows rows
    cdef int antennas
    cdef int channel_copies
    cdef bint is_weighted
    cdef bint is_wideband
    cdef bint is_pooled
    cdef int* pilot_columns
    cdef vec* pilot_masks
    cdef cvec* estimator
    cdef double noise_gain  # the estimates' share of the noise, summed over the antennas
    cdef int data_carriers
    cdef int fill_count
    cdef int* fill_columns
    cdef float* fill_predictor
    cdef cvec* spare
    cdef cvec* copies
    cdef cvec* channels  # a row for each of two antennas

    cdef int find_advance(self) noexcept nogil
    cdef vec fill_misfit(self, int first_advance) noexcept nogil
    cdef void read_copies(self) noexcept nogil
    cdef Cfos estimate_cfo(self) noexcept nogil
    cdef void estimate_channels(self) noexcept nogil
    cdef double noise(self, double clock) noexcept nogil
    cdef double signal(self, double noise) noexcept nogil
