"""A log's positions in degrees and metres, and the rows in which the receiver had none."""

import re

import numpy as np
import pymap3d

from xnfft._io.frontends.log_names import ARDUPILOT, bare
from xnfft._io.frontends.logs import Log
from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import convert, factor

# In metres. No near-field flight stays so far from its antenna.
FARTHEST = 10e3
# Degrees for each step of a whole number: those of autopilots, and Garmin's semicircles.
_STEPS = (1e-7, 1e-6, 1e-5, 1e-8, 1e-9, 180 / 2**31)
# In metres above the antenna: where a flight may be, when that must tell the unit of its heights.
_LOWEST, _HIGHEST = -50.0, 1000.0
_FIX_3D, _FEWEST_SATELLITES = 3, 4
_NO_FIX = r"(?i).*(no.?(fix|gps)|2d).*|none|no|invalid|false|v"


def check_geodetic(places: Array, what: str) -> None:
    if (np.abs(places[..., :2]) > (90, 360)).any():
        raise InputError(f"In {what}, a latitude or longitude is out of range; give degrees, with the latitude first.")


def geodetic(log: Log, origin: Array) -> tuple[Array, Array]:
    """Latitude, longitude and height for each row; and whether the row is known to have no fix."""
    _check_one_receiver(log)
    roles = ("latitude", "longitude")
    raw, stated = (
        np.column_stack(own) for own in ([log.raw(r) for r in roles], [log.numbers(r, "degree") for r in roles])
    )
    raw[np.isinf(raw)] = np.nan
    lost = _flagged(log) | ((raw == 0).all(axis=1) & (not _is_near(np.zeros((1, 2)), origin)))
    usable = np.isfinite(raw).all(axis=1) & ~lost
    if lost.any() and not usable.any():
        flags = "".join(
            f" If {log.name(r)!r} means something else, pass columns={{{log.name(r)!r}: None}}."
            for r in ("fix", "satellites")
            if r in log.columns
        )
        raise InputError(f"No row of {log.what} has a fix in three dimensions.{flags}")
    is_whole = bool(usable.any() and not (raw[usable] % 1).any() and np.abs(raw[usable]).max() > 360)
    # The antenna's own place tells which reading is meant. The last two are radians, and NMEA's ddmm.mmmm.
    others = (
        [raw * step for step in _STEPS] if is_whole else [np.degrees(raw), np.trunc(raw / 100) + np.fmod(raw, 100) / 60]
    )
    degrees = next((own for own in (stated, *others) if _is_near(own[usable], origin)), None)
    if degrees is None:
        degrees = others[0] if is_whole and factor(log.unit("latitude"), "degree") == 1 else stated
        check_geodetic(degrees[usable], log.what)
    lost |= (np.abs(degrees) > (90, 360)).any(axis=1)
    if "height" in log.units:
        heights = log.numbers("height", "m")
    else:
        unit = _height_unit(log, log.raw("height")[usable], origin[2]) if is_whole else "m"
        heights = convert(log.raw("height"), unit, "m", "height")
    return np.column_stack([degrees, heights]), lost | _without_height(heights, ~lost, origin[2])


def _without_height(heights: Array, usable: Array, antenna: float) -> Array:
    """A fix in two dimensions has the height 0, which shows where neither the antenna nor the flight comes near it."""
    others = heights[usable & np.isfinite(heights) & (heights != 0)]
    return (heights == 0) & bool(others.size and np.abs([*others, antenna]).min() > -_LOWEST)


def _is_near(degrees: Array, origin: Array) -> bool:
    degrees = degrees[(np.abs(degrees) <= (90, 360)).all(axis=1)]
    return bool(
        degrees.size and np.linalg.norm(pymap3d.geodetic2enu(*degrees.T, origin[2], *origin), axis=0).min() < FARTHEST
    )


def _height_unit(log: Log, heights: Array, antenna: float) -> str:
    """Of a log whose latitudes are scaled to whole numbers."""
    heights = heights[np.isfinite(heights) & (heights != 0)]
    if not heights.size or (heights % 1).any():
        return "m"
    if log.autopilot not in (None, ARDUPILOT):
        return "mm"
    usual = np.median(heights)
    fitting = [u for u in ("m", "cm", "mm") if _LOWEST < convert(usual, u, "m", "height") - antenna < _HIGHEST]
    if len(fitting) != 1:
        raise InputError(
            f"In {log.what}, the latitudes are scaled to whole numbers, so {log.name('height')!r} may be in m, cm or "
            f"mm; it is about {usual:.0f}. Pass its unit, as in units={{'height': 'mm'}}."
        )
    return fitting[0]


def _flagged(log: Log) -> Array:
    """The rows whose own columns say that there was no fix."""
    lost = np.zeros(len(log.table), dtype=bool)
    if (
        "fix" in log.columns
        and log.table.holds_numbers(index := log.columns["fix"])
        and log.table.columns[index].dtype != bool
    ):
        # Autopilots count 2 for a fix without a height. A flag, or NMEA's quality, is 0 for none.
        kinds, name = log.raw("fix"), bare(log.name("fix"))
        is_graded = log.autopilot is not None or ("type" in name and (kinds >= _FIX_3D).any())
        lost |= kinds < (_FIX_3D if is_graded and name not in ("fix", "gpsfix") else 1)
    elif "fix" in log.columns:
        lost |= log.table.mapped(log.columns["fix"], lambda text: bool(re.fullmatch(_NO_FIX, text)))
    if "satellites" in log.columns and log.table.holds_numbers(log.columns["satellites"]):
        counts = log.raw("satellites")
        # A source that does not count them writes zero throughout.
        lost |= (counts < _FEWEST_SATELLITES) & (counts >= _FEWEST_SATELLITES).any()
    return lost


def _check_one_receiver(log: Log) -> None:
    for index, name in enumerate(log.table.names if log.autopilot else ()):
        if bare(name) in ("i", "instance", "deviceid") and log.table.codes(index).any():
            raise InputError(
                f"{log.what} mixes the rows of several receivers, as its column {name!r} shows. Keep those of one."
            )
