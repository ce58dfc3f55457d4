"""Counting a record of a repeating waveform: each sent frame once, found or missed.

The receiver is never told where frames lie. Only afterwards are its frames laid on the grid of
the waveform's period, which shows the missed ones and any break in the record.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hilbench.arrays import Block
from hilbench.dsp.frames import Frames, Status, join_frames
from hilbench.dsp.payload import Payload
from hilbench.schemes.protocol import Scheme

MARGIN = 128  # samples


@dataclass(frozen=True)
class Slots:
    """The first ``count`` frames that start from sample ``first`` on are the ones to count."""

    count: int
    period: float
    first: int
    jitter: int  # how far a frame may stray from the grid before the record counts as broken


@dataclass(frozen=True)
class Counted:
    frames: Frames
    missed: int
    foreign: int  # demodulated, but no frame of this payload
    jump: int  # samples by which the grid breaks, or 0

    @property
    def matched(self) -> int:
        return int(np.count_nonzero(self.frames.table["status"] != Status.UNMATCHED))


def capture_samples(slots: Slots) -> int:
    """Return how long a capture must be for the slots and a further frame, wherever it starts."""
    return slots.first + math.ceil((slots.count + 2) * slots.period * 1.0005) + MARGIN


def count_frames(
    blocks: Iterable[Block], scheme: Scheme, payload: Payload, slots: Slots
) -> Counted:
    receiver = scheme.receiver(payload)
    found = join_frames([*map(receiver.feed, blocks), receiver.finish()])
    status = found.table["status"]
    is_known = (found.table["bits"] > 0) & (status != Status.UNMATCHED)
    foreign = int(np.count_nonzero(~is_known & (status <= Status.UNMATCHED)))
    starts = found.table["start"].astype(np.float64)
    anchors = starts[is_known] if is_known.any() else starts
    if not anchors.size:
        return Counted(found, slots.count, foreign, 0)

    turn = np.angle(np.exp(2j * np.pi * (anchors - slots.first) / slots.period).sum())
    origin = slots.first + turn / (2 * np.pi) % 1 * slots.period
    numbers = np.rint((starts - origin) / slots.period).astype(np.int64)
    strays = starts - origin - numbers * slots.period
    on_grid = (found.table["bits"] > 0) & (is_known | (np.abs(strays) < slots.period / 4))
    candidates = np.flatnonzero(on_grid & (numbers >= 0) & (numbers < slots.count))
    # Of two frames in one slot, a recognised one is the true one.
    candidates = candidates[np.argsort(~is_known[candidates], kind="stable")]
    keep = np.zeros(starts.size, dtype=bool)
    keep[candidates[np.unique(numbers[candidates], return_index=True)[1]]] = True

    steps = np.abs(np.diff(strays[is_known]))
    # An unknown clock offset of up to 100 ppm adds up between distant frames.
    breaks = steps[steps > slots.jitter + 1e-4 * np.diff(starts[is_known])]
    jump = round(min(breaks[0], abs(slots.period - breaks[0]))) if breaks.size else 0
    # A loss of whole periods keeps the grid, but shifts the payload along it.
    shifts = (found.table["payload_index"] - numbers)[is_known] % payload.frames
    if not jump and np.count_nonzero(np.bincount(shifts) > 2) > 1:
        jump = round(slots.period)
    return Counted(found.select(keep), slots.count - int(keep.sum()), foreign, jump)
