"""Driving AD9361 radios. Nothing here knows of OFDM.

From the bottom up: a ``Board`` is one connection, ``Chip`` knows its attributes, ``Ad9361Radio``
pairs a sender with a receiver, and ``Rig`` sets levels, injects, checks and retries.
"""
