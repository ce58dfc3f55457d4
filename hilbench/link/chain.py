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
from hilbench.units import amplitude, from_db


@dataclass(frozen=True)
class Arrival:
    """What reaches the receiver, and the draws that shaped it."""

    cycles: Complexes  # (transmitters, samples); the receiver hears their sum
    taps: Complexes  # (transmitters, frames, taps)
    frame_cfo: Reals  # each frame's own, in cycles a sample; it turns from the frame's start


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
    if imbalance != Imbalance():
        frames = impairments.unbalance(frames, imbalance)
    if channel.lo_leakage_dbc is not None:
        frames = frames + burst_amplitude * amplitude(channel.lo_leakage_dbc)
    if channel.backoff_db is not None:
        saturation = burst_amplitude * amplitude(channel.backoff_db)
        frames = impairments.compress(frames, saturation, channel.rapp_smoothness)
    cycles, taps = frames.reshape(transmitters, -1), channel.draw_taps(transmitters, count, rng)
    if channel.model != "awgn":
        cycles = np.stack(list(map(impairments.multipath, frames, taps)))
    frame_cfo = np.asarray(rng.uniform(-1, 1, count)) * (channel.cfo_spread_hz / sample_rate_hz)
    if channel.cfo_spread_hz or channel.cfo_step_hz:
        steps = rng.uniform(-1, 1, (count, -(-period // channel.cfo_step_samples)))
        steps[:, 0] = 0
        cfos = frame_cfo[:, None] + np.cumsum(steps, axis=1) * channel.cfo_step_hz / sample_rate_hz
        cfos = np.repeat(cfos, min(channel.cfo_step_samples, period), axis=1)[:, :period]
        cycles = cycles * np.exp(2j * np.pi * (np.cumsum(cfos, axis=1) - cfos)).ravel()
    if channel.delay_samples or channel.clock_ppm:
        step = 1 + channel.clock_ppm * 1e-6
        length = round(count * period / step)
        cycles = np.stack(
            [
                impairments.interpolate(cycle, -channel.delay_samples, step, length)
                for cycle in cycles
            ]
        )
    if channel.cfo_drift_hz_per_s:
        cycles = impairments.rotate(cycles, 0, channel.cfo_drift_hz_per_s / sample_rate_hz**2)
    if channel.phase_noise_linewidth_hz:
        linewidth = channel.phase_noise_linewidth_hz / sample_rate_hz
        cycles = cycles * np.exp(1j * impairments.phase_walk(cycles.shape[1], linewidth, rng))
    return Arrival(cycles, taps, frame_cfo)


def receive_side(
    arriving: Complexes,
    channel: Channel,
    conditions: Conditions,
    *,
    burst_power: float,
    carrier_energy: float,
    sample_rate_hz: float,
    phase: float,
    rng: np.random.Generator,
) -> Complexes:
    """Return what the receiver samples: CFO, noise, RX imbalance, DC, quantisation.

    Noise is set against the nominal ``carrier_energy``, so in fading ``snr_db`` is the mean.
    """
    iq = impairments.rotate(arriving, conditions.cfo_hz / sample_rate_hz, phase=phase)
    if conditions.snr_db is not None:
        iq += impairments.gaussian_noise(iq.size, carrier_energy / from_db(conditions.snr_db), rng)
    iq = impairments.unbalance(iq, conditions.rx_imbalance)
    if channel.dc_dbc is not None:
        iq += np.sqrt(burst_power * from_db(channel.dc_dbc) / 2) * (1 + 1j)
    if channel.adc_bits is not None:
        iq = impairments.quantise(iq, channel.adc_bits)
    return iq
