from hilbench._ext.stream import Stream
from hilbench.dsp.layout import Layout

class OfdmStream(Stream):
    def __init__(
        self,
        layout: Layout,
        bits: int,
        corrections: dict[str, bool],
        seed: int,
        payload_frames: int,
        frame_period: int,
    ) -> None: ...
