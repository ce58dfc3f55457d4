"""Frame detection: find where a stretch with the period ``n_fft/4`` ends."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hilbench.arrays import Complexes, Reals

WINDOW_PERIODS = 9
LOOK_AHEAD_PERIODS = 4


def periodicity(samples: Complexes, period: int) -> Reals:
    """Return, from 0 to 1, how alike samples one period apart are in each span of ten periods.

    Element i covers periods i to i + 9. The mean is taken out, so DC does not look periodic.
    """
    spans = sliding_window_view(samples, (WINDOW_PERIODS + 1) * period)[::period]
    early, late = spans[:, :-period], spans[:, period:]
    raw_energy = np.sum(np.abs(early) ** 2 + np.abs(late) ** 2, axis=1) / 2
    early = early - early.mean(axis=1, keepdims=True)
    late = late - late.mean(axis=1, keepdims=True)
    energy = np.sum(np.abs(early) ** 2 + np.abs(late) ** 2, axis=1) / 2
    usable = energy > 1e-5 * raw_energy  # less is lost in float32 rounding
    product = np.abs(np.sum(late * early.conj(), axis=1))
    return np.where(usable, product / np.where(usable, energy, 1), 0)


def threshold(period: int) -> float:
    """Return a score that noise reaches about once in 100000 periods, or less often."""
    return max(3.0 / float(np.sqrt(WINDOW_PERIODS * period)), 0.12)


def find_start(samples: Complexes, period: int, first: int = 0) -> int | None:
    """Return roughly the first frame start from ``first`` on, a multiple of the period.

    The score is the fall in periodicity after a span, so a steady tone scores nothing.
    """
    metric = periodicity(samples, period)
    score = metric[:-11] - np.maximum(metric[9:-2], metric[11:])
    for index in range(first // period, score.size - LOOK_AHEAD_PERIODS):
        ahead = score[index + 1 : index + 1 + LOOK_AHEAD_PERIODS]
        if score[index] > threshold(period) and score[index] >= ahead.max():
            return index * period
    return None
