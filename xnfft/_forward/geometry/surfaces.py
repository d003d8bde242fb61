"""Surfaces that carry sources."""

import zlib
from abc import ABC, abstractmethod
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xnfft._forward.geometry.directions import fibonacci_directions
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_scalar, as_vector

_LLOYD_STEPS = 8
_SAMPLES_ACROSS = 5


class Patches(NamedTuple):
    """A surface cut into small pieces: their centres, outward unit normals and areas."""

    points: Array
    normals: Array
    areas: Array


class Surface(ABC):
    """A closed surface, or a flat aperture."""

    @abstractmethod
    def _area(self) -> float: ...

    @abstractmethod
    def _patches(self, spacing: float) -> Patches:
        """Pieces about ``spacing`` across."""

    @abstractmethod
    def _contains(self, points: Array) -> Array:
        """Which points lie inside or on the surface."""

    def _closed(self) -> bool:
        return True

    def _samples(self, spacing: float) -> Patches:
        """Like ``_patches``, but quick for very many, which need be even only on average."""
        return self._patches(spacing)


def check_surface(surface: object) -> None:
    if not isinstance(surface, Surface):
        raise InputError(f"surface must be a surface such as xnfft.Box, xnfft.Sphere or xnfft.Mesh; got {surface!r}.")


def gathered_patches(surface: Surface, spacing: float) -> Patches:
    """Even pieces from many more samples of a surface, by Lloyd's method. Each is centred on a sample."""
    count = max(12, int(np.ceil(surface._area() / spacing**2)))
    fine = surface._samples(np.sqrt(surface._area() / count) / _SAMPLES_ACROSS)
    # Normals count as coordinates, so that no piece reaches round an edge or through a thin wall.
    features = np.hstack([fine.points, 0.5 * np.sqrt(fine.areas.sum() / count) * fine.normals])
    order = KDTree(features).indices
    share = np.cumsum(fine.areas[order]) / fine.areas.sum()
    centers = features[order[np.unique(np.searchsorted(share, (np.arange(count) + 0.5) / count))]]
    for _ in range(_LLOYD_STEPS):
        labels = np.unique(KDTree(centers).query(features)[1], return_inverse=True)[1]
        areas = np.bincount(labels, fine.areas)
        centers = np.column_stack([np.bincount(labels, fine.areas * column) / areas for column in features.T])
    by_distance = np.lexsort((np.linalg.norm(features - centers[labels], axis=1), labels))
    nearest = by_distance[np.searchsorted(labels[by_distance], np.arange(areas.size))]
    return Patches(fine.points[nearest], fine.normals[nearest], areas)


def describe_vector(vector: Array) -> str:
    return "(" + ", ".join(f"{value:.9g}" for value in vector) + ")"


def fingerprint(*arrays: Array) -> str:
    """A short checksum, by which a repr tells apart arrays that are too long to show."""
    return f"{zlib.crc32(b''.join(np.ascontiguousarray(array).tobytes() for array in arrays)):08x}"


def as_direction(value: Measure, name: str) -> Array:
    vector = as_vector(value, "1", name)
    if not vector.any():
        raise InputError(f"{name} is zero; give it a direction.")
    return vector / np.linalg.norm(vector)


class Box(Surface):
    """A box along the axes. With one size of zero it is an aperture.

    Parameters
    ----------
    size
        The lengths along x, y and z.
    center
        The middle of the box.

    Examples
    --------
    >>> Box(["75 mm", "50 mm", 0])
    Box(size=(0.075, 0.05, 0), center=(0, 0, 0))
    """

    def __init__(self, size: Measure, center: Measure = (0, 0, 0)) -> None:
        self.size = as_vector(size, "m", "size")
        self.center = as_vector(center, "m", "center")
        if (self.size < 0).any() or np.count_nonzero(self.size) < 2:
            raise InputError(
                f"size is {describe_vector(self.size)} m; a box needs three positive lengths, "
                "or two and a zero for an aperture."
            )

    def __repr__(self) -> str:
        return f"Box(size={describe_vector(self.size)}, center={describe_vector(self.center)})"

    def _corners(self) -> Array:
        return np.unique(self.center + self.size * np.array(list(product((-0.5, 0.5), repeat=3))), axis=0)

    def _closed(self) -> bool:
        return bool(self.size.all())

    def _faces(self) -> list[tuple[int, int]]:
        """The axis and the sign of each face's normal."""
        flat = np.flatnonzero(self.size == 0)
        return [(int(flat[0]), 1)] if flat.size else list(product(range(3), (-1, 1)))

    def _area(self) -> float:
        return float(sum(np.prod(np.delete(self.size, axis)) for axis, _ in self._faces()))

    def _patches(self, spacing: float) -> Patches:
        counts = np.maximum(np.ceil(self.size / spacing - 1e-9), 1).astype(int)
        lines = [size * ((np.arange(count) + 0.5) / count - 0.5) for size, count in zip(self.size, counts, strict=True)]
        faces = []
        for axis, sign in self._faces():
            grid = [*lines[:axis], np.array([sign * self.size[axis] / 2]), *lines[axis + 1 :]]
            points = self.center + np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(-1, 3)
            area = np.prod(np.delete(self.size / counts, axis))
            faces.append((points, np.tile(sign * np.eye(3)[axis], (len(points), 1)), np.full(len(points), area)))
        return Patches(*map(np.concatenate, zip(*faces, strict=True)))

    def _contains(self, points: Array) -> Array:
        return np.all(np.abs(points - self.center) <= self.size / 2 + 1e-9 * self.size.max(), axis=-1)


class Sphere(Surface):
    """A sphere.

    Parameters
    ----------
    radius
        Its radius.
    center
        Its centre.
    """

    def __init__(self, radius: Measure, center: Measure = (0, 0, 0)) -> None:
        self.radius = as_scalar(radius, "m", "radius", positive=True)
        self.center = as_vector(center, "m", "center")

    def __repr__(self) -> str:
        return f"Sphere(radius={self.radius:.9g}, center={describe_vector(self.center)})"

    def _area(self) -> float:
        return 4 * np.pi * self.radius**2

    def _patches(self, spacing: float) -> Patches:
        count = max(12, int(np.ceil(self._area() / spacing**2)))
        normals = fibonacci_directions(count)
        return Patches(self.center + self.radius * normals, normals, np.full(count, self._area() / count))

    def _contains(self, points: Array) -> Array:
        return np.linalg.norm(points - self.center, axis=-1) <= self.radius * (1 + 1e-9)
