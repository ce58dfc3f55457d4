"""hilbench: a hardware-in-the-loop OFDM testbed."""

__version__ = "0.1.0"
