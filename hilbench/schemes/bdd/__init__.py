"""``bdd``: block double differential coding, which needs neither CFO nor channel (Ma)."""

from hilbench.schemes.bdd.scheme import Bdd

__all__ = ["Bdd"]
