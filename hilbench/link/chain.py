"""The impairments in their physical order.

A waveform is one cycle of a repeating signal, as in a radio's cyclic buffer. The transmit side
serves both for simulation and for what a radio is given to send.
"""

import numpy as np

from hilbench.arrays import Complexes
from hilbench.conditions import Conditions
from hilbench.imbalance import Imbalance
from hilbench.link import impairments
from hilbench.link.channel import Channel
from hilbench.units import amplitude, from_db


def transmit_side(
    frames: Complexes,
    channel: Channel,
    imbalance: Imbalance,
    *,
    burst_power: float,
    sample_rate_hz: float,
    rng: np.random.Generator,
) -> Complexes:
    """Return the cycle that arrives when these frames, shape (frames, period), are sent.

    The order is TX imbalance, LO leakage, compression, multipath, delay and clock offset,
    CFO drift, phase noise. What cannot be periodic jumps where the cycle starts again.
    """
    burst_amplitude = float(np.sqrt(burst_power))
    if imbalance != Imbalance():
        frames = impairments.unbalance(frames, imbalance)
    if channel.lo_leakage_dbc is not None:
        frames = frames + burst_amplitude * amplitude(channel.lo_leakage_dbc)
    if channel.backoff_db is not None:
        saturation = burst_amplitude * amplitude(channel.backoff_db)
        frames = impairments.compress(frames, saturation, channel.rapp_smoothness)
    cycle = frames.ravel()
    if channel.model != "awgn":
        cycle = impairments.multipath(frames, channel.draw_taps(frames.shape[0], rng))
    if channel.delay_samples or channel.clock_ppm:
        step = 1 + channel.clock_ppm * 1e-6
        cycle = impairments.interpolate(
            cycle, -channel.delay_samples, step, round(cycle.size / step)
        )
    if channel.cfo_drift_hz_per_s:
        cycle = impairments.rotate(cycle, 0, channel.cfo_drift_hz_per_s / sample_rate_hz**2)
    if channel.phase_noise_linewidth_hz:
        linewidth = channel.phase_noise_linewidth_hz / sample_rate_hz
        cycle = cycle * np.exp(1j * impairments.phase_walk(cycle.size, linewidth, rng))
    return cycle


def receive_side(
    arriving: Complexes,
    channel: Channel,
    conditions: Conditions,
    *,
    burst_power: float,
    carrier_energy: float,
    sample_rate_hz: float,
    rng: np.random.Generator,
) -> Complexes:
    """Return what the receiver samples: CFO, noise, RX imbalance, DC, quantisation.

    Noise is set against the nominal ``carrier_energy``, so in fading ``snr_db`` is the mean.
    """
    iq = impairments.rotate(arriving, conditions.cfo_hz / sample_rate_hz, phase=rng.random())
    if conditions.snr_db is not None:
        iq += impairments.gaussian_noise(iq.size, carrier_energy / from_db(conditions.snr_db), rng)
    iq = impairments.unbalance(iq, conditions.rx_imbalance)
    if channel.dc_dbc is not None:
        iq += np.sqrt(burst_power * from_db(channel.dc_dbc) / 2) * (1 + 1j)
    if channel.adc_bits is not None:
        iq = impairments.quantise(iq, channel.adc_bits)
    return iq
