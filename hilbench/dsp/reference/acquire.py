"""Acquisition: confirm a detection, and find the frame's CFO and timing."""

from typing import NamedTuple

import numpy as np

from hilbench.arrays import Complexes, Reals
from hilbench.dsp.layout import Layout

MATCH_THRESHOLD = 15.0  # times what unrelated samples give on average


class Acquisition(NamedTuple):
    start: int  # the frame's first sample, by its strongest path
    advance: int  # how many samples into the prefix the FFT windows open
    cfo: float


def refine_cfo(span: Complexes, lag: int, cfo: float) -> float:
    """Return the CFO nearest to ``cfo`` that explains how far a periodic span turns in ``lag``."""
    early, late = span[:-lag], span[lag:]
    product = np.vdot(early - early.mean(), late - late.mean())
    return cfo + float(np.angle(product * np.exp(-2j * np.pi * cfo * lag))) / (2 * np.pi * lag)


def training_span(samples: Complexes, layout: Layout, start: int) -> Complexes:
    """Return the samples from the first training symbol to the end of the last."""
    first, last = layout.body_starts[[1, layout.training_rows]] + start
    return samples[first : last + layout.n_fft]


def correlate_training(samples: Complexes, layout: Layout, near: int, cfo: float) -> Reals:
    """Return the training's correlation power for the 2*n_fft frame starts around ``near``."""
    n_fft = layout.n_fft
    bodies = layout.body_starts[1 : layout.preamble_rows]
    dc = training_span(samples, layout, near).mean()
    total = np.zeros(2 * n_fft, dtype=np.complex128)
    for body, template in zip(bodies, layout.timing_templates, strict=True):
        index = np.arange(body - n_fft, body + 2 * n_fft - 1)
        segment = (samples[near + index] - dc) * np.exp(-2j * np.pi * cfo * index)
        total += np.correlate(segment, template, mode="valid")
    return np.abs(total) ** 2


def window_advance(samples: Complexes, layout: Layout, start: int, cfo: float) -> int:
    """Return the advance that balances the echoes which fall before and after the prefix.

    The echoes come from a cyclic correlation, which has no sidelobes of the training's own.
    """
    n_fft, cp = layout.n_fft, layout.cp
    index = layout.body_starts[1 : layout.preamble_rows, None] - cp // 2 + np.arange(n_fft)
    windows = samples[start + index] - training_span(samples, layout, start).mean()
    spectra = np.fft.fft(windows * np.exp(-2j * np.pi * cfo * index))
    channel = np.sum(spectra * layout.echo_filters, axis=0)
    channel[0] = (channel[1] + channel[-1]) / 2  # the gap at carrier 0 would blur every delay
    response = np.fft.ifft(channel)
    reach = min(cp + 1, n_fft // 2 - 1)
    delays = np.arange(-reach, reach + 1)
    power = np.abs(response[delays]) ** 2
    power += 1e-5 * power.max()  # the floor centres a lone path
    costs = [
        power @ np.maximum(np.maximum(-advance - delays, delays + advance - cp), 0)
        for advance in range(cp + 1)
    ]
    return int(np.argmin(costs))


def acquire(samples: Complexes, layout: Layout, near: int) -> Acquisition | None:
    """Return the frame that starts within ``n_fft`` samples of ``near``, if there is one."""
    n_fft, period = layout.n_fft, layout.n_fft // 4
    short_field = samples[near + period : near + 9 * period]
    coarse = refine_cfo(short_field, 2 * period, refine_cfo(short_field, period, 0.0))
    # Near two carrier spacings the estimate may have wrapped.
    wrapped = [coarse - np.sign(coarse) / period] if abs(coarse) * n_fft > 1.5 else []
    profiles = {cfo: correlate_training(samples, layout, near, cfo) for cfo in [coarse, *wrapped]}
    cfo, profile = max(profiles.items(), key=lambda item: item[1].max())
    start = near - n_fft + int(np.argmax(profile))
    if not profile.max() > MATCH_THRESHOLD * np.var(training_span(samples, layout, start)):
        return None
    cfo = refine_cfo(samples[start + layout.repeat_start :][: 9 * period], n_fft, cfo)
    return Acquisition(start, window_advance(samples, layout, start, cfo), cfo)
