"""The transmitter: one multiplexed symbol, then symbols of data alone."""

import math
from dataclasses import dataclass

import numpy as np

from hilbench.arrays import Complexes, Integers
from hilbench.dsp.payload import Payload
from hilbench.dsp.qam import Modulation
from hilbench.schemes.pilot_mux.tones import Tones
from hilbench.schemes.symbols import data_points, symbols_of


@dataclass(frozen=True, eq=False)
class Format:
    """All that decides a body's samples."""

    tones: Tones
    pilot_values: Complexes  # one for each row of tones.pilots
    rho: complex
    cp: int
    symbols: int  # of data alone
    modulation: Modulation
    pair_modulation: Modulation

    def words(self, payload: Payload, frames: range) -> list[Integers]:
        """Return the words of the data-only symbols, of the single tones and of the pairs."""
        tones = self.tones
        ends = np.cumsum([self.symbols * tones.carriers.size, tones.singles.size, len(tones.pairs)])
        return list(np.split(payload.words(frames, ends[-1]), ends[:-1], axis=1))

    @property
    def pilot_spectrum(self) -> Complexes:
        """The multiplexed symbol without its data, by FFT bin."""
        spectrum = np.zeros(self.tones.n_fft, dtype=np.complex128)
        spectrum[self.tones.pilots] = self.pilot_values[:, None]
        return spectrum


def build_bodies(form: Format, payload: Payload, frames: range) -> Complexes:
    """Return the symbols with their prefixes, shape (frames, samples)."""
    tones, count = form.tones, len(frames)
    data, singles, pairs = form.words(payload, frames)
    spectra = np.zeros((count, 1 + form.symbols, tones.n_fft), dtype=np.complex64)
    points = data_points(data, form.modulation).reshape(count, form.symbols, tones.carriers.size)
    spectra[:, 1:, tones.carriers] = points
    multiplexed = spectra[:, 0]
    multiplexed[:] = form.pilot_spectrum
    multiplexed[:, tones.singles] = data_points(
        singles, form.modulation, math.sqrt(tones.single_energy)
    )
    repeated = data_points(pairs, form.pair_modulation, math.sqrt(tones.pair_energy))
    multiplexed[:, tones.pairs] = repeated[..., None] * np.array([1, form.rho])
    return symbols_of(spectra, form.cp)
