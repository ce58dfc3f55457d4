"""The analyser's traces of the papers' schemes, against flaws that are planted in known places."""

import numpy as np
import pytest
from schemes.bursts import NAMES, with_noise

from hilbench.analysis.analyser import analyse
from hilbench.dsp.payload import Payload
from hilbench.schemes import make_scheme
from support import decibels

PAYLOAD = Payload(5, 4)
N_FFT = {"iq-preamble": 128, "jsps": 256, "pilot-mux": 256, "pilot-shift": 128}


def sent(name, profile="radio", **settings):
    scheme = make_scheme({"name": name, "profile": profile, "symbols": 12, **settings}, "test")
    samples = np.atleast_2d(scheme.transmit(PAYLOAD, range(PAYLOAD.frames))).sum(axis=0)
    return scheme, np.pad(samples, (300 * (profile == "radio"), 40)).astype(complex)


def analysed(scheme, samples, snr_db, payload=PAYLOAD):
    analysis = analyse(with_noise(scheme, samples, snr_db), scheme, payload, None, None)
    assert analysis.frames == PAYLOAD.frames
    return analysis


@pytest.mark.parametrize("payload", [PAYLOAD, None], ids=["known", "blind"])
@pytest.mark.parametrize("profile", ["radio", "paper"])
@pytest.mark.parametrize("name", [*NAMES, "bdd"])
def test_the_traces_add_up_to_the_receivers_own_evm(name, profile, payload):
    analysis = analysed(*sent(name, profile), 28, payload)
    figures = {(one.name, one.unit): one.average for one in analysis.figures}
    symbols, evms_db = np.array(analysis.traces["evm_by_symbol"])
    assert symbols.tolist() == list(range(12))
    assert decibels(np.mean(10 ** (evms_db / 10))) == pytest.approx(
        figures["RMS EVM", "dB"], abs=0.3
    )
    assert ("Pilot EVM", "dB") not in figures
    assert ("evm_by_carrier" in analysis.traces) == (name != "bdd")


@pytest.mark.parametrize("carrier", [-11, 17])
@pytest.mark.parametrize("name", NAMES)
def test_a_spur_shows_on_its_carrier(name, carrier):
    scheme, samples = sent(name)
    amplitude = 0.2 * np.sqrt(scheme.framing().carrier_energy / N_FFT[name])
    samples += amplitude * np.exp(2j * np.pi * carrier / N_FFT[name] * np.arange(samples.size))
    carriers, evms_db = analysed(scheme, samples, 35).traces["evm_by_carrier"]
    # Alamouti's code shares an error between the two carriers of a pair.
    assert abs(carriers[np.argmax(evms_db)] - carrier) <= (name == "jsps")


@pytest.mark.parametrize("name", [*NAMES, "bdd"])
def test_a_click_shows_on_its_symbol(name):
    scheme, samples = sent(name)
    framing = scheme.framing()
    for frame in range(PAYLOAD.frames):
        samples[300 + frame * framing.period + framing.burst - 45 :][:4] += 0.15
    assert np.argmax(analysed(scheme, samples, 35).traces["evm_by_symbol"][1]) == 11


@pytest.mark.parametrize(
    ("name", "settings"), [("iq-preamble", {}), ("jsps", {"antennas": 1}), ("pilot-mux", {})]
)
def test_flatness_is_the_channels(name, settings):
    scheme, samples = sent(name, **settings)
    taps = [1, 0.4j]
    carriers, shown_db = analysed(scheme, np.convolve(samples, taps), 45).traces["flatness"]
    powers = np.abs(np.fft.fft(taps, N_FFT[name])[np.array(carriers, int)]) ** 2
    np.testing.assert_allclose(shown_db, 10 * np.log10(powers / powers.mean()), atol=0.5)
