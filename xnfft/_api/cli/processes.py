"""Worker processes that end with the command, however it ends."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from xnfft._util.errors import XnfftError


class _Pool(ProcessPoolExecutor):
    """Its work ends with its processes. Python 3.11 would print a traceback for a task that was cancelled before."""

    def submit(self, *args: Any, **kwargs: Any) -> Future[Any]:
        with _deaf_children():
            future = super().submit(*args, **kwargs)
        future.cancel = lambda: False  # type: ignore[method-assign]
        return future


@contextmanager
def process_pool(count: int) -> Iterator[Executor | None]:
    """None for a single worker, which is this process."""
    if count == 1:
        yield None
        return
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with _quiet_tracker():
        pool = _Pool(count, context, initializer=_follow, initargs=(watched,))
    try:
        yield pool
        pool.shutdown()
    except BrokenExecutor as error:
        raise XnfftError(
            "A worker process died, perhaps for lack of memory. Run the command again, with fewer --workers: "
            "the frequencies that are done are kept."
        ) from error
    finally:
        held.close()
        pool.shutdown()


@contextmanager
def _deaf_children() -> Iterator[None]:
    """A worker that starts now inherits a blocked Ctrl-C, and so prints no traceback while it is still loading."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _quiet_tracker() -> Iterator[None]:
    """Python's tracker, which starts with the pool, frees its semaphores after a Ctrl-C. It need not warn of that."""
    sys.warnoptions.append(option := "ignore:resource_tracker")
    try:
        yield
    finally:
        sys.warnoptions.remove(option)


def _follow(watched: Connection) -> None:
    """Leave Ctrl-C to the command, and stop at once when its end of the pipe closes, as it does even on a kill."""

    def wait() -> None:
        watched.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
