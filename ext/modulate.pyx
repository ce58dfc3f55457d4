"""The transmitter of the ofdm scheme: payload words to points, to symbols, to samples."""

from libc.string cimport memcpy, memset

from .fft cimport Fft
from .interleaved cimport put
from .memory cimport Arena
from .payload cimport frame_counters, mix
from .qam cimport Modulation, modulation_of, point_at
from .simd cimport (
    LANES, cvec, join, lane_numbers, scale, splat, splat_uint, transpose, uvec, vec,
)

import numpy as np


cdef class Modulator:
    """Each SIMD lane makes one symbol."""

    cdef Arena arena
    cdef Fft fft
    cdef Modulation modulation
    cdef int cp, symbols, data_columns, active_columns, preamble_samples
    cdef float gain
    cdef int* bins
    cdef float* preamble
    cdef cvec* pilots
    cdef cvec* spectra

    def __init__(self, layout, preamble, int bits, float gain):
        self.arena = Arena()
        self.fft = Fft(layout.n_fft)
        self.modulation = modulation_of(bits)
        self.cp, self.gain = layout.cp, gain / np.sqrt(layout.n_fft)
        self.data_columns, self.active_columns = layout.data_columns, layout.active_columns
        self.bins = <int*>self.arena.copy(layout.carriers % layout.n_fft, np.intc)
        self.preamble_samples = preamble.size
        self.preamble = <float*>self.arena.copy(gain * preamble, np.complex64)
        pilots = layout.known[layout.preamble_rows:, layout.data_columns:]
        self.symbols = len(pilots)
        pilots = np.pad(pilots, ((0, -len(pilots) % <object>LANES), (0, 0)))
        self.pilots = self.arena.copy_complex(
            pilots.reshape(-1, LANES, pilots.shape[1]).swapaxes(1, 2)
        )
        self.spectra = self.arena.cvecs(layout.n_fft)

    def write(self, unsigned int seed, unsigned int first_frame, float[:, :, ::1] out):
        """Fill out, of shape (frames, period, 2), with frames and the gaps after them."""
        cdef Py_ssize_t frame, group, symbol, spacing = self.fft.size + self.cp
        cdef Py_ssize_t burst = self.preamble_samples + self.symbols * spacing
        cdef float* pairs
        if out.shape[1] < burst or out.shape[2] != 2:
            raise ValueError(f"a frame takes {burst} pairs, got {out.shape[1]}")
        with nogil:
            for frame in range(out.shape[0]):
                pairs = &out[frame, 0, 0]
                memcpy(pairs, self.preamble, 2 * self.preamble_samples * sizeof(float))
                for group in range((self.symbols + LANES - 1) // LANES):
                    symbol = group * LANES
                    self.place_points(frame_counters(seed, first_frame + frame), symbol)
                    self.fft.forward(self.spectra)
                    self.write_symbols(
                        pairs + 2 * (self.preamble_samples + symbol * spacing),
                        min(self.symbols - symbol, LANES),
                    )
                memset(pairs + 2 * burst, 0, 2 * (out.shape[1] - burst) * sizeof(float))

    cdef void place_points(self, uvec counters, int symbol) noexcept nogil:
        """Exchanging real and imaginary parts, here and afterwards, makes the FFT its inverse."""
        cdef int column, pilot_columns = self.active_columns - self.data_columns
        cdef const cvec* pilots = self.pilots + symbol // LANES * pilot_columns
        cdef uvec words, symbols = splat_uint(symbol) + lane_numbers()
        cdef cvec z
        counters = counters - lane_numbers() + symbols * splat_uint(self.data_columns)
        memset(self.spectra, 0, self.fft.size * sizeof(cvec))
        for column in range(self.active_columns):
            if column < self.data_columns:
                words = mix(counters + splat_uint(column))
                z = point_at(
                    words & splat_uint(self.modulation.i_levels - 1),
                    (words >> 8) & splat_uint(self.modulation.q_levels - 1),
                    self.modulation,
                )
            else:
                z = pilots[column - self.data_columns]
            self.spectra[self.bins[column]] = scale(join(z.im, z.re), splat(self.gain))

    cdef void write_symbols(self, float* pairs, int count) noexcept nogil:
        cdef int n_fft = self.fft.size, spacing = n_fft + self.cp, vector, lane, n
        cdef vec re[LANES]
        cdef vec im[LANES]
        for vector in range(n_fft // LANES):
            n = vector * LANES
            for lane in range(LANES):
                re[lane] = self.spectra[self.fft.place[n + lane]].im
                im[lane] = self.spectra[self.fft.place[n + lane]].re
            transpose(re)
            transpose(im)
            for lane in range(count):
                put(pairs + 2 * (lane * spacing + self.cp + n), LANES, join(re[lane], im[lane]))
        for lane in range(count):
            memcpy(
                pairs + 2 * lane * spacing,
                pairs + 2 * (lane * spacing + n_fft),
                2 * self.cp * sizeof(float),
            )
