from hilbench.schemes.iq_preamble.tables import Tables

class SymbolTracker:
    def __init__(self, tables: Tables) -> None: ...
