"""Where an aircraft was and how it lay, at any time, in a frame at the antenna: x east, y north and z up."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pymap3d
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp

from xnfft._io.frontends.clocks import seconds_of
from xnfft._io.frontends.fixes import geodetic
from xnfft._io.frontends.jumps import find_jumps, twitches, usual_step, zigzags
from xnfft._io.frontends.log_names import ANGLES, QUATERNION
from xnfft._io.frontends.logs import Log
from xnfft._io.frontends.rounding import check_digits
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array

PLACE = ("latitude", "longitude", "height")
# In the log's usual steps. A longer pause is a gap, across which nothing is interpolated.
_LONGEST_PAUSE = 5
# In the log's usual steps. Over a shorter time, the noise of two fixes would pass for a velocity.
_SHORTEST_BASE = 0.3
# From north, east, down to east, north, up.
_ENU_OF_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


@dataclass(frozen=True)
class Record:
    """A log's complete rows, in rising time.

    Attributes
    ----------
    rows
        Their indices in the log.
    distrusted
        The indices of the log's rows that hold no true position, and so hardly a true attitude.
    breaks
        The time just after each jump that lasts, with its size in metres.
    """

    log: Log
    rows: Array
    times: Array
    values: Array
    distrusted: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    breaks: dict[float, float] = field(default_factory=dict)

    @classmethod
    def of(cls, log: Log, values: Array, roles: Sequence[str], distrusted: Array) -> "Record":
        times, complete = seconds_of(log)[0], np.isfinite(values).all(axis=1)
        rows = np.setdiff1d(np.flatnonzero(np.isfinite(times) & complete), distrusted)
        steps = np.diff(times[rows])
        if (steps <= 0).all():
            rows, steps = rows[::-1], -steps[::-1]
        if (steps < 0).any():
            raise InputError(
                f"In {log.what}, the time runs backwards at {log.table.place(rows[np.argmax(steps < 0) + 1])}, as "
                "after a restart. Give one flight at a time, in order."
            )
        clashing = rows[1:][(steps == 0) & np.diff(values[rows], axis=0).any(axis=1)]
        digits = f"{log.name('time')!r} may have been saved with too few digits"
        if np.count_nonzero(steps) < 1:
            cause = f"; {digits}" if clashing.size else ""
            raise InputError(f"There are fewer than two rows with a time and {', '.join(roles)} in {log.what}{cause}.")
        if clashing.size:
            warn(
                f"In {log.what}, rows with the time of the row before but another {' or '.join(roles)} were left out "
                f"({log.listed(clashing)}). {digits}, which moves the readings along the track."
            )
        rows = rows[np.append(True, steps > 0)]
        return cls(log, rows, times[rows], values[rows], distrusted)

    def longest_pause(self, max_gap: float | None) -> float:
        return _LONGEST_PAUSE * usual_step(np.diff(self.times)) if max_gap is None else max_gap

    def pauses(self, times: Array) -> Array:
        """The time between the two rows around each of these: zero on a row, infinite within a jump, NaN outside."""
        steps = np.where(np.isin(self.times[1:], list(self.breaks)), np.inf, np.diff(self.times))
        within = np.clip(np.searchsorted(self.times, times) - 1, 0, steps.size - 1)
        inside = (times >= self.times[0]) & (times <= self.times[-1])
        return np.where(inside, np.where(np.isin(times, self.times), 0, steps[within]), np.nan)


def place_record(logs: Sequence[Log], origin: Array, least_jump: float, accuracy: float) -> Record:
    """Without the rows that have no fix, that leave the track or that lag behind it. ``accuracy`` is what is needed."""
    log = next((log for log in logs if set(PLACE) <= log.columns.keys()), None)
    if log is None:
        missing = min((set(PLACE) - log.columns.keys() for log in logs), key=len)
        raise InputError(f"The log has no {' or '.join(sorted(missing))}; name its column with columns=.")
    values, lost = geodetic(log, origin)
    record = Record.of(log, values, PLACE, np.flatnonzero(lost))
    jumps = find_jumps(record.times, local_points(record, origin), least_jump)
    check_digits(log.what, record.times, record.values, ~jumps.astray & ~jumps.stale, accuracy)
    causes = {
        "have no fix": record.distrusted,
        "jump off the track": record.rows[jumps.astray],
        "repeat a position while the aircraft flew on": record.rows[jumps.stale],
    }
    for cause, rows in causes.items():
        if rows.size:
            warn(f"In {log.what}, rows that {cause} were left out: {log.listed(np.sort(rows))}.")
    sound = Record.of(
        log, values, PLACE, np.setdiff1d(np.arange(len(values)), record.rows[~jumps.astray & ~jumps.stale])
    )
    breaks = {float(record.times[row]): size for row, size in jumps.breaks.items()}
    _warn_of_zigzags(sound, origin, least_jump, list(breaks))
    return replace(sound, distrusted=np.union1d(record.distrusted, record.rows[jumps.astray]), breaks=breaks)


def _warn_of_zigzags(place: Record, origin: Array, least: float, breaks: list[float]) -> None:
    """Where jumps are as common as sound steps, neither stands out."""
    misses, after = zigzags(place.times, local_points(place, origin), least), np.searchsorted(place.times, breaks)
    misses[np.clip([*after, *after - 1], 0, misses.size - 1).astype(int)] = 0
    if misses.any():
        warn(
            f"In {place.log.what}, the track zigzags by up to {misses.max():.3g} m, faster than an aircraft flies "
            f"({place.log.listed(place.rows[misses > 0])}). The log does not show which rows are right, so all were "
            "kept. Drop the wrong ones, or those of a second receiver; against scatter, use RTK."
        )


def local_points(place: Record, origin: Array) -> Array:
    return np.column_stack(pymap3d.geodetic2enu(*place.values.T, *origin))


def attitude_record(logs: Sequence[Log], place: Record, stabilized: bool) -> Record | None:
    """Yaw, pitch and roll in radians, from the log that says the most. None if none has a yaw."""
    for roles in (QUATERNION, ANGLES, ANGLES[:1]):
        for log in (log for log in logs if set(roles) <= log.columns.keys()):
            values = np.column_stack([log.numbers(role, "1" if roles is QUATERNION else "radian") for role in roles])
            record = Record.of(log, values, roles, place.distrusted if log is place.log else place.distrusted[:0])
            angles = np.zeros((record.times.size, 3))
            if roles is QUATERNION:
                if np.abs(np.linalg.norm(record.values, axis=1) - 1).max() > 0.01:
                    raise InputError(f"In {log.what}, q[0] to q[3] are not a quaternion of length one in every row.")
                angles = Rotation.from_quat(record.values, scalar_first=True).as_euler("ZYX")
            else:
                angles[:, : len(roles)] = record.values
            if (beyond := np.abs(angles).max(axis=1) > 2.01 * np.pi).any():
                raise InputError(
                    f"In {log.what}, the attitude goes past a full turn ({log.listed(record.rows[beyond])}); check the "
                    "unit of its angles, and empty the cells that only mark a missing value."
                )
            if len(roles) == 1 and not stabilized:
                warn(
                    "The log has no pitch and roll, so the aircraft is taken as level. Add the log of its attitude, "
                    "or pass stabilized=True if a gimbal keeps the probe level."
                )
            return _steady(replace(record, values=angles * [1, 0, 0] if stabilized else angles))
    return None


def _steady(attitude: Record) -> Record:
    log, kept = attitude.log, ~twitches(attitude.times, attitude.values)
    if not kept.all():
        warn(f"In {log.what}, attitudes that jump away and back were left out: {log.listed(attitude.rows[~kept])}.")
    return replace(attitude, rows=attitude.rows[kept], times=attitude.times[kept], values=attitude.values[kept])


def poses(place: Record, attitude: Record | None, times: Array, origin: Array) -> tuple[Array, Array]:
    """Positions, and the matrices that turn the aircraft's (forward, right, down) into the antenna's frame."""
    local, start = local_points(place, origin), place.times[0]
    # Straight lines between fixes would cut the corners of a curved flight.
    pieces = np.split(np.arange(len(local)), np.searchsorted(place.times, sorted(place.breaks)))
    velocities = np.concatenate([_velocities(place.times[rows] - start, local[rows]) for rows in pieces])
    points = CubicHermiteSpline(place.times - start, local, velocities)(times - start)
    turns = np.eye(3)
    if attitude is not None:
        turns = Slerp(attitude.times - start, Rotation.from_euler("ZYX", attitude.values))(times - start).as_matrix()
    # North and down at the aircraft are not quite those at the antenna.
    latitude, longitude, _ = pymap3d.enu2geodetic(*points.T, *origin)
    axes = [pymap3d.uvw2enu(*pymap3d.enu2uvw(*axis, latitude, longitude), *origin[:2]) for axis in _ENU_OF_NED]
    return points, np.transpose(axes, (2, 1, 0)) @ turns


def _velocities(times: Array, points: Array) -> Array:
    if times.size < 2:
        return np.zeros_like(points)
    base, apart = _SHORTEST_BASE * usual_step(np.diff(times)), [0]
    for row in range(1, times.size):
        if times[row] - times[apart[-1]] >= base:
            apart.append(row)
    slopes = np.gradient(points[apart], times[apart], axis=0, edge_order=2 if len(apart) > 2 else 1)
    return np.column_stack([np.interp(times, times[apart], slope) for slope in slopes.T])
