"""Finding a repeating waveform in some samples, with neither its delay nor the CFO known."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hilbench.arrays import Complexes, Reals
from hilbench.link.impairments import multipath, repeat
from hilbench.link.reference import interpolation_weight, rotate

WINDOW = 8192
REACH = 8  # of the first filter, on each side
_LAGS = (0, 1, 2, 5)
_CANDIDATES = 8


@dataclass(frozen=True)
class Lock:
    """``samples[n]`` resembles ``exp(2j*pi*cfo*n) * shaped[(n + offset) % N]``."""

    offset: int
    cfo: float
    taps: Complexes  # centred, from the sent waveform to the shaped one
    shaped: Complexes
    noise: float  # what the likeness leaves of a sample


def correlate(samples: Complexes, spectrum: Complexes) -> Complexes:
    """Return ``sum(samples[n] * conj(cycle[n + d]))`` for every d, given the cycle's spectrum."""
    folded = (
        np.pad(samples, (0, -samples.size % spectrum.size)).reshape(-1, spectrum.size).sum(axis=0)
    )
    return np.asarray(fft.fft(fft.fft(folded) * spectrum.conj(), norm="forward"))


def window_energies(cycle: Complexes, length: int) -> Reals:
    """Return the energy of this many samples from each place in the cycle."""
    powers = np.abs(cycle).astype(np.float64) ** 2
    whole, part = divmod(length, cycle.size)
    sums = np.cumsum(np.concatenate([[0], powers, powers[:part]]))
    return np.asarray(whole * powers.sum() + sums[part : part + cycle.size] - sums[: cycle.size])


def _best_cfo(samples: Complexes, sent: Complexes, offset: int) -> tuple[float, float]:
    """Return the energy that the waveform explains at this offset, and the CFO that it takes."""
    reference = repeat(sent, offset, samples.size)
    size = fft.next_fast_len(4 * samples.size)
    power = np.abs(fft.fft(samples * reference.conj(), size)).astype(np.float64) ** 2
    peak = int(np.argmax(power))
    shift = _vertex(*np.sqrt(power[[peak - 1, peak, (peak + 1) % size]]))
    energy = float(np.vdot(reference, reference).real)
    return power[peak] / max(energy, 1e-3 * samples.size), ((peak + shift) / size + 0.5) % 1 - 0.5


def _vertex(before: float, at: float, after: float) -> float:
    bend = before - 2 * at + after
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0


def _candidates(samples: Complexes, sent: Complexes) -> list[int]:
    """Return likely offsets. A product of neighbouring samples does not turn with the CFO."""
    score = np.zeros(sent.size)
    for lag in _LAGS:
        theirs = (samples * np.roll(samples, lag).conj()).astype(np.complex64)
        ours = sent * np.roll(sent, lag).conj()
        score += np.abs(correlate(theirs - theirs.mean(), fft.fft(ours - ours.mean()))) ** 2
    direct = np.abs(correlate(samples[:512], fft.fft(sent)))
    offsets = [int(np.argmax(direct))]
    for _ in range(_CANDIDATES):
        offsets.append(int(np.argmax(score)))
        score[np.arange(offsets[-1] - 2, offsets[-1] + 3) % sent.size] = 0
    return offsets


def acquire(samples: Complexes, sent: Complexes) -> Lock | None:
    """Look for a waveform of about unit power in up to ``WINDOW`` samples."""
    samples = samples - samples.mean()
    energy = float(np.vdot(samples, samples).real)
    if not energy > 0:
        return None
    trials = {offset: _best_cfo(samples, sent, offset) for offset in _candidates(samples, sent)}
    for _ in range(64):
        offset = max(trials, key=lambda one: trials[one][0])
        untried = [one for one in range(offset - 2, offset + 3) if one not in trials]
        if not untried:
            break
        trials |= {one: _best_cfo(samples, sent, one) for one in untried}
    explained, cfo = trials[offset]
    # Noise alone explains about 20 samples' worth, at the best of all delays and frequencies.
    if explained < energy * max(min(45 / samples.size, 0.6), 0.02):
        return None

    # A chirp trades delay for frequency: only its ends, once filtered, tell the true pair.
    rivals = {offset: cfo}
    if any(
        power > explained / 2 and abs(other - cfo) > 0.5 / samples.size
        for power, other in trials.values()
    ):
        rivals = {one: _best_cfo(samples, sent, one)[1] for one in range(offset - 16, offset + 17)}
    fits = {one: _first_filter(samples, sent, one, other) for one, other in rivals.items()}
    offset = min(fits, key=lambda one: float(fits[one][1].sum()))
    taps, errors = fits[offset]
    # Part of the window may lie beyond a dropout, so the better blocks tell the noise.
    blocks = errors[: errors.size // 32 * 32].reshape(-1, 32).mean(axis=1)
    noise = max(1.15 * float(np.quantile(blocks, 0.25)), 1e-7 * energy / samples.size)
    shaped = np.roll(multipath(sent[None], taps[None]), -REACH)
    return Lock(offset % sent.size, rivals[offset], taps, shaped, noise)


def _first_filter(
    samples: Complexes, sent: Complexes, offset: int, cfo: float
) -> tuple[Complexes, Reals]:
    """Return the taps that fit best, and the power that they leave of each sample."""
    turned = rotate(samples.astype(np.complex128), -cfo)
    stretch = repeat(sent, offset - REACH, samples.size + 2 * REACH).astype(np.complex128)
    columns = sliding_window_view(stretch, 2 * REACH + 1)[:, ::-1]
    products = columns.conj().T @ turned
    # Where the waveform has no power the filter is unknown, and is taken for a plain delay.
    fraction = _vertex(*np.abs(products[REACH - 1 : REACH + 2]))
    delay = interpolation_weight(np.arange(-REACH, REACH + 1) - fraction)
    plain = columns @ delay
    prior = delay * np.vdot(plain, turned) / np.vdot(plain, plain)
    gram = columns.conj().T @ columns
    ridge = 3e-3 * gram[0, 0].real * np.eye(gram.shape[0])
    taps = prior + np.linalg.solve(gram + ridge, products - gram @ prior)
    return taps, np.abs(turned - columns @ taps) ** 2
