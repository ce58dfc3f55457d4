"""OFDM symbols in NumPy, for the schemes that lay out their own carriers."""

import numpy as np

from hilbench.arrays import Complexes, Integers, Reals
from hilbench.dsp.qam import Modulation


def data_points(words: Integers, modulation: Modulation, amplitude: float = 1.0) -> Complexes:
    """Return the points that payload words stand for, as complex64 of this RMS amplitude."""
    used_bits = (modulation.i_levels - 1) | (modulation.q_levels - 1) << 8
    table = amplitude * modulation.points(*modulation.levels_of_words(np.arange(used_bits + 1)))
    return np.asarray(table.astype(np.complex64).take(words & used_bits))


def symbols_of(spectra: Complexes, cp: int) -> Complexes:
    """Return symbols with their prefixes, end to end, from spectra that this overwrites.

    The last two axes, symbols and FFT bins, become one of samples. The FFT is unitary.
    """
    from scipy.fft import ifft

    *leading, count, n_fft = spectra.shape
    windows = ifft(spectra, norm="ortho", overwrite_x=True)
    symbols = np.concatenate([windows[..., n_fft - cp :], windows], axis=-1)
    return np.asarray(symbols.reshape(*leading, count * (n_fft + cp)))


def delay_responses(carriers: Reals | Integers, delays: Reals | Integers, n_fft: int) -> Complexes:
    """Return the gain of each delay, in samples, on each carrier, shape (..., carriers, delays)."""
    return np.asarray(np.exp(-2j * np.pi * (carriers[..., None] * delays) / n_fft))
