"""Replay: recordings through a scheme's receiver, or against the waveform that was sent."""
