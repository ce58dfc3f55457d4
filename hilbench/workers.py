"""Workers for independent units of work, behind the standard ``Executor`` interface."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from hilbench.errors import HilbenchError
from hilbench.signals import STOP_SIGNALS

T = TypeVar("T")


class _Inline(Executor):
    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> "Future[T]":
        future: Future[T] = Future()
        future.set_result(fn(*args, **kwargs))
        return future

    def map(self, fn: Callable[..., T], *iterables: Iterable[Any], **_: Any) -> Iterator[T]:
        return map(fn, *iterables)  # lazily, so that progress shows


def _serve_parent() -> None:
    """Leave signals to the parent, and end with it, even if it is killed."""
    for number in STOP_SIGNALS:
        if number != signal.SIGTERM:  # the pool itself ends workers with that
            signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def worker_pool(jobs: int) -> Iterator[Executor]:
    """Yield this process for one job, and as many others for more."""
    if jobs == 1:
        yield _Inline()
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield pool
    except BrokenExecutor as error:
        raise HilbenchError(
            "A worker process died, perhaps for want of memory. Try again with fewer --jobs."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)
