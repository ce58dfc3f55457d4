"""Channel smoothing, and equalisation with the correction of DC and both IQ images."""

from libc.math cimport M_PI, atan2
from libc.string cimport memcpy

from .grid cimport RECURRENCE_ROWS, cleaned
from .simd cimport (
    add, complex_total, element, join, mirror, phasor, power, scale, splat, spread, squared,
    subtract, subtract_times, times, times_conj, total, zeros,
)

import numpy as np


cdef class Equaliser:
    def __init__(self, layout, Tables tables):
        self.arena = Arena()
        self.tables = tables
        self.degrees = layout.smoothing_basis.shape[0]
        self.basis = self.arena.copy_real(layout.smoothing_basis)
        self.next_columns = <int*>self.arena.copy(layout.next_columns, np.intc)
        self.ramp = self.arena.cvecs(tables.vectors)
        self.left = self.arena.cvecs(tables.vectors)
        self.best_left = self.arena.cvecs(tables.vectors)
        self.inverse = self.arena.cvecs(tables.data_vectors)
        self.steps = self.arena.cvecs(tables.data_vectors)
        self.dc_terms = self.arena.cvecs(tables.data_vectors)

    cdef void smooth_channel(self, cvec* channel, double noise) noexcept nogil:
        """Keep as much detail as the delay spread needs: Mallows' criterion picks the degree."""
        cdef int vectors = self.tables.vectors, n, degree
        cdef double complex step = 0
        for n in range(self.tables.active_columns):
            if self.next_columns[n] >= 0:
                step = step + (
                    element(channel, self.next_columns[n]) * element(channel, n).conjugate()
                )
        cdef vec slope = splat(atan2(step.imag, step.real) / (2 * M_PI))
        for n in range(vectors):
            self.ramp[n] = phasor(slope * self.tables.carriers[n])
            self.left[n] = scale(times_conj(channel[n], self.ramp[n]), self.tables.active[n])
            self.best_left[n] = zeros()

        cdef double risk, best_risk = 2 * noise * self.tables.active_columns
        cdef const vec* polynomial
        cdef cvec weight
        cdef vec energy
        for degree in range(self.degrees):
            if 2 * noise * (degree + 1) >= best_risk:
                break  # no higher degree can win
            polynomial = self.basis + degree * vectors
            weight = zeros()
            for n in range(vectors):
                weight = add(weight, scale(self.left[n], polynomial[n]))
            weight = spread(complex_total(weight))
            energy = splat(0)
            for n in range(vectors):
                self.left[n] = subtract(self.left[n], scale(weight, polynomial[n]))
                energy = energy + power(self.left[n])
            risk = total(energy) + 2 * noise * (degree + 1)
            if risk < best_risk:
                best_risk = risk
                memcpy(self.best_left, self.left, vectors * sizeof(cvec))
        for n in range(vectors):
            channel[n] = subtract_times(channel[n], self.best_left[n], self.ramp[n])

    cdef void equalise(self, Grid grid, Model model, cvec* points) noexcept nogil:
        """Set the data columns of every row after the preamble to their zero-forcing estimate."""
        cdef int vectors = self.tables.vectors, data_vectors = self.tables.data_vectors
        cdef cvec rx_image = spread(model.rx_image), tx_image = spread(model.tx_image), z, turn
        cdef vec gain = splat(1 / (1 - squared(model.tx_image)))
        cdef bint has_tx_image = model.tx_image != 0
        cdef cvec* inverse = self.inverse
        cdef Py_ssize_t first = self.tables.preamble_rows, row, following, n
        cdef float step
        for n in range(data_vectors):
            self.dc_terms[n] = times(spread(model.dc), grid.dc_response[n])
        for row in range(first, grid.rows):
            # Between slips of the window, the timing turns each carrier alike from row to row.
            if (row - first) % RECURRENCE_ROWS == 0 or grid.slips[row] != grid.slips[row - 1]:
                following = min(row + 1, grid.rows - 1)
                step = model.timing[following] - model.timing[row]
                for n in range(data_vectors):
                    z = times(
                        model.channel[n], phasor(splat(model.timing[row]) * self.tables.carriers[n])
                    )
                    inverse[n] = scale(join(z.re, -z.im), gain / (power(z) + splat(1e-12)))
                    self.steps[n] = phasor(splat(step) * self.tables.carriers[n])
            turn = phasor(splat(model.phase[row]))
            for n in range(data_vectors):
                z = cleaned(grid, row * vectors + n, rx_image, self.dc_terms[n])
                z = times(z, times_conj(inverse[n], turn))
                inverse[n] = times_conj(inverse[n], self.steps[n])
                points[row * vectors + n] = (
                    subtract_times(z, tx_image, mirror(z)) if has_tx_image else z
                )
