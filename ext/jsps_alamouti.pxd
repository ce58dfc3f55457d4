from .memory cimport Arena
from .qam cimport Modulation
from .simd cimport cvec, vec

cdef enum Decoder:
    ML
    ZF
    STANDARD
    MEAN
    MATCHED

# The symbols s0 and s1; or what is received of them: the lower carrier, and the upper's conjugate.
cdef struct Pair:
    cvec first
    cvec second

# By rows.
cdef struct Matrix:
    Pair top
    Pair bottom

# What a frame's channels mean for one vector of carrier pairs.
cdef struct Mixing:
    Matrix channel
    Matrix linear  # the decoder; for ML it is ZF, whose decisions serve the tracking
    Matrix matched  # each symbol with unit gain, and a leak of the other
    Pair leaks
    vec first_energy
    vec second_energy


cdef class Alamouti:
    cdef Arena arena
    cdef Decoder decoder
    cdef Modulation modulation
    cdef Mixing* mixings
    cdef cvec* strengths  # the magnitude with which each pair arrives

    cdef void set_channels(self, const cvec* channels) noexcept nogil
    cdef void decode(self, const cvec* row, cvec* points) noexcept nogil
    cdef void rebuild(self, const cvec* row, cvec* expected) noexcept nogil
