"""The compiled kernels. Their sources are in ``ext/``.

Each is built for any processor and, on x86-64, for AVX2. This package's search path points at
the fastest build that can run here; ``HILBENCH_KERNELS=portable`` forces the other.
"""

import os
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from hilbench.errors import InputError

_HERE = Path(__file__).parent
__path__ = [str(_HERE / "portable")]


def _choose_build() -> str:
    from hilbench._ext import cpu

    import_module(f"{__name__}.cython_shared")  # it serves both builds
    built = any((_HERE / "avx2" / f"fft{suffix}").exists() for suffix in EXTENSION_SUFFIXES)
    usable = ["avx2", "portable"] if built and cpu.has_avx2() else ["portable"]
    chosen = os.environ.get("HILBENCH_KERNELS") or usable[0]
    if chosen not in usable:
        raise InputError(
            f"HILBENCH_KERNELS={chosen} cannot run here. Unset it, or use {' or '.join(usable)}."
        )
    return chosen


BUILD = _choose_build()
__path__ = [str(_HERE / BUILD)]
