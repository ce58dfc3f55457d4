from hilbench._ext.known import KnownStream
from hilbench.arrays import Reals
from hilbench.dsp.layout import BurstFormat
from hilbench.dsp.payload import Payload

class BurstStream(KnownStream):
    def __init__(
        self, format: BurstFormat, payload: Payload | None, estimate_count: int = 0
    ) -> None: ...
    @property
    def estimate_count(self) -> int: ...
    def take_estimates(self) -> Reals: ...
