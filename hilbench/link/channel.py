"""The ``[channel]`` table: what happens to the signal besides the swept conditions."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hilbench.arrays import Complexes, Reals
from hilbench.link.reference import gaussian_noise
from hilbench.settings import Hertz, Settings

MAX_TAPS = 512


class Channel(Settings):
    model: Literal["awgn", "static", "rayleigh"] = "awgn"
    taps: int = Field(default=8, ge=1, le=MAX_TAPS)
    decay_db: float = Field(default=0.0, ge=0, le=100)  # from each tap to the next
    tap_gains_db: tuple[float, ...] | None = Field(default=None, min_length=1, max_length=MAX_TAPS)
    tap_phases_deg: tuple[float, ...] | None = None

    delay_samples: float = Field(default=0.0, ge=0, le=64)
    clock_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    cfo_drift_hz_per_s: float = Field(default=0.0, ge=-1e12, le=1e12)
    cfo_spread_hz: Hertz = Field(
        default=0.0, ge=0, le=1e9
    )  # each frame adds up to this, either way
    cfo_step_hz: Hertz = Field(default=0.0, ge=0, le=1e9)  # a random walk within each frame
    cfo_step_samples: int = Field(default=64, ge=1)
    phase_noise_linewidth_hz: Hertz = Field(default=0.0, ge=0, le=1e6)
    backoff_db: float | None = Field(default=None, ge=-20, le=100)
    rapp_smoothness: float = Field(default=2.0, ge=0.5, le=20)
    lo_leakage_dbc: float | None = Field(default=None, le=20)

    dc_dbc: float | None = Field(default=None, le=40)
    adc_bits: int | None = Field(default=None, ge=2, le=22)

    @model_validator(mode="after")
    def _check_taps(self) -> Self:
        if self.model == "awgn" and self.tap_gains_db:
            raise ValueError('tap_gains_db needs multipath. Add model = "static" or "rayleigh"')
        if any(abs(gain_db) > 300 for gain_db in self.tap_gains_db or ()):
            raise ValueError("tap_gains_db is out of range. Keep each within 300 dB of zero")
        if self.tap_phases_deg is not None and len(self.tap_phases_deg) != self.span:
            raise ValueError(f"tap_phases_deg needs a phase for each tap. Give {self.span}")
        return self

    @property
    def span(self) -> int:
        """The number of taps, which are a sample apart."""
        if self.model == "awgn":
            return 1
        return len(self.tap_gains_db) if self.tap_gains_db else self.taps

    @property
    def receiver_side(self) -> list[str]:
        """The keys in use that act inside the receiver, and so cannot be put into a waveform."""
        return [key for key in ("dc_dbc", "adc_bits") if getattr(self, key) is not None]

    @property
    def is_plain(self) -> bool:
        """Whether taps and a CFO for each frame tell all that happens before the receiver."""
        moving = (self.delay_samples, self.clock_ppm, self.cfo_drift_hz_per_s, self.cfo_step_hz)
        return not any(moving) and not self.phase_noise_linewidth_hz

    @property
    def is_transparent(self) -> bool:
        """Whether a waveform passes as it is."""
        is_linear = self.backoff_db is None and self.lo_leakage_dbc is None
        return self.model == "awgn" and self.is_plain and is_linear and not self.cfo_spread_hz

    @property
    def tap_powers(self) -> Reals:
        powers = 10 ** (np.array(self.tap_gains_db or -self.decay_db * np.arange(self.span)) / 10)
        return np.asarray(powers / powers.sum())

    @property
    def diversity(self) -> float:
        """How many equal taps would have to fade together; infinite where nothing fades."""
        return 1 / float(np.sum(self.tap_powers**2)) if self.model == "rayleigh" else math.inf

    def draw_taps(self, transmitters: int, frames: int, rng: np.random.Generator) -> Complexes:
        """Return taps of mean power 1, shape (transmitters, frames, taps)."""
        index, gains = np.arange(self.span), np.sqrt(self.tap_powers)
        shape = (transmitters, frames, self.span)
        if self.model == "rayleigh":
            return np.asarray(gains * gaussian_noise(math.prod(shape), 1, rng).reshape(shape))
        # Unless told, the phases are a chirp's, so that equal taps leave no deep null.
        phases = np.pi * index**2 / self.span
        if self.tap_phases_deg is not None:
            phases = np.radians(self.tap_phases_deg)
        # A second transmitter's path has the same gains, and the opposite phases.
        signs = (-1.0) ** np.arange(transmitters)[:, None, None]
        return np.broadcast_to(gains * np.exp(1j * signs * phases), shape)
