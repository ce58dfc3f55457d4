from .acquire cimport Acquirer
from .samples cimport Span


cdef class WideAcquirer(Acquirer):
    cdef int guess_cfo(self, Span frame, double* guesses) noexcept nogil
