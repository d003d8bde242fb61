"""Geometry and topology of triangles. Corners have the shape (triangle, 3, axis)."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xnfft._util.errors import InputError, raise_faults
from xnfft._util.types import Array

# Relative to the size of the mesh. Files hold seven digits.
_FLATNESS = 1e-5
_FACES_TO_PROBE = 200


def area_vectors(corners: Array) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def welded(corners: Array) -> tuple[Array, Array]:
    """Vertices and faces, with the corners that coincide joined."""
    points = corners.reshape(-1, 3)
    cells = np.rint((points - points.min(axis=0)) / (1e-9 * np.ptp(points, axis=0).max() or 1)).astype(np.int64)
    _, first, faces = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    return points[first], faces.reshape(-1, 3)


def flat_axes(points: Array) -> Array | None:
    """Two directions in the plane of the points and its normal, if they lie in one."""
    offsets = points - points.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]
    return axes if np.ptp(offsets @ axes[2]) <= _FLATNESS * np.ptp(offsets @ axes[0]) else None


def shared_edges(faces: Array) -> tuple[Array, Array]:
    """The two sides of each edge that two faces share, and for every side how many faces meet there.

    The side 3·f + i of face f lies opposite its corner i.
    """
    ends = np.sort(np.stack([faces[:, [1, 2, 0]], faces[:, [2, 0, 1]]], axis=-1).reshape(-1, 2), axis=1)
    _, edge, counts = np.unique(ends @ (faces.max() + 1, 1), return_inverse=True, return_counts=True)
    order = np.argsort(edge, kind="stable")
    return order[counts[edge[order]] == 2].reshape(-1, 2), counts[edge]


def encloses(corners: Array, points: Array) -> Array:
    """Which points lie inside or on a surface, by the solid angle of its triangles (Van Oosterom and Strackee)."""
    margin = 1e-9 * np.ptp(corners, axis=(0, 1)).max()
    near = np.all((points >= corners.min(axis=(0, 1)) - margin) & (points <= corners.max(axis=(0, 1)) + margin), axis=1)
    inside, candidates, normals = np.zeros(len(points), dtype=bool), np.flatnonzero(near), 2 * area_vectors(corners)
    by_corner = np.ascontiguousarray(corners.transpose(1, 2, 0))[:, :, None]
    for block in np.array_split(candidates, 1 + candidates.size * len(corners) // 2**16):
        offsets = by_corner - points[block].T[:, :, None]
        lengths = np.sqrt(np.einsum("capt,capt->cpt", offsets, offsets))
        volume = np.einsum("apt,ta->pt", offsets[0], normals)
        spread = lengths.prod(axis=0)
        for corner in range(3):
            spread += lengths[corner] * np.einsum("apt,apt->pt", offsets[corner - 1], offsets[corner - 2])
        touching = (np.abs(volume) <= margin * np.linalg.norm(normals, axis=1)) & (
            spread <= 1e-12 * lengths.prod(axis=0)
        )
        inside[block] = touching.any(axis=1) | (np.arctan2(volume, spread).sum(axis=1) > 1.5 * np.pi)
    return inside


def bisected(corners: Array, longest: float) -> Array:
    """Triangles with no longer edge than this. Neighbours halve a shared edge alike, so they still fit."""
    finished = []
    while len(corners):
        lengths = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)
        long = lengths.max(axis=1) > longest
        finished.append(corners[~long])
        turned = (lengths[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        apex, left, right = np.take_along_axis(corners[long], turned[:, :, None], axis=1).transpose(1, 0, 2)
        middle = (left + right) / 2
        corners = np.concatenate([np.stack([apex, left, middle], axis=1), np.stack([apex, middle, right], axis=1)])
    return np.concatenate(finished)


def checked_faces(vertices: Array, faces: Array, subject: str) -> Array:
    """The faces with their normals outwards, or one error that lists what is broken."""
    corners, (pairs, meeting) = vertices[faces], shared_edges(faces)
    vectors, plane, size = area_vectors(corners), flat_axes(vertices), np.ptp(vertices, axis=0).max()
    repeated = np.ones(len(faces), dtype=bool)
    repeated[np.unique(np.sort(faces, axis=1), axis=0, return_index=True)[1]] = False
    meeting = meeting.reshape(-1, 3)

    def refuse(defects: dict[str, Array]) -> None:
        faults = []
        for text, bad in defects.items():
            if bad.any():
                where = ", ".join(f"{value:.4g}" for value in corners[bad.argmax()].mean(axis=0))
                faults.append(f"Faces that {text}: {bad.sum()}; the first is face {bad.argmax()}, at ({where}) m.")
        raise_faults(faults, f"{subject} is broken. Repair it, or wrap its vertices in xnfft.ConvexHull")

    refuse(
        {
            "have no area": np.linalg.norm(vectors, axis=1) <= 1e-14 * size**2,
            "repeat another": repeated,
            "share an edge with more than one other": meeting.max(axis=1) > 2,
            "border a hole (a mesh must be closed, or flat)": (meeting == 1).any(axis=1) & (plane is None),
        }
    )
    if plane is not None:
        facing = vectors @ plane[2]
        return np.where((facing * (facing.sum() or 1) < 0)[:, None], faces[:, ::-1], faces)
    faces = _outwards(vertices, faces, pairs, subject)
    vectors, crossing = area_vectors(vertices[faces]), np.zeros(len(faces), dtype=bool)
    probed = np.unique(np.linspace(0, len(faces) - 1, _FACES_TO_PROBE).astype(int))
    lift = 1e-6 * size * vectors[probed] / np.linalg.norm(vectors[probed], axis=1, keepdims=True)
    crossing[probed] = encloses(vertices[faces], corners[probed].mean(axis=1) + lift)
    refuse({"lie inside the mesh, which crosses or holds itself": crossing})
    return faces


def _outwards(vertices: Array, faces: Array, pairs: Array, subject: str) -> Array:
    """Each face is a node twice, as given and reversed; a body with two sides makes two connected sets of them."""
    count, (first, second) = len(faces), pairs.T // 3
    starts = faces[:, [1, 2, 0]].reshape(-1)[pairs]
    clash = starts[:, 0] == starts[:, 1]
    links = np.r_[first, first + count], np.r_[second + count * clash, second + count * ~clash]
    graph = sparse.coo_array((np.ones(2 * len(pairs)), links), shape=(2 * count,) * 2)
    labels = connected_components(graph, directed=False)[1]
    if (labels[:count] == labels[count:]).any():
        raise InputError(f"{subject} is broken: it has only one side, so no inside. Repair it.")
    corners = vertices[faces] - vertices.mean(axis=0)
    volumes = np.einsum("ta,ta->t", corners[:, 0], area_vectors(corners))
    inverted = np.bincount(labels, np.r_[volumes, -volumes])[labels[:count]] < 0
    return np.where(inverted[:, None], faces[:, ::-1], faces)
