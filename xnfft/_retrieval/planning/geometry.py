"""What can be said of a scan cheaply, whatever its size. Angles are in radians."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from xnfft._forward.geometry.coverage import BlindCones, blind_cones
from xnfft._forward.geometry.directions import fibonacci_directions, normalized
from xnfft._util.types import Array

_PLACES_TRIED = 1000
# A little more than the resolution of the blind cones.
_RIM = np.radians(1.5)
# Groups are searched for neighbours this many samples apart.
_LAGS = 7


def bounding_sphere(outline: Array) -> tuple[Array, float]:
    center = (outline.min(axis=0) + outline.max(axis=0)) / 2
    return center, float(np.linalg.norm(outline - center, axis=1).max())


def degrees_of_freedom(outline: Array, k: float) -> int:
    """About how many fields the sources can radiate well: the lesser of two counts.

    One is 2π·area/λ² for their box, widened so that a point has the six of its dipoles. The other is the
    2N(N + 2) spherical waves up to N = k·radius + 1.
    """
    sides, degree = np.ptp(outline, axis=0) * k / (2 * np.pi) + 0.4, k * bounding_sphere(outline)[1] + 1
    return round(min(4 * np.pi * sides @ np.roll(sides, 1), 2 * degree * (degree + 2)))


def sampling_steps(places: Array, outline: Array, k: float) -> tuple[float, float]:
    """The step between probe places, and the largest that the sampling theorem allows, where the scan is coarsest.

    The step is the distance to the nearest neighbour that is off the line to the very nearest: on a grid, the
    larger of the two steps. The coarsest 5 % of places are passed over, as corners and ends of tracks are.
    """
    places = np.unique(np.round(places * k, 6), axis=0) / k
    if len(places) < 2:
        return np.nan, np.nan
    tried = np.random.default_rng(0).permutation(places)[:_PLACES_TRIED]
    distances, neighbours = KDTree(places).query(tried, k=range(2, min(len(places), 400) + 1))
    towards = normalized(places[neighbours] - tried[:, None])
    across = np.abs(np.vecdot(towards, towards[:, :1])) < 0.75
    steps = distances[np.arange(len(tried)), np.argmax(across, axis=1)]
    center, radius = bounding_sphere(outline)
    limits = np.maximum(np.pi * np.linalg.norm(tried - center, axis=1) / (k * radius + 2), np.pi / k)
    coarsest = np.argsort(steps / limits)[int(0.95 * len(tried))]
    return float(steps[coarsest]), float(limits[coarsest])


def valid_region(cones: BlindCones) -> tuple[float, float]:
    """The half-angle of the widest cone of valid directions, and the valid share of the sphere."""
    if not cones.angles.size:
        return np.pi, 1.0

    def clearance(directions: Array) -> Array:
        return np.min(np.arccos(np.clip(normalized(directions) @ cones.axes.T, -1, 1)) - cones.angles, axis=-1)

    directions = fibonacci_directions(20_000)
    room = np.concatenate([clearance(block) for block in np.split(directions, 20)])
    start = directions[np.argmax(room)]
    simplex = np.vstack([start, start + 0.02 * np.eye(3)])
    widest = minimize(lambda u: -clearance(u), start, method="Nelder-Mead", options={"initial_simplex": simplex})
    return max(-float(widest.fun), 0.0), float(np.mean(room > 0))


def edge_ratio(positions: Array, magnitudes: Array, outline: Array, k: float) -> float:
    """The largest magnitude on the rim of the scan's holes, over the peak; NaN for a closed scan."""
    center, radius = bounding_sphere(outline)
    # The holes as seen from the centre: the antenna shrinks to a point, but keeps its electrical size.
    shrink = 1e-9
    cones = blind_cones(positions, center + shrink * radius * np.array([[1, 0, 0], [-1, 0, 0]]), k / shrink)
    on_rim = ~BlindCones(cones.axes, np.minimum(cones.angles + _RIM, np.pi)).valid(normalized(positions - center))
    return float(magnitudes[on_rim].max() / magnitudes.max()) if on_rim.any() else np.nan


def single_polarization(positions: Array, polarizations: Array) -> bool:
    """Whether most samples have no neighbour that receives another polarization."""
    tried = np.random.default_rng(0).permutation(len(positions))[:_PLACES_TRIED]
    neighbours = KDTree(positions).query(positions[tried], k=range(1, min(len(positions), 8) + 1))[1]
    alike = np.abs(np.vecdot(polarizations[neighbours], polarizations[tried, None])).min(axis=1) > 0.8
    return bool(alike.mean() > 0.5)


def phase_links(positions: Array, polarizations: Array, groups: Array) -> tuple[int, bool]:
    """In how many directions a typical group gives one polarization's phase slope, and if any joins polarizations."""
    order = np.argsort(groups, kind="stable")
    positions, polarizations, numbers = (
        positions[order],
        polarizations[order],
        np.unique(groups[order], return_inverse=True)[1],
    )
    scatter, joined = np.zeros((numbers[-1] + 1, 3, 3)), False
    for lag in range(1, _LAGS + 1):
        together = numbers[lag:] == numbers[:-lag]
        cosines = np.abs(np.vecdot(polarizations[lag:], polarizations[:-lag]))
        alike, joined = cosines > 0.6, joined or bool((together & (cosines < 0.8)).any())
        offsets = (positions[lag:] - positions[:-lag])[together & alike]
        np.add.at(scatter, numbers[lag:][together & alike], offsets[:, :, None] * offsets[:, None])
    spreads = np.linalg.eigvalsh(scatter)
    directions = np.sum(spreads > 0.01 * spreads[:, -1:], axis=1)
    # Larger groups are regions, which the few lags cannot survey.
    directions[np.bincount(numbers) > 4 * _LAGS] *= 2
    return min(int(np.median(directions[numbers])), 2), joined
