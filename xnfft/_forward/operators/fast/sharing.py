"""Threads and tables that the parts of a product share."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from xnfft._util.resources import limit_threads, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_order(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int | None = None
) -> Generator[Result, None, None]:
    """``map`` on threads, each of which works serially. The order makes sums the same for any number of threads."""
    threads = min(threads or thread_count(), len(items))
    if threads <= 1:
        yield from map(function, items)
        return

    def serially(item: Item) -> Result:
        with limit_threads(1):
            return function(item)

    # Results are large, so only a few may wait to be taken.
    waiting: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            waiting.append(pool.submit(serially, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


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
