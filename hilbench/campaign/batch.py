"""A batch: the frames of one capture, each with a payload and a channel draw of its own."""

import math
from dataclasses import dataclass

import numpy as np

from hilbench.analysis.sent import Sent
from hilbench.analysis.slots import MARGIN, Counted, Slots, capture_samples, count_frames
from hilbench.arrays import Complexes
from hilbench.campaign.point import Point
from hilbench.conditions import Conditions
from hilbench.dsp.payload import MAX_SEED, Payload, mix
from hilbench.imbalance import Imbalance
from hilbench.link import chain
from hilbench.radio.rig import Request
from hilbench.units import amplitude

BATCH_SAMPLES = 2**20
_JITTER = 32  # samples; over the air, the strongest path may change from frame to frame
_CREST_DB = 13.0  # an OFDM signal exceeds this once in 500 million samples
_CHANNEL, _NOISE = 0, 1


def batch_frames(point: Point) -> int:
    """Return the most frames that one batch holds."""
    return max(BATCH_SAMPLES // point.framing.period, 1)


@dataclass(frozen=True)
class Batch:
    point: Point
    index: int
    frames: int

    @property
    def sent(self) -> Sent:
        seed = int(mix((self.point.seed + self.index) & MAX_SEED)[0])
        return Sent(self.point.scheme, Payload(seed, self.frames))

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.point.seed, self.index, purpose])

    def slots(self, first: int, clock_ppm: float) -> Slots:
        channel = self.point.channel
        period = self.point.framing.period / (1 + 1e-6 * (channel.clock_ppm + clock_ppm))
        return Slots(self.frames, period, first, _JITTER + channel.span)

    def capture_slots(self, clock_ppm: float) -> Slots:
        """One frame on each side is not counted, but shows whether samples were lost."""
        return self.slots(self.point.framing.period + MARGIN, clock_ppm)

    @property
    def capture_samples(self) -> int:
        return capture_samples(self.capture_slots(0.0))

    def frames_as_sent(self) -> Complexes:
        waveform = self.point.scheme.transmit(self.sent.payload, range(self.frames))
        return waveform.reshape(self.frames, -1)

    def through_channel(self, frames: Complexes, imbalance: Imbalance) -> Complexes:
        """Return the cycle after the transmit side. Its random draws are the same every time."""
        point = self.point
        return chain.transmit_side(
            frames,
            point.channel,
            imbalance,
            burst_power=point.framing.burst_power,
            sample_rate_hz=point.radio.sample_rate_hz,
            rng=self.rng(_CHANNEL),
        )

    def request(self, frames: Complexes) -> Request:
        """Return what a radio is asked for."""
        point = self.point
        is_digital = point.injection.tx_iq == "digital"
        imbalance = point.conditions.tx_imbalance if is_digital else Imbalance()
        fading_db = 8 / math.sqrt(point.channel.diversity)
        return Request(
            setup=point.setup,
            conditions=point.conditions,
            injection=point.injection,
            cycle=self.through_channel(frames, imbalance),
            density=point.framing.carrier_energy,
            peak=math.sqrt(point.framing.burst_power) * amplitude(_CREST_DB + fading_db),
            samples=self.capture_samples,
            tx_gain_db=point.radio.tx_gain_db,
            rx_gain_db=point.radio.rx_gain_db,
        )

    def through_link(self, frames: Complexes, conditions: Conditions) -> Complexes:
        """Return what the ideal link delivers: one cycle, and a little of its neighbours."""
        point = self.point
        cycle = self.through_channel(frames, conditions.tx_imbalance)
        return chain.receive_side(
            np.pad(cycle, (2 * MARGIN, 8 * MARGIN), mode="wrap"),
            point.channel,
            conditions,
            burst_power=point.framing.burst_power,
            carrier_energy=point.framing.carrier_energy,
            sample_rate_hz=point.radio.sample_rate_hz,
            rng=self.rng(_NOISE),
        )

    def simulate(self, frames: Complexes, conditions: Conditions) -> Counted:
        """Send the frames through the ideal link, and count them as a capture is counted."""
        received = self.through_link(frames, conditions)
        return count_frames([received], self.point.scheme, self.sent.payload, self.slots(MARGIN, 0))
