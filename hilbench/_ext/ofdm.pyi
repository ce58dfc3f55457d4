from hilbench._ext.known import KnownStream
from hilbench.dsp.layout import Layout
from hilbench.dsp.payload import Payload

class OfdmStream(KnownStream):
    def __init__(
        self,
        layout: Layout,
        payload: Payload | None,
        frame_period: int,
        bits: int,
        corrections: dict[str, bool],
    ) -> None: ...
