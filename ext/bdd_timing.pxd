from .bdd_detect cimport Detector
from .bdd_slots cimport SlotSampler
from .memory cimport Arena


cdef class TimingSearch:
    cdef Arena arena
    cdef SlotSampler sampler
    cdef Detector detector
    cdef int trials, step, probe_blocks
    cdef const int* trial_delays

    cdef int acquire(self, int first) noexcept nogil
    cdef int refine(self, int first, int delay) noexcept nogil
    cdef double cost(self, int first, int delay) noexcept nogil
