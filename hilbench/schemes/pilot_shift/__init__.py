"""``pilot-shift``: Hossain and Shimamura's PAPR reduction, with no side information."""

from hilbench.schemes.pilot_shift.scheme import PilotShift

__all__ = ["PilotShift"]
