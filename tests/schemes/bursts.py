"""What the tests of the papers' OFDM schemes share."""

import numpy as np

from support import decibels, noise, receive

NAMES = ("iq-preamble", "jsps", "pilot-mux", "pilot-shift")


def phase_walk(count, linewidth, seed):
    """Return an oscillator's phase in radians. The linewidth is in cycles a sample."""
    return np.cumsum(np.random.default_rng(seed).normal(0, np.sqrt(2 * np.pi * linewidth), count))


def with_noise(scheme, samples, snr_db):
    if snr_db is None:
        return samples
    return samples + noise(samples.size, scheme.framing().carrier_energy / 10 ** (snr_db / 10))


def evm_db(scheme, samples, payload):
    """Return the EVM over all of the payload's frames, none of which may be missed."""
    table = receive(scheme, samples, payload).table
    assert table.size == payload.frames
    return decibels(table["error_energy"].sum() / table["sent_energy"].sum())
