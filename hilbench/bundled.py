"""The campaigns and firmware profiles that travel with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def bundled_folder(name: str) -> Path:
    """Return ``campaigns`` or ``firmware_configs``: in a wheel, or in a checkout."""
    installed = _PACKAGE / "_bundled" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def list_bundled(folder: str, suffix: str) -> list[str]:
    root = bundled_folder(folder)
    return sorted(
        path.relative_to(root).with_suffix("").as_posix() for path in root.rglob(f"*{suffix}")
    )


def find_bundled(folder: str, name: str) -> Path | None:
    stem, dot, suffix = name.rpartition(".")
    is_listed = stem in list_bundled(folder, dot + suffix)
    return bundled_folder(folder) / name if dot and is_listed else None
