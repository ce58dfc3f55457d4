"""``iq-preamble``: a mirror-free preamble, from which IQ imbalance, CFO and channel are found."""

from hilbench.schemes.iq_preamble.scheme import IqPreamble

__all__ = ["IqPreamble"]
