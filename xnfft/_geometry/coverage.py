"""The directions in which a scan can vouch for the far field."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from xnfft._geometry.directions import normalized
from xnfft._types import Array

_RESOLUTION = np.radians(1.0)
# This many neighbours reach about two steps of a scan, also past the cluster of a multi-channel probe.
_NEIGHBOURS = 12
_WIDEST_STEP = np.radians(50.0)


class BlindCones(NamedTuple):
    """Cones of directions that the scan does not cover: unit axes, and half-angles in radians."""

    axes: Array
    angles: Array

    def valid(self, directions: Array) -> Array:
        """Which unit vectors, along the last axis, lie outside every cone."""
        valid = np.ones(directions.shape[:-1], dtype=bool)
        for axis, angle in zip(self.axes, self.angles, strict=True):
            valid &= directions @ axis < np.cos(angle) - 1e-12
        return valid


NO_CONES = BlindCones(np.empty((0, 3)), np.empty(0))


def blind_cones(positions: Array, outline: Array, k: float) -> BlindCones:
    """Directions in which a ray from some point of the antenna's outline leaves through a hole in the scan.

    On a plane or a cylinder this is the classical valid angle; it needs no knowledge of the scan's shape.
    """
    radius = np.linalg.norm(outline - outline.mean(axis=0), axis=1).max()
    harmless = max(np.pi / (k * radius + 2), 2 * _RESOLUTION)
    holes = [_holes(normalized(positions - point), harmless) for point in outline]
    return _pruned(BlindCones(*map(np.concatenate, zip(*holes, strict=True))))


def _holes(directions: Array, harmless: float) -> BlindCones:
    """Empty caps that are wider than both the sampling theorem's step and the scan's own step at their rim."""
    cells = np.rint(directions / _RESOLUTION).astype(np.int64) @ (1, 1 << 10, 1 << 20)
    directions = directions[np.unique(cells, return_index=True)[1]]
    if len(directions) < 4:
        return BlindCones(np.eye(3)[:1], np.array([np.pi]))
    # Each facet of the hull cuts a cap off the sphere that holds no sample.
    hull = ConvexHull(directions, qhull_options="QJ")
    angles = np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
    wide = np.flatnonzero(angles > harmless)
    chords = KDTree(directions).query(directions[hull.simplices[wide]], k=[min(_NEIGHBOURS + 1, len(directions))])[0]
    steps = 2 * np.arcsin(np.minimum(chords.max(axis=(1, 2), initial=0) / 2, 1))
    holes = wide[angles[wide] > np.minimum(steps, _WIDEST_STEP)]
    return BlindCones(hull.equations[holes, :3], angles[holes])


def _pruned(cones: BlindCones) -> BlindCones:
    """Without the cones that a wider one all but contains."""
    remaining, kept = np.argsort(-cones.angles), []
    while remaining.size:
        widest, remaining = remaining[0], remaining[1:]
        kept.append(widest)
        offsets = np.arccos(np.clip(cones.axes[remaining] @ cones.axes[widest], -1, 1))
        remaining = remaining[offsets + cones.angles[remaining] > cones.angles[widest] + _RESOLUTION / 4]
    return BlindCones(cones.axes[kept], cones.angles[kept])
