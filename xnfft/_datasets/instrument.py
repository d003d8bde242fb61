"""The terms of an instrument's errors, and their sizes as a user states them."""

from typing import Any

import numpy as np

from xnfft._util.errors import InputError, check_choice
from xnfft._util.units import as_scalar

NEPERS_PER_DECIBEL = np.log(10) / 20

# Term: the parts of its size, in order.
TERMS: dict[str, tuple[str, ...]] = {
    "channels": ("level", "phase"),
    "polarizations": ("level", "phase"),
    "drift": ("level", "phase"),
    "surfaces": ("level", "length"),
    "flicker": ("level",),
    "positions": ("length",),
    "leakage": ("amplitude",),
    "outliers": ("share",),
    "clipping": ("amplitude",),
}
# Part: the unit of a bare number, and how to ask for it.
_PARTS = {
    "level": ("dB", "a level such as '0.5 dB'"),
    "phase": ("degree", "a phase such as '10 deg'"),
    "length": ("m", "a length such as '2 mm'"),
    "amplitude": ("dB", "a level relative to the largest sample, below zero, such as '-20 dB'"),
    "share": ("1", "a share of the samples from 0 to below 1, such as 0.01 or '1 %'"),
}


def term_sizes(name: str, value: Any) -> tuple[float | None, ...]:
    """A term's standard deviations in nepers, radians, metres or plain ratios; None for a part that is not given.

    Examples
    --------
    >>> term_sizes("surfaces", "2 mm"), term_sizes("leakage", "-40 dB")
    ((None, 0.002), (0.01,))
    """
    sizes = term_values(name, value)
    if any(size is not None and size < 0 for size in sizes):
        raise InputError(f"The size of {name} is {value!r}, but a standard deviation cannot be negative.")
    return sizes


def term_values(name: str, value: Any) -> tuple[float | None, ...]:
    """The same with signs. Entries are told apart by their units, and bare numbers by their order."""
    check_choice(name, TERMS, "term")
    values: dict[str, float] = {}
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if len(entries) > len(TERMS[name]):
        raise _unusable(name, value)
    for place, entry in enumerate(entries):
        if entry is None or entry is True:
            continue
        # A bare number passes for any part, so the one at its place is tried first.
        for part in dict.fromkeys((TERMS[name][place], *TERMS[name])):
            if part not in values and (number := _read(entry, part)) is not None:
                values[part] = number
                break
        else:
            raise _unusable(name, value)
    return tuple(values.get(part) for part in TERMS[name])


def _read(entry: Any, part: str) -> float | None:
    try:
        number = as_scalar(entry, _PARTS[part][0], part)
    except InputError:
        return None
    if part == "amplitude":
        return 10 ** (number / 20) if number < 0 else None
    if part == "share":
        return number if 0 <= number < 1 else None
    return float(number * {"level": NEPERS_PER_DECIBEL, "phase": np.pi / 180, "length": 1.0}[part])


def _unusable(name: str, value: Any) -> InputError:
    wanted = [_PARTS[part][1] for part in TERMS[name]]
    return InputError(f"{name} is given as {value!r}; give {', '.join(wanted)}{', or both' * (len(wanted) > 1)}.")
