"""The directions in which a scan can vouch for the far field."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from xnfft._forward.geometry.directions import normalized
from xnfft._util.types import Array

_RESOLUTION = np.radians(1.0)
# This many neighbours reach about two steps of a scan, also past the cluster of a multi-channel probe.
_NEIGHBOURS = 12
_WIDEST_STEP = np.radians(50.0)
# With a known rim: the other samples that close the hull, and those that tell whether a wide cap is empty.
_FILLERS, _FIRST_LOOK = 100, 2000
_WIDE_CAP = np.radians(20.0)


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

    def depths(self, directions: Array) -> Array:
        """How far unit vectors lie within the cones, in radians; negative outside."""
        depths = np.full(directions.shape[:-1], -np.pi)
        for axis, angle in zip(self.axes, self.angles, strict=True):
            depths = np.maximum(depths, angle - np.arccos(np.clip(directions @ axis, -1, 1)))
        return depths


NO_CONES = BlindCones(np.empty((0, 3)), np.empty(0))


def joined_cones(*sets: BlindCones) -> BlindCones:
    return BlindCones(*map(np.concatenate, zip(*sets, strict=True)))


def blind_cones(positions: Array, outline: Array, k: float, rim: Array | None = None) -> BlindCones:
    """Directions in which a ray from some point of the antenna's outline leaves through a hole in the scan.

    On a plane or a cylinder this is the classical valid angle; it needs no knowledge of the scan's shape.
    It is much quicker with a mask of the samples that may lie on the ``rim`` of a hole, which a grid knows.
    """
    radius = np.linalg.norm(outline - outline.mean(axis=0), axis=1).max()
    harmless = max(np.pi / (k * radius + 2), 2 * _RESOLUTION)
    holes = [_holes(normalized(positions - point), harmless, rim) for point in outline]
    return _pruned(joined_cones(*holes))


def missed_cones(rays: Array) -> BlindCones:
    """The holes in a scan as seen from one point, given the vectors from there to its positions."""
    return _pruned(_holes(normalized(rays[rays.any(axis=1)]), 2 * _RESOLUTION, None))


def _holes(directions: Array, harmless: float, rim: Array | None) -> BlindCones:
    """Empty caps that are wider than both the sampling theorem's step and the scan's own step at their rim."""
    edge, directions = None if rim is None else _thinned(directions[rim]), _thinned(directions)
    if len(directions) < 4:
        return BlindCones(np.eye(3)[:1], np.array([np.pi]))
    corners = directions if edge is None else np.vstack([edge, directions[:: 1 + len(directions) // _FILLERS]])
    # Each facet of the hull cuts a cap off the sphere that holds none of its corners.
    hull = ConvexHull(corners, qhull_options="QJ")
    angles = np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
    wide = np.flatnonzero(angles > harmless)
    if edge is not None:
        wide = wide[_empty(BlindCones(hull.equations[wide, :3], angles[wide]), directions)]
    if not wide.size:
        return NO_CONES
    chords = KDTree(directions, balanced_tree=False).query(
        corners[hull.simplices[wide]], k=[min(_NEIGHBOURS + 1, len(directions))]
    )[0]
    steps = 2 * np.arcsin(np.minimum(chords.max(axis=(1, 2), initial=0) / 2, 1))
    holes = wide[angles[wide] > np.minimum(steps, _WIDEST_STEP)]
    return BlindCones(hull.equations[holes, :3], angles[holes])


def _empty(caps: BlindCones, directions: Array) -> Array:
    """Which of the caps that hold no sample of the rim hold none at all. Any other is full, so a few samples tell."""
    axes, directions = caps.axes.astype(np.float32), directions.astype(np.float32)
    limits = np.cos(caps.angles - _RESOLUTION)
    empty = (axes @ directions[:: 1 + len(directions) // _FIRST_LOOK].T).max(axis=1) < limits
    narrow = empty & (caps.angles < _WIDE_CAP)
    empty[narrow] = (axes[narrow] @ directions.T).max(axis=1) < limits[narrow]
    return empty


def _thinned(directions: Array) -> Array:
    """The first in each small cell."""
    x, y, z = np.rint(directions / _RESOLUTION).astype(np.int32).T
    cells = x + (y << 10) + (z << 20)
    # Neighbours in a scan often share a cell, and are dropped sooner than sorted.
    changes = np.flatnonzero(np.diff(cells, prepend=-(2**30)))
    return directions[changes[np.unique(cells[changes], return_index=True)[1]]]


def _pruned(cones: BlindCones) -> BlindCones:
    """Without the cones that a wider one all but contains."""
    remaining, kept = np.argsort(-cones.angles), []
    while remaining.size:
        widest, remaining = remaining[0], remaining[1:]
        kept.append(widest)
        offsets = np.arccos(np.clip(cones.axes[remaining] @ cones.axes[widest], -1, 1))
        remaining = remaining[offsets + cones.angles[remaining] > cones.angles[widest] + _RESOLUTION / 4]
    return BlindCones(cones.axes[kept], cones.angles[kept])
