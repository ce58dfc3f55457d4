"""A capture against its waveform, from the search to the budget."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hilbench.analysis.waveform.budget import Budget, make_budget
from hilbench.analysis.waveform.fit import Fit, fit_capture
from hilbench.analysis.waveform.follow import Reader, Track, follow
from hilbench.arrays import Complexes
from hilbench.errors import InputError
from hilbench.imbalance import Imbalance
from hilbench.units import to_db

MAX_SENT_SAMPLES = 2**22
MIN_SAMPLES = 64
_QUIET_SAMPLES, _QUIET_GUARD = 2**16, 128


@dataclass(frozen=True)
class Comparison:
    track: Track
    fit: Fit
    budget: Budget
    sent_scale: float  # what the waveform was divided by, to give its bursts unit power
    sent_samples: int

    def repeats(self) -> list[tuple[int, bool]]:
        """Return the start of every repeat that is there in part, and whether it is whole."""
        size, found = self.sent_samples, []
        for segment in self.track.segments:
            step = 1 + self.track.clock
            place = segment.start + segment.offset_at(segment.start, self.track.clock)
            starts = np.arange(segment.start - place % size / step, segment.stop - 8, size / step)
            found += [
                (round(start), bool(segment.start - 8 <= start <= segment.stop + 8 - size / step))
                for start in starts.tolist()
                if start + size / step > segment.start + 8
            ]
        return found

    def of_repeat(self, start: int, sample_rate_hz: float | None) -> dict[str, float | None]:
        """Return a repeat's CFO, and its error against the filtered waveform, if it was fitted."""
        fit = self.fit
        inside = (
            fit.used & (fit.times >= start) & (fit.times < start + self.sent_samples)
            if start <= fit.times[-1]
            else slice(0)
        )
        energy = float(np.sum(np.abs(fit.signal[inside]) ** 2))
        if not energy > MIN_SAMPLES * self.budget.signal_power:
            return {"cfo_hz": None, "evm_db": None}
        terms = sum(value * fit.columns[name][inside] for name, value in fit.coefficients.items())
        weights = np.abs(fit.signal[inside]) > 0.03 * math.sqrt(self.budget.signal_power)
        error = float(np.sum(np.abs(fit.residual[inside] + terms) ** 2 * weights))
        return {
            "cfo_hz": sample_rate_hz and round(fit.cfo * sample_rate_hz, 2),
            "evm_db": round(to_db(error / energy), 2),
        }

    def estimates(self, sample_rate_hz: float | None) -> dict[str, Any]:
        coefficients, clock = self.fit.coefficients, self.track.clock_estimate
        rx, tx = (coefficients.get(name, math.inf) for name in ("rx_image", "tx_image"))
        if "image" in self.budget.terms:  # the one RX image that does most of what both do
            mine, other = self.fit.columns["rx_image"], self.fit.columns["tx_image"]
            share = complex(np.vdot(mine, other) / np.vdot(mine, mine))
            rx, tx = rx + share * coefficients.get("tx_image", 0), math.inf
        clock = self.fit.clock or clock
        receiver = Imbalance.from_rx_image(rx) if abs(rx) < 1 else None
        sender = Imbalance.from_tx_image(tx) if abs(tx) < 1 else None
        left = self.budget.terms["noise"]
        return {
            "evm_db": to_db(self.budget.total),
            "snr_db": None if left is None else -to_db(left),
            "cfo_hz": self.fit.cfo * sample_rate_hz if sample_rate_hz else None,
            "iq_gain_db": receiver.gain_db if receiver else None,
            "iq_phase_deg": receiver.phase_deg if receiver else None,
            "tx_iq_gain_db": sender.gain_db if sender else None,
            "tx_iq_phase_deg": sender.phase_deg if sender else None,
            "iq_images": "combined"
            if "image" in self.budget.terms
            else "separate"
            if receiver
            else None,
            "clock_ppm": None if clock is None else 1e6 * clock,
            "cfo_cycles_per_sample": self.fit.cfo,
        }

    def response(self) -> dict[str, list[float]]:
        """Return the frequency response where the waveform has power, with its delay taken out."""
        frequencies = np.arange(-32, 32) / 64
        whole = self.fit.sent[: self.fit.sent.size // 64 * 64].reshape(-1, 64) * np.hanning(64)
        powers = np.fft.fftshift(np.mean(np.abs(np.fft.fft(whole)) ** 2, axis=0))
        frequencies = frequencies[powers > 0.03 * powers.max()]
        gains = (
            np.exp(
                -2j * np.pi * np.outer(frequencies, np.arange(self.fit.taps.size) - self.fit.centre)
            )
            @ self.fit.taps
        )
        phases = np.unwrap(np.angle(gains))
        phases -= np.polyval(
            np.polyfit(frequencies, phases, min(frequencies.size - 1, 1)), frequencies
        )
        levels = np.abs(gains) ** 2
        return {
            "cycles_per_sample": frequencies.tolist(),
            "gain_db": (10 * np.log10(levels / levels.mean() + 1e-30)).round(3).tolist(),
            "phase_deg": np.degrees(phases).round(2).tolist(),
        }


def finite(samples: Complexes) -> Complexes:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(samples) < 1e15, samples, 0).astype(np.complex64)


def compare(read: Reader, samples: int, sent: Complexes) -> Comparison | None:
    """Return None if the waveform is not in the capture. It may start anywhere, and repeat."""
    sent = finite(sent)
    powers = np.abs(sent).astype(np.float64) ** 2
    if sent.size < 2 or not np.ptp(sent.real) + np.ptp(sent.imag) > 0:
        raise InputError(
            "The sent waveform is empty or constant. Give the one that was transmitted."
        )
    if samples < MIN_SAMPLES:
        return None
    scale = math.sqrt(powers[powers > 1e-4 * powers.mean()].mean())
    sent = sent / np.float32(scale)

    def clean(start: int, count: int) -> Complexes:
        return finite(read(start, count))

    track = follow(clean, samples, sent)
    fit = fit_capture(clean, samples, sent, track) if track else None
    if track is None or fit is None or not np.isfinite(fit.residual).all() or not fit.signal.any():
        return None
    return Comparison(
        track, fit, make_budget(fit, _quiet(clean, samples, track, fit.cfo)), scale, sent.size
    )


def _quiet(read: Reader, samples: int, track: Track, cfo: float) -> Complexes | None:
    """Return the longest stretch outside the waveform, without DC and leakage, if it is steady."""
    edges = [
        0,
        *(end for segment in track.segments for end in (segment.start, segment.stop)),
        samples,
    ]
    start, stop = max(list(pairwise(edges))[::2], key=lambda span: span[1] - span[0])
    count = min(stop - start - 2 * _QUIET_GUARD, _QUIET_SAMPLES) // 64 * 64
    if count < 128:
        return None
    values = read(start + _QUIET_GUARD, count).astype(complex)
    tones = np.exp(2j * np.pi * np.outer(np.arange(count), [0, cfo]))
    values -= tones @ np.linalg.lstsq(tones, values, rcond=1e-3)[0]
    powers = np.mean(np.abs(values.reshape(-1, 64)) ** 2, axis=1)
    is_noise = 0 < powers.max() < 2.5 * np.median(powers) < 25 * track.lock.noise
    return values if is_noise else None
