"""What a point injects. The same table serves for the request and for the read-back."""

from pydantic import Field

from hilbench.imbalance import Imbalance
from hilbench.settings import Hertz, Settings


class Conditions(Settings):
    """The limits keep the image 6 dB under the signal, and the FPGA's coefficients in range."""

    cfo_hz: Hertz = 0.0
    iq_gain_db: float = Field(default=0.0, ge=-6, le=6)
    iq_phase_deg: float = Field(default=0.0, ge=-40, le=40)
    tx_iq_gain_db: float = Field(default=0.0, ge=-6, le=6)
    tx_iq_phase_deg: float = Field(default=0.0, ge=-40, le=40)
    snr_db: float | None = Field(default=None, ge=-50, le=200)

    @property
    def rx_imbalance(self) -> Imbalance:
        return Imbalance(self.iq_gain_db, self.iq_phase_deg)

    @property
    def tx_imbalance(self) -> Imbalance:
        return Imbalance(self.tx_iq_gain_db, self.tx_iq_phase_deg)
