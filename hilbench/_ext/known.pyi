from hilbench._ext.stream import Stream
from hilbench.dsp.layout import Layout
from hilbench.dsp.payload import Payload

class KnownStream(Stream):
    def __init__(
        self, layout: Layout, payload: Payload | None, frame_period: int, longest: int = 0
    ) -> None: ...
