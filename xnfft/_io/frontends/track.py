"""Where an aircraft was and how it lay, at any time, in a frame at the antenna: x east, y north and z up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymap3d
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp

from xnfft._io.frontends.logs import ANGLES, QUATERNION, Log
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array

_PLACE = {"latitude": "degree", "longitude": "degree", "height": "m"}
# In the log's usual steps. A longer pause is a gap, across which nothing is interpolated.
_LONGEST_PAUSE = 5
# From north, east, down to east, north, up.
_ENU_OF_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


@dataclass(frozen=True)
class Record:
    """A log's complete rows, in rising time."""

    log: Log
    times: Array
    dated: bool
    values: Array

    @classmethod
    def of(cls, log: Log, units: dict[str, str]) -> "Record":
        times, dated = log.seconds()
        values = np.column_stack([log.numbers(role, unit) for role, unit in units.items()])
        rows = np.flatnonzero(np.isfinite(times) & np.isfinite(values).all(axis=1))
        if (back := np.diff(times[rows]) < 0).any():
            raise InputError(
                f"In {log.what}, the time runs backwards at data row {rows[back.argmax() + 1] + 1}, as after a "
                "restart. Give one flight at a time, in order."
            )
        rows = rows[np.diff(times[rows], prepend=-np.inf) > 0]
        if rows.size < 2:
            raise InputError(f"There are fewer than two rows with a time and {', '.join(units)} in {log.what}.")
        return cls(log, times[rows], dated, values[rows])

    def covers(self, times: Array, max_gap: float | None) -> Array:
        steps = np.diff(self.times)
        longest = _LONGEST_PAUSE * np.median(steps) if max_gap is None else max_gap
        within = np.clip(np.searchsorted(self.times, times) - 1, 0, steps.size - 1)
        return (times >= self.times[0]) & (times <= self.times[-1]) & (steps[within] <= longest)


def place_record(logs: Sequence[Log]) -> Record:
    log = next((log for log in logs if _PLACE.keys() <= log.columns.keys()), None)
    if log is None:
        missing = min((_PLACE.keys() - log.columns.keys() for log in logs), key=len)
        raise InputError(f"The log has no {' or '.join(sorted(missing))}; name its column with columns=.")
    record = Record.of(log, _PLACE)
    check_geodetic(record.values, log.what)
    return record


def check_geodetic(places: Array, what: str) -> None:
    if (np.abs(places[..., :2]) > (90, 360)).any():
        raise InputError(f"In {what}, a latitude or longitude is out of range; give degrees, with the latitude first.")


def attitude_record(logs: Sequence[Log], stabilized: bool) -> Record | None:
    """Yaw, pitch and roll in radians, from the log that says the most. None if none has a yaw."""
    for roles in (QUATERNION, ANGLES, ANGLES[:1]):
        for log in (log for log in logs if set(roles) <= log.columns.keys()):
            record = Record.of(log, dict.fromkeys(roles, "1" if roles is QUATERNION else "radian"))
            angles = np.zeros((record.times.size, 3))
            if roles is QUATERNION:
                if np.abs(np.linalg.norm(record.values, axis=1) - 1).max() > 0.01:
                    raise InputError(f"In {log.what}, q[0] to q[3] are not a quaternion of length one in every row.")
                angles = Rotation.from_quat(record.values, scalar_first=True).as_euler("ZYX")
            else:
                angles[:, : len(roles)] = record.values
            if np.abs(angles).max() > 2.01 * np.pi:
                raise InputError(f"In {log.what}, the attitude goes past a full turn; check the unit of its angles.")
            if len(roles) == 1 and not stabilized:
                warn(
                    "The log has no pitch and roll, so the aircraft is taken as level. Add the log of its attitude, "
                    "or pass stabilized=True if a gimbal keeps the probe level."
                )
            return Record(log, record.times, record.dated, angles * [1, 0, 0] if stabilized else angles)
    return None


def poses(place: Record, attitude: Record | None, times: Array, origin: Array) -> tuple[Array, Array]:
    """Positions, and the matrices that turn the aircraft's (forward, right, down) into the antenna's frame."""
    local = np.column_stack(pymap3d.geodetic2enu(*place.values.T, *origin))
    start = place.times[0]
    # Straight lines between fixes would cut the corners of a curved flight.
    velocities = np.gradient(local, place.times - start, axis=0, edge_order=2 if len(local) > 2 else 1)
    points = CubicHermiteSpline(place.times - start, local, velocities)(times - start)
    turns = np.eye(3)
    if attitude is not None:
        turns = Slerp(attitude.times - start, Rotation.from_euler("ZYX", attitude.values))(times - start).as_matrix()
    # North and down at the aircraft are not quite those at the antenna.
    latitude, longitude, _ = pymap3d.enu2geodetic(*points.T, *origin)
    axes = [pymap3d.uvw2enu(*pymap3d.enu2uvw(*axis, latitude, longitude), *origin[:2]) for axis in _ENU_OF_NED]
    return points, np.transpose(axes, (2, 1, 0)) @ turns
