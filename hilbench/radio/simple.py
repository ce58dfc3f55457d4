"""A radio for scripts and notebooks: complex samples in and out, within the bench's limits."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hilbench.errors import InputError, RadioError
from hilbench.radio.probes import to_complex, to_counts
from hilbench.radio.protocol import Radio, Setup, Source, Tuning
from hilbench.radio.safety import BANDWIDTH_HZ


class SimpleRadio:
    """What ``hilbench.open_radio`` yields."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio

    @property
    def source(self) -> Source:
        """``"hardware"`` or ``"emulated"``."""
        return self._radio.identity.source

    def tune(
        self, *, carrier_hz: float, sample_rate_hz: float, rx_gain_db: float, cfo_hz: float = 0.0
    ) -> dict[str, float]:
        """Stop transmitting, tune, and return the same four settings as they read back."""
        rate_hz = float(sample_rate_hz)  # a sum with NumPy's float32 would be 100 Hz out
        setup = Setup(float(carrier_hz), rate_hz, min(rate_hz, BANDWIDTH_HZ.high))
        actual = self._radio.tune(Tuning(setup, float(rx_gain_db), float(cfo_hz)))
        return {
            "carrier_hz": actual.setup.carrier_hz,
            "sample_rate_hz": actual.setup.sample_rate_hz,
            "rx_gain_db": actual.rx_gain_db,
            "cfo_hz": actual.lo_offset_hz,
        }

    def transmit(self, samples: ArrayLike, *, gain_db: float) -> None:
        """Repeat a waveform, whose I and Q lie from -1 to 1, until it is stopped."""
        cycle = np.asarray(samples, dtype=np.complex64)
        if not (np.all(np.abs(cycle.real) <= 1) and np.all(np.abs(cycle.imag) <= 1)):
            raise InputError("The waveform exceeds full scale, or is not finite. Scale it to 1.")
        self._radio.transmit(to_counts(cycle), gain_db)

    def capture(self, count: int) -> NDArray[np.complex64]:
        """Return one new, unbroken buffer, with a full scale of 1."""
        counts = self._radio.capture(count)
        if len(counts) < count:
            raise RadioError(f"Only {len(counts)} of {count} samples arrived. Capture again.")
        return to_complex(counts)

    def stop(self) -> None:
        """Stop the waveform, and set the lowest gain."""
        self._radio.stop()
