"""What the receivers of the papers' OFDM schemes have in common, and their shared symbols."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from schemes.bursts import NAMES, with_noise

from hilbench.dsp.layout import to_time
from hilbench.dsp.payload import Payload
from hilbench.dsp.qam import MODULATIONS
from hilbench.schemes import make_scheme
from hilbench.schemes.symbols import data_points, symbols_of
from support import noise, receive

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
@pytest.mark.parametrize("words", [range(0), range(3), range(5, 2000)], ids=len)
def test_compiled_points_are_those_of_the_payloads_words(modulation, words):
    expected = 2 * modulation.of_words(PAYLOAD.words(range(1, 3), words.stop)[:, words.start :])
    points = data_points(PAYLOAD, range(1, 3), words, modulation, 2)
    np.testing.assert_allclose(points, expected, rtol=1e-6)


@given(st.integers(3, 9), st.floats(0, 1), st.floats(0, 1), st.integers(0, 20), st.integers(0, 99))
def test_compiled_symbols_are_numpys_inverse_fft(order, prefix_share, used_share, count, seed):
    n_fft, rng = 2**order, np.random.default_rng(seed)
    cp, columns = round(prefix_share * n_fft), round(used_share * n_fft)
    carriers = rng.permutation(n_fft)[:columns] - n_fft // 2
    points = noise(2 * count * columns, 1, seed).reshape(2, count, columns)
    windows = to_time(points, carriers, n_fft)
    expected = np.concatenate([windows[..., n_fft - cp :], windows], axis=-1)
    symbols = symbols_of(points, carriers, n_fft, cp)
    np.testing.assert_allclose(symbols, expected.reshape(2, count * (n_fft + cp)), atol=1e-5)
