"""Memory and threads."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import pairwise
from typing import Any

import psutil

from xnfft._util.cgroups import cgroup_cores, cgroup_memory
from xnfft._util.errors import TooLargeError, require

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
# Fewer operations than this are done sooner than a thread starts.
_WORTH_A_THREAD = 300_000
# By default, Dask ends a worker that has taken this share of its limit.
_DASK_SHARE = 0.95


def dask_worker() -> Any:
    """The Dask worker that runs this task, or None."""
    with suppress(KeyError, AttributeError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def _host_memory() -> dict[str, float]:
    """The bytes that each limit leaves to this process, by the words that name the limit in a message."""
    process = psutil.Process()
    used = process.memory_info()
    left = {"": psutil.virtual_memory().available, " within the limit of the container or job": cgroup_memory()}
    if sys.platform == "linux":
        for flag, kind, taken in (("-v", psutil.RLIMIT_AS, used.vms), ("-d", psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                left[f" under ulimit {flag}"] = limit - taken
    if (worker := dask_worker()) and (limit := worker.memory_manager.memory_limit):
        left[" within the Dask worker's memory_limit"] = _DASK_SHARE * limit - used.rss
    return left


def available_memory(device: str = "cpu") -> int:
    """Bytes that this process can still take, on the host or on the GPU."""
    if device == "cpu":
        return max(0, int(min(_host_memory().values())))
    cupy = require("cupy", "gpu", 'device="cuda"')
    # CuPy keeps the memory of arrays that are gone, and the driver counts it as taken.
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def check_memory(needed: float, what: str, fix: str, *, device: str = "cpu") -> None:
    available = available_memory(device)
    if needed <= available:
        return
    if device == "cpu":
        left = _host_memory()
        where = min(left, key=left.__getitem__)
    else:
        where, fix = " on the GPU", f'{fix} Or use device="cpu".'
    raise TooLargeError(f"{what} needs {_size(needed)} of memory, and {_size(available)} is free{where}. {fix}")


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def allowed_cores() -> set[int]:
    """The numbers of the cores that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def core_count() -> int:
    """How many cores this process can keep busy, within a container's quota."""
    return math.ceil(min(len(allowed_cores()), cgroup_cores()))


def thread_count() -> int:
    """Threads for the kernels: the current limit, the usual environment variables, or every usable core."""
    if limit := _thread_limit.get():
        return limit
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdigit():
            return max(1, int(os.environ[variable]))
    return core_count()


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
