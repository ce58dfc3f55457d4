"""The jsps receiver: against its reference, against theory, and against a radio's faults."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from schemes.bursts import evm_db, phase_walk, with_noise

from hilbench.dsp.payload import Payload
from hilbench.dsp.qam import MODULATIONS
from hilbench.dsp.reference.acquire import acquire
from hilbench.dsp.reference.demap import score
from hilbench.link.reference import interpolate, rotate
from hilbench.schemes.burst import SYNC, SYNC_LAYOUT
from hilbench.schemes.jsps import Jsps
from hilbench.schemes.jsps.formulas import interpolator, tap_responses
from hilbench.schemes.jsps.frame import CARRIERS
from hilbench.schemes.jsps.reference import receive_body
from support import decibels, noise, receive, run_campaign

DECODERS = ["ml", "zf", "standard", "mean", "matched"]
PAYLOAD = Payload(5, 2)


def fading(count, seed=1):
    return noise(2 * count, 1 / count, seed).reshape(2, count)


def link(scheme, taps=((1,), (1,)), cfo=0.0, snr_db=None, clock_ppm=0.0, payload=PAYLOAD):
    """Return what one antenna hears. The CFO is in carrier spacings."""
    sent = scheme.transmit(payload, range(payload.frames)).reshape(scheme.antennas, -1)
    heard = sum(np.convolve(one, path) for one, path in zip(sent, taps, strict=False))
    heard = np.pad(heard, (300 * (scheme.profile == "radio"), 100))
    if clock_ppm:
        heard = interpolate(heard, -0.5, 1 + 1e-6 * clock_ppm, heard.size)
    return with_noise(scheme, rotate(heard, cfo / 256), snr_db)


@pytest.mark.parametrize("profile", ["radio", "paper"])
@pytest.mark.parametrize(
    "options",
    [
        *({"decoder": decoder} for decoder in DECODERS),
        {"antennas": 1},
        {"modulation": "16qam"},
        {"modulation": "bpsk", "channel_copies": 1},
        {"cfo_estimator": "unweighted", "placement": "uniform"},
        {"cfo_estimator": "wideband", "track_clock": False},
        {"correct_cfo": False},
        {"correct_dc": True, "track_phase": False},
    ],
    ids=str,
)
def test_the_kernel_matches_the_reference(profile, options):
    scheme = Jsps(profile=profile, symbols=11, **options)
    is_radio = profile == "radio"
    cfo = 0.01 if not scheme.correct_cfo else 5.3 if is_radio else 0.25
    samples = link(scheme, fading(9), cfo, 18, 200 * is_radio) + 0.05 * is_radio
    frames = receive(scheme, samples, PAYLOAD)
    assert frames.table["payload_index"].tolist() == [0, 1]
    frame, start = frames.table[1], int(frames.table["start"][1])
    coarse = acquire(samples, SYNC_LAYOUT, start).cfo if is_radio else 0.0
    wanted = receive_body(scheme, samples, start + SYNC.size * is_radio, coarse)

    # The tolerances are float32's, through an interpolator that magnifies errors.
    assert frames.estimates["advance"][1] == wanted.advance
    np.testing.assert_allclose(frames.estimates["cfos"][1], wanted.cfos, atol=1e-8)
    tables = scheme.tables
    channels = tables.active * wanted.channels[:, tables.carriers - CARRIERS[0]]
    np.testing.assert_allclose(frames.estimates["channels"][1], channels, atol=2e-5)
    assert frame["cfo"] == pytest.approx(wanted.cfo, abs=1e-8)
    assert frame["clock"] == pytest.approx(wanted.clock, abs=1e-8, nan_ok=True)
    assert frame["signal"] == pytest.approx(wanted.signal, rel=1e-3)
    assert frame["noise"] == pytest.approx(wanted.noise, rel=1e-3)
    words = PAYLOAD.words(1, wanted.points.size)[0]
    error_energy, _, bit_errors = score(
        wanted.points.ravel(), words, MODULATIONS[scheme.modulation]
    )
    assert frame["error_energy"] == pytest.approx(error_energy, rel=1e-3)
    assert frame["bit_errors"] == bit_errors
    assert frame["bits"] == scheme.framing().bits


def test_without_noise_the_estimates_are_exact():
    scheme, taps = Jsps(profile="paper"), fading(16)
    samples = link(scheme, taps, cfo=0.25)
    first, second = np.fft.fft(samples[:544].reshape(2, 272)[:, 16:])[:, scheme.preamble.pilots]
    np.testing.assert_allclose(np.angle(second / first), 1.6690, atol=1e-4)
    frames = receive(scheme, samples, PAYLOAD)
    np.testing.assert_allclose(256 * frames.estimates["cfos"], 0.25, atol=1e-6)
    middle = np.exp(2j * np.pi * 0.25 / 256 * (16 + 543) / 2)
    gains = np.fft.fft(taps, 256)[:, scheme.tables.carriers] * middle * scheme.gain / np.sqrt(2)
    np.testing.assert_allclose(frames.estimates["channels"][0], gains, atol=1e-5)


@pytest.mark.parametrize(("cfo", "read"), [(0.46, 0.46), (-0.46, -0.46), (0.48, 0.48 - 256 / 272)])
def test_the_papers_estimator_wraps_at_047_spacings(cfo, read):
    scheme = Jsps(profile="paper")
    assert 256 * receive(scheme, link(scheme, cfo=cfo)).table["cfo"] == pytest.approx(read, 1e-4)


@pytest.mark.parametrize(
    ("delay", "error_db"), [(-1, -7), (-0.5, -17), (0.5, -36), (3.5, -59), (7.5, -67), (15.5, -17)]
)
def test_the_error_of_a_path_between_the_taps(delay, error_db):
    pilots = Jsps().preamble.pilots[0]
    on_pilots, on_all = (np.exp(-2j * np.pi * k * delay / 256) for k in (pilots, CARRIERS))
    errors = np.abs(interpolator(pilots) @ on_pilots - on_all) ** 2
    assert decibels(errors.mean()) == pytest.approx(error_db, abs=1)


@given(
    seed=st.integers(0, 1000),
    taps=st.integers(1, 16),
    cfo=st.floats(-6, 6),
    scale=st.sampled_from([1e-9, 1.0, 1e9]),
    decoder=st.sampled_from(["ml", "zf"]),
    antennas=st.integers(1, 2),
    symbols=st.integers(4, 18),
)
def test_any_channel_within_the_prefix_is_found_and_decoded(
    seed, taps, cfo, scale, decoder, antennas, symbols
):
    scheme = Jsps(decoder=decoder, antennas=antennas, symbols=symbols, correct_dc=False)
    table = receive(scheme, scale * link(scheme, fading(taps, seed), cfo, 70), PAYLOAD).table
    assert table["payload_index"].tolist() == [0, 1]
    assert table["bit_errors"].sum() == 0
    assert 256 * table["cfo"] == pytest.approx(cfo, abs=1e-3)


@given(
    profile=st.sampled_from(["radio", "paper"]),
    value=st.sampled_from([0, np.nan, np.inf, 1e14, 1e-30]),
    first=st.integers(300, 2000),
    length=st.integers(1, 4000),
)
def test_a_spoilt_frame_does_not_affect_a_later_one(profile, value, first, length):
    scheme, payload = Jsps(profile=profile, symbols=20, track_phase=True), Payload(5, 3)
    samples = link(scheme, cfo=0.2, snr_db=20, payload=payload)
    clean = receive(scheme, samples, payload).table[-1]
    samples[first : first + length] = value
    last = receive(scheme, samples, payload).table[-1]
    assert (last["start"], last["bit_errors"]) == (clean["start"], 0)
    assert last["error_energy"] == clean["error_energy"]


@pytest.mark.parametrize("profile", ["radio", "paper"])
@pytest.mark.parametrize("length", [0, 1, 815, 816, 20_000])
def test_silence_of_any_length(profile, length):
    table = receive(Jsps(profile=profile), np.zeros(length, np.complex64), PAYLOAD).table
    assert table.size == (length // 816 if profile == "paper" else 0)
    assert np.isfinite(table["error_energy"]).all()


@pytest.mark.parametrize("second", [1, -1, 1j, 0])
@pytest.mark.parametrize("order", [1, -1])
def test_neither_a_dead_antenna_nor_opposite_phases_lose_the_frame(second, order):
    scheme = Jsps(symbols=4)
    taps = np.array([[1], [second]])[::order]
    expected_db = -25 - decibels(np.sum(np.abs(taps) ** 2) / 2)
    assert evm_db(scheme, link(scheme, taps, 1.7, 25), PAYLOAD) == pytest.approx(
        expected_db + 0.8, abs=1
    )


def test_pooling_keeps_a_dead_antenna_out_of_the_cfo():
    payload, errors = Payload(1, 20), {}
    for combining in ("pooled", "average"):
        scheme = Jsps(symbols=1, cfo_combining=combining)
        frames = receive(scheme, link(scheme, [[1], [0]], 0.1, 20, payload=payload))
        errors[combining] = np.std(256 * frames.estimates["cfos"][:, 0])
    # Half the mean of 16 uniform angles is out by about 0.04 spacings.
    assert errors["pooled"] < 0.005 < 0.015 < errors["average"]


@pytest.mark.parametrize("cfo", [0.0, 0.4, 2.5, -8.0])
def test_dc_and_lo_leakage_are_removed_wherever_the_cfo_puts_them(cfo):
    scheme = Jsps()
    samples = link(scheme, cfo=cfo, snr_db=45)
    level = np.sqrt(scheme.framing().burst_power)
    samples += level * (1j + 0.1 * rotate(np.ones(samples.size), cfo / 256))
    assert evm_db(scheme, samples, PAYLOAD) < -43
    assert not cfo or evm_db(Jsps(correct_dc=False), samples, PAYLOAD) > -20


def test_a_lone_path_is_put_in_the_middle_of_the_taps():
    scheme = Jsps(symbols=4, correct_dc=False)
    assert evm_db(scheme, interpolate(link(scheme), -0.5, 1, 5500), PAYLOAD) < -50


def test_phase_noise_is_tracked():
    samples = link(Jsps(), snr_db=35)
    samples = samples * np.exp(1j * phase_walk(samples.size, 5e-6, seed=1))
    # What a symbol's common phase leaves of a random walk is 2*pi*linewidth*256/6: -29 dB.
    assert evm_db(Jsps(), samples, PAYLOAD) < -25
    assert evm_db(Jsps(track_phase=False), samples, PAYLOAD) > -18


@pytest.mark.parametrize(("symbols", "clock_ppm"), [(50, 40), (50, -40), (400, 200)])
@pytest.mark.thorough
def test_the_clock_is_tracked_and_measured(symbols, clock_ppm):
    scheme, payload = Jsps(symbols=symbols), Payload(1, 1)
    samples = link(scheme, snr_db=25, clock_ppm=clock_ppm, payload=payload)
    assert evm_db(scheme, samples, payload) < -23
    assert 1e6 * receive(scheme, samples).table["clock"] == pytest.approx(clock_ppm, abs=1)
    assert evm_db(Jsps(symbols=symbols, track_clock=False), samples, payload) > -12


@pytest.mark.thorough
def test_zf_costs_a_third_of_a_decibel_against_ml():
    scheme, payload, rng = Jsps(profile="paper"), Payload(1, 1500), np.random.default_rng(2)
    sent = scheme.transmit(payload, range(payload.frames)).reshape(2, -1, 816)
    taps = (rng.normal(size=(2, payload.frames, 32)) / np.sqrt(32)).view(complex)
    heard = np.fft.ifft(np.sum(np.fft.fft(sent) * np.fft.fft(taps, 816), axis=0))
    heard += noise(heard.size, scheme.framing().carrier_energy / 10**1.74).reshape(heard.shape)
    channels = scheme.gain / np.sqrt(2) * taps @ tap_responses(scheme.tables.carriers).T
    known = np.zeros(payload.frames), channels.swapaxes(0, 1), np.arange(payload.frames)
    ml, zf = (
        Jsps(profile="paper", decoder=name).stream(payload).errors_given_channels(heard, *known)
        for name in ("ml", "zf")
    )
    assert ml.mean() / 384 == pytest.approx(1e-3, rel=0.2)
    assert decibels(zf.sum() / ml.sum()) / 2 == pytest.approx(0.35, abs=0.2)  # second-order fading
    with pytest.raises(ValueError, match="whole body"):
        scheme.stream(payload).errors_given_channels(heard[:, 1:], *known)


@pytest.mark.thorough
def test_the_measurements_agree_with_theory(tmp_path):
    row, wideband = run_campaign(
        tmp_path,
        scheme={"name": "jsps", "profile": "paper"},
        radio={"sample_rate_hz": 1.024e6},
        channel={"model": "rayleigh", "taps": 16},
        sweep={"scheme.cfo_estimator": ["weighted", "wideband"], "cfo_hz": 1e3, "snr_db": 21.25},
        stop={"max_frames": 600},
    ).measured
    assert row["cfo_mse_weighted_spacings2"] == pytest.approx(4.4e-6, rel=0.3)
    assert row["cfo_mse_spacings2"] == pytest.approx(2.1e-6, rel=0.3)
    assert wideband["cfo_mse_spacings2"] == pytest.approx(9.2e-7, rel=0.3)
    assert row["cfo_mse_unweighted_spacings2"] > 2e-5
    # Two copies of pilots whose mean power is 3.
    assert row["channel_nmse_worst"] == pytest.approx(1.178 / 6 / 10**2.125, rel=0.2)
    assert row["measured_snr_db"] == pytest.approx(21.25, abs=0.25)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.thorough
def test_in_white_noise_the_ber_is_qpsks(tmp_path, antennas):
    (row,) = run_campaign(
        tmp_path,
        scheme={"name": "jsps", "antennas": antennas},
        sweep={"cfo_hz": 70e3, "snr_db": 7},
        stop={"max_frames": 10},
    ).measured
    assert row["frames_missed"] == 0
    assert row["perfect_ber"] == pytest.approx(0.01259, rel=0.1)  # Q(sqrt(10**0.7))
    assert row["perfect_ber"] < row["ber"] < 0.023  # which is 1 dB worse
    assert row["measured_cfo_hz"] == pytest.approx(70e3, abs=20)
