"""Fitting the bench model to a capture by Gauss-Newton steps.

With x the sent waveform at the receiver's times, h a filter, and r the carrier's rotation:

    u = r * h(x + tx_image*conj(x) + compression(x)) + r*lo_leakage + h(x) * (k3/r**3 + k5*r**5)
    capture = u + rx_image*conj(u) + dc + what is left
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from hilbench.analysis.waveform.acquire import Lock
from hilbench.analysis.waveform.follow import Reader, Track
from hilbench.arrays import Complexes, Integers, Reals
from hilbench.link.impairments import interpolate

MAX_FIT_SAMPLES = 2**17
MAX_TAPS = 65
# In the order in which they may claim what several could explain.
TERMS = (
    "dc",
    "rx_image",
    "lo_leakage",
    "tx_image",
    "harmonic3",
    "harmonic5",
    "cubic",
    "analogue_cubic",
    "quintic",
)
NONLINEAR = TERMS[-3:]

_MAX_PIECES, _MAX_STEPS = 64, 12
_GUARD = 24  # samples left out beside a break
_VISIBLE = 0.05  # the least share of a term that no filter can mimic
_DISTINCT = 0.15  # the least share of that which earlier terms cannot, for it to be reported alone
_WANDER_RAD = 0.1  # more than this is followed, since it would spoil every other term


@dataclass
class Fit:
    """Arrays run over the fitted pieces laid end to end; ``used`` is false between them."""

    capture: Complexes
    sent: Complexes  # sent[n] is what the filter's centre tap sees at capture[n]
    times: Reals
    pieces: Integers
    used: NDArray[np.bool_]
    taps: Complexes
    cfo: float
    clock: float
    phase_rad: Reals  # the whole of r's
    wander_rad: Reals  # the part of that which is no straight line
    coefficients: dict[str, complex] = field(default_factory=dict)
    columns: dict[str, Complexes] = field(default_factory=dict)
    inflations: dict[str, float] = field(default_factory=dict)  # of a coefficient's variance
    mimicked: set[str] = field(default_factory=set)  # hardly distinct from an earlier term
    signal: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    residual: Complexes = field(default_factory=lambda: np.zeros(0, complex))

    @property
    def centre(self) -> int:
        return 2 * self.taps.size // 5  # echoes come more after the main path than before it


def _shapes(sent: Complexes) -> dict[str, Complexes]:
    """Return what the transmitter's flaws make of a cycle, less any copy of the cycle itself."""
    powers = np.abs(sent) ** 2
    # An amplifier works on the analogue signal, so part of its distortion falls out of the band.
    half, spectrum = (sent.size + 1) // 2, fft.fft(sent)
    dense = 2 * fft.ifft(
        np.concatenate([spectrum[:half], np.zeros_like(spectrum), spectrum[half:]])
    )
    bent = fft.fft(dense * np.abs(dense) ** 2)
    analogue = fft.ifft(np.concatenate([bent[:half], bent[half + sent.size :]])) / 2
    shapes = {"cubic": sent * powers, "analogue_cubic": analogue, "quintic": sent * powers**2}
    energy = np.vdot(sent, sent)
    return {name: one - sent * (np.vdot(sent, one) / energy) for name, one in shapes.items()}


class _Span(NamedTuple):
    start: int
    length: int
    offset: float  # sample start is sample start + offset of the waveform


def _choose_spans(track: Track, samples: int) -> list[_Span]:
    spans: list[_Span] = []
    room = MAX_FIT_SAMPLES
    for segment in track.segments:
        start = segment.start + _GUARD * (segment.start > 0)
        count = min(segment.stop - _GUARD * (segment.stop < samples) - start, room)
        if count >= 32 and len(spans) < _MAX_PIECES:
            spans.append(_Span(start, count, segment.offset_at(start, track.clock)))
            room -= count
    # Whole samples keep a full-band waveform exact, so the common fraction is left to the filter.
    common = spans[0].offset - round(spans[0].offset) if spans else 0.0
    return [span._replace(offset=span.offset - common) for span in spans]


