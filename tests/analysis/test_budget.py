"""The error budget, of real captures and of flaws that were planted in the emulator."""

from dataclasses import replace

import numpy as np
import pytest

import hilbench
from hilbench.emulator.flaws import Flaws
from hilbench.emulator.in_process import connector
from hilbench.emulator.lab import Lab
from hilbench.radio.driver import open_radio
from hilbench.radio.simple import SimpleRadio
from support import bench_of, decibels, invoke, invoke_json, noise

TERMS = ["lo_leakage", "tx_image", "rx_image", "lo_harmonic", "compression", "phase_noise", "dc"]
QUIET = Flaws(**{f"{term}_dbc": -58 for term in TERMS[:-1]}, dc_dbfs=-80)
NOISE_DBC = -38.3  # a noise figure of 16.5 dB in 10 MHz and the ADC's, against -49 dBm
SPECTRUM = np.fft.fft(noise(6000, 1)) * (np.abs(np.fft.fftfreq(6000)) < 0.35)
BURST = np.fft.ifft(SPECTRUM) / np.fft.ifft(SPECTRUM).std() * 10 ** (-15 / 20)
WAVEFORM = np.pad(BURST, (0, 2000))


def capture(flaws, cfo_hz=30e3):
    bench = bench_of()
    with open_radio(bench, connector(bench, Lab(flaws=flaws, seed=5))) as driver:
        radio = SimpleRadio(driver)
        radio.tune(carrier_hz=2.4e9, sample_rate_hz=10e6, rx_gain_db=35, cfo_hz=cfo_hz)
        radio.transmit(WAVEFORM, gain_db=-10)
        return radio.capture(40_000)


def levels(budget):
    return {key: level for key, level in budget.items() if key.endswith("_dbc") and level}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("term", TERMS)
def test_a_planted_term_is_named_first_and_sized(term, seed):
    rng = np.random.default_rng([seed, TERMS.index(term)])
    level_dbc, flaws = rng.uniform(-40, -24), replace(QUIET, angle_rad=rng.uniform(0, 6))
    if term == "dc":
        signal_dbfs = decibels(np.var(capture(QUIET)) * WAVEFORM.size / BURST.size)
        flaws = replace(flaws, dc_dbfs=level_dbc + signal_dbfs)
    else:
        flaws = replace(flaws, **{f"{term}_dbc": level_dbc})
    found = hilbench.replay(capture(flaws), sent=WAVEFORM, sample_rate_hz=10e6)
    assert next(iter(found["budget"])) == f"{term}_dbc"
    assert found["budget"][f"{term}_dbc"] == pytest.approx(level_dbc, abs=1)
    assert found["summary"]["cfo_hz"] == pytest.approx(30e3, abs=20)
    assert found["dropouts"] == []
    assert found["budget"]["residual_dbc"] == pytest.approx(NOISE_DBC, abs=1)


def test_at_zero_cfo_the_images_are_one_and_what_is_under_the_noise_is_a_bound():
    samples = capture(replace(QUIET, rx_image_dbc=-30, compression_dbc=-100), cfo_hz=0)
    budget = hilbench.replay(samples + noise(samples.size, 1e-5), sent=WAVEFORM)["budget"]
    assert budget["image_dbc"] == pytest.approx(-30, abs=1)
    assert not {"rx_image_dbc", "tx_image_dbc"} & levels(budget).keys()
    assert "compression_dbc" in budget["bounds"]
    assert "image_dbc" not in budget["bounds"]


def test_lost_samples_and_a_clock_offset_are_found_at_any_scale():
    times = np.arange(50_000) * (1 + 40e-6) + 1234.3
    grid = np.fft.ifft(np.insert(np.fft.fft(WAVEFORM), 4000, np.zeros(63 * 8000))) * 64
    samples = np.interp(times * 64, np.arange(grid.size), grid, period=grid.size)
    samples = np.delete(samples + noise(samples.size, 1e-5), slice(19_000, 19_100))
    found = hilbench.replay(3e4 * samples, sent=WAVEFORM)
    assert found["dropouts"] == [{"sample": pytest.approx(19_000, abs=8), "missing": 100}]
    assert found["summary"]["clock_ppm"] == pytest.approx(40, abs=1)
    assert found["budget"]["residual_dbc"] == pytest.approx(-35, abs=1)


def test_a_capture_of_something_else_says_so():
    with pytest.raises(hilbench.InputError, match="was not found"):
        hilbench.replay(noise(30_000, 1, seed=9), sent=WAVEFORM)


def test_the_real_pluto(shared):
    """The levels are those of the independent fit that comes with the capture."""
    folder = shared / "captures/known-waveform"
    arguments = (folder / "pluto_bpsk_rx_strong.npy", "--sent", folder / "pluto_bpsk_tx.npy")
    found = invoke_json("replay", *arguments)
    expected = {"lo_leakage_dbc": -22.1, "rx_image_dbc": -31.5, "lo_harmonic_dbc": -31.5}
    expected |= {"dc_dbc": -39, "noise_dbc": -37.6}
    assert {key: found["budget"][key] for key in expected} == pytest.approx(expected, abs=1)
    assert found["budget"]["residual_dbc"] <= -35
    assert found["summary"]["cfo_cycles_per_sample"] == pytest.approx(1.6062e-3, rel=1e-3)
    assert found["summary"]["cfo_hz"] is None  # the file gives no rate
    assert "LO leakage" in invoke("replay", *arguments).stdout


def test_the_real_fmcomms3_and_its_dropout(shared):
    folder = shared / "captures/known-waveform"
    sent = ("--sent", folder / "fmcomms3_qpsk_tx.mat")
    broken, whole = (
        invoke_json("replay", folder / f"fmcomms3_qpsk_{name}.mat", *sent) for name in ("rx", "rx2")
    )
    assert broken["dropouts"] == [{"sample": pytest.approx(840, abs=16), "missing": 256}]
    assert whole["dropouts"] == []
    assert max(one["budget"]["residual_dbc"] for one in (broken, whole)) < -15
