from .grid cimport ImageEquations
from .iq_preamble_windows cimport Estimate, Windows
from .memory cimport Arena
from .simd cimport cvec

cdef enum:
    ERROR, RX_IMAGE, TX_IMAGE, CFO, DC, TERMS


cdef class PreambleFitter:
    cdef Arena arena
    cdef Windows windows
    cdef int order  # rows of the basis that belong to the channel
    cdef int active
    cdef bint fit_tx_image
    cdef bint correct_dc
    cdef cvec* mirrored
    cdef float* mirrored_energies
    cdef cvec* mixed
    cdef const cvec* basis  # wanted + tx_image*mirrored
    cdef double* inverse_energies
    cdef double complex* channel  # the weights of the basis
    cdef double complex* weights
    cdef cvec* explained
    cdef cvec* terms[TERMS]
    cdef double complex gram[TERMS][TERMS]
    cdef double complex dc_shares[TERMS]

    cdef void combine(self, const double complex* weights, const cvec* rows) noexcept nogil
    cdef void take_out_channel(self, int term, double complex* weights) noexcept nogil
    cdef void fit_channel(self, const Estimate* estimate) noexcept nogil
    cdef void linearise(self, const Estimate* estimate) noexcept nogil
    cdef ImageEquations solve_images(self, Estimate* estimate) noexcept nogil
    cdef ImageEquations fit_jointly(self, Estimate* estimate) noexcept nogil
    cdef void measure(self, Estimate* estimate) noexcept nogil
