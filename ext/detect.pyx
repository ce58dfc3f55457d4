"""Frame detection: find where a stretch with the period n_fft/4 ends.

Windows are sums over whole periods. Running sums would carry a burst's rounding into the gap.
"""

from libc.math cimport sqrt

from .samples cimport read
from .simd cimport (
    LANES, add, add_times_conj, cvec, if_less, join, load, power, scale, splat, square_root, store,
    subtract, times_conj, totals, vec, zeros,
)

cdef enum:
    WINDOW = 9
    LOOK_AHEAD = 4
    SUMMED = SEARCH_PERIODS - 1
    METRICS = SEARCH_STARTS + 16

# Sums over each period: of the samples, of their power, and of their product with the next.
cdef enum:
    SUM_RE, SUM_IM, ENERGY, LAG_RE, LAG_IM, QUANTITIES

ctypedef float PeriodSums[SUMMED + LANES]


cdef void sum_periods(Span span, int period, PeriodSums* sums) noexcept nogil:
    cdef vec parts[QUANTITIES][LANES]
    cdef cvec z, amplitude, product
    cdef vec energy
    cdef int group, lane, n, quantity, first
    for group in range(SUMMED // LANES):
        for lane in range(LANES):
            first = (group * LANES + lane) * period
            amplitude = product = zeros()
            energy = splat(0)
            for n in range(period // LANES):
                z = read(span, first + n * LANES)
                amplitude = add(amplitude, z)
                energy = energy + power(z)
                product = add_times_conj(product, read(span, first + n * LANES + period), z)
            parts[SUM_RE][lane], parts[SUM_IM][lane] = amplitude.re, amplitude.im
            parts[LAG_RE][lane], parts[LAG_IM][lane] = product.re, product.im
            parts[ENERGY][lane] = energy
        for quantity in range(QUANTITIES):
            store(&sums[quantity][group * LANES], totals(parts[quantity]))
    for quantity in range(QUANTITIES):
        store(&sums[quantity][SUMMED], splat(0))


cdef inline vec window(PeriodSums* sums, int quantity, int first) noexcept nogil:
    cdef vec result = load(&sums[quantity][first])
    cdef int offset
    for offset in range(1, WINDOW):
        result = result + load(&sums[quantity][first + offset])
    return result


cdef inline vec periodicity(PeriodSums* sums, int first, int period) noexcept nogil:
    """Return, from 0 to 1, how alike samples one period apart are, DC aside."""
    cdef vec root = splat(1 / sqrt(WINDOW * period))
    cdef cvec early = scale(join(window(sums, SUM_RE, first), window(sums, SUM_IM, first)), root)
    cdef cvec late = scale(
        join(window(sums, SUM_RE, first + 1), window(sums, SUM_IM, first + 1)), root
    )
    cdef cvec product = join(window(sums, LAG_RE, first), window(sums, LAG_IM, first))
    cdef vec raw = splat(0.5) * (window(sums, ENERGY, first) + window(sums, ENERGY, first + 1))
    cdef vec energy = raw - splat(0.5) * (power(early) + power(late))
    product = scale(subtract(product, times_conj(late, early)), splat(1) / energy)
    return if_less(splat(1e-5) * raw + splat(1e-36), energy, square_root(power(product)), splat(0))


cdef int search(Span span, int period) noexcept nogil:
    """Return the first period at which a frame may start, or SEARCH_STARTS if there is none."""
    cdef PeriodSums sums[QUANTITIES]
    cdef float metric[METRICS]
    cdef float score[SEARCH_STARTS + LOOK_AHEAD]
    cdef float threshold = max(3 / sqrt(WINDOW * period), 0.12)
    cdef int n
    sum_periods(span, period, sums)
    for n in range(METRICS // LANES):
        store(&metric[n * LANES], periodicity(sums, n * LANES, period))
    for n in range(SEARCH_STARTS + LOOK_AHEAD):
        score[n] = metric[n] - max(metric[n + 9], metric[n + 11])
    for n in range(SEARCH_STARTS):
        if score[n] > threshold and score[n] >= max(
            score[n + 1], score[n + 2], score[n + 3], score[n + LOOK_AHEAD]
        ):
            return n
    return SEARCH_STARTS
