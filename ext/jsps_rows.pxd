from .fft cimport Fft
from .memory cimport Arena
from .samples cimport Span
from .simd cimport LANES, cvec, vec

# As in hilbench.schemes.jsps: frame.py has the sizes, and tables.py the order of the columns.
cdef enum:
    N_FFT = 256
    CP = 16
    SYMBOL = N_FFT + CP
    COPIES = 2
    PILOTS = 16
    COLUMNS = 192
    GROUP = 8  # rows transformed together, whatever the width of the vectors
    VECTORS = COLUMNS // LANES
    HALF = VECTORS // 2

# A phase in cycles on each carrier k: offset + slope*k.
cdef struct Ramp:
    double offset
    double slope


cdef class Rows:
    cdef Arena arena
    cdef Fft fft
    cdef int* places
    cdef vec* carriers
    cdef vec* active
    cdef cvec* lanes
    cdef cvec* values

    cdef Span body
    cdef double complex dc
    cdef double gain
    cdef double cfo
    cdef int first  # where the first window opens

    cdef void tune(self, double cfo) noexcept nogil
    cdef void transform(self, int first_row, int count, int slip) noexcept nogil
    cdef void transform_dc(self) noexcept nogil
    cdef Ramp ramp(self, int row, int slip) noexcept nogil
    cdef void unturn(self, const cvec* row, Ramp ramp, cvec* out) noexcept nogil
