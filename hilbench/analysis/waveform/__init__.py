"""Comparing a capture with the waveform that was sent, whatever kind of signal that is.

``acquire`` finds it, ``follow`` tracks its repeats, ``fit`` explains it term by term, and
``budget`` sizes the terms. Frequencies are in cycles a sample.
"""
