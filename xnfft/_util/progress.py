"""A progress bar for long work."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from xnfft._util.interrupts import at_interrupt

_SHOW_CURSOR = b"\x1b[?25h"

# Takes the fraction done and the name of the stage.
Report: TypeAlias = Callable[[float, str], None]


def silent(fraction: float, stage: str) -> None:
    """The report of those who want none."""


def share(report: Report, start: float, stop: float, prefix: str = "") -> Report:
    """A report for one stretch of a longer job."""
    return lambda fraction, stage: report(start + fraction * (stop - start), prefix + stage)


@contextmanager
def progress_bar(progress: bool | Report | None) -> Iterator[Report]:
    """None shows a bar on a terminal only; a function is called in place of the bar."""
    if callable(progress):
        yield progress
    elif progress or (progress is None and sys.stderr is not None and sys.stderr.isatty()):
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.description}")
        console = Console(stderr=True)
        with (
            at_interrupt(lambda: console.is_terminal and os.write(2, _SHOW_CURSOR + b"\n")),
            Progress(*columns, console=console, transient=progress is None) as bar,
        ):
            task = bar.add_task("", total=1.0)
            yield lambda fraction, stage: bar.update(task, completed=fraction, description=stage)
            bar.update(task, completed=1.0, description="done")
    else:
        yield silent
