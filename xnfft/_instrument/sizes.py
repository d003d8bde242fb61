"""The sizes of an instrument's errors, as a user states them."""

from typing import Any

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.units import as_scalar

NEPERS_PER_DECIBEL = np.log(10) / 20

# Part: the unit of a bare number, and how to ask for it.
_PARTS = {
    "level": ("dB", "a level such as '0.5 dB'"),
    "phase": ("degree", "a phase such as '10 deg'"),
    "angle": ("degree", "an angle such as '0.5 deg'"),
    "length": ("m", "a length such as '2 mm'"),
    "amplitude": ("dB", "a level relative to the largest sample, below zero, such as '-20 dB'"),
    "share": ("1", "a share of the samples from 0 to below 1, such as 0.01 or '1 %'"),
}


def term_sizes(name: str, kinds: tuple[str, ...], value: Any) -> tuple[float | None, ...]:
    """A term's standard deviations in nepers, radians, metres or plain ratios; None for a part that is not given.

    Examples
    --------
    >>> term_sizes("surfaces", ("level", "length"), "2 mm"), term_sizes("leakage", ("amplitude",), "-40 dB")
    ((None, 0.002), (0.01,))
    """
    sizes = term_values(name, kinds, value)
    if any(size is not None and size < 0 for size in sizes):
        raise InputError(f"The size of {name} is {value!r}, but a standard deviation cannot be negative.")
    return sizes


def term_values(name: str, kinds: tuple[str, ...], value: Any) -> tuple[float | None, ...]:
    """The same with signs. Entries are told apart by their units, and bare numbers by their order."""
    values: list[float | None] = [None] * len(kinds)
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if len(entries) > len(kinds):
        raise _unusable(name, kinds, value)
    for own, entry in enumerate(entries):
        if entry is None or entry is True:
            continue
        # A bare number passes for any part, so the one at its place is tried first.
        for place in (own, *range(len(kinds))):
            if values[place] is None and (number := _read(entry, kinds[place])) is not None:
                values[place] = number
                break
        else:
            raise _unusable(name, kinds, value)
    return tuple(values)


def _read(entry: Any, part: str) -> float | None:
    try:
        number = as_scalar(entry, _PARTS[part][0], part)
    except InputError:
        return None
    if part == "amplitude":
        return 10 ** (number / 20) if number < 0 else None
    if part == "share":
        return number if 0 <= number < 1 else None
    return float(number * {"dB": NEPERS_PER_DECIBEL, "degree": np.pi / 180, "m": 1.0}[_PARTS[part][0]])


def _unusable(name: str, kinds: tuple[str, ...], value: Any) -> InputError:
    wanted = [_PARTS[kind][1] for kind in kinds]
    several = {1: "", 2: ", or both"}.get(len(kinds), ", or several in this order")
    return InputError(f"{name} is given as {value!r}; give {', '.join(wanted)}{several}.")
