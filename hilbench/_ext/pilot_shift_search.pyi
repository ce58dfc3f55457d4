from numpy.typing import ArrayLike

from hilbench.arrays import Integers, Reals
from hilbench.schemes.pilot_shift.frame import Comb

class OffsetSearch:
    def __init__(
        self, comb: Comb, placement: str, oversampling: int, early_exit: float
    ) -> None: ...
    def offsets(self, words: Integers) -> Integers: ...
    def papr(self, words: Integers, offsets: ArrayLike) -> Reals: ...
