"""``hilbench convert``."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from hilbench.cli import options, terminal


@terminal.command
def convert(
    source: Annotated[Path, Argument(metavar="IN")],
    out: Annotated[Path, Argument(metavar="OUT", help=".sigmf-meta, .npy, .cf32, .cs16, ...")],
    sample_type: options.Format = None,
    sample_rate: options.SampleRate = None,
    channel: options.Channel = 0,
    variable: options.Variable = None,
    swap_iq: options.SwapIq = False,
) -> None:
    """Write one channel of an IQ file as SigMF, NumPy or raw samples."""
    from hilbench.records import Reading, open_recording
    from hilbench.records.convert import convert as write

    rate_hz = terminal.parse_hertz(sample_rate, "--sample-rate")
    recording = open_recording(source, Reading(sample_type, rate_hz, channel, variable, swap_iq))
    with terminal.progress_bar(source.name, 1) as progress:
        written = write(recording, out, progress)
    terminal.say(f"Wrote {recording.samples} samples to {written}")
