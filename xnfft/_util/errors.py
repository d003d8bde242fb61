"""Errors and warnings, and helpers that word them."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from inspect import currentframe
from pathlib import Path
from types import ModuleType

_PACKAGE = Path(__file__).parents[1]


class XnfftError(Exception):
    """Base of the errors that xnfft raises on purpose."""


class InputError(XnfftError, ValueError):
    """A dataset, file or argument cannot be used. The message names the cause and the fix."""


class TooLargeError(XnfftError, MemoryError):
    """The problem does not fit in memory, or is past the size that a method can handle."""


class UnavailableError(XnfftError, ImportError):
    """An optional package or a device is missing."""


class XnfftWarning(UserWarning):
    """Base of the warnings that xnfft gives."""


class UndersampledWarning(XnfftWarning):
    """There are too few samples for the linear formulation (Paulus 2022, 6.32 and 6.48)."""


class UnreliableWarning(XnfftWarning):
    """A result should not be trusted. The message says why, and what to measure next."""


def warn(message: str, category: type[Warning] = XnfftWarning) -> None:
    """Warn at the first line of the call stack that lies outside the package."""
    frame, level = currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_choice(value: object, choices: Iterable[str], what: str) -> None:
    """Refuse a name that is not among the choices, and offer the near matches."""
    names = list(choices)
    if isinstance(value, str) and value in names:
        return
    near = difflib.get_close_matches(str(value).lower(), names, n=3, cutoff=0.5)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(names) or '(none)'}.")


def raise_faults(faults: list[str], subject: str) -> None:
    """Raise one error that lists every fault, if there are any."""
    if faults:
        lines = "".join(f"\n  - {fault}" for fault in dict.fromkeys(faults))
        raise InputError(f"{subject}:{lines}")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UnavailableError(
            f'{purpose} needs the package {module!r}. Install it with: pip install "xnfft[{extra}]"'
        ) from error
