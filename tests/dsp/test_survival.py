"""No input may crash a kernel. ``make sanitize`` runs these under AddressSanitizer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hilbench.dsp.payload import Payload
from hilbench.papers import PAPERS
from hilbench.schemes import make_scheme
from support import noise, receive

TABLES = [
    {"name": "ofdm", "symbols": 3, "gap": 0},
    {"name": "ofdm", "n_fft": 256, "cp": 128, "symbols": 17, "modulation": "256qam"},
    {"name": "ofdm", "cp": 0, "symbols": 1, "correct_cfo": False, "correct_dc": False},
    {"name": "wifi", "length": 60, "gap": 1},
    {"name": "wifi", "rate_mbps": 54, "length": 5},
    *({"name": name, "profile": profile} for name in PAPERS for profile in ("radio", "paper")),
]
PAYLOAD = Payload(1, 4)
POISONS = [np.nan, np.inf, -np.inf, 0, 1e38, 1e14, 1e-40]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: "-".join(map(str, table.values())))
@settings(max_examples=25)
@given(st.data())
def test_any_length_nan_and_infinity(table, data):
    scheme = make_scheme(table, "test")
    iq = np.atleast_2d(scheme.transmit(PAYLOAD, range(4))).sum(axis=0).astype(np.complex64)
    iq = iq[data.draw(st.integers(0, iq.size // 3)) : data.draw(st.integers(0, iq.size))]
    iq += noise(iq.size, data.draw(st.sampled_from([0, 1e-4, 1e-2])), 1)
    for _ in range(data.draw(st.integers(0, 4))):
        first = data.draw(st.integers(0, iq.size))
        iq[first : first + data.draw(st.integers(1, 700))] = data.draw(st.sampled_from(POISONS))
    payload = data.draw(st.sampled_from([PAYLOAD, None]))
    frames = receive(scheme, iq, payload, data.draw(st.sampled_from([None, 61, 1000])))
    assert frames.invalid_samples == np.count_nonzero(~(np.abs(iq.real) <= 1e15))
    assert np.all(frames.table["bit_errors"] <= frames.table["bits"])
    assert np.all(frames.table["start"] < iq.size)


@pytest.mark.parametrize("name", ["ofdm", "wifi", *PAPERS])
@pytest.mark.parametrize("kind", ["constant", "tone", "noise", "zeros", "nothing"])
def test_what_is_no_frame_gives_none(name, kind):
    count = 0 if kind == "nothing" else 300_000
    iq = {
        "constant": 1 + noise(count, 1e-6),
        "tone": np.exp(0.3j * np.arange(count)),
        "noise": noise(count, 1.0),
    }
    assert (
        receive(
            make_scheme({"name": name}, "test"), iq.get(kind, np.zeros(count, complex))
        ).table.size
        == 0
    )
