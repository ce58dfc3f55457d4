from .memory cimport Arena
from .simd cimport svec

# A state holds the last six bits, the newest lowest; these are 133 and 171 in that order.
cdef enum:
    FIRST_GENERATOR = 0x6D
    SECOND_GENERATOR = 0x4F


cdef class Viterbi:
    cdef Arena arena
    cdef svec* signs
    cdef unsigned long long* decisions  # a word for each step, a bit for each state

    cdef void decode(
        self, const short* soft, Py_ssize_t count, Py_ssize_t zero_after, unsigned char* bits
    ) noexcept nogil


cdef inline unsigned int parity(unsigned int byte) noexcept nogil:
    return (0x6996 >> ((byte ^ byte >> 4) & 15)) & 1
