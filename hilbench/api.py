"""The public Python API. ``hilbench`` exports these names."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hilbench.errors import InputError
from hilbench.records import Reading, open_recording
from hilbench.records.recording import Recording, from_array
from hilbench.records.variables import arrange

if TYPE_CHECKING:
    import pandas as pd

    from hilbench.radio.simple import SimpleRadio

AnyPath: TypeAlias = str | PathLike[str]


class Iq(NamedTuple):
    """One channel of a recording. Integer files are scaled to a full scale of 1."""

    samples: NDArray[np.complex64]
    sample_rate_hz: float | None
    carrier_hz: float | None


def run_campaign(
    campaign: AnyPath | Mapping[str, Any],
    out: AnyPath,
    *,
    bench: AnyPath = "virtual",
    model: AnyPath | None = None,
    jobs: int = 1,
) -> dict[str, Any]:
    """Run or resume a campaign in the folder ``out``, write its report, and return its summary.

    ``campaign`` is a TOML file, a bundled name, or the file's tables as a dictionary. ``bench`` is
    ``"virtual"``, ``"none"``, a libiio URI or a bench file. The summary is ``summary.json``.
    """
    from hilbench.campaign.job import load_job
    from hilbench.campaign.runner import run_job
    from hilbench.report.build import report_folder

    if jobs < 1:
        raise InputError(f"jobs = {jobs} cannot be used. Give 1 or more.")
    job = load_job(campaign, str(bench), Path(model) if model else None)
    run_job(job, Path(out), jobs=jobs, if_cut_short=report_folder)
    return report_folder(Path(out))


def load_run(folder: AnyPath) -> "pd.DataFrame":
    """Return the rows of a run's ``results.csv``. Its ``run.json`` is in ``attrs["run"]``."""
    import pandas as pd

    from hilbench.campaign import stored
    from hilbench.campaign.columns import NUMERIC_COLUMNS, table_columns

    run = stored.load_run(Path(folder))
    rows = [row for result in run.results.values() for row in result.rows]
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=table_columns(run.swept))
    empty = [name for name in NUMERIC_COLUMNS if name in table and table[name].isna().all()]
    table[empty] = np.nan
    table.attrs["run"] = run.manifest
    return table


def read_recording(
    path: AnyPath,
    *,
    format: str | None = None,
    channel: int = 0,
    variable: str | None = None,
    start: int = 0,
    count: int | None = None,
) -> Iq:
    """Read any IQ file that ``hilbench info`` knows, or ``count`` samples of it from ``start``."""
    recording = open_recording(Path(path), Reading(format, None, channel, variable))
    return Iq(recording.read(start, count), recording.sample_rate_hz, recording.carrier_hz)


def _recording(source: AnyPath | ArrayLike, reading: Reading, name: str) -> Recording:
    if isinstance(source, str | PathLike):
        return open_recording(Path(source), reading)
    values = arrange(np.asarray(source), f"The {name} array", interleaved=False)
    return from_array(values, Path(f"<{name}>"), "array", sample_rate_hz=reading.sample_rate_hz)


def replay(
    capture: AnyPath | ArrayLike,
    *,
    scheme: str | None = None,
    sent: AnyPath | ArrayLike | None = None,
    settings: Mapping[str, Any] | None = None,
    format: str | None = None,
    sample_rate_hz: float | None = None,
) -> dict[str, Any]:
    """Replay a file or an array of samples, and return what ``hilbench replay --json`` prints."""
    from hilbench.playback.file import ReplayOptions, replay_recording

    if sample_rate_hz is not None and not 0 < sample_rate_hz < 1e15:
        raise InputError(f"sample_rate_hz = {sample_rate_hz} cannot be used. Give hertz.")
    recording = _recording(capture, Reading(format, sample_rate_hz), "capture")
    waveform = None if sent is None else _recording(sent, Reading(), "sent")
    return replay_recording(recording, waveform, ReplayOptions(scheme, settings or {}))


@contextmanager
def open_radio(bench: AnyPath = "virtual") -> Iterator["SimpleRadio"]:
    """Connect to a radio, lock it and mute it; mute it again however the block ends."""
    from hilbench.campaign.benches import open_bench
    from hilbench.radio.bench import load_bench
    from hilbench.radio.simple import SimpleRadio

    chosen = load_bench(str(bench))
    if chosen is None:
        raise InputError('"none" is no radio. Give "virtual", a libiio URI or a bench file.')
    with open_bench(chosen) as radio:
        yield SimpleRadio(radio)
