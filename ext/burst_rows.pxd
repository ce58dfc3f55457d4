# What the papers' receivers share in handling rows of carriers.

from .simd cimport LANES, cvec, join, transpose, vec


cdef inline cvec conjugate(cvec z) noexcept nogil:
    return join(z.re, -z.im)


cdef inline void lanes_to_rows(
    const cvec* lanes, const int* places, Py_ssize_t vectors, cvec* rows
) noexcept nogil:
    """Fill LANES rows from an FFT that has a symbol in each lane, and column n at places[n]."""
    cdef vec re[LANES]
    cdef vec im[LANES]
    cdef const cvec* z
    cdef Py_ssize_t n, lane
    for n in range(vectors):
        for lane in range(LANES):
            z = lanes + places[n * LANES + lane]
            re[lane], im[lane] = z.re, z.im
        transpose(re)
        transpose(im)
        for lane in range(LANES):
            rows[lane * vectors + n] = join(re[lane], im[lane])
