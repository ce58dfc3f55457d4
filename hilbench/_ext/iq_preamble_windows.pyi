from hilbench.schemes.iq_preamble.tables import Tables

class Windows:
    def __init__(self, tables: Tables) -> None: ...
