"""Following a waveform's repeats through a whole capture, in constant memory."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft

from hilbench.analysis.waveform.acquire import WINDOW, Lock, acquire, correlate, window_energies
from hilbench.arrays import Complexes, Reals
from hilbench.link.impairments import repeat, rotate, working_copy

Reader = Callable[[int, int], Complexes]  # (start, count), with less at the end

_SEARCH_BLOCK = 2**18
_READ_AHEAD = 2**18
_PHASE_JUMP_RAD = 0.9
MAX_SEGMENTS = 10_000


@dataclass
class Segment:
    """Samples that follow the waveform without a break."""

    start: int
    stop: int
    first_offset: float  # sample n is sample n + offset of the waveform
    last_offset: float
    sums: Reals = field(default_factory=lambda: np.zeros(6))  # of w, wt, wd, wtt, wtd, wdd
    windows: int = 0
    origin: int = 0  # the time t counts from here, and the offset d from first_offset

    def extend(self, start: int, count: int, offset: float, weight: float) -> None:
        time, change = start + count / 2 - self.origin, offset - self.first_offset
        self.sums += weight * np.array([1, time, change, time**2, time * change, change**2])
        self.stop, self.last_offset = start + count, offset
        self.windows += 1

    def offset_at(self, sample: float, clock: float) -> float:
        weight, times, offsets = self.sums[:3]
        return float(
            self.first_offset + offsets / weight + clock * (sample - self.origin - times / weight)
        )


@dataclass(frozen=True)
class Dropout:
    sample: int
    missing: int  # the least number of samples: whole repeats show only as a jump in phase


@dataclass(frozen=True)
class Track:
    lock: Lock
    segments: list[Segment]
    dropouts: list[Dropout]
    clock: float  # zero unless it is significant
    clock_estimate: float | None


def find_lock(read: Reader, samples: int, sent: Complexes) -> tuple[int, Lock] | None:
    """Return the first place where the waveform is found, trying each block's strongest parts."""
    for first in range(0, samples, _SEARCH_BLOCK):
        block = read(first, _SEARCH_BLOCK + WINDOW)
        length = min(WINDOW, block.size)
        energies = window_energies(block - block.mean(), length)[: block.size - length + 1]
        for _ in range(3):
            start = int(np.argmax(energies))
            if energies[start] > 0 and (lock := acquire(block[start : start + length], sent)):
                return first + start, lock
            energies[max(start - length, 0) : start + length] = 0
    return None


class _Match(NamedTuple):
    """How one window compares with the waveform at some place."""

    expected: float = 0.0  # energy
    explained: float = 0.0
    gain: complex = 0
    error: float = 0.0  # in the place, in samples
    weight: float = 0.0  # of that error


