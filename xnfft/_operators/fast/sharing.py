"""Threads and tables that the parts of a product share."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, wraps
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from threadpoolctl import ThreadpoolController

from xnfft._resources import limit_threads, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")
_controller = cache(ThreadpoolController)


class _SerialBlas:
    """One BLAS thread for as long as anyone is inside. The limit is the process's, so the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


serial_blas = _SerialBlas()


def in_order(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """``map`` on threads, each of which works serially. The order makes sums the same for any number of threads."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        yield from map(function, items)
        return

    def serially(item: Item) -> Result:
        with limit_threads(1):
            return function(item)

    # Results are large, so only a few may wait to be taken.
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(serially, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def shared(build: Callable[..., Result]) -> Callable[..., Result]:
    """Give equal arguments the same table, for as long as some operator holds it."""
    tables: WeakValueDictionary[Any, Any] = WeakValueDictionary()

    @wraps(build, updated=())
    def find(*arguments: Any) -> Result:
        table = tables.get(arguments)
        if table is None:
            table = tables[arguments] = build(*arguments)
        return table

    return find
