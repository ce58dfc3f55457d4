from libc.math cimport sqrt

from .burst_rows cimport conjugate
from .fft cimport Fft
from .memory cimport Arena
from .samples cimport Span
from .simd cimport cvec, squared, subtract, subtract_times, vec

# What the preamble gives. Once r - rx_image*conj(r) - dc is turned back by the CFO, both windows
# hold channel @ (wanted + tx_image*mirrored) and white noise.
cdef struct Estimate:
    int advance  # samples by which the windows open early
    double cfo
    double complex rx_image
    double complex tx_image
    double tx_image_variance
    double complex dc
    double signal
    double noise

# A frame's samples, which become (sample - mean) * gain as they are read.
cdef struct Body:
    Span span
    double complex mean
    double gain

cdef enum Criterion:
    JOINT
    CORRECTED


cdef class Windows:
    cdef Arena arena
    cdef Fft fft
    cdef int n_fft
    cdef int cp
    cdef int vectors  # in one window
    cdef int rows  # of the basis
    cdef int reach  # of the CFO grid, in steps either way
    cdef int tone_count
    cdef int advance_count
    cdef bint is_ml
    cdef int* tones
    cdef int* advances
    cdef vec* times
    cdef cvec* wanted
    cdef cvec* samples  # this and the next two hold both windows, end to end
    cdef cvec* corrected
    cdef cvec* mixer
    cdef cvec* folded
    cdef cvec* spectra

    cdef void open(self, Body body, int advance) noexcept nogil
    cdef void align(self, Body body, Estimate* estimate) noexcept nogil
    cdef void tune(self, double cfo) noexcept nogil
    cdef void correct(self, const Estimate* estimate) noexcept nogil
    cdef double joint_misfit(self, double complex* rx_image) noexcept nogil
    cdef double misfit(self, Criterion criterion, double cfo) noexcept nogil
    cdef double search(self, Criterion criterion, double centre) noexcept nogil
    cdef double turn_between(self, double centre) noexcept nogil
    cdef double complex mirror_ratio(self) noexcept nogil
    cdef void transform(self, const cvec* values) noexcept nogil
    cdef double complex carrier(self, int k, int window) noexcept nogil


cdef double complex inner(const cvec* first, const cvec* second, int vectors) noexcept nogil


cdef inline cvec without_image(cvec z, cvec rx_image, cvec dc) noexcept nogil:
    return subtract_times(subtract(z, dc), rx_image, conjugate(z))


cdef inline double clipped(double value, double limit) noexcept nogil:
    """NaN becomes zero."""
    return max(min(value, limit), -limit) if value == value else 0


cdef inline double complex limited(double complex image) noexcept nogil:
    """An image as strong as its signal could not be undone."""
    cdef double size = sqrt(squared(image))
    return image * (0.9 / max(size, 0.9)) if size < 1e100 else 0
