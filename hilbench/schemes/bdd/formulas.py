"""Symbol error ratios in closed form, at one bit a slot. ``snr`` is 1/N0, as a ratio.

The averages are over ``channel_order + 1`` Rayleigh taps of equal power.
"""

import math


def _half_angle_rad(channel_order: int) -> float:
    """Return the angle from a point to its decision boundary."""
    return math.pi / (2 << channel_order)


def _margin(channel_order: int, snr: float) -> float:
    """Return the square of Q's argument in (15), for a channel of unit energy."""
    return math.sin(_half_angle_rad(channel_order)) ** 2 * snr / 2


def fixed_channel_ser(channel_order: int, snr: float) -> float:
    """Return (15). It leaves out the pulse's gain, and that both stages share a block's noise."""
    return math.erfc(math.sqrt(_margin(channel_order, snr) / 2))


def phase_variance_rad2(channel_order: int, snr: float) -> float:
    """Return the variance of a second difference of phase, whose weights are 1, -2 and 1."""
    return 3 / ((channel_order + 1) * snr)


def phase_error_ser(channel_order: int, snr: float) -> float:
    """Return the chance that a Gaussian phase error of that variance passes a boundary."""
    spread_rad = math.sqrt(2 * phase_variance_rad2(channel_order, snr))
    return math.erfc(_half_angle_rad(channel_order) / spread_rad)


def fading_ser(channel_order: int, snr: float) -> float:
    """Return (16), the mean of (15), by the known sum for combining Rayleigh branches."""
    taps = channel_order + 1
    branch = _margin(channel_order, snr) / (2 * taps)
    root = math.sqrt(branch / (1 + branch))
    miss = 1 / (2 * (1 + branch) * (1 + root))  # (1 - root) / 2, without the cancellation
    return 2 * miss**taps * sum(math.comb(taps - 1 + k, k) * (1 - miss) ** k for k in range(taps))


def _asymptote(channel_order: int, snr: float, factor: float) -> float:
    taps = channel_order + 1
    moment = math.gamma(taps + 0.5) / (math.sqrt(math.pi) * math.factorial(taps))
    return factor * moment / _margin(channel_order, snr) ** taps


def printed_asymptote(channel_order: int, snr: float) -> float:
    """Return (17) as the paper prints it."""
    return _asymptote(channel_order, snr, (channel_order + 1) ** (2 * channel_order + 1))


def true_asymptote(channel_order: int, snr: float) -> float:
    """Return what (16) does tend to at high SNR."""
    return _asymptote(channel_order, snr, (2 * channel_order + 2) ** (channel_order + 1))


def printed_coding_gain(channel_order: int) -> float:
    """Return (18): the gain G for which (17) is (G snr) to the power -(channel_order + 1)."""
    return math.pow(printed_asymptote(channel_order, 1), -1 / (channel_order + 1))
