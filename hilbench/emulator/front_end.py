"""The virtual radios' signal path, from the DAC's words to the ADC's."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hilbench.arrays import Complexes, Reals
from hilbench.emulator.flaws import Flaws
from hilbench.imbalance import IqMatrix
from hilbench.link.impairments import gaussian_noise, interpolate
from hilbench.radio.protocol import RX_FULL_SCALE, Counts
from hilbench.units import amplitude, from_db

TX_FULL_SCALE_DBM, RX_FULL_SCALE_DBM = 6.0, 2.0  # both at a gain of 0 dB
NOMINAL_POWER = 10 ** (-15 / 10)
_ADC_NOISE = 0.7 / RX_FULL_SCALE**2


@dataclass(frozen=True)
class Path:
    """What the transmit and receive paths have alike. Frequencies are the true ones."""

    flaws: Flaws
    lo_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    gain_db: float
    matrix: IqMatrix
    fir: tuple[int, tuple[int, ...]] | None  # the factor and the taps


@dataclass(frozen=True)
class Emission:
    path: Path
    cycle: Counts  # before the matrix, shape (n, 2)
    coupling: complex  # to the receiver


@dataclass(frozen=True)
class Scene:
    """Everything that decides what one receive channel hears."""

    receiver: Path
    emissions: tuple[Emission, ...]
    digital_loopback: bool
    quadrature_tracking: bool


def apply_matrix(counts: Counts, path: Path) -> Counts:
    """The FPGA truncates the product, and wraps it into 16 bits."""
    s0, s1, p0, p1 = path.matrix
    if path.flaws.reversed_phase:
        p0, p1 = -p0, -p1
    if path.matrix == IqMatrix():
        return counts
    return np.asarray(np.floor(counts @ np.array([[s0, p1], [p0, s1]])), np.int64).astype(np.int16)


def _response(path: Path, frequencies_hz: Reals, corner: float) -> Complexes:
    """Return the gain of a third-order analogue Butterworth filter and the FIR."""
    s = 1j * frequencies_hz / (corner * path.bandwidth_hz / 2)
    gain = 1 / ((s + 1) * (s * s + s + 1))
    position = np.abs(frequencies_hz) / path.sample_rate_hz
    if path.fir is None:  # the fixed half-band filters alone
        return np.asarray(gain / (1 + (position / 0.55) ** 12))
    factor, taps = path.fir
    table = np.abs(np.fft.rfft(taps, 8192))
    magnitude = np.interp(
        position / factor, np.fft.rfftfreq(8192), table / max(table[0], 1), right=0
    )
    return np.asarray(gain * magnitude)


def _term(level_dbc: float, flaws: Flaws, turns: int) -> complex:
    return complex(amplitude(level_dbc) * np.exp(1j * turns * flaws.angle_rad))


def _coloured_noise(count: int, corner: float, rng: np.random.Generator) -> Reals:
    """Return noise of unit power that is flat to a corner and then falls, as a PLL's does."""
    size = fft.next_fast_len(max(count, min(int(4 / corner), 2**20)), real=True)
    shape = 1 / np.hypot(1, np.fft.rfftfreq(size) / corner)
    white = fft.rfft(rng.standard_normal(size))
    return np.asarray(fft.irfft(white * shape, size)[:count] / np.sqrt(np.mean(shape**2)))


def _transmitted(emission: Emission, receiver: Path, cfo_hz: float) -> Complexes:
    """Return one cycle as it leaves the receiver's filters, the CFO's rotation aside."""
    path, flaws = emission.path, emission.path.flaws
    words = apply_matrix(emission.cycle, path) >> 4
    iq = (words.astype(np.float64) / RX_FULL_SCALE).view(np.complex128)[:, 0]
    iq = iq + _term(flaws.tx_image_dbc, flaws, 1) * iq.conj()
    # For Gaussian samples of power P, the cubic's distortion is 2*(cubic*P)**2 of the signal.
    cubic = amplitude(flaws.compression_dbc) / (np.sqrt(2) * NOMINAL_POWER)
    iq = iq / (1 + cubic * (iq.real**2 + iq.imag**2 - 2 * NOMINAL_POWER).clip(min=-0.5 / cubic))
    iq += _term(flaws.lo_leakage_dbc, flaws, 2) * np.sqrt(NOMINAL_POWER)
    frequencies = fft.fftfreq(iq.size)
    response = _response(path, frequencies * path.sample_rate_hz, 1.6)
    response *= _response(receiver, frequencies * path.sample_rate_hz + cfo_hz, 1.4)
    response *= np.exp(-2j * np.pi * frequencies * flaws.delay_samples)
    return np.asarray(fft.ifft(fft.fft(iq) * response))


