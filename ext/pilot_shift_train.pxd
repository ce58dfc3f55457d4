from .equalise cimport Equaliser
from .fft cimport Fft
from .layout cimport Tables
from .memory cimport Arena
from .samples cimport Span
from .simd cimport cvec


cdef class Trainer:
    cdef Arena arena
    cdef Tables tables
    cdef Equaliser smoother
    cdef Fft fft
    cdef int* places  # of each carrier in the FFT's output
    cdef cvec* spectra
    cdef double complex* known  # by symbol, then by carrier
    cdef double complex* rows
    cdef double complex* dc_response
    cdef double energy  # of the training on one carrier

    cdef double cfo
    cdef double complex dc
    cdef double signal
    cdef double noise
    cdef cvec* channel

    cdef void train(self, Span body, double cfo, double gain) noexcept nogil
    cdef void transform(self, Span body, double gain) noexcept nogil
    cdef void remove_dc(self) noexcept nogil
    cdef void refine_cfo(self) noexcept nogil
    cdef void fit_channel(self) noexcept nogil
