"""Build each kernel in ext/ portably and, on x86-64, once more for AVX2."""

import os
import platform
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("ext")
STAGE = Path("build/cython")
PACKAGE = "hilbench._ext"

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
}
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"]
BUILDS = {"portable": FLAGS}
if (
    platform.machine().lower() in ("x86_64", "amd64")
    and "universal" not in sysconfig.get_platform()
):
    BUILDS["avx2"] = [*FLAGS, "-mavx2", "-mfma"]


def stage(source: Path, folder: Path) -> Path:
    """Copy a file if it has changed, so that only what depends on it is built again."""
    target = folder / source.name
    folder.mkdir(parents=True, exist_ok=True)
    if not target.exists() or target.read_bytes() != source.read_bytes():
        target.write_bytes(source.read_bytes())
    return target


def extensions() -> list[Extension]:
    """Return every module of every build; hilbench/_ext/__init__.py picks a build on import."""
    # Cython finds a module's .pxd by its package path, so the sources are copied into one.
    package = STAGE.joinpath(*PACKAGE.split("."))
    staged = [stage(source, package) for source in sorted(SOURCES.glob("*.p[xy][dx]"))]
    for folder in (package, package.parent):
        (folder / "__init__.py").touch()
    modules = cythonize(
        [
            Extension(f"{PACKAGE}.{path.stem}", [str(path)])
            for path in staged
            if path.suffix == ".pyx"
        ],
        compiler_directives=DIRECTIVES,
        include_path=[str(STAGE)],
    )
    return [
        Extension(
            module.name.replace(PACKAGE, f"{PACKAGE}.{build}"),
            [stage(Path(module.sources[0]), STAGE / build).as_posix()],
            include_dirs=[str(SOURCES)],
            depends=[(SOURCES / "simd.h").as_posix()],
            # C99's complex product checks for NaN through a library call; Cython's own does not.
            define_macros=[("CYTHON_CCOMPLEX", "0")],
            extra_compile_args=flags,
        )
        for build, flags in BUILDS.items()
        for module in modules
        if build == "portable" or module.name != f"{PACKAGE}.cpu"
    ]


setup(ext_modules=extensions(), options={"build_ext": {"parallel": str(os.cpu_count() or 1)}})
