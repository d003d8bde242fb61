"""Directions on the unit sphere. Angles are in radians."""

import numpy as np

from xnfft._util.types import Array


def spherical_frame(theta: Array, phi: Array) -> tuple[Array, Array, Array]:
    """The unit vectors r, θ and φ, along a new last axis."""
    theta, phi = np.broadcast_arrays(theta, phi)
    sin_theta, cos_theta, sin_phi, cos_phi = np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    return (
        np.stack([sin_theta * cos_phi, sin_theta * sin_phi, cos_theta], axis=-1),
        np.stack([cos_theta * cos_phi, cos_theta * sin_phi, -sin_theta], axis=-1),
        np.stack([-sin_phi, cos_phi, np.zeros_like(sin_phi)], axis=-1),
    )


def angles_of(vectors: Array) -> tuple[Array, Array]:
    """θ and φ of vectors along the last axis."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def tangents_of(normals: Array) -> tuple[Array, Array]:
    """Two unit vectors that make a right-handed frame with each normal."""
    return spherical_frame(*angles_of(normals))[1:]


def normalized(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def fibonacci_directions(count: int) -> Array:
    """Nearly even directions along a spiral."""
    steps = np.arange(count)
    return spherical_frame(np.arccos(1 - (2 * steps + 1) / count), np.pi * (3 - np.sqrt(5)) * steps)[0]


def sphere_quadrature(degree: int) -> tuple[Array, Array, Array]:
    """θ and φ axes, and a weight for each θ, that integrate the product of two fields of this degree exactly."""
    from scipy.special import roots_legendre

    cosines, weights = roots_legendre(degree + 1)
    phi = np.arange(2 * degree + 2) * np.pi / (degree + 1)
    return np.arccos(cosines[::-1]), phi, weights * 2 * np.pi / phi.size


def band_limit(electrical_radius: float, digits: float = 5) -> int:
    """The spherical degree that holds the field of sources within k·r to this many digits."""
    return int(np.ceil(electrical_radius + 1.8 * digits ** (2 / 3) * electrical_radius ** (1 / 3))) + 2
