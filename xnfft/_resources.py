"""Memory and threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import pairwise
from pathlib import Path

import psutil

from xnfft._errors import TooLargeError

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
# Fewer operations than this are done sooner than a thread starts.
_WORTH_A_THREAD = 300_000


def available_memory() -> int:
    """Bytes that this process can still take, within a container's limit if there is one."""
    available = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def check_memory(needed: float, what: str, fix: str) -> None:
    available = available_memory()
    if needed > available:
        raise TooLargeError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB is free. {fix}"
        )


def thread_count() -> int:
    """Threads for the kernels: the current limit, the usual environment variables, or every usable core."""
    if limit := _thread_limit.get():
        return limit
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdigit():
            return max(1, int(os.environ[variable]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def run_in_slices(work: Callable[[int, int], object], count: int, cost: float) -> None:
    """Call ``work(start, stop)`` over ``range(count)`` on several threads; ``cost`` counts the operations.

    Plain threads around kernels that release the GIL are safe under Dask, which numba's own pool is not.
    """
    threads = min(thread_count(), count, int(cost // _WORTH_A_THREAD))
    if threads <= 1:
        work(0, count)
        return
    slices = min(count, 4 * threads)
    bounds = [count * index // slices for index in range(slices + 1)]
    with ThreadPoolExecutor(threads) as pool:
        for task in [pool.submit(work, start, stop) for start, stop in pairwise(bounds)]:
            task.result()
