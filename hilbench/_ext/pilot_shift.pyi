from hilbench._ext.burst import BurstStream
from hilbench._ext.pilot_shift_search import OffsetSearch
from hilbench.arrays import Reals
from hilbench.dsp.layout import BurstFormat
from hilbench.dsp.payload import Payload
from hilbench.schemes.pilot_shift.frame import Comb

class PilotShiftStream(BurstStream):
    def __init__(
        self,
        format: BurstFormat,
        payload: Payload | None,
        comb: Comb,
        detector: str,
        thresholds: Reals,
        search: OffsetSearch,
    ) -> None: ...
