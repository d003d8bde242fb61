"""Holding BLAS to one thread, so that only one parallel layer works at a time."""

import threading
from contextlib import ExitStack
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


class _OneThread:
    """One thread for the libraries in a folder, while anyone is inside. The last to leave lifts the limit."""

    def __init__(self, folder: str) -> None:
        self._folder, self._lock, self._users, self._limit = folder, threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                pools = _controller().select(user_api="blas")
                paths = [pool["filepath"] for pool in pools.info() if self._folder in pool["filepath"]]
                self._limit.enter_context(pools.select(filepath=paths).limit(limits=1))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


serial_blas = _OneThread("")
# SciPy's wheels bring an OpenBLAS of their own. In a loop that alternates with NumPy's, the two pools fight.
serial_scipy_blas = _OneThread("scipy.libs")
