"""Where a field comes from, judged by how it changes between neighbouring samples.

The phase step between two neighbours gives the angle of a ray to their baseline, and the step in level gives the
spread of rays that diffraction adds. The point that the rays miss least is the middle of the sources, and how far they
miss it is their width. No phase between groups is needed, and no model of the antenna.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize, nnls
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xnfft._forward.geometry.directions import fibonacci_directions, normalized
from xnfft._retrieval.site.sight import Sight, flat_axis, some_of
from xnfft._util.types import Array

# Weaker samples than this, relative to the peak, would add more noise than rays.
_WEAKEST = 10 ** (-30 / 20)
_MOST_ANCHORS, _NEIGHBOURS = 600, 24
# Cosines: of polarizations that count as one, and of baselines that count as different.
_ALIKE, _ACROSS = 0.95, 0.75
_FEWEST_PAIRS = 12
# The first search: directions from the strong samples, and distances as shares of the scan's diagonal.
_DIRECTIONS, _DISTANCES, _PAIRS_SEARCHED = 100, np.geomspace(0.05, 2, 7), 200
# Keeps an axis that no baseline resolves from taking up the misses along the others.
_RIDGE = 0.05
_AS_GOOD = 1.02


class Focus(NamedTuple):
    """The middle of the sources, and the standard deviation of their power along each axis."""

    center: Array
    spread: Array


class _Pairs(NamedTuple):
    """Ends of shape (pair, 3), and the samples there, signed for one polarization."""

    first: Array
    second: Array
    near: Array
    far: Array

    @property
    def power(self) -> Array:
        return (np.abs(self.near) + np.abs(self.far)) ** 2

    def lags(self, centers: Array, k: float) -> Array:
        """The phase by which the second sample would lag for a source at each centre, as (centre, pair)."""
        first, second = (cdist(centers.reshape(-1, 3), end) for end in (self.first, self.second))
        return k * (second - first).reshape(*centers.shape[:-1], -1)

    def agreement(self, centers: Array, k: float) -> Array:
        products = self.near * self.far.conj()
        return np.cos(np.angle(products) - self.lags(centers, k)) @ np.abs(products) / np.abs(products).sum()

    def level_slopes(self, k: float) -> Array:
        steps = k * np.linalg.norm(self.second - self.first, axis=1)
        return 2 * (np.abs(self.near) - np.abs(self.far)) / (np.sqrt(self.power) * steps)


def focus_of(sight: Sight) -> Focus | None:
    """None if no neighbours of one polarization share a phase."""
    pairs = _pairs(sight, sight.groups)
    if pairs is None:
        return None
    k, reference = sight.k, _best_point_source(sight, pairs)
    baselines = pairs.second - pairs.first
    steps = k * np.linalg.norm(baselines, axis=1)
    # A phase step is known only up to whole turns, which the best point source settles for long baselines.
    expected = np.where(steps > 1.01 * np.pi, pairs.lags(reference, k), 0)
    lags = expected + np.angle(pairs.near * pairs.far.conj() * np.exp(-1j * expected))
    cosines, slopes = np.clip(lags / steps, -1, 1), pairs.level_slopes(k)
    sines, middles = np.sqrt(1 - cosines**2), (pairs.first + pairs.second) / 2

    def misses(center: Array) -> Array:
        """By the ray, and by diffraction; both times the sine, since a baseline along a ray tells nothing of it."""
        straight = np.clip(pairs.lags(center, k) / steps, -1, 1)
        angles = sines * np.sqrt(1 - straight**2) * cosines - sines**2 * straight
        return np.linalg.norm(middles - center, axis=1) * np.stack([angles, slopes])

    roots = np.sqrt(pairs.power / pairs.power.sum())
    found = least_squares(lambda at: (k * roots * misses(at / k)).reshape(-1), k * reference, ftol=1e-4, max_nfev=20)
    center = _on_the_antennas_side(sight, found.x / k)
    if (axis := flat_axis(sight.positions)) is not None:
        # A narrow beam hardly shows its depth, and the origin is often in the aperture.
        at_origin = center * (np.arange(3) != axis)
        same_side = np.all((sight.positions[:, axis] - center[axis]) * sight.positions[:, axis] > 0)
        if same_side and np.linalg.norm(roots * misses(at_origin)) < _AS_GOOD * np.linalg.norm(roots * misses(center)):
            center = at_origin
    return Focus(center, _spread(pairs, center, cosines, np.sum(misses(center) ** 2, axis=0)))


def spread_from_levels(sight: Sight, center: Array) -> Array:
    """Of sources about a known centre, from magnitudes. Their slopes hold about half of what phases would add."""
    pairs = _pairs(sight, np.zeros_like(sight.groups))
    if pairs is None:
        return np.zeros(3)
    rays = (pairs.first + pairs.second) / 2 - center
    cosines = np.vecdot(normalized(rays), normalized(pairs.second - pairs.first))
    return _spread(pairs, center, cosines, 2 * np.sum(rays**2, axis=1) * pairs.level_slopes(sight.k) ** 2)


def _spread(pairs: _Pairs, center: Array, cosines: Array, squared_misses: Array) -> Array:
    """Each pair sees the sources' width along the part of its baseline that lies across the ray."""
    offsets, baselines = (pairs.first + pairs.second) / 2 - center, normalized(pairs.second - pairs.first)
    sideways = offsets - np.vecdot(offsets, baselines)[:, None] * baselines
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True) + 1e-300
    rays = cosines[:, None] * baselines + np.sqrt(np.abs(1 - cosines**2))[:, None] * sideways
    across = baselines - cosines[:, None] * rays
    roots = np.sqrt(pairs.power / pairs.power.sum())
    system = np.vstack([roots[:, None] * across**2, _RIDGE * np.eye(3)])
    return np.sqrt(nnls(system, np.r_[roots * squared_misses, np.zeros(3)])[0])


