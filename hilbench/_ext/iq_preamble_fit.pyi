from hilbench._ext.iq_preamble_windows import Windows
from hilbench.schemes.iq_preamble.tables import Tables

class PreambleFitter:
    def __init__(self, tables: Tables, windows: Windows) -> None: ...
