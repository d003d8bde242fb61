"""How many threads BLAS may use.

BLAS threads wait for each other by spinning. If one of them loses its core to another job, the rest burn theirs
until it is back, and a product of microseconds takes a whole time slice. So BLAS gets idle cores only.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import psutil
import scipy.linalg  # noqa: F401  (its BLAS has to be loaded to be limited)
from threadpoolctl import ThreadpoolController

from xnfft._util.resources import allowed_cores, core_count

# Seconds. The system counts CPU time in steps of 10 ms, so a shorter look at the load says nothing.
_SHORTEST_LOOK = 0.05
_LOOK_EVERY = 0.25
_STALE_AFTER = 5.0
# Other jobs may take this much of a core before it counts as busy.
_BACKGROUND = 0.3

# From the path of a library to the most threads that it may use.
_Rule = Callable[[str], int]


class _Load:
    """The cores that other processes leave free, judged by the CPU time that they took since the last look."""

    def __init__(self) -> None:
        self._when, self._taken = time.monotonic(), self._taken_by_others()
        self.free: int | None = None

    @staticmethod
    def _taken_by_others() -> float:
        allowed = allowed_cores()
        cores = [times for core, times in enumerate(psutil.cpu_times(percpu=True)) if core in allowed]
        return sum(times.user + times.system + getattr(times, "nice", 0.0) for times in cores) - time.process_time()

    def look(self, *, starting: bool) -> None:
        """Work that is ``starting`` waits a moment, if nothing recent is known."""
        age = time.monotonic() - self._when
        if self.free is not None and age < _LOOK_EVERY:
            return
        if starting and age > _STALE_AFTER:
            self._when, self._taken, age = time.monotonic(), self._taken_by_others(), 0.0
        time.sleep(max(_SHORTEST_LOOK - age, 0.0))
        when, taken = time.monotonic(), self._taken_by_others()
        busy = max(taken - self._taken, 0.0) / (when - self._when)
        self.free = max(1, min(core_count(), int(len(allowed_cores()) - busy + _BACKGROUND)))
        self._when, self._taken = when, taken


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Limits:
    """OpenBLAS has one setting for the whole process. So the strictest rule holds, and the last to leave restores."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._rules: list[_Rule] = []
        self._usual: list[tuple[Any, int]] = []
        self._load = _Load()
        self._long_calls = 0

    @contextmanager
    def holding(self, rule: _Rule) -> Iterator[None]:
        with ExitStack() as stack:
            with self._lock:
                if not self._rules:
                    self._usual = [(library, library.num_threads) for library in _libraries().lib_controllers]
                self._rules.append(rule)
                stack.callback(self._release, rule)
                self.adapt(starting=True)
                self._apply()
                # What is still too high has a setting for each thread, as MKL has, or one that this thread owns.
                for library, count in self._wanted():
                    if library.num_threads > count:
                        stack.enter_context(_libraries().select(filepath=library.filepath).limit(limits=count))
            yield

    def idle_cores(self, path: str) -> int:
        # SciPy's wheels bring an OpenBLAS of their own. In a loop that alternates with NumPy's, the two pools fight.
        return 1 if "scipy.libs" in path and not self._long_calls else self._load.free or 1

    def count_long_calls(self, change: int) -> None:
        with self._lock:
            self._long_calls += change
            if self._rules:
                self._apply()

    def adapt(self, *, starting: bool = False) -> None:
        with self._lock:
            if set(self._rules) == {self.idle_cores} and any(count > 1 for _, count in self._usual):
                before = self._load.free
                self._load.look(starting=starting)
                if self._load.free != before:
                    self._apply()

    def _release(self, rule: _Rule) -> None:
        with self._lock:
            self._rules.remove(rule)
            self._apply()

    def _wanted(self) -> list[tuple[Any, int]]:
        return [
            (library, min([usual, *(rule(library.filepath) for rule in self._rules)])) for library, usual in self._usual
        ]

    def _apply(self) -> None:
        changes = [(library, count) for library, count in self._wanted() if library.num_threads != count]
        if changes:
            # threadpoolctl lets only the thread that set a limit change it, for as long as that thread lives.
            setter = threading.Thread(target=lambda: [library.set_num_threads(count) for library, count in changes])
            setter.start()
            setter.join()


_limits = _Limits()


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread, for work that has a parallel layer of its own."""
    with _limits.holding(lambda path: 1):
        yield


@contextmanager
def blas_on_idle_cores() -> Iterator[None]:
    """As many BLAS threads as there are idle cores, and never more than the user allows."""
    with _limits.holding(_limits.idle_cores):
        yield


@contextmanager
def long_blas_calls() -> Iterator[None]:
    """For a few large factorisations, where SciPy's BLAS may have the idle cores too."""
    _limits.count_long_calls(1)
    try:
        with blas_on_idle_cores():
            yield
    finally:
        _limits.count_long_calls(-1)


def adapt_blas() -> None:
    """Within ``blas_on_idle_cores``, follow a change of the machine's load. Cheap enough for every iteration."""
    _limits.adapt()
