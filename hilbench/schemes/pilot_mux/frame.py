"""The transmitter: one multiplexed symbol, then symbols of data alone."""

import math
from dataclasses import dataclass

import numpy as np

from hilbench.arrays import Complexes, Integers
from hilbench.dsp.payload import Payload
from hilbench.dsp.qam import Modulation
from hilbench.schemes.pilot_mux.tones import Tones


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


def _points(words: Integers, modulation: Modulation, energy: float = 1.0) -> Complexes:
    levels = np.indices((modulation.i_levels, modulation.q_levels)).reshape(2, -1)
    table = (math.sqrt(energy) * modulation.points(*levels)).astype(np.complex64)
    i_level, q_level = modulation.levels_of_words(words)
    return np.asarray(table.take(i_level * modulation.q_levels + q_level))


def build_bodies(form: Format, payload: Payload, frames: range) -> Complexes:
    """Return the symbols with their prefixes, shape (frames, samples)."""
    from scipy import fft

    tones, count = form.tones, len(frames)
    data, singles, pairs = form.words(payload, frames)
    spectra = np.zeros((count, 1 + form.symbols, tones.n_fft), dtype=np.complex64)
    points = _points(data, form.modulation).reshape(count, form.symbols, tones.carriers.size)
    spectra[:, 1:, tones.carriers] = points
    multiplexed = spectra[:, 0]
    multiplexed[:] = form.pilot_spectrum
    multiplexed[:, tones.singles] = _points(singles, form.modulation, tones.single_energy)
    repeated = _points(pairs, form.pair_modulation, tones.pair_energy)
    multiplexed[:, tones.pairs] = repeated[..., None] * np.array([1, form.rho])
    symbols = fft.ifft(spectra, norm="ortho", overwrite_x=True)
    symbols = np.concatenate([symbols[..., tones.n_fft - form.cp :], symbols], axis=-1)
    return np.asarray(symbols.reshape(count, (1 + form.symbols) * (tones.n_fft + form.cp)))
