from hilbench.arrays import Integers, Reals

STATE_WORDS: int

def add_noise(iq: Reals, power: float, state: Integers) -> None: ...
