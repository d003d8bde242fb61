"""The rows of a track that no aircraft can have flown."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, percentile_filter
from scipy.spatial.transform import Rotation

from xnfft._io.frontends.fixes import FARTHEST
from xnfft._util.types import Array

# In m/s² and m/s: more than an aircraft with a probe accelerates, or departs from its usual velocity.
_ACCELERATION, _DEPARTURE = 10.0, 15.0
# The steps whose median is the velocity at the middle one.
_WINDOW = 9
# A jump is this many times the distance that is usual for its time, and this many times the track's scatter.
_TRAVELS, _SCATTERS = 2.0, 8.0
# A stretch with no more rows than this, or so many metres off, is astray even if the track never comes back.
_FEW_ROWS, _FAR_OFF = 2, 200.0
# How far ahead the way back is looked for.
_MOST_JUMPS = 50
# A spike misses the parabola through so many rows around it this many times as far as they do. A corner gives 5.
_AROUND, _SPIKE = 6, 20.0
# In radians, and in radians a second: no aircraft with a probe turns so far and so fast, and straight back again.
_LEAST_TWITCH, _TURN_RATE = np.radians(10), np.radians(120)


@dataclass(frozen=True)
class Jumps:
    """``astray`` marks rows that leave the track, and ``stale`` those that repeat a position in mid-flight.

    ``breaks`` has the first row after each jump from which the track never returns, with its size in metres.
    """

    astray: Array
    stale: Array
    breaks: dict[int, float]


def usual_step(steps: Array) -> float:
    """Rows may come in pairs or threes, so the median would be the step within such a burst."""
    return float(np.quantile(steps, 0.75, method="lower"))


def find_jumps(times: Array, points: Array, least: float) -> Jumps:
    """Points are in metres from the antenna. A jump shorter than ``least`` does not count."""
    fresh = np.append(True, np.diff(points, axis=0).any(axis=1))
    rows, latest = np.flatnonzero(fresh), np.cumsum(fresh) - 1
    astray, breaks = _stretches_astray(times[rows], points[rows], least) if rows.size > 2 else (rows < 0, {})
    astray[~astray] = _spikes(times[rows[~astray]], points[rows[~astray]], least)
    # An aircraft at rest cannot cover much in one step and slow down in the next, so it was not at rest.
    leaps = np.linalg.norm(np.diff(points[rows], axis=0), axis=1)
    steps = np.maximum(times[rows[1:]] - times[rows[1:] - 1], usual_step(np.diff(times)))
    onward = np.append(np.linalg.norm(np.diff(points, axis=0), axis=1) / np.diff(times), 0)[rows[1:]]
    caught_up = (leaps > np.maximum(steps * np.maximum(_ACCELERATION / 2 * steps, 1.5 * onward), least)) & ~astray[1:]
    stale = ~fresh & np.append(caught_up, False)[latest] & ~astray[latest]
    return Jumps(astray[latest], stale, {int(rows[row]): size for row, size in breaks.items()})


def zigzags(times: Array, points: Array, least: float) -> Array:
    """For each row, how far it lies off the line between its neighbours; zero if an aircraft can have flown that."""
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    between = points[:-2] + (points[2:] - points[:-2]) * (before / (before + after))[:, None]
    misses = np.linalg.norm(points[1:-1] - between, axis=1)
    # Twice the greatest acceleration, and the tails of a scatter that is as large as may be.
    return np.pad(np.where(misses > _ACCELERATION * before * after + 3 * least, misses, 0), 1)


def twitches(times: Array, angles: Array) -> Array:
    """The rows whose yaw, pitch and roll leave those of their neighbours, which agree."""
    if times.size < 3:
        return np.zeros(times.size, dtype=bool)
    turns = Rotation.from_euler("ZYX", angles)
    steps, across = ((turns[apart:] * turns[:-apart].inv()).magnitude() for apart in (1, 2))
    fast = steps > np.maximum(_TURN_RATE * np.diff(times), _LEAST_TWITCH)
    return np.pad(fast[:-1] & fast[1:] & (4 * across < np.minimum(steps[:-1], steps[1:])), 1)


def _spikes(times: Array, points: Array, least: float) -> Array:
    """Single rows off a smooth track. In a slow log, an aircraft could have flown there, but not without a trace."""
    spikes = np.zeros(times.size, dtype=bool)
    if times.size <= _AROUND:
        return spikes
    rows, step = np.arange(2, times.size - 2), usual_step(np.diff(times))
    around = np.clip(rows - _AROUND // 2, 0, times.size - _AROUND - 1)[:, None] + np.arange(_AROUND)
    around += around >= rows[:, None]
    powers = ((times[around] - times[rows, None]) / step)[..., None] ** np.arange(3)
    offsets = points[around] - points[rows, None]
    parabolas = np.linalg.pinv(powers) @ offsets
    misses = np.linalg.norm(parabolas[:, 0], axis=-1)
    theirs = np.linalg.norm(powers @ parabolas - offsets, axis=-1).max(axis=1)
    scatter = np.quantile(misses, 0.25, method="lower") if rows.size > 4 * _AROUND else 0
    is_close = times[rows + 1] - times[rows - 1] < 3 * step
    spikes[rows] = is_close & (misses > np.maximum(_SPIKE * theirs, max(least, _SCATTERS * scatter)))
    return spikes


def _jumping_steps(times: Array, points: Array, least: float) -> tuple[Array, Array, Array]:
    """The rows that follow a jump; and for each jump its vector, and the length that would have been none."""
    steps = np.diff(times)
    velocities, spans = np.diff(points, axis=0) / steps[:, None], np.maximum(steps, usual_step(steps))
    misses = (velocities - median_filter(velocities, (_WINDOW, 1), mode="mirror")) * steps[:, None]
    sizes = np.linalg.norm(misses, axis=1)
    # Each stray row spoils two steps, so low quantiles stand for what is usual.
    speeds = percentile_filter(np.linalg.norm(velocities, axis=1), 25, _WINDOW, mode="mirror")
    quartile, median = np.quantile(sizes, [0.25, 0.5], method="lower")
    floor = max(least, _SCATTERS * float(min(median, 5 * quartile)))
    limits = np.maximum(np.maximum(np.minimum(_ACCELERATION / 2 * spans, _DEPARTURE), _TRAVELS * speeds) * spans, floor)
    # In a sharp turn the median lags, but each step still resembles one of its neighbours.
    changes = np.pad(np.linalg.norm(np.diff(velocities, axis=0), axis=1), 1, constant_values=np.inf)
    is_abrupt = np.minimum(changes[:-1], changes[1:]) * steps > limits
    jumps = np.flatnonzero((sizes > limits) & (is_abrupt | (sizes > _FAR_OFF + limits)))
    return jumps + 1, misses[jumps], limits[jumps]


def _stretches_astray(times: Array, points: Array, least: float) -> tuple[Array, dict[int, float]]:
    """The jumps cut the track into stretches. The longest is true, and so is each to which the jumps lead back."""
    edges, jumps, limits = _jumping_steps(times, points, least)
    stretches, offsets = np.split(np.arange(times.size), edges), np.cumsum([np.zeros(3), *jumps], axis=0)
    sizes = np.linalg.norm(jumps, axis=1)

    def is_back(one: int, other: int) -> bool:
        first, last = sorted((one, other))
        allowed = min(2 * limits[first:last].sum(), sizes[first] / 2, sizes[last - 1] / 2)
        return bool(np.linalg.norm(offsets[last] - offsets[first]) <= allowed)

    near = [np.linalg.norm(points[own], axis=1).min() < FARTHEST for own in stretches]
    anchor = max(range(len(stretches)), key=lambda index: (near[index], stretches[index].size))
    astray, breaks = np.ones(times.size, dtype=bool), {}
    astray[stretches[anchor]] = False
    for direction in (1, -1):
        kept, rest = anchor, range(len(stretches))[anchor::direction][1:]
        while rest:
            back = next((index for index, own in enumerate(rest[:_MOST_JUMPS]) if is_back(kept, own)), None)
            if back is None:
                size = float(np.linalg.norm(offsets[rest[0]] - offsets[kept]))
                if stretches[rest[0]].size <= _FEW_ROWS or size > _FAR_OFF:
                    rest = rest[1:]
                    continue
                breaks[int(stretches[max(kept, rest[0])][0])], back = size, 0
            kept, rest = rest[back], rest[back + 1 :]
            astray[stretches[kept]] = False
    return astray, breaks
