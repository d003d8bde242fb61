"""Positions that were saved with too few digits. They lie on a raster, over which even a steady flight stumbles."""

import numpy as np

from xnfft._util.errors import warn
from xnfft._util.types import Array

_METRES_PER_DEGREE = 111e3
# Fewer rows than this may lie by chance on a raster that is not one of decimals.
_ROWS_THAT_SHOW_ROUNDING = 20
_ADVICE = (
    "Export it again with eight decimals of a degree and three of a metre; a spreadsheet saves only those it shows."
)


def check_digits(what: str, times: Array, places: Array, sound: Array, accuracy: float) -> None:
    """Rounding that errs by less than ``accuracy`` metres passes.

    ``places`` has latitudes, longitudes and heights, and ``sound`` marks the rows that neither jump nor lag. The others
    count too where decimals were cut, since the steps of such a track pass for both.
    """
    scales = [_METRES_PER_DEGREE, _METRES_PER_DEGREE * np.cos(np.radians(places[0, 0])), 1.0]
    # Rounding to a step errs by step / √12.
    coarsest = accuracy * 12**0.5
    if not np.ptp(places[:, :2], axis=0).any():
        step = min(_decimal_step(places[:1, axis]) * scales[axis] for axis in (0, 1))
        if step > coarsest:
            warn(
                f"In {what}, the latitude and longitude never change, and their last digit is worth {step:.3g} m. "
                f"Unless the aircraft kept to one spot, the log was saved with too few digits. {_ADVICE}"
            )
            return
    for role, values, scale in zip(("latitude", "longitude", "height"), places.T, scales, strict=True):
        if (step := (_rounded_decimals(times, values) or _other_raster(values[sound])) * scale) > coarsest:
            warn(
                f"In {what}, the {role} moves in steps of {step:.3g} m, so it was saved with too few digits. {_ADVICE}"
            )
            return


def _decimal_step(values: Array) -> float:
    """What the last decimal that any of the values needs is worth; zero beyond the eighth."""
    steps = 10.0 ** -np.arange(9)
    return next((float(step) for step in steps if np.abs(values / step - np.round(values / step)).max() < 1e-4), 0.0)


def _rounded_decimals(times: Array, values: Array) -> float:
    """The step of the last decimal, if the values stumble over it; otherwise zero."""
    if not (step := _decimal_step(values)):
        return 0.0
    # Rounding puts a row off the line between its neighbours by less than a step. A true jump is larger.
    share = np.diff(times)[:-1] / (times[2:] - times[:-2])
    misses = np.abs(values[:-2] + share * (values[2:] - values[:-2]) - values[1:-1]) / step
    return step if ((misses > 0.1) & (misses < 0.9)).any() else 0.0


def _other_raster(values: Array) -> float:
    """The step that single precision, or rounded minutes or feet, have left; otherwise zero."""
    levels = np.unique(values)
    if values.size < _ROWS_THAT_SHOW_ROUNDING or levels.size < 2:
        return 0.0
    step = float(np.diff(levels).min())
    counts = (values - levels[0]) / step
    stumbles = np.mean(np.abs(np.diff(counts.round(), 2)) == 1) > 0.3
    return step if stumbles and np.abs(counts - counts.round()).max() < 0.01 else 0.0
