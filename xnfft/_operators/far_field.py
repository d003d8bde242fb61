"""Far fields and radiated power."""

from collections.abc import Sequence

import numpy as np

from xnfft._blas import serial_blas
from xnfft._geometry.directions import band_limit, sphere_quadrature, spherical_frame
from xnfft._operators.basis import Basis, outline_of
from xnfft._operators.dipole_set import DipoleSet
from xnfft._operators.fast.components import join
from xnfft._operators.fast.far import column_cost, far_field_map, transverse
from xnfft._operators.fast.sharing import in_order
from xnfft._operators.kernels import fill_plane_waves
from xnfft._types import Array

_BLOCK_ENTRIES = 2**17
# Rough nanoseconds for each pair of a point and a direction: once, and for each column.
_PAIR_COSTS = 2.5, 2.0
# Below this the plain sum is done before the NUFFTs are set up, or compiled.
_QUICK_COST = 3e8


def dipole_far_field(sources: DipoleSet, coefficients: Array, k: float, directions: Array) -> Array:
    """By the plain sum or by NUFFTs, whichever is quicker. The two agree to about 1e-9 of the pattern's level."""
    points, columns = k * sources.points, coefficients.shape[1]
    plain = len(points) * len(directions) * (_PAIR_COSTS[0] + _PAIR_COSTS[1] * columns)
    with serial_blas:
        if plain < _QUICK_COST or plain < (columns + 1) * column_cost(points, len(directions)):
            return _plain_sum(sources, coefficients, points, directions)
        radiate = far_field_map(points, directions)
        fields = in_order(lambda column: radiate(join(sources.moments(column), np.arange(6))), list(coefficients.T))
        return np.stack(list(fields), axis=-1)


def _plain_sum(sources: DipoleSet, coefficients: Array, points: Array, directions: Array) -> Array:
    shape = (3, len(points), coefficients.shape[1])
    moments = np.concatenate([np.zeros(shape) if m is None else m for m in sources.moments(coefficients)])
    columns = moments.transpose(1, 0, 2).reshape(len(points), -1).astype(complex, copy=False)
    field, rows = np.empty((len(directions), 3, shape[2]), dtype=complex), np.ascontiguousarray(points.T)
    step = max(16, _BLOCK_ENTRIES // len(points))

    def work(start: int) -> None:
        block = np.ascontiguousarray(directions[start : start + step], dtype=float)
        waves = np.empty((len(block), len(points)), dtype=complex)
        fill_plane_waves(waves, block, rows)
        field[start : start + step] = transverse((waves @ columns).reshape(len(block), 6, shape[2]), block)

    list(in_order(work, range(0, len(directions), step)))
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
    outline = outline_of(bases)
    return float(k * np.linalg.norm(np.ptp(outline, axis=0)) / 2)


def intensity_on_sphere(bases: Sequence[Basis], coefficients: Array, k: float) -> tuple[Array, Array]:
    """|F|² on a (θ, φ) grid, and weights with which its sum is the integral over the sphere."""
    theta, phi, weights = sphere_quadrature(band_limit(electrical_radius(bases, k)))
    field = far_field(bases, coefficients, k, theta[:, None], phi)
    return np.sum(np.abs(field) ** 2, axis=0), weights[:, None]
