"""What the receivers of the papers' OFDM schemes have in common, and their shared symbols."""

import numpy as np
import pytest
from schemes.bursts import NAMES, with_noise

from hilbench.dsp.payload import Payload
from hilbench.dsp.qam import MODULATIONS
from hilbench.schemes import make_scheme
from hilbench.schemes.symbols import data_points
from support import receive

PAYLOAD = Payload(5, 3)
SETTINGS = {"pilot-mux": {"track_phase": True, "track_clock": True}}


@pytest.fixture(params=[(n, p) for n in NAMES for p in ("radio", "paper")], ids="-".join)
def heard(request):
    """A scheme, and three frames of it with an echo, CFO and noise."""
    name, profile = request.param
    table = {"name": name, "profile": profile, "symbols": 10, **SETTINGS.get(name, {})}
    scheme = make_scheme(table, "test")
    sent = np.atleast_2d(scheme.transmit(PAYLOAD, range(3))).sum(axis=0)
    samples = np.convolve(np.pad(sent, (300 * (profile == "radio"), 40)), [0.9, 0, 0.3j])
    samples = samples * np.exp(2j * np.pi * 5e-4 * np.arange(samples.size))
    return scheme, with_noise(scheme, samples, 11).astype(np.complex64)


@pytest.mark.parametrize("block", [23, 1000, 4097])
def test_any_block_size_gives_the_same_frames(heard, block):
    whole, parts = receive(*heard, PAYLOAD), receive(*heard, PAYLOAD, block)
    assert whole.table.size == PAYLOAD.frames
    assert parts.table.tobytes() == whole.table.tobytes()
    assert parts.details == whole.details
    np.testing.assert_equal(parts.estimates, whole.estimates)


@pytest.mark.parametrize("share", [0, 1e-3, 0.9])
def test_less_than_a_frame_gives_none(heard, share):
    scheme, samples = heard
    frames = receive(scheme, samples[: int(share * scheme.framing().burst)], PAYLOAD)
    assert frames.table.size == 0
    assert not any(values.size for values in frames.estimates.values())


@pytest.mark.parametrize("modulation", MODULATIONS.values(), ids=list(MODULATIONS))
def test_the_table_of_points_is_the_constellation(modulation):
    words = PAYLOAD.words(range(2), 2000)
    expected = 2 * modulation.points(*modulation.levels_of_words(words))
    np.testing.assert_allclose(data_points(words, modulation, 2), expected, rtol=1e-6)
