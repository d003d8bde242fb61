"""When each position of a campaign was measured."""

import warnings

import numpy as np
import xarray as xr

from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import convert, factor


def read_times(ds: xr.Dataset, taken: Array) -> tuple[Array, bool]:
    """A number for each position, from zero, and whether these are seconds. ``taken`` marks positions with samples.

    A ``time`` that cannot be used is no error, since ``campaign/1`` leaves every name free that it does not need.
    """
    order = np.arange(taken.size, dtype=float)
    time = ds.variables.get("time")
    if time is None or "position" not in time.dims:
        return order, False
    try:
        values, timed = _numbers(time)
        times = _by_position(xr.Variable(time.dims, values), taken)
    except InputError as error:
        warn(f"{error} Until then, the order of position stands for time.")
        return order, False
    return (times - times.min(), timed) if np.ptp(times) > 0 else (order, False)


def seconds_since(values: Array, start: np.datetime64 | np.timedelta64) -> Array:
    """Dates or durations as seconds, with NaN for NaT."""
    return (values - start) / np.timedelta64(1, "s")


def _numbers(time: xr.Variable) -> tuple[Array, bool]:
    values = time.values
    if values.dtype.kind in "USO":
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # NumPy warns as it applies a zone
                values = values.astype("datetime64[us]")
        except (TypeError, ValueError):
            raise InputError(f"time holds {str(values.flat[0])!r}; give dates such as 2024-05-17T14:30:00.") from None
    if values.dtype.kind in "Mm":
        return seconds_since(values, values.flat[np.argmin(np.isnat(values))]), True
    if values.dtype.kind not in "fiu":
        raise InputError(f"time holds {values.dtype} values; give dates, durations or numbers with a unit.")
    unit = str(time.attrs.get("units", "1")).partition(" since ")[0]
    if factor(unit, "1") is not None:
        return values.astype(float), False
    if factor(unit, "s") is None:
        raise InputError(f"time has the unit {unit!r}; use s, ms, min or h.")
    return convert(values, unit, "s", "time"), True


def _by_position(time: xr.Variable, taken: Array) -> Array:
    """The mean over a position's samples. A position with neither samples nor a time lies between its neighbours."""
    values = time.transpose("position", ...).values.reshape(taken.size, -1)
    counts = np.isfinite(values).sum(axis=1)
    known = np.flatnonzero(counts)
    if (bad := taken & (counts == 0)).any() or not known.size:
        raise InputError(
            f"time is missing at {bad.sum()} of {bad.size} positions (first at position {bad.argmax()}); "
            "give each a time, or drop it."
        )
    means = np.sum(values, axis=1, where=np.isfinite(values))[known] / counts[known]
    return np.interp(np.arange(taken.size), known, means)
