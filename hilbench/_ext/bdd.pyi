from hilbench._ext.burst import BurstStream
from hilbench.dsp.layout import BurstFormat
from hilbench.dsp.payload import Payload
from hilbench.schemes.bdd.plan import ReceiverPlan

class BddStream(BurstStream):
    def __init__(
        self, format: BurstFormat, payload: Payload | None, plan: ReceiverPlan
    ) -> None: ...