def _pairs(sight: Sight, groups: Array) -> _Pairs | None:
    """Strong samples, each with its nearest neighbour in the group, and its nearest in another direction."""
    positions, polarizations = sight.positions, sight.campaign.sampling.polarizations[sight.kept]
    sizes = np.bincount(groups)
    strong = np.flatnonzero((np.abs(sight.samples) > _WEAKEST) & (sizes[groups] > 1))
    if strong.size < _FEWEST_PAIRS:
        return None
    anchors = np.random.default_rng(0).permutation(strong)[:_MOST_ANCHORS]
    apart = 2 * np.linalg.norm(np.ptp(positions, axis=0)) + sight.wavelength
    places = np.column_stack([positions, apart * groups])
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    distances, others = tree.query(places[anchors], k=min(_NEIGHBOURS, sizes.max()))
    alike = np.vecdot(polarizations[others], polarizations[anchors, None])
    usable = (np.abs(alike) > _ALIKE) & (distances > sight.wavelength / 50) & (distances < apart)
    baselines = (positions[others] - positions[anchors, None]) / np.where(usable, distances, 1)[..., None]
    rows = np.arange(anchors.size)
    nearest = usable.argmax(axis=1)
    crossing = usable & (np.abs(np.vecdot(baselines, baselines[rows, nearest, None])) < _ACROSS)
    row = np.r_[rows[usable.any(axis=1)], rows[crossing.any(axis=1)]]
    column = np.r_[nearest[usable.any(axis=1)], crossing.argmax(axis=1)[crossing.any(axis=1)]]
    if row.size < _FEWEST_PAIRS:
        return None
    first, second = anchors[row], others[row, column]
    far = sight.samples[second] * np.sign(alike[row, column])
    return _Pairs(positions[first], positions[second], sight.samples[first], far)


def _best_point_source(sight: Sight, pairs: _Pairs) -> Array:
    points = some_of(sight.positions)
    brightest = pairs.power @ pairs.first / pairs.power.sum()
    offsets = np.linalg.norm(np.ptp(points, axis=0)) * _DISTANCES[:, None, None] * fibonacci_directions(_DIRECTIONS)
    candidates = np.vstack([np.zeros(3), scan_middle(points), brightest + offsets.reshape(-1, 3)])
    few = _Pairs(*(values[:: 1 + len(values) // _PAIRS_SEARCHED] for values in pairs))
    start = candidates[np.argmax(few.agreement(candidates, sight.k))]
    low, high = candidates.min(axis=0), candidates.max(axis=0)
    # The distance over which a pair's phase step changes by a radian.
    reach = np.median(np.linalg.norm(few.first - start, axis=1) / np.linalg.norm(few.second - few.first, axis=1))
    reach /= sight.k

    def disagreement(scaled: Array) -> float:
        return -float(few.agreement(reach * scaled, sight.k))

    bounds = np.column_stack([low, high]) / reach
    return reach * minimize(disagreement, start / reach, bounds=bounds, options={"ftol": 1e-3}).x


def scan_middle(points: Array) -> Array:
    """The centre of the sphere that fits a scan best; the mean along a direction that this leaves open."""
    mean = points.mean(axis=0)
    squares = np.sum((points - mean) ** 2, axis=1)
    return mean + np.linalg.lstsq(2 * (points - mean), squares - squares.mean(), rcond=0.05)[0]


def antennas_side(sight: Sight, axis: int) -> int:
    """Of one plane, whose samples cannot tell: where the probe looks, or else the origin's, or else the lower."""
    boresights, level = sight.campaign.sampling.boresights, np.median(sight.positions[:, axis])
    looking = 0.0 if boresights is None else np.nanmean(boresights[sight.kept, axis])
    if abs(looking) > 0.5:
        return int(np.sign(looking))
    return 1 if level < -sight.wavelength / 2 else -1


def _on_the_antennas_side(sight: Sight, center: Array) -> Array:
    axis = flat_axis(sight.positions)
    if axis is None or np.ptp(sight.positions[:, axis]) > sight.wavelength / 2:
        return center
    level, center = np.median(sight.positions[:, axis]), center.copy()
    center[axis] = level + antennas_side(sight, axis) * abs(center[axis] - level)
    return center
