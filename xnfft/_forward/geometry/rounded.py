"""Cylinders and ellipsoids, in any orientation."""

import numpy as np
from scipy.special import elliprg

from xnfft._forward.geometry.directions import fibonacci_directions, normalized, tangents_of
from xnfft._forward.geometry.surfaces import Patches, Surface, as_direction, describe_vector, gathered_patches
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_scalar, as_vector


class Cylinder(Surface):
    """A circular cylinder, closed at both ends.

    Parameters
    ----------
    radius, height
        Its radius, and its whole length.
    center
        The middle of its axis.
    axis
        The direction of its axis.

    Examples
    --------
    >>> Cylinder("5 cm", "30 cm", axis=(2, 0, 0))
    Cylinder(radius=0.05, height=0.3, center=(0, 0, 0), axis=(1, 0, 0))
    """

    def __init__(
        self, radius: Measure, height: Measure, center: Measure = (0, 0, 0), *, axis: Measure = (0, 0, 1)
    ) -> None:
        self.radius = as_scalar(radius, "m", "radius", positive=True)
        self.height = as_scalar(height, "m", "height", positive=True)
        self.center = as_vector(center, "m", "center")
        self.axis = as_direction(axis, "axis")

    def __repr__(self) -> str:
        return (
            f"Cylinder(radius={self.radius:.9g}, height={self.height:.9g}, "
            f"center={describe_vector(self.center)}, axis={describe_vector(self.axis)})"
        )

    def _area(self) -> float:
        return 2 * np.pi * self.radius * (self.radius + self.height)

    def _patches(self, spacing: float) -> Patches:
        first, second = tangents_of(self.axis)

        def steps(length: float, fewest: int = 1) -> Array:
            count = max(fewest, int(np.ceil(length / spacing - 1e-9)))
            return (np.arange(count) + 0.5) / count

        def ring(radius: float, height: float, width: float, normal: Array | None) -> tuple[Array, Array, Array]:
            angles = 2 * np.pi * steps(2 * np.pi * radius, 4)[:, None]
            outwards = np.cos(angles) * first + np.sin(angles) * second
            return (
                self.center + radius * outwards + height * self.axis,
                outwards if normal is None else np.tile(normal, (angles.size, 1)),
                np.full(angles.size, 2 * np.pi * radius * width / angles.size),
            )

        heights, radii = self.height * (steps(self.height) - 0.5), self.radius * steps(self.radius)
        rings = [ring(self.radius, height, self.height / heights.size, None) for height in heights]
        for sign in (-1, 1):
            rings += [ring(r, sign * self.height / 2, self.radius / radii.size, sign * self.axis) for r in radii]
        return Patches(*map(np.concatenate, zip(*rings, strict=True)))

    def _contains(self, points: Array) -> Array:
        along = np.abs((points - self.center) @ self.axis) / (self.height / 2)
        across = np.linalg.norm(np.cross(points - self.center, self.axis), axis=-1) / self.radius
        return np.maximum(along, across) <= 1 + 1e-9


class Ellipsoid(Surface):
    """An ellipsoid.

    Parameters
    ----------
    radii
        Its three semi-axes.
    center
        Its centre.
    axes
        Three perpendicular directions, one in each row, along which the semi-axes lie. By default x, y and z.

    Examples
    --------
    >>> Ellipsoid(["30 cm", "6 cm", "6 cm"], center=(0, 0, 1))
    Ellipsoid(radii=(0.3, 0.06, 0.06), center=(0, 0, 1))
    """

    def __init__(self, radii: Measure, center: Measure = (0, 0, 0), *, axes: Measure = None) -> None:
        self.radii = as_vector(radii, "m", "radii")
        self.center = as_vector(center, "m", "center")
        if (self.radii <= 0).any():
            raise InputError(f"radii is {describe_vector(self.radii)} m; an ellipsoid needs three positive semi-axes.")
        rows = np.eye(3) if axes is None else as_array(axes, "1", "axes")
        if rows.shape != (3, 3) or not rows.any(axis=1).all():
            raise InputError("axes must be three directions (x, y, z), one in each row.")
        if not np.allclose(normalized(rows) @ normalized(rows).T, np.eye(3), atol=2e-3):
            raise InputError("The rows of axes must be perpendicular to each other.")
        left, _, right = np.linalg.svd(normalized(rows))
        self.axes = left @ right

    def __repr__(self) -> str:
        rows = ", ".join(describe_vector(row.round(9) + 0) for row in self.axes)
        turned = "" if np.array_equal(self.axes, np.eye(3)) else f", axes=({rows})"
        return f"Ellipsoid(radii={describe_vector(self.radii)}, center={describe_vector(self.center)}{turned})"

    def _area(self) -> float:
        return float(4 * np.pi * self.radii.prod() * elliprg(*self.radii**-2.0))

    def _patches(self, spacing: float) -> Patches:
        return gathered_patches(self, spacing)

    def _samples(self, spacing: float) -> Patches:
        directions = fibonacci_directions(int(np.ceil(self._area() / spacing**2)))
        slopes = directions / self.radii
        areas = np.linalg.norm(slopes, axis=1)
        points = self.center + (directions * self.radii) @ self.axes
        return Patches(points, normalized(slopes) @ self.axes, areas * self._area() / areas.sum())

    def _contains(self, points: Array) -> Array:
        return np.linalg.norm((points - self.center) @ self.axes.T / self.radii, axis=-1) <= 1 + 1e-9
