"""The planes, cylinders and spheres that a scan's positions lie on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xnfft._util.types import Array

# How thick a surface may be, as a share of the scan's extent: enough for coordinates that were rounded.
_THICKNESS = 2e-3
# In a large scan the limit is this share of the distance between neighbours, so that close planes stay apart.
_THICKNESS_IN_STEPS = 0.05
# A surface holds this share of the points within so many thicknesses. A slice through a flight does not.
_PURITY, _SURROUNDINGS = 0.75, 3
# A surface holds at least so many positions, and this share of all.
_FEWEST, _LEAST_SHARE = 12, 0.025
# A circle of the scan lies on many surfaces. It is none itself: a surface's points spread in two directions.
_LEAST_SPREAD = 0.05
# Where most of a scan is irregular, a smaller share lies on a surface by accident, as two rings do on a sphere.
_ACCIDENTAL = 0.2
_MOST_FITTED = 2000


class ScanSurfaces(NamedTuple):
    """For each position the number of its surface, in order of appearance, and the normal away from the antenna."""

    labels: Array
    normals: Array
    kinds: tuple[str, ...]  # "plane", "cylinder", "sphere" or "irregular", for each surface

    def of(self, positions: Array) -> "ScanSurfaces":
        return ScanSurfaces(self.labels[positions], self.normals[positions], self.kinds)


def scan_surfaces(points: Array, antenna: Array) -> ScanSurfaces:
    """Take the fullest surface away until none is left. The rest, such as a flight, counts as one surface.

    A point that is NaN gets the label −1. ``antenna`` is a point in the antenna.
    """
    found: list[tuple[Array, str, Array]] = []
    left = np.flatnonzero(np.isfinite(points).all(axis=1))
    thickness = min(_THICKNESS, _THICKNESS_IN_STEPS / np.sqrt(left.size)) * np.linalg.norm(np.ptp(points[left], axis=0))
    count, fewest = left.size, max(_FEWEST, _LEAST_SHARE * left.size)
    while left.size >= fewest:
        slices = []
        for heights, kind, normals in _families(points[left], antenna):
            inside = _fullest(heights, thickness)
            if inside.sum() >= fewest and _is_sheet(points[left[inside]]):
                slices.append((inside, kind, normals))
                if inside.all():
                    break
        if not slices:
            break
        inside, kind, normals = max(slices, key=lambda entry: entry[0].sum())
        found.append((left[inside], kind, normals[inside]))
        left = left[~inside]
    if 2 * left.size > count:
        accidents = [members for members, _, _ in found if members.size < _ACCIDENTAL * count]
        found = [entry for entry in found if entry[0].size >= _ACCIDENTAL * count]
        left = np.sort(np.concatenate([left, *accidents]))
    if left.size:
        found.append((left, "irregular", _radial(points[left] - antenna)[1]))
    found.sort(key=lambda entry: entry[0][0])
    labels, all_normals = np.full(len(points), -1), np.zeros(points.shape)
    for label, (members, _, normals) in enumerate(found):
        labels[members], all_normals[members] = label, normals
    return ScanSurfaces(labels, all_normals, tuple(kind for _, kind, _ in found))


def _families(points: Array, antenna: Array) -> Iterator[tuple[Array, str, Array]]:
    """Families of parallel surfaces: each point's height in it, the kind, and the normals."""
    # Scans are mostly taken surface by surface, so the first points tell of one surface alone.
    first = points[: max(_FEWEST, len(points) // 4)]
    parts = [part[:: 1 + len(part) // _MOST_FITTED] for part in (points, first)]
    tilted = [np.linalg.svd(part - part.mean(axis=0), full_matrices=False)[2][-1] for part in parts]
    for normal in (*np.eye(3)[::-1], *tilted):
        heights = (points - antenna) @ normal
        yield heights, "plane", np.where(heights[:, None] < 0, -normal, normal)
    for kind, kept in (("sphere", np.ones(3)), *(("cylinder", across) for across in 1 - np.eye(3)[::-1])):
        for center in (antenna, *(center_of(part * kept) for part in parts)):
            heights, normals = _radial((points - center) * kept)
            yield heights, kind, normals


def center_of(points: Array) -> Array:
    """Of the sphere or circle that fits best."""
    mean = points.mean(axis=0)
    squares = np.sum((points - mean) ** 2, axis=1)
    return mean + np.linalg.lstsq(2 * (points - mean), squares - squares.mean(), rcond=_THICKNESS)[0]


def _radial(offsets: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(offsets, axis=1)
    return lengths, offsets / np.where(lengths > 0, lengths, 1)[:, None]


def _fullest(heights: Array, thickness: float) -> Array:
    """A mask of the slice that holds the most points, with the strays about it; empty if it does not stand out."""
    if np.ptp(heights) <= thickness:
        return np.ones(heights.size, dtype=bool)
    rising = np.sort(heights)
    lowest = rising[np.argmax(np.searchsorted(rising, rising + thickness, side="right") - np.arange(rising.size))]
    inside = (heights >= lowest) & (heights <= lowest + thickness)
    around = np.abs(heights - lowest - thickness / 2) <= _SURROUNDINGS * thickness
    return around & (inside.sum() > _PURITY * around.sum())


def _is_sheet(points: Array) -> bool:
    """Whether the points are more than a line or a circle."""
    offsets = points - points.mean(axis=0)
    spreads = np.sqrt(np.abs(np.linalg.eigvalsh(offsets.T @ offsets / len(points))))
    if spreads[0] > _LEAST_SPREAD * spreads[2]:
        return True
    radii = np.linalg.norm(points - center_of(points), axis=1)
    return bool(min(spreads[1], radii.std()) > _LEAST_SPREAD * spreads[2])
