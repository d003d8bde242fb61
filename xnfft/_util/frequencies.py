"""When two numbers mean the same frequency."""

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import format_frequency

# Relative. Some files print a frequency with six digits only.
SAME_FREQUENCY = 1e-5
# Relative. Values that are closer than this differ by rounding; any others may be tones of one comb.
_CLOSEST_TONES = 1e-8
# Near other tones, a match must lie within this share of the step to the next one.
_SHARE_OF_STEP = 0.25
_LISTED = 8


def distinct_frequencies(values: Array) -> Array:
    """The values in rising order, each frequency once. Closely spaced tones stay apart."""
    ordered = np.sort(np.asarray(values, dtype=float).reshape(-1))
    return ordered[np.diff(ordered, prepend=-np.inf) > _CLOSEST_TONES * ordered]


def find_frequencies(wanted: Array | float, offered: Array) -> Array:
    """The place of each wanted frequency among the offered ones, or −1. The result has at least one dimension.

    The tolerance shrinks where either list holds closely spaced tones, so that none is taken for its neighbour.
    """
    wanted, offered = (np.asarray(values, dtype=float).reshape(-1) for values in (wanted, offered))
    if not offered.size:
        return np.full(wanted.size, -1)
    places = np.nan_to_num(np.abs(wanted[:, None] - offered), nan=np.inf).argmin(axis=1)
    step = np.minimum(_steps(wanted, wanted), _steps(offered[places], offered))
    reach = np.minimum(SAME_FREQUENCY * wanted, _SHARE_OF_STEP * step)
    return np.where(np.abs(offered[places] - wanted) <= reach, places, -1)


def match_frequency(listed: Array, frequency: float, name: str) -> int:
    """The place of a frequency among those for which the argument ``name`` has entries."""
    place = int(find_frequencies(frequency, listed)[0])
    if place < 0 or np.count_nonzero(listed == listed[place]) > 1:
        raise InputError(
            f"{name} needs one entry for {format_frequency(frequency)}; it has them for: {list_frequencies(listed)}."
        )
    return place


def list_frequencies(values: Array) -> str:
    """The first few, for a message."""
    return ", ".join(map(format_frequency, values[:_LISTED])) + (", …" if len(values) > _LISTED else "")


def _steps(values: Array, among: Array) -> Array:
    """How far each value is from the nearest other frequency of a list."""
    distances = np.abs(values[:, None] - among)
    return np.where(distances > _CLOSEST_TONES * among, distances, np.inf).min(axis=1, initial=np.inf)