def _arriving(scene: Scene, count: int, start: int, rng: np.random.Generator) -> Complexes:
    """Return the sum of the emissions after the receiver's mixer, with 1 for the ADC's limit."""
    receiver = scene.receiver
    total = np.zeros(count, dtype=np.complex128)
    mixers: dict[tuple[float, float], Complexes] = {}  # a radio's two channels share its LO
    for emission in scene.emissions:
        path, flaws = emission.path, emission.path.flaws
        gain_db = path.gain_db + TX_FULL_SCALE_DBM + receiver.gain_db - RX_FULL_SCALE_DBM
        gain = emission.coupling * amplitude(gain_db)
        cfo_hz = (path.lo_hz - receiver.lo_hz) * (-1 if flaws.reversed_cfo else 1)
        if abs(gain) < 1e-6 or abs(cfo_hz) > receiver.sample_rate_hz + path.sample_rate_hz:
            continue
        cycle = _transmitted(emission, receiver, cfo_hz)
        step = path.sample_rate_hz / receiver.sample_rate_hz
        if step == 1:
            iq = np.resize(np.roll(cycle, -start % cycle.size), count)
        else:
            iq = interpolate(cycle, start % cycle.size, step, count)
        if (cfo_hz, step) not in mixers:
            mixers[cfo_hz, step] = _mixer(flaws, cfo_hz, receiver.sample_rate_hz, count, rng)
        total += gain * iq * mixers[cfo_hz, step]
    return total


def _mixer(
    flaws: Flaws, cfo_hz: float, rate_hz: float, count: int, rng: np.random.Generator
) -> Complexes:
    phase = 2 * np.pi * (rng.random() + cfo_hz / rate_hz * np.arange(count))
    noise = _coloured_noise(count, flaws.phase_noise_corner_hz / rate_hz, rng)
    turn = np.exp(1j * (phase + amplitude(flaws.phase_noise_dbc) * noise))
    # Both LOs are square waves, and their third harmonics mix too.
    mixer = turn + _term(flaws.lo_harmonic_dbc, flaws, 3) * (turn * turn * turn).conj()
    if flaws.amplitude_noise_dbc > -100:
        mixer *= 1 + amplitude(flaws.amplitude_noise_dbc) * rng.standard_normal(count)
    return np.asarray(mixer)


def sample(scene: Scene, count: int, rng: np.random.Generator) -> Counts:
    """Return a buffer from the ADC, which starts at a random place in the transmitted cycle."""
    receiver, flaws = scene.receiver, scene.receiver.flaws
    start = int(rng.integers(2**40))
    if scene.digital_loopback:
        (own,) = scene.emissions
        words = np.roll(apply_matrix(own.cycle, own.path) >> 4, -start % len(own.cycle), axis=0)
        return apply_matrix(np.resize(words, (count, 2)), receiver)

    iq = _arriving(scene, count, start, rng)
    noise_figure_db = flaws.noise_figure_db + 0.45 * max(65 - receiver.gain_db, 0)
    density_db = -174 + noise_figure_db + receiver.gain_db - RX_FULL_SCALE_DBM
    iq += gaussian_noise(count, from_db(density_db) * receiver.sample_rate_hz + _ADC_NOISE, rng)
    if flaws.iq_skew_samples:
        iq.imag = interpolate(iq, -flaws.iq_skew_samples, 1, count).imag
    iq += _term(flaws.rx_image_dbc, flaws, 4) * iq.conj()
    if scene.quadrature_tracking:  # blind: it removes any image that it can see, wanted or not
        iq -= np.mean((iq - iq.mean()) ** 2) / (2 * np.var(iq) + 1e-30) * iq.conj()
    iq += _term(flaws.dc_dbfs, flaws, 5)
    steps = np.rint(iq.view(np.float64).reshape(-1, 2) * RX_FULL_SCALE)
    return apply_matrix(steps.clip(-RX_FULL_SCALE, RX_FULL_SCALE - 1).astype(np.int16), receiver)