def _gather(
    read: Reader, sent: Complexes, lock: Lock, spans: list[_Span], clock: float
) -> tuple[Fit, dict[str, Complexes]]:
    size = int(np.clip(sum(span.length for span in spans) // 60, lock.taps.size + 4, MAX_TAPS)) | 1
    cycles = {"sent": sent, **_shapes(sent)}
    parts: dict[str, list[np.ndarray]] = {
        name: [] for name in (*cycles, "capture", "times", "pieces", "used")
    }
    for index, (start, count, offset) in enumerate(spans):
        for name, cycle in cycles.items():
            first = start + offset - size * (1 + clock)
            parts[name].append(interpolate(cycle, first, 1 + clock, count + 2 * size))
        parts["capture"].append(np.pad(read(start, count), size))
        parts["times"].append(np.arange(start - size, start + count + size, dtype=float))
        parts["pieces"].append(np.full(count + 2 * size, index))
        parts["used"].append(np.pad(np.ones(count, dtype=bool), size))
    whole = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    fit = Fit(
        capture=whole["capture"].astype(complex),
        sent=whole["sent"].astype(complex),
        times=whole["times"],
        pieces=whole["pieces"],
        used=whole["used"],
        taps=np.zeros(size, dtype=complex),
        cfo=lock.cfo,
        clock=clock,
        phase_rad=2 * np.pi * lock.cfo * whole["times"],
        wander_rad=np.zeros(whole["times"].size),
    )
    reach = lock.taps.size // 2
    fit.taps[fit.centre - reach : fit.centre + reach + 1] = lock.taps
    return fit, {name: whole[name].astype(complex) for name in NONLINEAR}


class _Solver:
    def __init__(self, fit: Fit, shapes: dict[str, Complexes], block: int) -> None:
        self._fit, self._prior, self._block = fit, fit.taps.copy(), block
        self._size = fft.next_fast_len(fit.sent.size + fit.taps.size)
        inputs = {"sent": fit.sent, "tx_image": fit.sent.conj(), **shapes}
        self._spectra = {name: fft.fft(values, self._size) for name, values in inputs.items()}
        self._is_wandering = False
        # The filter's normal matrix is Toeplitz, but for the rows that are not used.
        taps = fit.taps.size
        lags = fft.ifft(np.abs(self._spectra["sent"]) ** 2)
        rows = sliding_window_view(np.pad(fit.sent, taps - 1), taps)[:, ::-1]
        unused = rows[~np.pad(fit.used, (fit.centre, taps - 1 - fit.centre))]
        self._gram = (
            lags[np.subtract.outer(np.arange(taps), np.arange(taps))] - unused.conj().T @ unused
        )

    def _filtered(self, name: str, response: Complexes) -> Complexes:
        fit = self._fit
        return np.asarray(fft.ifft(self._spectra[name] * response)[fit.centre :][: fit.sent.size])

    def _against_taps(self, values: Complexes) -> Complexes:
        """Return the product of derotated values with each tap's column."""
        products = fft.ifft(fft.fft(values, self._size) * self._spectra["sent"].conj())
        return np.asarray(products[np.arange(self._fit.taps.size) - self._fit.centre])

    def evaluate(self) -> None:
        """Build each term's column, derotated as the residual is, from the present estimates."""
        fit = self._fit
        response = fft.fft(fit.taps, self._size)
        back = np.exp(-1j * fit.phase_rad) * fit.used
        fit.signal = self._filtered("sent", response) * fit.used
        twice = back * back
        columns = {
            "lo_leakage": fit.used.astype(complex),
            "harmonic3": fit.signal * twice * twice,
            "harmonic5": fit.signal * (twice * twice).conj(),
            **{
                name: self._filtered(name, response) * fit.used for name in ("tx_image", *NONLINEAR)
            },
        }
        mixed = fit.signal + sum(
            fit.coefficients.get(name, 0) * one for name, one in columns.items()
        )
        fit.columns = columns | {"rx_image": mixed.conj() * twice, "dc": back}
        late = sum(fit.coefficients.get(name, 0) * fit.columns[name] for name in ("rx_image", "dc"))
        fit.residual = fit.capture * back - mixed - late

    def track_phase(self) -> None:
        """Move the CFO and each piece's phase, and follow the phase itself if it wanders far."""
        fit = self._fit
        edges = np.flatnonzero(
            (np.arange(fit.used.size) % self._block == 0) | (np.diff(fit.pieces, prepend=0) != 0)
        )
        powers = np.abs(fit.signal) ** 2
        weights = np.add.reduceat(powers, edges)
        keep = weights > 0.1 * weights.max()
        products = (weights + np.add.reduceat(fit.residual * fit.signal.conj(), edges))[keep]
        times = np.add.reduceat(powers * fit.times, edges)[keep] / weights[keep]
        wanders = np.add.reduceat(powers * fit.wander_rad, edges)[keep] / weights[keep]
        pieces, weights, count = fit.pieces[edges][keep], weights[keep], fit.pieces[-1] + 1
        phases = np.unwrap(np.angle(products)) + wanders

        def piece_means(values: Reals) -> Reals:
            return np.bincount(pieces, weights * values, count) / (
                np.bincount(pieces, weights, count) + 1e-300
            )

        middles, levels = piece_means(times), piece_means(phases)
        lever = times - middles[pieces]
        slope = np.sum(weights * lever * phases) / (
            np.sum(weights * lever**2) + 1e-9 * weights.sum()
        )
        rest = phases - levels[pieces] - slope * lever
        noise = np.mean(np.abs(fit.residual) ** 2) / weights.mean()
        self._is_wandering |= bool(
            np.average(rest**2, weights=weights) > _WANDER_RAD**2 + 2 * min(noise, 0.01)
        )
        wander = np.interp(fit.times, times, rest) * self._is_wandering
        line = levels[fit.pieces] + slope * (fit.times - middles[fit.pieces])
        fit.phase_rad = fit.phase_rad - fit.wander_rad + line + wander
        fit.cfo, fit.wander_rad = fit.cfo + float(slope) / (2 * np.pi), wander

    def step(self) -> None:
        """Move the filter and every term that can be told from it and from the others."""
        fit = self._fit
        gain = np.sum(np.abs(self._prior) ** 2)
        ridge = 100 * np.mean(np.abs(fit.residual) ** 2) / gain + 1e-9 * self._gram[0, 0].real
        columns = np.array([fit.columns[name] for name in TERMS])
        cross = np.array([self._against_taps(column) for column in columns]).T
        pull = self._against_taps(fit.residual) - ridge * (fit.taps - self._prior)
        solved = np.linalg.solve(
            self._gram + ridge * np.eye(fit.taps.size), np.column_stack([cross, pull])
        )
        raw = columns.conj() @ columns.T
        normal = raw - cross.conj().T @ solved[:, :-1]
        right = columns.conj() @ fit.residual - cross.conj().T @ solved[:, -1]
        energies = np.diag(raw).real
        chosen = self._choose(normal, energies)
        before = np.array([fit.coefficients.get(name, 0) for name in TERMS], dtype=complex)
        steps = -before  # a term that is left out goes back to zero
        steps[chosen] = 0
        inverse = np.linalg.inv(normal[np.ix_(chosen, chosen)])
        steps[chosen] = inverse @ (right - normal @ steps)[chosen]
        fit.taps = fit.taps + solved[:, -1] - solved[:, :-1] @ steps
        fit.coefficients = {TERMS[n]: complex(before[n] + steps[n]) for n in chosen}
        fit.inflations = {
            TERMS[n]: float(inverse[k, k].real * energies[n]) for k, n in enumerate(chosen)
        }

    def _choose(self, normal: np.ndarray, energies: Reals) -> list[int]:
        fit = self._fit
        chosen: list[int] = []
        fit.mimicked = set()
        signal = float(np.vdot(fit.signal, fit.signal).real)
        # A ripple that does not complete a cycle could as well be a CFO and a phase.
        ripples = 4 * abs(fit.cfo) * np.bincount(fit.pieces[fit.used]).max()
        for index, name in enumerate(TERMS):
            if name.startswith("harmonic") and ripples < 1:
                continue
            own = normal[index, index].real
            shared = normal[index, chosen] @ np.linalg.solve(
                normal[np.ix_(chosen, chosen)], normal[chosen, index]
            )
            is_there = energies[index] > 1e-5 * signal or name not in NONLINEAR
            if is_there and own > _VISIBLE * energies[index]:
                chosen += [index] if own - shared.real > 1e-3 * energies[index] else []
                fit.mimicked |= {name} if own - shared.real < _DISTINCT * own else set()
        return chosen


def _solve(fit: Fit, shapes: dict[str, Complexes], lock: Lock) -> None:
    power = float(np.mean(np.abs(lock.shaped) ** 2))
    block = int(np.clip(2000 * lock.noise / power, 64, max(fit.used.sum() // 8, 64)))
    solver = _Solver(fit, shapes, block)
    fit.coefficients["dc"] = complex(fit.capture[fit.used].mean())
    solver.evaluate()
    left = np.inf
    for step in range(_MAX_STEPS):
        solver.track_phase()
        solver.evaluate()
        solver.step()
        solver.evaluate()
        before, left = left, float(np.vdot(fit.residual, fit.residual).real)
        if step and left > 0.998 * before:
            break


def _retime(fit: Fit, spans: list[_Span]) -> tuple[list[_Span], float] | None:
    """Return better offsets and a better clock, if the residual shows that there are any."""
    size = fft.next_fast_len(fit.sent.size + fit.taps.size)
    spectrum = fft.fft(fit.sent, size) * fft.fft(fit.taps, size) * (2j * np.pi * fft.fftfreq(size))
    slope = fft.ifft(spectrum)[fit.centre :][: fit.sent.size] * fit.used
    weights, pulls = np.abs(slope) ** 2, (fit.residual * slope.conj()).real
    totals = np.bincount(fit.pieces, weights) + 1e-300
    middles, shifts = (
        np.bincount(fit.pieces, one) / totals for one in (weights * fit.times, pulls)
    )
    lever = fit.times - middles[fit.pieces]
    spread = float(weights @ lever**2) + 1e-300
    rate = float(pulls @ lever) / spread
    share = (totals @ shifts**2 + spread * rate**2) / (np.sum(np.abs(fit.residual) ** 2) + 1e-300)
    if (
        not share > max(0.01, 10 * (len(spans) + 1) / fit.used.sum())
        or abs(fit.clock + rate) > 2e-3
    ):
        return None
    moves = np.clip(shifts + rate * (np.array([span.start for span in spans]) - middles), -2, 2)
    moved = [
        span._replace(offset=span.offset + move) for span, move in zip(spans, moves, strict=True)
    ]
    return moved, fit.clock + rate


def fit_capture(read: Reader, samples: int, sent: Complexes, track: Track) -> Fit | None:
    """Fit the first ``MAX_FIT_SAMPLES`` that follow a waveform of about unit power."""
    timing: tuple[list[_Span], float] | None = _choose_spans(track, samples), track.clock
    fit = None
    for _ in range(3):
        if not timing or not timing[0]:
            break
        fit, shapes = _gather(read, sent, track.lock, *timing)
        _solve(fit, shapes, track.lock)
        timing = _retime(fit, timing[0])
    return fit
