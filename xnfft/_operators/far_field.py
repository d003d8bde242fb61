"""Far fields and radiated power."""

from collections.abc import Sequence

import numpy as np

from xnfft._geometry.directions import band_limit, sphere_quadrature, spherical_frame
from xnfft._operators.basis import Basis
from xnfft._operators.dipole_set import DipoleSet
from xnfft._types import Array

_BLOCK_ENTRIES = 2**19


def dipole_far_field(sources: DipoleSet, coefficients: Array, k: float, directions: Array) -> Array:
    shape = (3, len(sources.points), coefficients.shape[1])
    moments = np.concatenate([np.zeros(shape) if m is None else m for m in sources.moments(coefficients)])
    columns = moments.transpose(1, 0, 2).reshape(len(sources.points), -1)
    field = np.empty((len(directions), 3, shape[2]), dtype=complex)
    step = max(1, _BLOCK_ENTRIES // len(sources.points))
    for start in range(0, len(directions), step):
        block = directions[start : start + step]
        spectrum = (np.exp(1j * (k * block @ sources.points.T)) @ columns).reshape(len(block), 6, -1)
        electric, magnetic, u = spectrum[:, :3], spectrum[:, 3:], block[:, :, None]
        radial = np.sum(u * electric, axis=1, keepdims=True)
        field[start : start + step] = electric - radial * u - np.cross(u, magnetic, axis=1)
    return field


def far_field(bases: Sequence[Basis], coefficients: Array, k: float, theta: Array, phi: Array) -> Array:
    """The θ and φ components, of shape (2, *angles, *columns), from coefficients of shape (unknown, *columns)."""
    directions, *tangents = spherical_frame(theta, phi)
    pieces = np.split(coefficients.reshape(len(coefficients), -1), np.cumsum([basis.size for basis in bases])[:-1])
    field = sum(b.far_field(piece, k, directions.reshape(-1, 3)) for b, piece in zip(bases, pieces, strict=True))
    components = np.einsum("tda,dac->tdc", np.reshape(tangents, (2, -1, 3)), field)
    return components.reshape(2, *directions.shape[:-1], *coefficients.shape[1:])


def electrical_radius(bases: Sequence[Basis], k: float) -> float:
    """k times the radius of a sphere that holds the sources, wherever its centre is."""
    outline = np.vstack([basis.outline() for basis in bases])
    return float(k * np.linalg.norm(np.ptp(outline, axis=0)) / 2)


def intensity_on_sphere(bases: Sequence[Basis], coefficients: Array, k: float) -> tuple[Array, Array]:
    """|F|² on a (θ, φ) grid, and weights with which its sum is the integral over the sphere."""
    theta, phi, weights = sphere_quadrature(band_limit(electrical_radius(bases, k)))
    field = far_field(bases, coefficients, k, theta[:, None], phi)
    return np.sum(np.abs(field) ** 2, axis=0), weights[:, None]
