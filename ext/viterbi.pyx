"""Viterbi decoding of the rate-1/2, K=7 convolutional code, with 16-bit metrics."""

from .simd cimport SHORT_LANES, greater_short, interleave_short, maximum_short, splat_short

import numpy as np

cdef enum:
    STATES = 64
    HALF = STATES // 2 // SHORT_LANES  # vectors in half of the states
    BATCH = 16  # steps whose decisions share a 16-bit word


cdef class Viterbi:
    def __init__(self, Py_ssize_t max_bits):
        self.arena = Arena()
        signs = [
            [2 * <int>parity(2 * state & generator) - 1 for state in range(STATES // 2)]
            for generator in (FIRST_GENERATOR, SECOND_GENERATOR)
        ]
        self.signs = <svec*>self.arena.copy(signs, np.int16)
        self.decisions = <svec*>self.arena.zeroed((max_bits // BATCH + 1) * STATES * sizeof(short))

    cdef void decode(
        self, const short* soft, Py_ssize_t count, Py_ssize_t zero_after, unsigned char* bits
    ) noexcept nogil:
        """Decode count soft pairs, each within +-255 and positive for 1.

        The encoder starts in state 0 and is known to be back there after zero_after bits.
        """
        cdef svec metrics[2 * HALF]
        cdef svec updated[2 * HALF]
        cdef svec chosen[2 * HALF]  # for even states, then for odd ones
        cdef svec branch, low, high, first, second
        cdef short latest[STATES]
        cdef Py_ssize_t batch, step, steps = 0
        cdef int n
        for n in range(STATES):
            latest[n] = -8000 if n else 0
        for batch in range((count + BATCH - 1) // BATCH):
            steps = min(BATCH, count - batch * BATCH)
            for n in range(2 * HALF):
                # Only differences count, and those stay under 12 * 510.
                metrics[n] = (<svec*>latest)[n] - splat_short(latest[0])
                chosen[n] = splat_short(0)
            for step in range(batch * BATCH, batch * BATCH + steps):
                first, second = splat_short(soft[2 * step]), splat_short(soft[2 * step + 1])
                for n in range(HALF):
                    branch = self.signs[n] * first + self.signs[HALF + n] * second
                    low, high = metrics[n], metrics[HALF + n]
                    chosen[n] = (chosen[n] << 1) - greater_short(high - branch, low + branch)
                    chosen[HALF + n] = (chosen[HALF + n] << 1) - greater_short(
                        high + branch, low - branch
                    )
                    interleave_short(
                        maximum_short(low + branch, high - branch),
                        maximum_short(low - branch, high + branch),
                        updated + 2 * n,
                    )
                for n in range(2 * HALF):
                    metrics[n] = updated[n]
            for n in range(2 * HALF):
                (<svec*>latest)[n] = metrics[n]
                self.decisions[2 * HALF * batch + n] = chosen[n] << <int>(BATCH - steps)

        cdef const unsigned short* decisions = <const unsigned short*>self.decisions
        cdef size_t state = 0, word, index
        for n in range(STATES):
            if latest[n] > latest[state]:
                state = n
        for index in reversed(range(<size_t>count)):
            if index + 1 == <size_t>zero_after:
                state = 0
            bits[index] = state & 1
            word = decisions[index // BATCH * STATES + (state & 1) * (STATES // 2) + (state >> 1)]
            state = state >> 1 | (word >> (BATCH - 1 - index % BATCH) & 1) << 5
