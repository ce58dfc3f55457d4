"""Replay against a waveform that names no scheme."""

from typing import Any

from hilbench.analysis.waveform.compare import MAX_SENT_SAMPLES, compare
from hilbench.errors import InputError
from hilbench.records.recording import Recording


def against_waveform(recording: Recording, sent: Recording, step: float) -> dict[str, Any]:
    """``step`` turns the recording's positions into those of the file that it was made from."""
    if sent.samples > MAX_SENT_SAMPLES:
        raise InputError(
            f"{sent.path} has {sent.samples} samples, and the limit for --sent is "
            f"{MAX_SENT_SAMPLES}. Give one cycle of the waveform."
        )
    comparison = compare(recording.read_safely, recording.samples, sent.read_safely())
    if comparison is None:
        raise InputError(
            f"The waveform in {sent.path} was not found in {recording.path}. Check that "
            "they belong "
            "together; if so, try --swap-iq, or give the rates as --sample-rate and --signal-rate."
        )
    estimates = comparison.estimates(recording.sample_rate_hz)
    frames = [
        {
            "start": round(start * step),
            "status": "ok" if is_whole else "truncated",
            **comparison.of_repeat(start, recording.sample_rate_hz),
        }
        for start, is_whole in comparison.repeats()
    ]
    breaks = comparison.track.dropouts
    dropouts = [
        {"sample": round(one.sample * step), "missing": round(one.missing * step)}
        for one in breaks
        if one.missing
    ]
    return {
        "frames": frames,
        "summary": {"frames": len(frames), **estimates, "dropouts": len(dropouts)},
        "budget": comparison.budget.as_json(),
        "dropouts": dropouts,
        "phase_jumps": [round(one.sample * step) for one in breaks if not one.missing],
        "response": comparison.response(),
    }
