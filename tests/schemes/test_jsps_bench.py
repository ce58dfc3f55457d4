"""jsps through pyadi-iio on emulated radios, with one transmitter and with two."""

import math

import numpy as np
import pytest

from hilbench.analysis.sent import read_sent
from hilbench.campaign.recount import list_records, recount
from hilbench.radio.bench import Bench
from hilbench.records import open_recording
from hilbench.workers import worker_pool
from support import run_campaign


def bench_of(emulate, transmitters, *, combiner=True):
    _, uri = emulate("2r2t", combiner=combiner) if transmitters == 2 else emulate()
    radio = {"uri": uri, "tx_channels": [0, 1][:transmitters]}
    return Bench(radio=radio, path={"attenuation_db": 30})


def rayleigh_ber(snr_db, antennas):
    """QPSK with the power shared between this many independent paths (Proakis)."""
    per_bit = 10 ** (snr_db / 10) / 2 / antennas
    single = (1 - math.sqrt(per_bit / (1 + per_bit))) / 2
    return single if antennas == 1 else single**2 * (3 - 2 * single)


@pytest.mark.parametrize("transmitters", [1, 2])
def test_it_runs_with_only_its_name_given(emulate, tmp_path, transmitters):
    run = run_campaign(
        tmp_path,
        bench_of(emulate, transmitters),
        scheme={"name": "jsps"},
        sweep={"cfo_hz": 60e3, "snr_db": 30},
        stop={"max_frames": 5},
    )
    (row,) = run.measured
    assert row["source"] == "emulated"
    assert row["transmitters_emulated"] is (transmitters == 1)
    assert (row["frames"], row["frames_missed"]) == (5, 0)
    assert row["ber"] < 1e-3
    assert row["evm_db"] < -27
    assert row["measured_snr_db"] == pytest.approx(30, abs=1.5)
    assert row["measured_cfo_hz"] == pytest.approx(60e3, abs=20)
    assert row["ber_perfect_csi"] is None
    with worker_pool(1) as pool:
        (again,) = recount(run.folder, {}, pool, lambda _: None)
    assert again["matches_run"]

    (record,) = list_records(run.folder)
    sent = read_sent(open_recording(record))
    streams = sent.scheme.transmit(sent.payload, range(5))
    waveform = run.folder.record_paths(0, 0)[1]
    stored = np.fromfile(waveform.with_suffix(".sigmf-data"), "<i2").astype(np.float32)
    stored = stored.view(np.complex64).reshape(-1, transmitters).T
    for one, wanted in zip(stored, streams if transmitters == 2 else [sum(streams)], strict=True):
        assert abs(np.corrcoef(one, wanted)[0, 1]) > 0.9999


def test_each_stream_leaves_by_its_own_socket(emulate, tmp_path):
    # With no combiner only the first transmitter is cabled, so half of the power arrives.
    (row,) = run_campaign(
        tmp_path,
        bench_of(emulate, 2, combiner=False),
        scheme={"name": "jsps", "symbols": 8},
        sweep={"snr_db": 20},
        stop={"max_frames": 10},
    ).measured
    assert row["measured_snr_db"] == pytest.approx(17, abs=0.7)
    assert row["ber"] < 1e-3


@pytest.mark.parametrize("transmitters", [2, 1])
def test_two_antennas_show_their_diversity_in_rayleigh_fading(emulate, tmp_path, transmitters):
    one, two = run_campaign(
        tmp_path,
        bench_of(emulate, transmitters),
        scheme={"name": "jsps", "symbols": 2, "gap": 100},
        channel={"model": "rayleigh", "taps": 8},
        sweep={"scheme.antennas": [1, 2], "cfo_hz": 10e3, "snr_db": 20},
        stop={"max_frames": 300},
        records={"keep": "none"},
    ).measured
    assert one["transmitters_emulated"] is None
    assert two["transmitters_emulated"] is (transmitters == 1)
    for antennas, row in enumerate((one, two), 1):
        theory = rayleigh_ber(row["readback_snr_db"], antennas)
        assert row["frames_missed"] == 0
        assert row["theory_ber"] == pytest.approx(theory, rel=0.01)
        assert theory / 3 < row["ber"] < 3 * theory
    assert two["ber_high"] < one["ber_low"] / 3  # theory has 17 times fewer errors
