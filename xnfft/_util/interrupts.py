"""Ctrl-C. This module is loaded before xarray, so it imports the standard library only.

Python turns Ctrl-C into an exception at any line, also in the middle of another library's locking, importing or
compiling, where it may hang, be swallowed or be renamed. So a command does not unwind: it tidies up and ends.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

INTERRUPTED = 130
# Seconds. Python handles signals between its own steps; after this it must be inside a long library call.
_PATIENCE = 0.3

_chores: list[Callable[[], object]] = []
_ending = threading.Lock()


def started_as_command() -> bool:
    """Whether this process is ``xnfft …`` or ``python -m xnfft …``, asked while the package is being imported."""
    if not (arguments := getattr(sys, "argv", None)):
        return False
    if arguments[0] == "-m":
        return sys.orig_argv[-len(arguments) :][:1] in (["xnfft"], ["-mxnfft"])
    return Path(arguments[0]).name in ("xnfft", "xnfft.exe")


def end_process_at_interrupt() -> None:
    """From now on, one Ctrl-C does the chores and ends the process."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler or not _in_main_thread():
        return
    signal.signal(signal.SIGINT, _end)
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())

    def watch() -> None:
        while heard.recv(1) != bytes([signal.SIGINT]):
            pass
        time.sleep(_PATIENCE)
        _end()

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def at_interrupt(chore: Callable[[], object]) -> Iterator[None]:
    """What a command must do if Ctrl-C ends it within this block. The chore must not wait for a lock."""
    _chores.append(chore)
    try:
        yield
    finally:
        _chores.remove(chore)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a KeyboardInterrupt back until the block has ended. One inside xarray's file locks leaves them locked."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is _end or not callable(handler) or not _in_main_thread():
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(*pressed[0])


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _end(*_: object) -> None:
    if not _ending.acquire(blocking=False):
        time.sleep(_PATIENCE)  # the chores are being done, and nothing may make new ones
        return
    for chore in [*reversed(_chores), sys.stdout.flush, lambda: os.write(2, b"xnfft: interrupted\n")]:
        with suppress(Exception):
            chore()
    os._exit(INTERRUPTED)
