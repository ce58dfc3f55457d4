"""What the tests of the papers' schemes share."""

import numpy as np


def phase_walk(count, linewidth, seed):
    """Return an oscillator's phase in radians. The linewidth is in cycles a sample."""
    return np.cumsum(np.random.default_rng(seed).normal(0, np.sqrt(2 * np.pi * linewidth), count))
