"""Spreading tasks over Dask workers or any other executor, with one thread for each task."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from xnfft._util.blas import serial_blas
from xnfft._util.errors import InputError
from xnfft._util.resources import dask_worker, limit_threads


@contextmanager
def one_thread() -> Iterator[None]:
    """For a task that runs beside others: the scheduler is then the only parallel layer."""
    with serial_blas(), threadpool_limits(1, user_api="openmp"), limit_threads(1):
        yield


def on_dask_worker() -> bool:
    return dask_worker() is not None


def active_client() -> Any:
    """The current Dask client, or None. A task has none: waiting there for further tasks could block all workers."""
    with suppress(KeyError, AttributeError, ValueError):
        return None if on_dask_worker() else sys.modules["distributed"].Client.current()
    return None


def executor_for(client: Any) -> Executor | None:
    """Resolve the ``client=`` argument. None as the result means that the work stays in this process."""
    client = active_client() if client is None else client
    if client is None or client is False:
        return None
    if isinstance(client, Executor):
        return client
    if not hasattr(client, "get_executor"):
        raise InputError(
            f"client must be a distributed.Client, a concurrent.futures.Executor or False; got {client!r}."
        )
    if client.status != "running":
        raise InputError(f"The Dask client is {client.status}. Start a new one, or pass client=False.")
    return client.get_executor(pure=False)


def _task(function: Callable[[Any], Any], item: Any) -> Any:
    with one_thread():
        return function(item)


def as_finished(executor: Executor, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    """The place of each item and its result, as they come in. An error cancels what has not begun."""
    # Inside a partial, Dask does not search the arguments for keys and collections.
    places = {executor.submit(partial(_task, function, item)): place for place, item in enumerate(items)}
    try:
        for future in as_completed(places):
            yield places.pop(future), future.result()
    finally:
        for future in places:
            future.cancel()


def spread(executor: Executor | None, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
    """``map(function, items)``, on the executor if there is one."""
    if executor is None:
        return map(function, items)
    results = dict(as_finished(executor, function, items))
    return [results[place] for place in range(len(results))]
