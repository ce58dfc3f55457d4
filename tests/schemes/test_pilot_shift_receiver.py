"""The pilot-shift receiver: against its reference, against theory, and against faults."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from schemes.bursts import with_noise
from scipy.signal import resample

from hilbench.dsp.frames import Status
from hilbench.dsp.payload import Payload
from hilbench.dsp.reference.acquire import acquire
from hilbench.dsp.reference.demap import score
from hilbench.schemes.burst import SYNC_LAYOUT
from hilbench.schemes.pilot_shift import PilotShift, reference
from support import decibels, receive, run_campaign

PAYLOAD = Payload(seed=5, frames=3)
BLIND = ["paper", "strict", "energy", "coherent", "delay"]
LEAD = 300


def arriving(scheme, snr_db, *, cfo=0.0, taps=(1,), frames=3):
    samples = np.convolve(scheme.transmit(PAYLOAD, range(frames)), taps)
    samples = np.pad(samples, (LEAD * (scheme.profile == "radio"), 40))
    samples = samples * np.exp(2j * np.pi * (0.3 + cfo * np.arange(samples.size)))
    return with_noise(scheme, samples, snr_db)


def rows_of(out, sweep, frames=6, channel=None, **parameters):
    return run_campaign(
        out / "run",
        scheme={"name": "pilot-shift", **parameters},
        channel=channel or {},
        sweep=sweep,
        stop={"max_frames": frames},
    ).measured


def assert_matches_reference(scheme, samples):
    frames = receive(scheme, samples, PAYLOAD)
    assert frames.table["payload_index"].tolist() == [0, 1]
    for index, frame in enumerate(frames.table):
        words, start, found = scheme.words(PAYLOAD, [index]), frame["start"], {}
        if scheme.profile == "radio":
            acquired = acquire(samples, SYNC_LAYOUT, start)
            found = {"advance": acquired.advance, "coarse_cfo": acquired.cfo}
        expected = reference.receive(scheme, samples, start, words=words, **found)
        error_energy, _, bit_errors = score(expected.data, words, scheme.comb.modulation)
        np.testing.assert_array_equal(frames.estimates["pilot_offsets"][index], expected.offsets)
        assert frame["error_energy"] == pytest.approx(error_energy, rel=1e-3)
        assert abs(frame["bit_errors"] - bit_errors) <= 1  # a point may lie on a boundary
        assert frame["cfo"] == pytest.approx(expected.link.cfo, abs=1e-8, nan_ok=True)
        assert frame["signal"] == pytest.approx(expected.link.signal, rel=1e-4)
        assert frame["noise"] == pytest.approx(expected.link.noise, rel=1e-4)
        if not np.isnan(frame["clock"]):
            assert frame["clock"] == pytest.approx(expected.link.clock, abs=1e-8)


@pytest.mark.parametrize("detector", [*BLIND, "known"])
@pytest.mark.parametrize("profile", ["paper", "radio"])
def test_kernel_matches_the_reference_where_detectors_err(profile, detector):
    scheme = PilotShift(profile=profile, detector=detector, pilot_power=3, symbols=61)
    link = {"cfo": 0.004, "taps": (0.9, 0, 0.4j)} if profile == "radio" else {}
    assert_matches_reference(scheme, arriving(scheme, 4, frames=2, **link) + 0.02)


@pytest.mark.parametrize(
    "parameters",
    [
        {"carriers": 256, "pilot_spacing": 8, "modulation": "16qam", "cp": 40, "symbols": 9},
        {"carriers": 32, "pilots": "equal", "cp": 8, "placement": "fixed"},
        {"symbols": 1},
        {"profile": "paper", "gamma": 1, "gamma_step": 0, "pilot_power": 1.5, "cp": 5},
        {"profile": "paper", "gamma": 0.2, "pilot_spacing": 4},
        {"profile": "paper", "detector": "known", "placement": "random", "pilot_power": 1},
    ],
    ids=str,
)
def test_kernel_matches_the_reference_in_other_formats(parameters):
    scheme = PilotShift(**parameters)
    assert_matches_reference(scheme, arriving(scheme, 12, frames=2))


def test_kernel_matches_the_reference_as_the_windows_slip():
    scheme = PilotShift(symbols=100)
    samples = arriving(scheme, 25, frames=2)
    assert_matches_reference(scheme, resample(samples, samples.size - 6))  # 195 ppm


@given(
    profile=st.sampled_from(["paper", "radio"]),
    detector=st.sampled_from([*BLIND, "known"]),
    carriers=st.sampled_from([64, 128, 256]),
    pilot_spacing=st.sampled_from([4, 8, 16, 32]),
    pilots=st.sampled_from(["chirp", "equal"]),
    modulation=st.sampled_from(["bpsk", "qpsk", "16qam", "256qam"]),
    symbols=st.integers(2, 12),
    scale=st.sampled_from([1e-9, 1, 1e9]),
)
def test_without_noise_every_detector_finds_the_offset_sent(scale, **parameters):
    scheme = PilotShift(**parameters)
    frames = receive(scheme, scale * arriving(scheme, 90), PAYLOAD)
    sent = scheme.search().offsets(scheme.words(PAYLOAD, range(3)))
    np.testing.assert_array_equal(frames.estimates["pilot_offsets"].ravel(), sent)
    assert frames.table["bits"].sum() == 3 * scheme.framing().bits
    assert not frames.table["bit_errors"].any()


@pytest.mark.parametrize("detector", [*BLIND, "known"])
@pytest.mark.parametrize("profile", ["paper", "radio"])
@pytest.mark.parametrize(("rubbish", "spared"), [(0, 0), (np.nan, 0), (np.inf, 70), (9e14, 200)])
def test_a_ruined_frame_leaves_the_next_as_it_was(profile, detector, rubbish, spared):
    scheme = PilotShift(profile=profile, detector=detector, symbols=9)
    samples = arriving(scheme, 20, frames=2)
    clean = receive(scheme, samples, PAYLOAD)
    body = clean.table["start"][0] + scheme.burst_format.sync_samples
    samples[body + spared : body + scheme.comb.samples] = rubbish
    frames = receive(scheme, samples, PAYLOAD)
    assert frames.table[-1].tobytes() == clean.table[1].tobytes()
    assert frames.table["bit_errors"][0] > 0.3 * scheme.framing().bits
    assert np.isin(frames.estimates["pilot_offsets"], range(16)).all()


@pytest.mark.parametrize("detector", ["paper", "known"])
def test_without_a_payload_the_offsets_and_evm_are_still_reported(detector):
    scheme = PilotShift(detector=detector)
    frames = receive(scheme, arriving(scheme, 20))
    sent = scheme.search().offsets(scheme.words(PAYLOAD, range(3)))
    assert frames.details["pilot_offsets"] == sent.reshape(3, 50).tolist()
    assert np.all(frames.table["status"] == Status.OK)
    assert not frames.table["bits"].any()
    evm_db = decibels(frames.table["error_energy"] / frames.table["sent_energy"])
    np.testing.assert_allclose(evm_db, -20, atol=0.5)
    assert np.isnan(frames.measurements["offset_error_rate"]).all()


@pytest.mark.parametrize(
    ("detector", "percent"),
    [("paper", 2.2), ("strict", 8.6), ("energy", 1.5), ("coherent", 0.02), ("known", 0)],
)
@pytest.mark.thorough
def test_offset_errors_at_0_db_match_an_independent_prototype(tmp_path, detector, percent):
    parameters = {"profile": "paper", "pilots": "equal", "placement": "random"}
    (row,) = rows_of(tmp_path, {"snr_db": -1.761}, 40, detector=detector, **parameters)
    deviation = 100 * np.sqrt(percent / 100 * (1 / 8000 + 1 / 20000))
    assert 100 * row["offset_error_rate"] == pytest.approx(percent, abs=4.5 * deviation)
    assert row["ber"] == pytest.approx(row["theory_ber"], rel=0.01 + percent / 100)
    assert row["measured_snr_db"] == pytest.approx(-1.76, abs=0.2)
    assert row["measured_cfo_hz"] is None


@pytest.mark.thorough
def test_papr_columns_follow_the_threshold(tmp_path):
    """An independent prototype has a CCDF of 0.001 at 8.43 dB, and unshifted at 10.11 dB."""
    sweep = {"scheme.papr_threshold_db": [3, 8.43]}
    low, high = rows_of(tmp_path, sweep, 40, profile="paper")
    assert low["papr_ccdf"] == low["unshifted_papr_ccdf"] == 1
    assert high["papr_ccdf"] < 0.003
    assert high["unshifted_papr_ccdf"] > 0.03
    assert high["papr_db"] < high["unshifted_papr_db"] - 1


@pytest.mark.parametrize(
    ("channel", "cfo_hz"),
    [
        ({"lo_leakage_dbc": -3}, 20e3),
        ({"dc_dbc": 0}, 0),
        ({"dc_dbc": 0}, 10e6 / 128),  # DC falls on a carrier
        ({"dc_dbc": 0, "lo_leakage_dbc": -10}, -10e6 / 144),  # and keeps its phase between symbols
        ({"delay_samples": 0.5}, -250e3),
        ({"model": "static", "tap_gains_db": [0, -6], "tap_phases_deg": [0, 0]}, 0),  # a droop
        ({"clock_ppm": -40}, 98e3),
    ],
    ids=str,
)
@pytest.mark.thorough
def test_radio_faults_cost_next_to_nothing(tmp_path, channel, cfo_hz):
    sweep = {"snr_db": 25, "cfo_hz": cfo_hz, "scheme.detector": ["paper", "energy", "coherent"]}
    for row in rows_of(tmp_path, sweep, 3, channel=channel):
        assert row["frames_missed"] == row["bit_errors"] == row["offset_error_rate"] == 0
        assert row["evm_db"] < -24.4
        assert row["measured_cfo_hz"] == pytest.approx(cfo_hz, abs=30)


@pytest.mark.thorough
def test_in_the_paper_profile_leakage_on_the_dc_carrier_misleads(tmp_path):
    channel = {"lo_leakage_dbc": -3}
    (row,) = rows_of(tmp_path, {"snr_db": 6}, channel=channel, profile="paper", detector="energy")
    assert row["offset_error_rate"] > 0.7


def test_only_the_coherent_detector_minds_delay_and_phase():
    scheme = PilotShift(profile="paper")
    words = scheme.words(PAYLOAD, range(1))
    offsets = scheme.search().offsets(words)
    phases = np.random.default_rng(0).random((200, 1)) + 0.5 * scheme.comb.carriers / 64
    points = scheme.comb.points(words, offsets) * np.exp(2j * np.pi * phases)
    wrong = {one: np.mean(reference.detect(scheme, points, one) != offsets) for one in BLIND}
    assert wrong.pop("coherent") > 0.4
    assert not any(wrong.values())


@pytest.mark.thorough
def test_a_long_frame_follows_a_clock_that_outruns_the_prefix(tmp_path):
    channel = {"clock_ppm": 100}  # 14 samples by the end
    (row,) = rows_of(tmp_path, {"snr_db": 25}, 1, channel=channel, symbols=1000)
    assert row["evm_db"] < -24.5
    assert row["measured_clock_ppm"] == pytest.approx(100, abs=0.5)


@pytest.mark.thorough
def test_phase_noise_is_tracked(tmp_path):
    """Over a frame the phase walks by 0.7 rad; within a symbol it leaves -29 dB of interference."""
    (row,) = rows_of(tmp_path, {"snr_db": 25}, channel={"phase_noise_linewidth_hz": 100})
    assert row["bit_errors"] == 0
    assert row["evm_db"] < -21


@pytest.mark.thorough
def test_fading_causes_no_offset_errors(tmp_path):
    channel = {"model": "rayleigh", "taps": 4}
    for row in rows_of(tmp_path, {"snr_db": 35, "scheme.detector": BLIND}, channel=channel):
        assert row["offset_error_rate"] == 0
        assert row["ber"] < 0.01


@pytest.mark.thorough
def test_the_radio_profile_is_near_theory(tmp_path):
    (row,) = rows_of(tmp_path, {"snr_db": 6, "cfo_hz": 30e3}, 30)
    assert row["frames_missed"] == 0
    assert 0.93 < row["ber"] / row["theory_ber"] < 1.15  # 0.25 dB
    assert row["measured_snr_db"] == pytest.approx(6, abs=0.3)


@pytest.mark.thorough
def test_shifting_pays_through_a_compressing_amplifier(tmp_path):
    sweep = {"snr_db": 35, "scheme.placement": ["papr", "fixed"]}
    shifted, fixed = rows_of(tmp_path, sweep, 10, channel={"backoff_db": 4}, modulation="64qam")
    assert shifted["evm_db"] < fixed["evm_db"] - 1.5
    assert shifted["ber_high"] < fixed["ber_low"] / 2
