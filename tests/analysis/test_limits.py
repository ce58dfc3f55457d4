"""Verdicts, changes between runs, and the counting of a record's frames."""

import numpy as np
import pytest

from hilbench.analysis.changes import find_changes
from hilbench.analysis.intervals import Ratio, ber_interval
from hilbench.analysis.limits import judge
from hilbench.analysis.slots import Slots, count_frames
from hilbench.analysis.tally import Tally, interval_columns
from hilbench.dsp.payload import Payload
from hilbench.schemes.ofdm import Ofdm
from support import noise, plan_of


def verdicts(limits, row, **tables):
    return [one.verdict for one in judge(plan_of(limits=limits, **tables).limits, row)]


@pytest.mark.parametrize(
    ("value", "low", "high", "expected"),
    [
        (-25, -26, -20, "pass"),
        (-25, -26, -19.9, "inconclusive"),
        (-19, -20, -18, "inconclusive"),
        (-19, -19.9, -18, "fail"),
        (-41, -42, -40.1, "fail"),
        (-25, None, None, "inconclusive"),
        (None, None, None, "inconclusive"),
        (float("nan"), -26, -24, "inconclusive"),
    ],
)
def test_the_verdict_comes_from_the_interval(value, low, high, expected):
    row = {"evm_db": value, "evm_db_low": low, "evm_db_high": high}
    assert verdicts({"evm_db": {"min": -40, "max": -20}}, row) == [expected]


def test_missed_frames_count_as_guesses_unless_they_have_a_limit():
    tally = Tally(frames=99, frames_missed=1, errors=Ratio.of(np.zeros(99), 1000))
    row, ber = tally.count_columns(1000, 1), {"ber": {"max": 1e-3}}
    assert (row["bits"], row["ber"], row["fer"]) == (99_000, 0, 0.01)
    assert verdicts(ber, row) == ["inconclusive"]
    assert verdicts(ber | {"frames_missed": {"max": 1}}, row) == ["pass", "pass"]


def test_a_limit_for_a_part_of_the_points():
    limits = {"frames": [{"min": 5, "where": {"snr_db": {"min": 20}, "cfo_hz": "1 kHz"}}]}
    sweep = {"snr_db": [10, 20], "cfo_hz": [0, 1e3]}
    rows = [{"snr_db": s, "cfo_hz": f, "frames": 1} for s in (10, 20) for f in (0, 1000)]
    assert [verdicts(limits, row, sweep=sweep) for row in rows] == [[], [], [], ["fail"]]


def test_equal_runs_seldom_show_a_change_and_a_doubled_ber_does():
    rng = np.random.default_rng(3)

    def row(ber):
        return interval_columns("ber", ber_interval(Ratio.of(rng.binomial(9600, ber, 30), 9600), 1))

    alarms = [bool(find_changes([(row(1e-3), row(1e-3)) for _ in range(10)])) for _ in range(100)]
    assert np.mean(alarms) <= 0.05
    (change,) = find_changes([(row(1e-3), row(1e-3)), (row(1e-3), row(2e-3))])
    assert change.is_worse


SCHEME, PAYLOAD = Ofdm(symbols=6), Payload(1, 10)
PERIOD = SCHEME.framing().period


def count(edit, start=0):
    cycle = SCHEME.transmit(PAYLOAD, range(10)).reshape(10, -1)
    samples = edit(np.tile(cycle, (3, 1))).ravel()[start:][: 14 * PERIOD]
    samples = (samples + noise(samples.size, 1e-5)).astype(np.complex64)
    return count_frames([samples], SCHEME, PAYLOAD, Slots(10, PERIOD, PERIOD + 128, 33))


@pytest.mark.parametrize("start", [0, 1, 300, PERIOD - 128, 7 * PERIOD - 1])
def test_each_sent_frame_is_counted_once_wherever_the_capture_begins(start):
    counted = count(lambda frames: frames, start)
    assert sorted(counted.frames.table["payload_index"]) == list(range(10))
    assert (counted.missed, counted.jump) == (0, 0)


def test_a_silent_frame_is_missed_and_lost_samples_break_the_record():
    silent = count(lambda frames: frames * (np.arange(30) % 10 != 4)[:, None])
    assert (silent.frames.table.size, silent.missed, silent.jump) == (9, 1, 0)
    for lost in (256, PERIOD):
        cut = slice(6 * PERIOD - 300, 6 * PERIOD - 300 + lost)
        assert count(lambda frames, cut=cut: np.delete(frames, cut)).jump == lost
