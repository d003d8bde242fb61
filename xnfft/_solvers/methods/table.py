"""The methods by name."""

from collections.abc import Mapping
from typing import Any

from xnfft._errors import check_choice
from xnfft._solvers.result import Estimate
from xnfft._solvers.run import Task


def methods() -> list[str]:
    """The names that ``method=`` takes."""
    return ["auto", "linearized"]


def check_method(method: str, options: Mapping[str, Any]) -> None:
    """Refuse an unknown name or option before any work is done."""
    check_choice(method, methods(), "method")
    for option in options:
        check_choice(option, (), f"option of {method!r}")


def run_published(task: Task, method: str, refine: bool, options: Mapping[str, Any]) -> Estimate | None:
    """The method as published, or None where the default solver's own start stands for it."""
    check_method(method, options)
    if not refine:
        raise NotImplementedError
    return None
