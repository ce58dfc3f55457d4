"""The other receivers, each as a contestant that checks its own output."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.numpy_receiver import NumpyReceiver
from benchmarks.signals import through_link
from benchmarks.timing import Contestant, Missing, Stopwatch, require
from hilbench.analysis.sent import Sent
from hilbench.schemes.ofdm import Ofdm

HERE = Path(__file__).parent
SYSTEM_PYTHON = "/usr/bin/python3"
_SYMBOLS, _GAP, _SAMPLES = 50, 400, 2_000_000


@cache
def _liquid_library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        target = f"{folder}/liquid.so"
        command = [
            "cc",
            "-O2",
            "-shared",
            "-fPIC",
            str(HERE / "liquid.c"),
            "-lliquid",
            "-o",
            target,
        ]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            raise Missing("install libliquid-dev")
        return ctypes.CDLL(target)


def liquid(n_fft: int = 64, cp: int = 16, *, idle: bool = False) -> Contestant:
    library, period = _liquid_library(), (3 + _SYMBOLS) * (n_fft + cp) + _GAP
    shape = (n_fft, cp, _SYMBOLS, period, frames := _SAMPLES // period)
    sent = np.random.default_rng(1).integers(0, 16, (frames, _SYMBOLS * n_fft), np.uint8)
    samples = np.zeros(frames * period, np.complex64)
    labels = library.transmit(*shape, sent.ctypes, samples.ctypes)
    samples = through_link(samples * (not idle), 1, n_fft)

    def contestant() -> float:
        decided = np.zeros_like(sent)
        with Stopwatch() as watch:
            library.receive(*shape, decided.ctypes, samples.ctypes)
        wrong = np.mean(decided.any(axis=1) if idle else (decided != sent)[:, :labels])
        require(wrong < 0.02, f"liquid-dsp got {wrong:.1%} wrong")
        return samples.size / watch.cpu_s

    return contestant


def numpy(capture: Path, scheme: Ofdm, sent: Sent) -> Contestant:
    receiver, blocks = NumpyReceiver(scheme, sent), 8
    samples = sent.payload.frames * scheme.framing().period

    def contestant() -> float:
        with Stopwatch() as watch, capture.open("rb") as file:
            results = [
                receiver.count_errors(np.fromfile(file, np.int16, 2 * samples))
                for _ in range(blocks)
            ]
        frames, errors = np.sum(results, axis=0)
        require(frames == blocks * sent.payload.frames, "NumPy missed frames")
        require(errors < 1e-4 * frames * scheme.framing().bits, f"NumPy made {errors} errors")
        return blocks * samples / watch.cpu_s

    return contestant


def gnu_radio(*arguments: str, least_wrong: float = 0, most_wrong: float = 0.05) -> Contestant:
    is_installed = Path(SYSTEM_PYTHON).exists() and not subprocess.call(
        [SYSTEM_PYTHON, "-I", "-c", "import gnuradio"], stderr=subprocess.DEVNULL
    )
    if not is_installed:
        raise Missing("install gnuradio")

    def contestant() -> float:
        command = [SYSTEM_PYTHON, "-I", str(HERE / "gnu_radio.py"), *arguments]
        rate, wrong = map(float, subprocess.check_output(command, timeout=120).split()[-2:])
        require(least_wrong <= wrong <= most_wrong, f"GNU Radio got {wrong:.2g} wrong")
        return rate

    return contestant
