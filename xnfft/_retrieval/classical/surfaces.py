"""The three surfaces on which the wave equation separates, each in coordinates of its own."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xnfft._forward.geometry.directions import angles_of, spherical_frame
from xnfft._forward.geometry.frames import Motion
from xnfft._forward.grids.scan import axes_about
from xnfft._util.types import Array


@dataclass(frozen=True, eq=False)
class ScanSurface(ABC):
    """``motion`` leads from local coordinates to the campaign's. A grid's rows and columns lie along u and v."""

    motion: Motion
    radius: float = 0.0

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def local(self, points: Array) -> Array:
        return (points - self.motion.shift) @ self.motion.matrix

    @abstractmethod
    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """u and v of local points."""

    @abstractmethod
    def points(self, u: Array, v: Array) -> Array:
        """In local coordinates, along a new last axis. The two arguments have one shape."""

    @abstractmethod
    def frames(self, u: Array, v: Array) -> Array:
        """Two tangents and the normal that points away from the antenna, as the rows of matrices."""


class Plane(ScanSurface):
    """z = 0, with the antenna below it. u and v are x and y."""

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        return points[:, 0], points[:, 1]

    def points(self, u: Array, v: Array) -> Array:
        return np.stack([u, v, np.zeros(u.shape)], axis=-1)

    def frames(self, u: Array, v: Array) -> Array:
        return np.broadcast_to(np.eye(3), (*u.shape, 3, 3))


class Cylinder(ScanSurface):
    """u and v are z and φ."""

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        return points[:, 2], angles_of(points)[1]

    def points(self, u: Array, v: Array) -> Array:
        return np.stack([self.radius * np.cos(v), self.radius * np.sin(v), u], axis=-1)

    def frames(self, u: Array, v: Array) -> Array:
        radial, *tangents = spherical_frame(np.array(np.pi / 2), v)
        return np.stack([*tangents, radial], axis=-2)


class Sphere(ScanSurface):
    """u and v are θ and φ."""

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        return angles_of(points)

    def points(self, u: Array, v: Array) -> Array:
        return self.radius * spherical_frame(u, v)[0]

    def frames(self, u: Array, v: Array) -> Array:
        radial, *tangents = spherical_frame(u, v)
        return np.stack([*tangents, radial], axis=-2)


def surfaces_through(positions: Array, hints: list[Array], slack: float) -> Iterator[ScanSurface]:
    """Those about a coordinate axis that miss no position by more than the slack.

    The antenna is on that side of a plane on which the first of the points ``hints`` lies that is not in it.
    """
    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
    turns = {axis: np.eye(3)[:, axes_about(axis)] for axis in (2, 0, 1)}
    if np.ptp(positions[:, normal := int(np.ptp(positions, axis=0).argmin())]) <= 2 * slack:
        height = positions[:, normal].mean()
        side = next((np.sign(gap) for hint in hints if abs(gap := height - hint[normal]) > slack), 1.0)
        yield Plane(Motion(turns[normal] * (1, side, side), height * np.eye(3)[normal]))
        return
    center, radius, misfit = _round_fit(positions - middle)
    if misfit <= slack:
        yield from (Sphere(Motion(turn, middle + center), radius) for turn in turns.values())
    for turn in turns.values():
        center, radius, misfit = _round_fit((positions - middle) @ turn[:, :2])
        if misfit <= slack:
            yield Cylinder(Motion(turn, middle + turn[:, :2] @ center), radius)


def _round_fit(points: Array) -> tuple[Array, float, float]:
    """The centre and radius of the nearest circle or sphere, and the largest distance from it."""
    terms = np.column_stack([2 * points, np.ones(len(points))])
    center = np.linalg.lstsq(terms.T @ terms, terms.T @ np.sum(points**2, axis=1))[0][:-1]
    distances = np.linalg.norm(points - center, axis=1)
    return center, float(distances.mean()), float(np.abs(distances - distances.mean()).max())
