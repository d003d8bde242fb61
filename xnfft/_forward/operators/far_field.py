"""Far fields and radiated power."""

from collections.abc import Sequence

import numpy as np

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.basis import Basis, outline_of
from xnfft._util.types import Array


def far_field(bases: Sequence[Basis], coefficients: Array, k: float, theta: Array, phi: Array) -> Array:
    """The θ and φ components, of shape (2, *angles, *columns), from coefficients of shape (unknown, *columns)."""
    directions, *tangents = spherical_frame(theta, phi)
    pieces = np.split(coefficients.reshape(len(coefficients), -1), np.cumsum([basis.size for basis in bases])[:-1])
    field = sum(b.far_field(piece, k, directions.reshape(-1, 3)) for b, piece in zip(bases, pieces, strict=True))
    components = np.einsum("tda,dac->tdc", np.reshape(tangents, (2, -1, 3)), field)
    return components.reshape(2, *directions.shape[:-1], *coefficients.shape[1:])


def electrical_radius(bases: Sequence[Basis], k: float) -> float:
    """k times the radius of a sphere that holds the sources, wherever its centre is."""
    outline = outline_of(bases)
    return float(k * np.linalg.norm(np.ptp(outline, axis=0)) / 2)