class _Follower:
    def __init__(self, read: Reader, samples: int, lock: Lock) -> None:
        self._read, self._samples, self._noise, self._cfo = read, samples, lock.noise, lock.cfo
        self._shaped, self._spectrum = lock.shaped, fft.fft(lock.shaped)
        derivative = 2j * np.pi * fft.fftfreq(lock.shaped.size)
        self._slope = fft.ifft(self._spectrum * derivative).astype(np.complex64)
        powers = np.abs(lock.shaped) ** 2
        self._power = float(powers[powers > 0.01 * powers.mean()].mean())
        wanted = max(400 * lock.noise / self._power, samples / 512)
        self._window = int(np.clip(wanted, 128, 4096))
        self._energies: dict[int, Reals] = {}
        self._first, self._held = 0, np.zeros(0, dtype=np.complex64)
        self._failures = self._search_from = 0

    def _take(self, start: int, count: int) -> Complexes:
        """Return samples without their DC and CFO. The phase counts from ``start``."""
        count = min(count, self._samples - start)
        if not self._first <= start <= start + count <= self._first + self._held.size:
            self._first = max(start - 4 * self._window, 0)
            self._held = self._read(self._first, start - self._first + count + _READ_AHEAD)
            self._held = self._held - self._held.mean()
        samples = working_copy(self._held[start - self._first :][:count])
        rotate(samples, -self._cfo)
        return samples

    def _compare(self, samples: Complexes, place: float) -> _Match:
        wave, slope = (
            repeat(one, round(place), samples.size) for one in (self._shaped, self._slope)
        )
        expected = _energy(wave)
        if expected < 1e-6 * self._power * samples.size:
            return _Match(expected)
        slope = slope - wave * (np.vdot(wave, slope) / expected)
        lever = _energy(slope) + 1e-6 * expected
        gain, lean = (
            complex(np.vdot(wave, samples)) / expected,
            complex(np.vdot(slope, samples)) / lever,
        )
        shift = min(max((lean / gain).real, -0.7), 0.7) if gain else 0.0
        explained = abs(gain) ** 2 * (expected + shift**2 * lever)
        return _Match(expected, explained, gain, round(place) + shift - place, lever)

    def _is_due(self, match: _Match, count: int) -> bool:
        """Return whether enough of the waveform falls into a window to tell if it is there."""
        return match.expected > max(40 * self._noise, 0.1 * self._power * count)

    def _fits(self, match: _Match, samples: Complexes) -> bool:
        energy = _energy(samples)
        is_rest_small = energy - match.explained < 2 * self._noise * samples.size + 0.15 * energy
        return (
            self._is_due(match, samples.size)
            and match.explained > 0.4 * match.expected
            and is_rest_small
        )

    def _search(self, start: int, offset: float | None) -> float | None:
        """Return an offset that explains what follows clearly better than this one, if any does."""
        window = self._take(start, self._window)
        floor = self._noise * (1 + 4 / math.sqrt(window.size)) + 0.02 * self._power
        if start < self._search_from or _energy(window) < floor * window.size:
            return None
        samples = self._take(start, max(4 * self._window, 1024))
        if samples.size not in self._energies:
            self._energies = {samples.size: window_energies(self._shaped, samples.size)}
        energies = np.maximum(self._energies[samples.size], 1e-3 * self._power * samples.size)
        place = int(np.argmax(np.abs(correlate(samples, self._spectrum)) ** 2 / energies))
        best = self._compare(samples, place)
        now = 0.0 if offset is None else self._compare(samples, start + offset).explained
        signal = _energy(samples) - self._noise * samples.size
        if best.explained > max(1.1 * now + 40 * self._noise, 0.2 * signal):
            return place + best.error - start
        # A search is slow, and what is here may be another signal altogether.
        self._failures += 1
        self._search_from = start + self._window * (2 ** min(self._failures // 8, 6) - 1)
        return None

    def run(self) -> list[Segment]:
        segments: list[Segment] = []
        offset: float | None = None
        is_broken, slips, last_start, last_gain = True, 0, 0, 0j
        for start in range(0, self._samples, self._window):
            samples = self._take(start, self._window)
            match = _Match() if offset is None else self._compare(samples, start + offset)
            if (
                not self._fits(match, samples)
                and (found := self._search(start, offset)) is not None
            ):
                offset, is_broken, match = found, True, self._compare(samples, start + found)
            if offset is None or not self._fits(match, samples):
                is_broken |= (
                    self._is_due(match, samples.size) and match.explained < 0.1 * match.expected
                )
                continue
            # A clock moves the offset slowly. A window that holds a slip shows only part of it.
            allowed = 0.25 + 1e-4 * (start - last_start) + 5 * math.sqrt(self._noise / match.weight)
            matters = match.error**2 * match.weight > 0.01 * match.expected
            slips = slips + 1 if abs(match.error) > allowed and matters and not is_broken else 0
            if slips == 1:
                continue
            if slips:
                offset, is_broken, slips = offset + match.error, True, 0
                match = self._compare(samples, start + offset)
            turn = cmath.phase(
                match.gain
                * (
                    last_gain * cmath.exp(2j * math.pi * self._cfo * (start - last_start))
                ).conjugate()
            )
            is_near = not is_broken and start - last_start <= 3 * self._window
            offset += match.error
            if is_broken or (is_near and abs(turn) > _PHASE_JUMP_RAD):
                if len(segments) == MAX_SEGMENTS:
                    break
                segments.append(Segment(start, start, offset, offset, origin=start))
            elif is_near:  # over a long capture the CFO drifts
                self._cfo += 0.05 * turn / (2 * math.pi * max(start - last_start, 1024))
            segments[-1].extend(start, samples.size, offset, match.weight + 1e-30)
            is_broken, last_start, last_gain, self._failures = False, start, match.gain, 0
        return segments

    def _gains(self, first: int, last: int, known: int, offset: float) -> Reals:
        """Return what each sample gains from this offset. A good window begins at ``known``."""
        samples = self._take(first, last - first)
        place = first + offset
        wave = repeat(self._shaped, round(place), samples.size)
        wave = wave + np.float32(place - round(place)) * repeat(
            self._slope, round(place), samples.size
        )
        good = slice(known - first, known - first + self._window)
        gain = np.vdot(wave[good], samples[good]) / (_energy(wave[good]) + 1e-30)
        return np.asarray(np.abs(samples) ** 2 - np.abs(samples - gain * wave) ** 2, dtype=float)

    def sharpen(self, segments: list[Segment]) -> list[Dropout]:
        """Move each segment's ends to the very sample, and return the breaks between them."""
        window = self._window
        reach = 2 * window + min(self._shaped.size, 8 * window)
        firsts = [segment.start for segment in segments]  # of their outer windows
        lasts = [(segment.stop - 1) // window * window for segment in segments]
        for segment, first, last, floor, ceiling in zip(
            segments, firsts, lasts, [0, *lasts], [*firsts[1:], self._samples], strict=False
        ):
            gains = self._gains(
                max(first - reach, floor), first + window, first, segment.first_offset
            )
            segment.start = min(first + window, self._samples) - _best_cut(gains[::-1], self._noise)
            gains = self._gains(
                last, min(last + reach, ceiling) + window, last, segment.last_offset
            )
            segment.stop = last + _best_cut(gains, self._noise)
        breaks = map(self._join, segments, segments[1:], lasts, firsts[1:])
        return [one for one in breaks if one]

    def _join(self, before: Segment, after: Segment, last: int, first: int) -> Dropout | None:
        size, is_adjacent = self._shaped.size, after.start - before.stop < 16
        if is_adjacent:
            lead = self._gains(last, first + self._window, last, before.last_offset)
            lead -= self._gains(last, first + self._window, first, after.first_offset)
            before.stop = after.start = last + 1 + int(np.argmax(np.cumsum(lead)))
        left, resumed = before.stop + before.last_offset, after.start + after.first_offset
        missing = round(resumed - left) % size
        # A sender that waits between repeats skips no part of the waveform.
        skips_nothing = _energy(repeat(self._shaped, round(left), missing)) < 16 * self._power
        is_pause = not is_adjacent and (skips_nothing or missing > size - 16)
        return None if is_pause else Dropout(before.stop, missing)


def _energy(samples: Complexes) -> float:
    return float(np.vdot(samples, samples).real)


def _best_cut(gains: Reals, noise: float) -> int:
    """Return how many samples to keep. Silence neither gains nor loses, and is kept."""
    sums = np.concatenate([[0], np.cumsum(gains)])
    return int(np.flatnonzero(sums >= sums.max() * (1 - 1e-4) - 4 * noise)[-1])


def _pooled_clock(segments: list[Segment]) -> tuple[float, float]:
    """Return the common slope of the offsets, and its standard error."""
    spread = product = scatter = 0.0
    for segment in segments:
        weight, times, offsets, squares, products, offset_squares = segment.sums
        spread += squares - times**2 / weight
        product += products - times * offsets / weight
        scatter += offset_squares - offsets**2 / weight
    freedom = sum(segment.windows - 1 for segment in segments) - 1
    if freedom < 2 or spread <= 0:
        return 0.0, math.inf
    return float(product / spread), math.sqrt(
        max(scatter - product**2 / spread, 0) / freedom / spread
    )


def follow(read: Reader, samples: int, sent: Complexes) -> Track | None:
    """Return where a waveform of about unit power lies in a capture, or None if it is not there."""
    found = find_lock(read, samples, sent)
    if found is None:
        return None
    follower = _Follower(read, samples, found[1])
    segments = follower.run()
    if not segments:
        return None
    dropouts = follower.sharpen(segments)
    clock, error = _pooled_clock(segments)
    is_significant = 4 * error < abs(clock) < 2e-3
    segments = [segment for segment in segments if segment.stop > segment.start]
    return Track(
        found[1], segments, dropouts, clock * is_significant, clock if error < 2e-5 else None
    )
