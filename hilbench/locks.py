"""Locks that name their holder and die with it."""

import getpass
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hilbench.errors import BusyError, HilbenchError
from hilbench.files import storing, write_text


def _describe_self() -> str:
    user = "a user"
    with suppress(OSError, KeyError):  # a container may have no name for this user
        user = getpass.getuser()
    since = time.strftime("%Y-%m-%d %H:%M:%S")
    return f"process {os.getpid()} of {user} on {socket.gethostname()}, since {since}"


@contextmanager
def holding(path: Path, what: str) -> Iterator[None]:
    """Hold the lock at ``path``. The operating system frees it when this process ends."""
    holder_file = path.with_name(path.name + "-holder")
    lock = FileLock(path, mode=0o666, thread_local=False)
    with storing(path):
        try:
            lock.acquire(timeout=0)
        except Timeout:
            holder = "another process"
            with suppress(OSError):
                holder = holder_file.read_text(encoding="utf-8", errors="replace")[:200]
            raise BusyError(
                f"{what} is in use by {holder}. Wait for it to finish, or stop it."
            ) from None
    try:
        with suppress(HilbenchError):  # the lock holds without the name
            write_text(holder_file, _describe_self())
        yield
    finally:
        with suppress(OSError):
            holder_file.unlink()
        lock.release()
