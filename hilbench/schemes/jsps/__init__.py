"""``jsps``: two antennas, one preamble for CFO and both channels, and Alamouti's code."""

from hilbench.schemes.jsps.scheme import Jsps

__all__ = ["Jsps"]
