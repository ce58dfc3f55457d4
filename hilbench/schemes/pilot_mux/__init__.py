"""``pilot-mux``: pilots among data, whose neighbours are repeated or left empty (Fu and Minn)."""

from hilbench.schemes.pilot_mux.scheme import PilotMux

__all__ = ["PilotMux"]
