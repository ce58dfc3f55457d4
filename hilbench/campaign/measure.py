"""The work on one batch: capture it, then store, count and simulate it."""

import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hilbench.analysis.intervals import Ratio
from hilbench.analysis.slots import Counted, count_frames
from hilbench.campaign.batch import Batch
from hilbench.campaign.folder import RunFolder
from hilbench.campaign.result import SIMULATION, Discard, Totals, paired_error_energies
from hilbench.radio.levels import SNR_TOLERANCE_DB
from hilbench.radio.protocol import TX_FULL_SCALE, Identity
from hilbench.radio.rig import Capture, Rig
from hilbench.records.writer import timestamp, write_sigmf


def simulate_batch(batch: Batch) -> Totals:
    """Return a batch's totals with no radio. It needs nothing but its argument."""
    started = time.monotonic()
    totals = Totals(batches=1)
    totals.count(SIMULATION, batch.simulate(batch.point.conditions))
    totals.elapsed_s = time.monotonic() - started
    return totals


@dataclass
class Captured:
    batch: Batch
    capture: Capture
    elapsed_s: float


@dataclass
class Station:
    """A rig and the folder that its records go to."""

    rig: Rig
    folder: RunFolder
    keep: str
    identity: Identity = field(init=False)

    def __post_init__(self) -> None:
        self.identity = self.rig.radio.identity

    def capture(self, batch: Batch, discards: list[Discard]) -> Captured:
        """Use the radio. Failed attempts join ``discards``, even if none succeeds."""
        started = time.monotonic()
        capture = self.rig.capture(
            batch.request(len(self.rig.bench.radio.tx_channels)),
            lambda reason, failed: discards.append(self._discard(batch, failed, reason)),
        )
        return Captured(batch, capture, time.monotonic() - started)

    def analyse(self, captured: Captured) -> Totals:
        """Use no radio, so that this can run while the next batch is captured."""
        batch, capture = captured.batch, captured.capture
        sent, slots = batch.sent, batch.capture_slots(capture.clock_ppm)
        totals = Totals(batches=1, elapsed_s=captured.elapsed_s)
        measured = count_frames([capture.counts], sent.scheme, sent.payload, slots)
        simulated = batch.simulate(capture.conditions)
        if reason := _fault(batch, measured, simulated):
            totals.discards.append(self._discard(batch, capture, reason))
            return totals
        if self.keep in ("all", "failures") or (self.keep == "sample" and batch.index == 0):
            self._store(batch, capture)
        batch.score(measured, capture.conditions)
        totals.count(self.identity.source, measured)
        totals.count(SIMULATION, simulated)
        totals.evm_gap = paired_error_energies(measured, simulated)
        totals.readbacks = {
            name: Ratio.of(value * batch.frames, batch.frames)
            for name, value in _readbacks(batch, capture).items()
            if value is not None
        }
        return totals

    def _store(self, batch: Batch, capture: Capture) -> None:
        record, waveform = self.folder.record_paths(batch.point.index, batch.index)
        write_sigmf(
            waveform,
            [capture.sent.swapaxes(0, 1).astype("<i2")],
            "ci16_le",
            sample_rate_hz=capture.tuning.setup.sample_rate_hz,
            description=f"One cycle of what was transmitted for {batch.point}",
            channels=len(capture.sent),
            extension={"role": "sent", "full_scale": TX_FULL_SCALE, **batch.sent.extension()},
        )
        name = waveform.relative_to(record.parent).as_posix()
        self._write_record(record, batch, capture, {"role": "capture", "sent": name})

    def _discard(self, batch: Batch, capture: Capture | None, reason: str) -> Discard:
        discard = Discard(reason, timestamp(time.time()))
        if capture is not None and len(capture.counts) and self.keep != "none":
            path = self.folder.discard_path(batch.point.index, batch.index)
            self._write_record(path, batch, capture, {"role": "discarded", "reason": reason})
            discard.record = path.relative_to(self.folder.path).as_posix()
        return discard

    def _write_record(
        self, path: Path, batch: Batch, capture: Capture, own: dict[str, Any]
    ) -> None:
        point, setup = batch.point, capture.tuning.setup
        tuning = asdict(capture.tuning)
        del tuning["setup"]["fir"]
        write_sigmf(
            path,
            [capture.counts.astype("<i2", copy=False)],
            "ci16_le",
            sample_rate_hz=setup.sample_rate_hz,
            carrier_hz=setup.carrier_hz,
            captured_at=capture.captured_at,
            description=f"Capture ({self.identity.source}) of {point}",
            hardware=", ".join(f"{b.model} {b.serial}".strip() for b in self.identity.boards),
            extension={
                **own,
                "source": self.identity.source,
                "full_scale": capture.full_scale,
                **batch.sent.extension(),
                "point": point.index,
                "values": point.values,
                "batch": batch.index,
                "slots": asdict(batch.capture_slots(capture.clock_ppm)),
                "burst_bits": point.burst_bits,
                "channel": point.channel.model_dump(mode="json", exclude_defaults=True),
                "injection": point.injection.model_dump(),
                "requested": point.conditions.model_dump(),
                "readback": capture.conditions.model_dump(),
                "tuning": tuning | {"tx_gain_db": capture.tx_gain_db},
                "own_cfo_hz": capture.own_cfo_hz,
                "temperature_c": capture.temperature_c,
            },
        )


def _fault(batch: Batch, measured: Counted, simulated: Counted) -> str | None:
    """Return what only the frames can show to be wrong with a capture."""
    if measured.jump:
        return (
            f"broken: the frames jump by {measured.jump} samples, so samples were lost. "
            "Lower the sample rate, or check the radio's USB cable."
        )
    should_match = simulated.matched >= 0.9 * batch.frames
    if should_match and not measured.matched and measured.foreign >= batch.frames:
        return "stale: the frames are not those that were sent. Reboot the radio."
    return None


def _readbacks(batch: Batch, capture: Capture) -> dict[str, float | None]:
    setup, asked_db = capture.tuning.setup, batch.point.conditions.snr_db
    reached_db, streams = capture.conditions.snr_db, batch.point.framing.transmitters
    values = capture.conditions.model_dump() | {
        "carrier_hz": setup.carrier_hz,
        "sample_rate_hz": setup.sample_rate_hz,
        "bandwidth_hz": setup.bandwidth_hz,
        "tx_gain_db": capture.tx_gain_db,
        "rx_gain_db": capture.tuning.rx_gain_db,
    }
    miss_db = None if asked_db is None or reached_db is None else abs(reached_db - asked_db)
    return {f"readback_{name}": value for name, value in values.items()} | {
        "snr_reached": None if miss_db is None else miss_db <= SNR_TOLERANCE_DB,
        "own_cfo_hz": capture.own_cfo_hz or None,
        "transmitters_emulated": len(capture.sent) < streams if streams > 1 else None,
        "clipped_fraction": capture.clipped_fraction,
        "temperature_c": capture.temperature_c,
    }
