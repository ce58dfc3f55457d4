from .demap cimport Points
from .memory cimport Arena
from .qam cimport Modulation
from .simd cimport cvec
from .viterbi cimport Viterbi

cdef enum:
    DATA_CARRIERS = 48
    PLANE_VALUES = 6 * DATA_CARRIERS  # and one more, always zero, for punctured bits
    MAX_PSDU_BYTES = 4095
    SERVICE_BITS = 16
    TAIL_BITS = 6

cdef struct Mode:
    int rate_mbps  # 0 if these RATE bits name no mode
    int data_bits  # in a symbol
    Modulation modulation
    const short* places  # of a symbol's coded bits, punctured ones included, among its soft bits
    const short* sources  # the inverse: which coded bit each soft bit is


cdef class Decoder:
    cdef Arena arena
    cdef Viterbi viterbi
    cdef Mode modes[16]
    cdef unsigned int* crc_table
    cdef short* soft
    cdef unsigned char* bits
    cdef unsigned char* psdu

    cdef void decode(
        self, Points points, const cvec* channel, Mode mode, Py_ssize_t zero_after
    ) noexcept nogil
    cdef void encode(self, Mode mode, int rows, int stride, cvec* sent) noexcept nogil
    cdef unsigned int field(self, int first, int count) noexcept nogil
    cdef bint signal_is_valid(self) noexcept nogil
    cdef bint ht_signal_is_valid(self) noexcept nogil
    cdef bint descramble_and_check(self, int length) noexcept nogil
