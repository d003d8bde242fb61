"""Triangle meshes and convex hulls."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import spatial

from xnfft._forward.geometry.directions import fibonacci_directions, normalized
from xnfft._forward.geometry.surfaces import Patches, Surface, fingerprint, gathered_patches
from xnfft._forward.geometry.triangles import area_vectors, checked_faces, encloses, flat_axes, welded
from xnfft._util.errors import InputError, require
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_scalar, convert, is_quantity

_GOLDEN = (np.sqrt(5) - 1) / 2


class Mesh(Surface):
    """A closed surface of triangles, or a flat one as an aperture.

    Vertices that coincide are joined, and normals are turned outwards. An aperture faces the side from which
    its corners run anticlockwise.

    Parameters
    ----------
    vertices
        Points of shape (vertex, 3); or the path of an STL or OBJ file; or a ``trimesh.Trimesh``.
    faces
        With points: three vertex numbers for each triangle, counted from 0.
    units
        The unit of the coordinates, such as ``"mm"``. A file needs it, since these formats state none.

    Examples
    --------
    >>> corners = [[0, 0, 0], [90, 0, 0], [0, 90, 0], [0, 0, 90]]
    >>> Mesh(corners, [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]], units="mm").vertices.max().item()
    0.09
    """

    def __init__(self, vertices: Any, faces: Any = None, *, units: str | None = None) -> None:
        subject = f"The mesh in {Path(vertices).name}" if isinstance(vertices, str | PathLike) else "The mesh"
        points, own_faces = _points_and_faces(vertices, units, "vertices")
        if (faces is None) == (own_faces is None):
            raise InputError("Give vertices with faces, or a file or mesh object alone.")
        self.vertices, joined = welded(points[_indices(own_faces if faces is None else faces, len(points))])
        self.faces = checked_faces(self.vertices, joined, subject)

    def __repr__(self) -> str:
        counts = f"{len(self.vertices)} vertices, {len(self.faces)} faces"
        return f"{type(self).__name__}({counts}, checksum {fingerprint(self.vertices, self.faces)})"

    def _area(self) -> float:
        return float(np.linalg.norm(area_vectors(self.vertices[self.faces]), axis=1).sum())

    def _closed(self) -> bool:
        return flat_axes(self.vertices) is None

    def _patches(self, spacing: float) -> Patches:
        """The pieces do not follow the triangles, which may be far too fine or too coarse."""
        return gathered_patches(self, spacing)

    def _samples(self, spacing: float) -> Patches:
        corners, steps = self.vertices[self.faces], np.arange(np.ceil(self._area() / spacing**2)) + 0.5
        vectors = area_vectors(corners)
        bounds = np.r_[0, np.cumsum(np.linalg.norm(vectors, axis=1))]
        place = np.interp(steps / steps.size * bounds[-1], bounds, np.arange(bounds.size))
        face, across = place.astype(int), steps * _GOLDEN % 1
        down = np.sqrt(place - face)
        points = np.einsum("cp,pca->pa", [1 - down, down * across, down * (1 - across)], corners[face])
        return Patches(points, normalized(vectors[face]), np.full(steps.size, bounds[-1] / steps.size))

    def _contains(self, points: Array) -> Array:
        return encloses(self.vertices[self.faces], points)


class ConvexHull(Mesh):
    """The smallest convex surface around some points. Points in one plane give an aperture.

    Parameters
    ----------
    points
        Points of shape (point, 3), a mesh, or the path of an STL or OBJ file, which may be broken.
    margin
        A distance to keep from the points. A hull around thin wires or sheets needs one.
    units
        The unit of the points, as for :class:`Mesh`.
    """

    def __init__(self, points: Any, *, margin: Measure = 0, units: str | None = None) -> None:
        cloud, distance = _points_and_faces(points, units, "points")[0], as_scalar(margin, "m", "margin")
        if distance < 0:
            raise InputError(f"margin cannot be negative; got {distance:g} m.")
        if distance:
            cloud = cloud if flat_axes(cloud) is not None else cloud[spatial.ConvexHull(cloud).vertices]
            cloud = (cloud[:, None] + distance * fibonacci_directions(60)).reshape(-1, 3)
        try:
            corners = _hull_corners(cloud)
        except spatial.QhullError:
            raise InputError("The points lie on one line, so they enclose nothing; give a margin.") from None
        self.vertices, self.faces = welded(corners)


def _hull_corners(points: Array) -> Array:
    plane = flat_axes(points)
    if plane is None:
        hull = spatial.ConvexHull(points)
        corners, normals = points[hull.simplices], hull.equations[:, :3]
    else:
        rim = points[spatial.ConvexHull(points @ plane[:2].T).vertices]
        corners = np.stack([np.broadcast_to(rim.mean(axis=0), rim.shape), rim, np.roll(rim, 1, axis=0)], axis=1)
        # Like a flat box, it faces the positive side of the nearest axis.
        normals = plane[2] * np.sign(plane[2, np.abs(plane[2]).argmax()])
    facing = np.sum(area_vectors(corners) * normals, axis=1)
    return np.where((facing < 0)[:, None, None], corners[:, ::-1], corners)[
        np.abs(facing) > 1e-14 * np.abs(facing).max()
    ]


def _points_and_faces(source: Any, units: str | None, name: str) -> tuple[Array, Array | None]:
    if isinstance(source, str | PathLike):
        if units is None:
            raise InputError(f'{Path(source).name} does not state its unit of length; pass it, as in units="mm".')
        source = _read(Path(source))
    points, faces = getattr(source, "vertices", source), getattr(source, "faces", None)
    if units is not None and (is_quantity(points) or isinstance(source, Mesh)):
        raise InputError(f"The {name} have a unit of their own; leave out units=.")
    points = convert(as_array(points, "m", name), units or "m", "m", name)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise InputError(f"{name} must have the shape (point, 3); got {points.shape}.")
    return points, faces


def _read(path: Path) -> Any:
    trimesh = require("trimesh", "mesh", "Reading a mesh file")
    if not path.is_file():
        raise InputError(f"There is no mesh file {str(path)!r}.")
    try:
        mesh = trimesh.load(path, force="mesh", process=False, skip_materials=True)
    except Exception as error:  # each of trimesh's parsers fails in its own way
        raise InputError(f"{path.name} cannot be read as a mesh ({error}); export it as STL or OBJ.") from error
    if not len(getattr(mesh, "faces", ())):
        raise InputError(f"{path.name} holds no triangles; it may be cut short. Export it again as STL or OBJ.")
    return mesh


def _indices(faces: Any, count: int) -> Array:
    try:
        indices = np.asarray(faces, dtype=float)
    except (TypeError, ValueError):
        indices = np.empty(0)
    if indices.ndim != 2 or indices.shape[1] != 3 or not indices.size or (indices != np.round(indices)).any():
        raise InputError("faces must be whole numbers of shape (triangle, 3); split any other polygons into triangles.")
    if indices.min() < 0 or indices.max() >= count:
        raise InputError(
            f"faces names the vertices {indices.min():g} to {indices.max():g}, but they are numbered 0 to {count - 1}."
        )
    return indices.astype(np.int64)
