"""Build each kernel in ext/ portably and, on x86-64, once more for AVX2."""

import os
import platform
import shlex
import shutil
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

SOURCES = Path("ext")
STAGE = Path("build/cython")
PACKAGE = "hilbench._ext"
SHARED = "cython_shared"  # Cython's memoryview code, compiled once rather than for each kernel
BUNDLED = ("campaigns", "firmware_configs")
JOBS = os.cpu_count() or 1

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,  # Python's introspection of the functions would double the time to compile
}
EXTRA_FLAGS = shlex.split(os.environ.get("HILBENCH_CFLAGS", ""))
FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-ffp-contract=fast", *EXTRA_FLAGS]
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


class BuildKernels(build_ext):
    """hilbench/_ext/__init__.py picks one of the builds on import."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            raise SystemExit(
                "The kernels use the vector types of GCC and Clang, which Microsoft's compiler "
                "lacks. Install hilbench in WSL, or build it with MinGW-w64."
            )
        # Cython finds a module's .pxd by its package path, so the sources are copied into one.
        package = STAGE.joinpath(*PACKAGE.split("."))
        staged = [stage(source, package) for source in sorted(SOURCES.glob("*.p[xy][dx]"))]
        for folder in (package, package.parent):
            (folder / "__init__.py").touch()
        modules = [one for one in staged if one.suffix == ".pyx"] + [package / f"{SHARED}.c"]
        cythonize(
            [Extension(f"{PACKAGE}.{one.stem}", [str(one)]) for one in modules],
            shared_utility_qualified_name=f"{PACKAGE}.{SHARED}",
            compiler_directives=DIRECTIVES,
            include_path=[str(STAGE)],
            nthreads=JOBS if platform.system() == "Linux" else 0,  # elsewhere workers cannot fork
            cache=os.environ.get("CYTHON_CACHE_DIR"),
            quiet=True,
        )
        for extension in self.extensions:  # a copy for each build keeps their objects apart
            *_, build, name = extension.name.split(".")
            extension.sources = [stage(package / f"{name}.c", STAGE / build).as_posix()]
        self.parallel = JOBS
        super().build_extensions()


class BuildWithBundles(build_py):
    """A wheel carries the campaigns and profiles that a checkout has beside the package."""

    def run(self) -> None:
        super().run()
        for folder in () if self.editable_mode else BUNDLED:
            target = Path(self.build_lib, "hilbench", "_bundled", folder)
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(folder, target)


def kernel(name: str, build: str) -> Extension:
    is_shared = name == SHARED
    return Extension(
        f"{PACKAGE}.{build}.{name}",
        [] if is_shared else [(SOURCES / f"{name}.pyx").as_posix()],
        include_dirs=[str(SOURCES)],
        depends=[(SOURCES / "simd.h").as_posix()],
        # C99's complex product checks for NaN through a library call; Cython's own does not.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=BUILDS[build] + ["-O1"] * is_shared,
        extra_link_args=EXTRA_FLAGS,
    )


setup(
    ext_modules=[
        kernel(name, build)
        for build in BUILDS
        for name in [SHARED, *sorted(source.stem for source in SOURCES.glob("*.pyx"))]
        if build == "portable" or name not in ("cpu", SHARED)
    ],
    cmdclass={"build_ext": BuildKernels, "build_py": BuildWithBundles},
)
