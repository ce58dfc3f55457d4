"""The impairments in their physical order.

A waveform is one cycle of a repeating signal, as in a radio's cyclic buffer. The transmit side
serves both for simulation and for what a radio is given to send.
"""

import math
from dataclasses import dataclass

import numpy as np

from hilbench.arrays import Complexes, Reals
from hilbench.conditions import Conditions
from hilbench.imbalance import Imbalance
from hilbench.link import impairments
from hilbench.link.channel import Channel
from hilbench.link.impairments import Samples
from hilbench.units import amplitude, from_db


@dataclass(frozen=True)
class Arrival:
    """What reaches the receiver, and the draws that shaped it."""

    cycles: Samples  # (transmitters, samples); the receiver hears their sum
    taps: Complexes  # (transmitters, frames, taps)
    frame_cfo: Reals  # each frame's own, in cycles a sample; it turns from the frame's start

    @property
    def cycle(self) -> Samples:
        return self.cycles[0] if len(self.cycles) == 1 else np.asarray(self.cycles.sum(axis=0))


def transmit_side(
    frames: Complexes,
    channel: Channel,
    imbalance: Imbalance,
    *,
    burst_power: float,
    sample_rate_hz: float,
    rng: np.random.Generator,
) -> Arrival:
    """Send frames of shape (transmitters, frames, period) through the channel.

    The order is TX imbalance, LO leakage, compression, multipath, each frame's own CFO, delay and
    clock offset, CFO drift, phase noise. What cannot be periodic jumps where the cycle restarts.
    """
    transmitters, count, period = frames.shape
    burst_amplitude = math.sqrt(burst_power / transmitters)
    leakage = 0 if channel.lo_leakage_dbc is None else amplitude(channel.lo_leakage_dbc)
    if imbalance != Imbalance() or leakage or channel.backoff_db is not None:
        frames = impairments.working_copy(frames)
        impairments.unbalance(frames, imbalance, burst_amplitude * leakage)
    if channel.backoff_db is not None:
        saturation = burst_amplitude * amplitude(channel.backoff_db)
        impairments.compress(frames, saturation, channel.rapp_smoothness)
    taps = channel.draw_taps(transmitters, count, rng)
    if channel.model == "awgn":
        cycles = impairments.working_copy(frames).reshape(transmitters, -1)
    else:
        cycles = _stack(list(map(impairments.multipath, frames, taps)))
    frame_cfo = np.asarray(rng.uniform(-1, 1, count)) * (channel.cfo_spread_hz / sample_rate_hz)
    if channel.cfo_spread_hz or channel.cfo_step_hz:
        wander = _frame_phases(frame_cfo, period, channel, sample_rate_hz, rng)
        impairments.rotate(cycles, 0, wander=wander)
    if channel.delay_samples or channel.clock_ppm:
        step = 1 + channel.clock_ppm * 1e-6
        length = round(count * period / step)
        cycles = _stack(
            [impairments.interpolate(one, -channel.delay_samples, step, length) for one in cycles]
        )
    if channel.cfo_drift_hz_per_s or channel.phase_noise_linewidth_hz:
        # A free oscillator's phase walks by 2*pi*linewidth square radians in each sample.
        stride = math.sqrt(channel.phase_noise_linewidth_hz / sample_rate_hz / (2 * math.pi))
        walk = stride * np.cumsum(impairments.real_noise(cycles.shape[1], rng), dtype=np.float64)
        impairments.rotate(
            cycles, 0, drift=channel.cfo_drift_hz_per_s / sample_rate_hz**2, wander=walk
        )
    return Arrival(cycles, taps, frame_cfo)


def _stack(cycles: list[Samples]) -> Samples:
    return np.stack(cycles) if len(cycles) > 1 else cycles[0][None]


def _frame_phases(
    frame_cfo: Reals, period: int, channel: Channel, sample_rate_hz: float, rng: np.random.Generator
) -> Reals:
    """Return the phase that each frame's own CFO and its steps give, in cycles from its start."""
    steps = rng.uniform(-1, 1, (frame_cfo.size, -(-period // channel.cfo_step_samples)))
    steps[:, 0] = 0
    cfos = frame_cfo[:, None] + np.cumsum(steps, axis=1) * channel.cfo_step_hz / sample_rate_hz
    cfos = np.repeat(cfos, min(channel.cfo_step_samples, period), axis=1)[:, :period]
    return np.asarray(np.cumsum(cfos, axis=1) - cfos).ravel()


def receive_side(
    iq: Samples,
    channel: Channel,
    conditions: Conditions,
    *,
    burst_power: float,
    carrier_energy: float,
    sample_rate_hz: float,
    phase: float,
    rng: np.random.Generator,
) -> None:
    """Apply, in place, CFO, noise, RX imbalance, DC and quantisation.

    Noise is set against the nominal ``carrier_energy``, so in fading ``snr_db`` is the mean.
    """
    impairments.rotate(iq, conditions.cfo_hz / sample_rate_hz, phase=phase)
    if conditions.snr_db is not None:
        impairments.add_noise(iq, carrier_energy / from_db(conditions.snr_db), rng)
    dc = 0 if channel.dc_dbc is None else math.sqrt(burst_power * from_db(channel.dc_dbc) / 2)
    impairments.unbalance(iq, conditions.rx_imbalance, dc * (1 + 1j))
    if channel.adc_bits is not None:
        impairments.quantise(iq, channel.adc_bits)
